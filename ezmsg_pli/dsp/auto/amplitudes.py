"""Follow amplitudes: each line is its mean, times its channel's gain, plus its own deviation.

When a lead moves, all harmonics in it swell together, so the clearest of them tells the gain for
all. Whatever a line does besides is followed in two parts: along its mean, and across it.
"""

from __future__ import annotations

from typing import NamedTuple

from .bank import NO_LIMITS, Model, follow, limits_for, make_banks, make_models, restart
from .grid import TAU, Grid, landing_hz
from .lines import LIVELY, MISFIT_BLOCKS, is_in_body_band, shrunk
from .state import Records, direction, inner, power, records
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
MISFIT_MEMORY_S = 2.0
"""Of a line's power, and of how far it strays from its channel's gain."""
ROOM_SHARE = 0.3
"""A line's filters span at most this share of the way to a line beside it. Wider ones fight."""
BODY_WIDTH_HZ = 0.3
"""Among the body's rhythms, a folded harmonic is little more than its mean and the gain."""
TURNING_S = 1.0
"""The time in which the axes follow the mean's direction."""


class Amplitudes(NamedTuple):
    gains: Records
    """For each channel, the gain less 1: as predicted for this block and the next; its slope."""
    gain_banks: Records
    gain_models: Records
    own_banks: Records
    """Lines × channels × (along, across)."""
    line_models: Records
    harmonic_models: Records


def make_amplitudes(grid: Grid, channels: int) -> Amplitudes:
    return Amplitudes(
        records(channels, last=float, level=float, slope=float),
        make_banks(channels),
        make_models(GAIN_MODELS, grid.block_s),
        make_banks(grid.lines, channels, 2),
        make_models(LINE_MODELS, grid.block_s),
        make_models(HARMONIC_MODELS, grid.block_s),
    )


@inner
def follow_gains(hum: Hum, amplitudes: Amplitudes, lines: Records, readings: Records) -> None:
    models = amplitudes.gain_models[0]
    for c in range(lines.shape[1]):
        pull = stiffness = variance = 0.0
        for line in range(len(lines)):
            if not hum.on[line] or hum.mirrored[line]:
                continue
            state, weight = lines[line, c], readings[line, c].weight
            discount = 1 / (1 + MISFIT_BLOCKS * weight * state.radial_misfit)
            trust = discount * weight
            pull += trust * ((state.value - state.shape) * state.shape.conjugate()).real
            stiffness += trust * power(state.shape)
            variance += trust * power(state.shape) * discount / 2
        value = weight = 0.0
        if variance > 0:
            value, weight = pull / stiffness, stiffness * (stiffness / variance)
        gain, bank = amplitudes.gains[c], amplitudes.gain_banks[c]
        gain.last = gain.level
        gain.level, gain.slope = follow(bank, models, value, weight, 0.0, 1.0, NO_LIMITS)


@inner
def widest(grid: Grid, hum: Hum, line: int) -> float:
    """The bandwidth that a line's own filters may have, in radians a block."""
    width_hz = ROOM_SHARE * hum.room_hz[line]
    if is_in_body_band(grid, hum.clock[0].step, line):
        width_hz = min(width_hz, BODY_WIDTH_HZ)
    elif not hum.mirrored[line]:
        to_mirror = grid.fs - 2 * landing_hz(grid, hum.clock[0].step, line)
        width_hz = min(width_hz, ROOM_SHARE * to_mirror)
    return float(min(TAU * width_hz * grid.block_s, 1.0))


@inner
def follow_line(
    grid: Grid, hum: Hum, amplitudes: Amplitudes, states: Records, readings: Records, line: int
) -> None:
    """Predict one line in every channel. Its mean has already taken in this block."""
    rate = grid.block_s / MISFIT_MEMORY_S
    models = amplitudes.harmonic_models[0] if line else amplitudes.line_models[0]
    banks, width = amplitudes.own_banks[line], widest(grid, hum, line)
    for c in range(len(states)):
        state, gain, weight = states[c], amplitudes.gains[c], 2 * readings[c].weight
        back = state.along.conjugate()
        apart, guide = (state.value - state.shape) * back, (state.shape * back).real * gain.last
        state.shape = shrunk(state)
        size, scale = (state.shape * back).real, max(state.power, power(state.shape))
        if size * size > scale / 2:
            state.along = direction(state.along + state.shape * (grid.block_s / TURNING_S / size))
        if state.liveliness > LIVELY / 2:
            scale = max(scale, state.lively_power)
        limits = limits_for(width, readings[c].floor / 2)
        radial, radial_slope = follow(banks[c, 0], models, apart.real, weight, guide, scale, limits)
        across, across_slope = follow(banks[c, 1], models, apart.imag, weight, 0.0, scale, limits)
        guided = banks[c, 0].guided
        radial += guided * size * gain.level
        level = state.shape + state.along * complex(radial, across)
        slope = state.along * complex(radial_slope + guided * size * gain.slope, across_slope)
        set_amplitude(hum, line, c, level, slope)
        state.power += rate * (power(level) - state.power)
        state.radial_misfit += rate * ((radial - size * gain.level) ** 2 - state.radial_misfit)
        state.tangential_misfit += rate * (across * across - state.tangential_misfit)


@inner
def restart_line(amplitudes: Amplitudes, line: int, c: int) -> None:
    restart(amplitudes.own_banks[line, c, 0])
    restart(amplitudes.own_banks[line, c, 1])
