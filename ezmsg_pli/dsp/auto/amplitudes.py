"""Follow amplitudes: each line is its mean, times its channel's gain, plus its own deviation.

When a lead moves, all harmonics in it swell together, so the clearest of them tells the gain for
all. Whatever a line does besides is followed in two parts: along its mean, and across it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ..compiled import kernel
from .bank import Model, follow, make_filters, make_models, restart
from .grid import Grid, Records, power, records
from .lines import shrunk
from .measure import is_mirrored
from .subtract import Hum, set_amplitude

GAIN_MODELS = (
    Model(),
    Model(slope=5e-6, settle_s=5),
    Model(slope=1e-4, settle_s=5),
    Model(slope=2e-3, settle_s=2, handicap=1),
    Model(slope=4e-2, settle_s=1, handicap=2),
    Model(slope=0.6, settle_s=1, handicap=2),
    Model(slope=0.05, bend=30, settle_s=0.5, handicap=2),
    Model(slope=20, settle_s=0.2, handicap=4),
)
"""Relative to the hum's size: from none, through breathing, to a swinging cable."""
OWN_MODELS = (
    Model(),
    Model(slope=1e-5, settle_s=5, handicap=1),
    Model(slope=1e-3, settle_s=2, handicap=2),
    Model(slope=0.1, settle_s=1, handicap=3),
    Model(level=1e-5, guided=False, handicap=2),
    Model(level=1e-3, slope=1e-3, settle_s=1, guided=False, handicap=3),
    Model(slope=5, settle_s=0.3, guided=False, handicap=4),
)
"""The guide is the channel's gain. Harmonics that follow a load, not the lead, do without."""
MISFIT_BLOCKS = 10.0
"""A line that goes its own way does so for about this long, so that it doesn't average out."""
MISFIT_MEMORY_S = 2.0


class Amplitudes(NamedTuple):
    gains: Records
    """For each channel: the predicted gain less 1, and its change over a block."""
    gain_filters: Records
    gain_models: Records
    own_filters: Records
    """Lines × channels × (along, across) × models."""
    own_models: Records


def make_amplitudes(grid: Grid, channels: int) -> Amplitudes:
    return Amplitudes(
        records(channels, last=float, level=float, slope=float),
        make_filters(channels, len(GAIN_MODELS)),
        make_models(GAIN_MODELS, grid.block_s),
        make_filters(grid.lines, channels, 2, len(OWN_MODELS)),
        make_models(OWN_MODELS, grid.block_s),
    )


@kernel
def follow_gains(
    grid: Grid, hum: Hum, amplitudes: Amplitudes, lines: Records, readings: Records
) -> None:
    step, filters, models = hum.clock[0].step, amplitudes.gain_filters, amplitudes.gain_models
    on = hum.on
    for c in range(lines.shape[1]):
        pull = stiffness = variance = 0.0
        for line in range(grid.lines):
            state, weight = lines[line, c], readings[line, c].weight
            if not on[line] or weight == 0 or is_mirrored(grid, step, line):
                continue
            trust = weight / (1 + MISFIT_BLOCKS * weight * state.radial_misfit)
            pull += trust * ((state.value - state.shape) * state.shape.conjugate()).real
            stiffness += trust * power(state.shape)
            variance += trust * trust * power(state.shape) / (2 * weight)
        value = weight = 0.0
        if variance > 0:
            value, weight = pull / stiffness, stiffness * (stiffness / variance)
        gain = amplitudes.gains[c]
        gain.last = gain.level
        gain.level, gain.slope, _ = follow(filters[c], models, value, weight, 0.0, 1.0)


@kernel
def follow_line(
    grid: Grid, hum: Hum, amplitudes: Amplitudes, states: Records, readings: Records, line: int
) -> None:
    """Predict one line in every channel. Its mean has already taken in this block."""
    rate, models = grid.block_s / MISFIT_MEMORY_S, amplitudes.own_models
    filters, parts, gains = amplitudes.own_filters[line], hum.parts, amplitudes.gains
    for c in range(len(states)):
        state, gain, weight = states[c], gains[c], 2 * readings[c].weight
        old_size, length = math.sqrt(power(state.shape)), math.sqrt(power(state.mean))
        along = state.mean * (1 / length) if length > 0 else 1 + 0j
        apart = (state.value - state.shape) * along.conjugate()
        state.shape = shrunk(state)
        size = math.sqrt(power(state.shape))
        scale = max(state.power, size * size)
        radial, radial_slope, guided = follow(
            filters[c, 0], models, apart.real, weight, old_size * gain.last, scale
        )
        across, across_slope, _ = follow(filters[c, 1], models, apart.imag, weight, 0.0, scale)
        radial += guided * size * gain.level
        level = along * complex(size + radial, across)
        slope = along * complex(radial_slope + guided * size * gain.slope, across_slope)
        set_amplitude(parts, line, c, level, slope)
        state.power += rate * (power(level) - state.power)
        state.radial_misfit += rate * ((radial - size * gain.level) ** 2 - state.radial_misfit)
        state.tangential_misfit += rate * (across * across - state.tangential_misfit)


@kernel
def restart_line(amplitudes: Amplitudes, line: int, c: int) -> None:
    restart(amplitudes.own_filters[line, c, 0])
    restart(amplitudes.own_filters[line, c, 1])
