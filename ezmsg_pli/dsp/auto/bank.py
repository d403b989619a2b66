"""A bank of Kalman filters that follows one real quantity without knowing how fast it moves.

Each filter has a level, a slope and a bend, and its own idea of how much they wander. The bank's
prediction is their mean, weighted by how well each has predicted lately.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..compiled import kernel
from .grid import Records, records

LOSS_MEMORY_S = 15.0
LOSS_CAP = 14.0
"""No filter falls further behind the best than this, so that it can soon take over."""
SHARPNESS = 0.5
"""Log-odds for each unit of loss. With Gaussian noise of known size, Bayes would say 1."""
OUTLIER = 6.0
"""Squared error, in variances, beyond which a block says no more about which filter is best."""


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


def make_models(models: Sequence[Model], block_s: float) -> Records:
    """The models with one block as their unit of time."""
    table = records(
        len(models), q0=float, q1=float, q2=float, keep=float, guided=float, handicap=float,
        memory=float,
    )  # fmt: skip
    for row, model in enumerate(models):
        noises = (model.level * block_s, model.slope * block_s**3, model.bend * block_s**5)
        keep, memory = np.exp(-block_s / np.array([model.settle_s, LOSS_MEMORY_S]))
        table[row] = (*noises, keep, model.guided, model.handicap, memory)
    return table


def make_filters(*shape: int) -> Records:
    """The last dimension counts the models."""
    names = ("level", "slope", "bend", "p00", "p01", "p02", "p11", "p12", "p22", "ahead", "loss")
    return records(shape, **dict.fromkeys((*names, "share"), float))


@kernel
def restart(filters: Records) -> None:
    """The quantity is known to be 0 now. What was learnt about its pace is kept."""
    for m in range(len(filters)):
        f = filters[m]
        f.level = f.slope = f.bend = f.ahead = 0.0
        f.p00 = f.p01 = f.p02 = f.p11 = f.p12 = f.p22 = 0.0


@kernel
def advance(f: Records, model: Records, value: float, weight: float, scale: float) -> None:
    """One filter takes in a measurement, then moves on by a block."""
    gain = weight / (1 + weight * f.p00)
    k0, k1, k2, error = gain * f.p00, gain * f.p01, gain * f.p02, value - f.level
    level, slope, bend = f.level + k0 * error, f.slope + k1 * error, f.bend + k2 * error
    p00, p01, p02 = f.p00 - k0 * f.p00, f.p01 - k0 * f.p01, f.p02 - k0 * f.p02
    p11, p12, p22 = f.p11 - k1 * f.p01, f.p12 - k1 * f.p02, f.p22 - k2 * f.p02
    keep = model.keep
    f.ahead = f.level + f.slope
    f.level, f.slope, f.bend = level + slope, keep * slope + bend, keep * bend
    f.p00 = p00 + 2 * p01 + p11 + scale * model.q0
    f.p01 = keep * (p01 + p11) + p02 + p12
    f.p02 = keep * (p02 + p12)
    f.p11 = keep * (keep * p11 + 2 * p12) + p22 + scale * model.q1
    f.p12 = keep * (keep * p12 + p22)
    f.p22 = keep * keep * p22 + scale * model.q2


@kernel
def odds(log_odds_against: float) -> float:
    """Nearly exp(−x), and much quicker."""
    root = 1 / (1 + log_odds_against / 16)
    root *= root
    root *= root
    root *= root
    return root * root


@kernel
def follow(
    filters: Records, models: Records, value: float, weight: float, guide: float, scale: float
) -> tuple[float, float, float]:
    """Take in a measurement. Returns level and slope a block later, and the guide's share.

    Filters are judged on what they predicted two blocks ago. Windows overlap, so one block ago
    they had seen some of this one's noise, which would favour the quickest.
    """
    miss = value
    for m in range(len(filters)):
        miss -= filters[m].share * (filters[m].ahead + models[m].guided * guide)
    trust = weight / (2 + 2 * weight * miss * miss / OUTLIER) * 2
    least = np.inf
    for m in range(len(filters)):
        f, model = filters[m], models[m]
        own = value - model.guided * guide
        f.loss = model.memory * f.loss + trust * (own - f.ahead) ** 2 / 2
        least = min(least, f.loss)
        advance(f, model, own, weight, scale)
    total = 0.0
    for m in range(len(filters)):
        f = filters[m]
        f.loss = min(f.loss - least, LOSS_CAP / SHARPNESS)
        f.share = odds(SHARPNESS * f.loss + models[m].handicap)
        total += f.share
    level = slope = guided = 0.0
    for m in range(len(filters)):
        f = filters[m]
        f.share /= total
        level += f.share * f.level
        slope += f.share * f.slope
        guided += f.share * models[m].guided
    return level, slope, guided
