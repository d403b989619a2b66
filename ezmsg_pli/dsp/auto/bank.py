"""A bank of Kalman filters that follows one real quantity without knowing how fast it moves.

Each filter has a level, a slope and a bend, and its own idea of how much they wander. The bank's
prediction is their mean, weighted by how well each has predicted lately. One record holds a whole
bank, field by field, so that the processor runs its filters side by side.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from .state import Records, inlined, inner, records

MODELS = 8
"""In a bank: one vector register's worth."""
EACH = (float, MODELS)
"""The type of a field that has a number for each model."""
LOSS_MEMORY_S = 15.0
"""Filters that are nearly alike take this long to tell apart."""
LOSS_CAP = 14.0
"""No filter falls further behind the best than these log-odds, so that it can soon take over."""
SHARPNESS = 0.5
"""Log-odds for a squared error of one variance. This is what Bayes says for Gaussian noise."""
OUTLIER = 6.0
"""Squared error, in variances, beyond which a block says no more about which filter is best."""
Limits = tuple[float, float]
"""The most variance that level and slope may gain in a step."""
NO_LIMITS = (math.inf, math.inf)


class Model(NamedTuple):
    """How a quantity wanders: the variance that its level, slope and bend gain in a second."""

    level: float = 0.0
    slope: float = 0.0
    bend: float = 0.0
    settle_s: float = np.inf
    """The time in which a slope and a bend fade."""
    guided: bool = True
    """It follows only what a guide, given with each measurement, leaves over."""
    handicap: float = 0.0
    """Log-odds against it before any evidence."""


@functools.lru_cache(maxsize=64)
def make_models(models: tuple[Model, ...], *steps_s: float) -> Records:
    """A record of the models for each length of step, which becomes their unit of time."""
    each = dict.fromkeys(("q0", "q1", "q2", "keep", "guided", "handicap"), EACH)
    table = records(len(steps_s), **each, memory=float, count=int)
    level, slope, bend, settle_s, table["guided"], table["handicap"] = np.array(models).T
    step = np.array(steps_s)[:, None]
    table["q0"], table["q1"], table["q2"] = level * step, slope * step**3, bend * step**5
    table["keep"], table["memory"] = np.exp(-step / settle_s), np.exp(-step[:, 0] / LOSS_MEMORY_S)
    table["count"] = len(models)
    return table


def make_banks(*shape: int) -> Records:
    state = ("level", "slope", "bend", "p00", "p01", "p02", "p11", "p12", "p22")
    each = dict.fromkeys((*state, "ahead", "loss"), EACH)
    return records(shape, **each, mean_ahead=float, mean_loss=float, guided=float)


@inner
def restart(bank: Records) -> None:
    """The quantity is known to be 0 now. What was learnt about its pace is kept."""
    bank.mean_ahead = 0.0
    for m in range(MODELS):
        bank.level[m] = bank.slope[m] = bank.bend[m] = bank.ahead[m] = 0.0
        bank.p00[m] = bank.p01[m] = bank.p02[m] = bank.p11[m] = bank.p12[m] = bank.p22[m] = 0.0


@inner
def limits_for(width: float, variance: float) -> Limits:
    """What keeps filters within `width` radians a step, on measurements of this variance."""
    return width**2 / 4 * variance, width**4 * variance


@inlined
def advance(
    bank: Records,
    models: Records,
    m: int,
    value: float,
    weight: float,
    scale: float,
    limits: Limits,
) -> None:
    """One filter takes in a measurement, then moves on by a step.

    `scale` multiplies the model's variances.
    """
    p00, p01, p02 = bank.p00[m], bank.p01[m], bank.p02[m]
    level, slope, keep = bank.level[m], bank.slope[m], models.keep[m]
    bank.ahead[m] = level + slope
    gain, error = weight / (1 + weight * p00), value - level
    k0, k1, k2 = gain * p00, gain * p01, gain * p02
    level, slope, bend = level + k0 * error, slope + k1 * error, bank.bend[m] + k2 * error
    p11, p12, p22 = bank.p11[m] - k1 * p01, bank.p12[m] - k1 * p02, bank.p22[m] - k2 * p02
    p00, p01, p02 = p00 - k0 * p00, p01 - k0 * p01, p02 - k0 * p02
    bank.level[m], bank.slope[m], bank.bend[m] = level + slope, keep * slope + bend, keep * bend
    bank.p00[m] = p00 + 2 * p01 + p11 + min(scale * models.q0[m], limits[0])
    bank.p01[m] = keep * (p01 + p11) + p02 + p12
    bank.p02[m] = keep * (p02 + p12)
    bank.p11[m] = keep * (keep * p11 + 2 * p12) + p22 + min(scale * models.q1[m], limits[1])
    bank.p12[m] = keep * (keep * p12 + p22)
    bank.p22[m] = keep * keep * p22 + scale * models.q2[m]


@inlined
def odds(log_odds_against: float) -> float:
    """Nearly exp(−x) for x above −6, and much quicker."""
    root = 1 / (1 + log_odds_against / 16)
    root *= root
    root *= root
    root *= root
    return root * root


@inner
def follow(
    bank: Records,
    models: Records,
    value: float,
    weight: float,
    guide: float,
    scale: float,
    limits: Limits,
) -> tuple[float, float]:
    """Take in a measurement. Returns the level and slope a block later, without the guide.

    Filters are judged by what they predicted for this block two blocks ago. Windows overlap, so
    one block ago they had seen some of its noise, which would favour the quickest.
    """
    miss, centre = (value - bank.guided * guide - bank.mean_ahead) ** 2, bank.mean_loss
    trust = SHARPNESS * weight / (1 + weight * miss / OUTLIER)
    total = level = slope = guided = ahead = mean_loss = 0.0
    for m in range(models.count):
        own = value - models.guided[m] * guide
        loss = models.memory * (bank.loss[m] - centre) + trust * ((own - bank.ahead[m]) ** 2 - miss)
        bank.loss[m] = loss = max(min(loss, LOSS_CAP), -6.0)
        advance(bank, models, m, own, weight, scale, limits)
        share = odds(loss + models.handicap[m])
        total, mean_loss, guided = (
            total + share,
            mean_loss + share * loss,
            guided + share * models.guided[m],
        )
        level, slope = level + share * bank.level[m], slope + share * bank.slope[m]
        ahead += share * bank.ahead[m]
    part = 1 / total
    bank.mean_ahead, bank.mean_loss, bank.guided = ahead * part, mean_loss * part, guided * part
    return level * part, slope * part
