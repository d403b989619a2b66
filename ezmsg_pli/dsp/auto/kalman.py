"""A bank of Kalman filters that follows one real quantity without knowing how fast it moves.

Each filter m has a level, a slope and a curvature, which wander by its own process noise:

    level′ = level + slope        slope′ = k·slope + curvature        curvature′ = k·curvature

The bank's prediction is Σ pₘ · levelₘ, where pₘ ∝ exp(−lossₘ) and the loss is the filter's recent
squared innovations over their variance. One record holds a whole bank, field by field, so that the
processor runs its filters side by side.

Magill, Optimal adaptive estimation of sampled stochastic processes, IEEE Trans. AC 10 (1965).
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from ..compiled import inlined, inner
from .state import MODELS, PerModel, Table, table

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
    """How a quantity wanders: the variance that its level, slope and curvature gain in a second."""

    level: float = 0.0
    slope: float = 0.0
    curvature: float = 0.0
    settle_s: float = np.inf
    """The time in which a slope and a curvature fade."""
    guided: bool = True
    """It follows only what a guide, given with each measurement, leaves over."""
    handicap: float = 0.0
    """Log-odds against it before any evidence."""


PHASE_MODELS = (
    Model(slope=3e-5, handicap=0.5),
    Model(slope=4e-4),
    Model(level=1e-4, slope=1e-3),
    Model(level=2e-3, slope=3e-3),
    Model(slope=3e-4, curvature=1e-3, handicap=1),
    Model(slope=3e-4, curvature=3e-2, handicap=1),
    Model(slope=1e-2, curvature=2.0, handicap=3),
    Model(level=0.05, slope=1.0, handicap=3),
)
"""In radians: from a large grid at night to a small generator under a changing load."""
GAIN_MODELS = (
    Model(),
    Model(slope=5e-6, settle_s=5),
    Model(slope=1e-4, settle_s=5),
    Model(slope=2e-3, settle_s=2, handicap=1),
    Model(slope=4e-2, settle_s=1, handicap=2),
    Model(slope=0.6, settle_s=1, handicap=2),
    Model(slope=0.05, curvature=30, settle_s=0.5, handicap=2),
    Model(slope=20, settle_s=0.2, handicap=4),
)
"""Relative to the hum's size: from none, through breathing, to a swinging cable."""
LINE_MODELS = (
    Model(),
    Model(slope=1e-5, settle_s=5),
    Model(slope=1e-3, settle_s=2, handicap=1),
    Model(slope=0.1, settle_s=1, handicap=2),
    Model(level=1e-4, guided=False, handicap=1),
    Model(level=3e-3, guided=False, handicap=1),
    Model(level=0.06, slope=0.2, settle_s=1, guided=False, handicap=2),
    Model(level=1, slope=20, settle_s=0.3, guided=False, handicap=2),
)
"""Relative to the line's size. The guide is the channel's gain."""
HARMONIC_MODELS = (
    Model(handicap=4),
    Model(slope=1e-4, settle_s=3, handicap=4),
    Model(slope=0.05, settle_s=1, handicap=4),
    Model(level=2e-4, guided=False, handicap=3),
    Model(level=3e-3, guided=False, handicap=2),
    Model(level=0.04, guided=False, handicap=0.5),
    Model(level=0.5, guided=False),
    Model(level=3, slope=20, settle_s=0.3, guided=False),
)
"""Harmonics come from loads that switch. Live, where lagging leaves a peak, they are taken to be
restless until they prove otherwise."""


class Models:
    """A bank's models, with one step as the unit of time."""

    q0: PerModel
    q1: PerModel
    q2: PerModel
    """The process noise of level, slope and curvature."""
    keep: PerModel
    guided: PerModel
    handicap: PerModel
    memory: float
    count: int
    """Always `MODELS`. A loop of a length that the compiler knows is unrolled, not vectorised."""


class Bank:
    level: PerModel
    slope: PerModel
    curvature: PerModel
    p00: PerModel
    p01: PerModel
    p02: PerModel
    p11: PerModel
    p12: PerModel
    p22: PerModel
    """The covariance of those three."""
    ahead: PerModel
    """The level that was predicted for this step, two steps ago."""
    loss: PerModel
    mean_ahead: float
    mean_loss: float
    variance: float
    """Of the mixture's prediction."""
    guided: float
    """The share of the guided models in the mixture."""


@functools.lru_cache(maxsize=64)
def make_models(models: tuple[Model, ...], *steps_s: float) -> Table[Models]:
    """A record for each length of step."""
    made = table(Models, len(steps_s))
    level, slope, curvature, settle_s, made["guided"], made["handicap"] = np.array(models).T
    step = np.array(steps_s)[:, None]
    made["q0"], made["q1"], made["q2"] = level * step, slope * step**3, curvature * step**5
    made["keep"], made["memory"] = np.exp(-step / settle_s), np.exp(-step[:, 0] / LOSS_MEMORY_S)
    made["count"] = len(models)
    return made


@inner
def restart(bank: Bank) -> None:
    """The quantity is known to be 0 now. What was learnt about its pace is kept."""
    bank.mean_ahead = bank.variance = 0.0
    for m in range(MODELS):
        bank.level[m] = bank.slope[m] = bank.curvature[m] = bank.ahead[m] = 0.0
        bank.p00[m] = bank.p01[m] = bank.p02[m] = bank.p11[m] = bank.p12[m] = bank.p22[m] = 0.0


@inner
def loosen(bank: Bank, variance: float) -> None:
    """The level may have moved by this much, unseen."""
    for m in range(MODELS):
        bank.p00[m] = max(bank.p00[m], variance)


@inner
def recentre(bank: Bank, level: float, has_data: bool) -> None:
    """Count from `level`, so that nothing grows. Without data, a guess at the slope stays put."""
    bank.mean_ahead -= level
    for m in range(MODELS):
        bank.level[m] -= level
        bank.ahead[m] -= level
        bank.curvature[m] *= has_data


@inner
def limits_for(width: float, variance: float) -> Limits:
    """What keeps filters within `width` radians a step, on measurements of this variance."""
    return width**2 / 4 * variance, width**4 * variance


@inlined
def advance(
    bank: Bank,
    models: Models,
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
    level, slope, curvature = level + k0 * error, slope + k1 * error, bank.curvature[m] + k2 * error
    p11, p12, p22 = bank.p11[m] - k1 * p01, bank.p12[m] - k1 * p02, bank.p22[m] - k2 * p02
    p00, p01, p02 = p00 - k0 * p00, p01 - k0 * p01, p02 - k0 * p02
    bank.level[m], bank.slope[m], bank.curvature[m] = (
        level + slope,
        keep * slope + curvature,
        keep * curvature,
    )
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
    bank: Bank,
    models: Models,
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
    total = level = slope = guided = ahead = mean_loss = variance = 0.0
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
        ahead, variance = ahead + share * bank.ahead[m], variance + share * bank.p00[m]
    part = 1 / total
    bank.variance = variance * part
    bank.mean_ahead, bank.mean_loss, bank.guided = ahead * part, mean_loss * part, guided * part
    return level * part, slope * part
