"""Follow phase: one mains phase, from every channel and harmonic by its signal-to-noise ratio."""

from __future__ import annotations

from .bank import MODELS, NO_LIMITS, Model, follow
from .grid import TAU, Grid
from .lines import MISFIT_BLOCKS
from .state import Records, inner, power
from .subtract import Hum, amplitude_of, tick

PHASE_MODELS = (
    Model(slope=3e-5, handicap=0.5),
    Model(slope=4e-4),
    Model(level=1e-4, slope=1e-3),
    Model(level=2e-3, slope=3e-3),
    Model(slope=3e-4, bend=1e-3, handicap=1),
    Model(slope=3e-4, bend=3e-2, handicap=1),
    Model(slope=1e-2, bend=2.0, handicap=3),
    Model(level=0.05, slope=1.0, handicap=3),
)
"""In radians: from a large grid at night to a small generator under a changing load."""
LOST_VARIANCE = 100.0
"""Radians squared. Without data, doubt about the phase stops growing here."""


@inner
def phase_error(hum: Hum, lines: Records, readings: Records) -> tuple[float, float]:
    """How far the mains was ahead of the prediction, in radians, and the weight of that."""
    pull = stiffness = variance = 0.0
    for line in range(len(lines)):
        if not hum.on[line] or hum.mirrored[line]:
            continue
        for c in range(lines.shape[1]):
            state, weight = lines[line, c], readings[line, c].weight
            if weight == 0 or state.shape == 0:
                continue
            discount = 1 / (
                1 + MISFIT_BLOCKS * weight * (state.tangential_misfit + 1 / state.weight)
            )
            gain = (amplitude_of(hum, line, c) * state.shape.conjugate()).real / power(state.shape)
            lever = (line + 1) * gain
            trust = discount * weight * lever
            pull += trust * (state.value * state.shape.conjugate()).imag
            stiffness += trust * lever * power(state.shape)
            variance += trust * lever * power(state.shape) * discount / 2
    if not variance > 0:
        return 0.0, 0.0
    return min(max(pull / stiffness, -1.0), 1.0), stiffness * (stiffness / variance)


@inner
def follow_phase(
    grid: Grid, hum: Hum, bank: Records, models: Records, error: float, weight: float
) -> float:
    """Move the clock on by a block. Returns by how much the last prediction was corrected."""
    nominal, scale = TAU * grid.nominal_hz / grid.fs, 1.0 if bank.p00[0] < LOST_VARIANCE else 0.0
    level, slope = follow(bank, models, error, weight, 0.0, scale, NO_LIMITS)
    for m in range(MODELS):  # the filters count from the clock, so nothing grows
        bank.level[m] -= level
        bank.ahead[m] -= level
        if weight == 0:
            bank.bend[m] = 0.0  # a guess at the frequency mustn't run away
    bank.mean_ahead -= level
    tick(grid, hum, nominal * grid.rows + level)
    hum.clock[0].step = nominal + slope / grid.rows
    return level - slope
