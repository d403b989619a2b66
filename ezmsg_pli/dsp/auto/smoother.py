"""The bank of `bank`, with hindsight: each filter runs forward and is then corrected backward.

The backward pass is the Bryson-Frazier form of the Kalman smoother, which inverts nothing. The
results are mixed by how well each model predicts around that moment, before and after.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..compiled import kernel
from .bank import OUTLIER, SHARPNESS, Model, advance, make_filters, make_models, odds, restart
from .grid import Reals, Records, records

STRIDES = (1, 2, 4, 8)
"""Blocks that are merged into one step. A faint line can't be followed quickly anyway."""
STRIDE_SNR = 30.0
"""The stride halves each time that the signal-to-noise ratio rises by this factor."""
LOSS_REACH_S = 8.0
LEAST_SHARE = 0.02
"""A model that never has this share is not smoothed."""
START_BLOCKS = 50.0
"""At the start, slope and bend are as unknown as after this long without data."""


class Smoother(NamedTuple):
    """Models for each stride, and room to work in."""

    models: Records
    filters: Records
    steps: Records
    history: Records
    """Steps × models."""
    block_s: float


@functools.lru_cache(maxsize=32)
def _models_by_stride(models: tuple[Model, ...], block_s: float) -> Records:
    tables = [make_models(models, stride * block_s) for stride in STRIDES]
    return np.stack(tables).view(tables[0].dtype)


def make_smoother(models: Sequence[Model], blocks: int, block_s: float) -> Smoother:
    fields = ("level", "p00", "p01", "p02", "gain", "error", "loss", "share")
    return Smoother(
        _models_by_stride(tuple(models), block_s),
        make_filters(len(models)),
        records(
            blocks, value=float, weight=float, guide=float, level=float, guided=float, total=float
        ),
        records((blocks, len(models)), **dict.fromkeys(fields, float)),
        block_s,
    )


@kernel
def _merge(steps: Records, values: Reals, weights: Reals, guide: Reals, stride: int) -> None:
    for k in range(len(steps)):
        step = steps[k]
        step.value = step.weight = step.guide = step.level = step.guided = step.total = 0.0
        for block in range(k * stride, min((k + 1) * stride, len(values))):
            step.value += weights[block] * values[block]
            step.guide += weights[block] * guide[block]
            step.weight += weights[block]
        if step.weight > 0:
            step.value /= step.weight
            step.guide /= step.weight


@kernel
def _forward(smoother: Smoother, index: int, count: int, scale: float, slope_doubt: float) -> None:
    filters, models, history = smoother.filters, smoother.models[index], smoother.history
    restart(filters)
    stride = 1 << index
    for m in range(len(filters)):
        f, model, start = filters[m], models[m], START_BLOCKS / stride
        f.p00 = scale if model.q0 + model.q1 + model.q2 > 0 else 0.0
        f.p11 = scale * (model.q1 * start + model.q2 * start**3 / 3) + (slope_doubt * stride) ** 2
        f.p22 = scale * model.q2 * start
    seen = 0
    for k in range(count):
        step, least = smoother.steps[k], np.inf
        for m in range(len(filters)):
            f, past, own = filters[m], history[k, m], step.value - models[m].guided * step.guide
            past.level, past.p00, past.p01, past.p02 = f.level, f.p00, f.p01, f.p02
            past.gain, past.error = step.weight / (1 + step.weight * f.p00), own - f.level
            past.loss = step.weight * (past.error if stride > 2 else own - f.ahead) ** 2
            least = min(least, past.loss)
            advance(f, models[m], own, step.weight, scale)
        seen += step.weight > 0
        trust = 0.5 / (1 + least / OUTLIER) if seen > 3 else 0.0
        for m in range(len(filters)):
            history[k, m].loss *= trust


@kernel
def _share_out(history: Records, models: Records, filters: Records, keep: float) -> None:
    """Each model's odds at each step, from its losses on both sides. `loss` keeps the best."""
    for m in range(len(models)):
        filters[m].loss = 0.0
    for k in range(len(history)):
        for m in range(len(models)):
            history[k, m].share = keep * filters[m].loss
            filters[m].loss = history[k, m].share + history[k, m].loss
    for m in range(len(models)):
        filters[m].loss = filters[m].share = 0.0
    for k in range(len(history) - 1, -1, -1):
        least = np.inf
        for m in range(len(models)):
            past = history[k, m]
            filters[m].loss = keep * filters[m].loss + past.loss
            past.share = SHARPNESS * (past.share + filters[m].loss) + models[m].handicap
            least = min(least, past.share)
        for m in range(len(models)):
            history[k, m].share = odds(history[k, m].share - least)
            filters[m].share = max(filters[m].share, history[k, m].share)


@kernel
def _backward(steps: Records, history: Records, m: int, model: Records) -> None:
    r0 = r1 = r2 = 0.0
    for k in range(len(steps) - 1, -1, -1):
        past, step = history[k, m], steps[k]
        r1, r2 = r0 + model.keep * r1, r1 + model.keep * r2
        r0 += past.gain * (past.error - past.p00 * r0 - past.p01 * r1 - past.p02 * r2)
        step.level += past.share * (past.level + past.p00 * r0 + past.p01 * r1 + past.p02 * r2)
        step.guided += past.share * model.guided
        step.total += past.share


@kernel
def smooth(
    smoother: Smoother,
    values: Reals,
    weights: Reals,
    guide: Reals,
    scale: float,
    slope_doubt: float,
) -> None:
    """Replace `values` by the best estimate of the quantity that they measure."""
    snr = 0.0
    for block in range(len(values)):
        snr += scale * weights[block] / len(values)
    index = 0 if slope_doubt else min(max(3 - int(math.log(snr + 1) / math.log(STRIDE_SNR)), 0), 3)
    stride = 1 << index
    count = -(-len(values) // stride)
    steps, history, models = (
        smoother.steps[:count],
        smoother.history[:count],
        smoother.models[index],
    )
    _merge(steps, values, weights, guide, stride)
    _forward(smoother, index, count, scale, slope_doubt)
    _share_out(
        history, models, smoother.filters, math.exp(-stride * smoother.block_s / LOSS_REACH_S)
    )
    for m in range(len(models)):
        if smoother.filters[m].share > LEAST_SHARE:
            _backward(steps, history, m, models[m])
    for k in range(count):
        steps[k].level /= steps[k].total
        steps[k].guided /= steps[k].total
    for block in range(len(values)):
        at = (block + 0.5) / stride - 0.5
        k = max(min(int(at), count - 2), 0)
        here, there = steps[k], steps[min(k + 1, count - 1)]
        values[block] = (
            here.level + (at - k) * (there.level - here.level) + here.guided * guide[block]
        )
