"""Follow phase: one mains phase, from every channel and harmonic by its signal-to-noise ratio."""

from __future__ import annotations

import math

from ..compiled import kernel
from .bank import Model, follow
from .grid import TAU, Grid, Records, power
from .measure import is_mirrored
from .subtract import Hum

MODELS = (
    Model(slope=3e-5, handicap=0.5),
    Model(slope=3e-4),
    Model(slope=3e-3),
    Model(slope=3e-4, bend=1e-3, handicap=1),
    Model(slope=3e-4, bend=3e-2, handicap=1),
    Model(slope=5e-2, handicap=2),
    Model(slope=1e-2, bend=2.0, handicap=3),
    Model(slope=10.0, handicap=4),
)
"""In radians: from a large grid at night to a small generator under a changing load."""
MISFIT_BLOCKS = 10.0
"""A line that goes its own way does so for about this long, so that it doesn't average out."""


@kernel
def phase_error(grid: Grid, hum: Hum, lines: Records, readings: Records) -> tuple[float, float]:
    """How far the mains was ahead of the prediction, in radians, and the weight of that."""
    pull = stiffness = variance = 0.0
    for line in range(grid.lines):
        if not hum.on[line] or is_mirrored(grid, hum.clock[0].step, line):
            continue
        for c in range(lines.shape[1]):
            state, weight = lines[line, c], readings[line, c].weight
            if weight == 0 or state.shape == 0:
                continue
            doubt = state.tangential_misfit + 1 / state.weight
            trust = (line + 1) * weight / (1 + MISFIT_BLOCKS * weight * doubt)
            predicted = complex(hum.parts[line, 0, c], hum.parts[line, 1, c])
            size = power(state.shape)
            gain = math.sqrt(power(predicted) / size)
            pull += trust * gain * (state.value * state.shape.conjugate()).imag
            stiffness += trust * (line + 1) * gain * gain * size
            variance += trust * trust * gain * gain * size / (2 * weight)
    if not variance > 0:
        return 0.0, 0.0
    return min(max(pull / stiffness, -1.0), 1.0), stiffness * (stiffness / variance)


@kernel
def follow_phase(
    grid: Grid, hum: Hum, filters: Records, models: Records, error: float, weight: float
) -> float:
    """Move the clock on by a block. Returns by how much the last prediction was corrected."""
    clock, nominal = hum.clock[0], TAU * grid.nominal_hz / grid.fs
    level, slope, _ = follow(filters, models, error, weight, 0.0, 1.0)
    for m in range(len(filters)):  # the filters count from the clock, so nothing grows
        filters[m].level -= level
        filters[m].ahead -= level
    clock.angle = (clock.angle + nominal * grid.rows + level) % TAU
    clock.step = nominal + slope / grid.rows
    return level - slope
