"""Jumps: when an electrode is touched, its hum changes faster than any filter should follow."""

from __future__ import annotations

from ..compiled import kernel
from .amplitudes import Amplitudes, restart_line
from .bank import restart
from .grid import Grid, Records, power
from .subtract import Hum, set_amplitude

JUMP = 30.0
"""Squared error, in variances, that is a jump if the last block's pointed the same way."""
LEAST_JUMP = 0.12
"""Relative to the line. Smaller changes are left to the filters."""
SHAPE_DOUBT = 0.15
"""How far each harmonic may depart from the factor by which its channel jumped."""
MOST_FACTOR = 8.0
"""After a larger jump than this, the old harmonics say nothing about the new."""


@kernel
def _restart_at(state: Records, amplitude: complex, weight: float) -> None:
    state.mean = state.shape = state.value = amplitude
    state.weight, state.power = weight, power(amplitude)
    state.spell_sum, state.spell_weight = 0j, 0.0
    state.spells, state.scatter = min(state.spells, 4.0), min(state.scatter, 4.0)


@kernel
def scale_channel(
    hum: Hum, amplitudes: Amplitudes, lines: Records, readings: Records, c: int, factor: complex
) -> None:
    """Start every line of a channel afresh, from its prediction times `factor`."""
    gain = amplitudes.gains[c]
    gain.last = gain.level = gain.slope = 0.0
    restart(amplitudes.gain_filters[c])
    for line in range(len(hum.on)):
        state = lines[line, c]
        if not hum.on[line] or state.weight == 0:
            continue
        old = complex(hum.parts[line, 0, c], hum.parts[line, 1, c])
        new = factor * old
        variance = power(factor) / state.weight + SHAPE_DOUBT**2 * max(power(old), power(new))
        _restart_at(state, new, 1 / (variance + 1e-200))
        restart_line(amplitudes, line, c)
        set_amplitude(hum.parts, line, c, new, 0j)
        readings[line, c].error = 0j


@kernel
def catch_jumps(
    grid: Grid, hum: Hum, amplitudes: Amplitudes, lines: Records, readings: Records
) -> None:
    """In each channel, restart the line that jumped most; all, if that is the largest."""
    on, parts = hum.on, hum.parts
    for c in range(lines.shape[1]):
        jumped, main, largest_jump, largest = -1, 0, 0.0, 0.0
        for line in range(grid.lines):
            reading, state = readings[line, c], lines[line, c]
            size = parts[line, 0, c] ** 2 + parts[line, 1, c] ** 2 if on[line] else 0.0
            if size > largest:
                main, largest = line, size
            error = power(reading.error)
            if (
                (on[line] or line == 0)
                and error * reading.weight > JUMP
                and error > max(LEAST_JUMP**2 * max(size, state.power), largest_jump)
                and power(reading.error - reading.last_error) < 0.25 * error
            ):
                jumped, largest_jump = line, error
        if jumped < 0:
            continue
        value, weight = lines[jumped, c].value, readings[jumped, c].weight
        if jumped == main and power(value) < MOST_FACTOR**2 * largest:
            old = complex(parts[main, 0, c], parts[main, 1, c])
            factor = value * old.conjugate() * (1 / largest)
            scale_channel(hum, amplitudes, lines, readings, c, factor)
        _restart_at(lines[jumped, c], value, weight)
        restart_line(amplitudes, jumped, c)
        readings[jumped, c].error = 0j
