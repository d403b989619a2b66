"""Jumps: when an electrode is touched, its hum changes faster than any filter should follow."""

from __future__ import annotations

from .amplitudes import Amplitudes, restart_line
from .bank import restart
from .grid import Grid
from .lines import USUAL_SCATTER, may_wander, start_line
from .reflex import drop_fit
from .state import TINY, Records, inner, power
from .subtract import Hum, amplitude_of, set_amplitude

JUMP = 30.0
"""Squared error, in variances, that is a jump if the last block's pointed the same way."""
LEAST_JUMP = 0.12
"""Relative to the line. Smaller changes are left to the filters."""
SHAPE_DOUBT = 0.08
"""How far each harmonic may depart from the factor by which its channel jumped."""
FACTOR_DOUBT = 0.02
"""How well that factor is known."""
MOST_FACTOR = 8.0
"""After a larger jump than this, the old harmonics say nothing about the new."""


@inner
def scale_channel(
    hum: Hum, amplitudes: Amplitudes, lines: Records, readings: Records, c: int, factor: complex
) -> None:
    """Start every line of a channel afresh, from its prediction times `factor`."""
    gain = amplitudes.gains[c]
    gain.last = gain.level = gain.slope = 0.0
    restart(amplitudes.gain_banks[c])
    for line in range(len(hum.on)):
        state = lines[line, c]
        if not hum.on[line] or state.weight == 0:
            continue
        old = amplitude_of(hum, line, c)
        new = old * (factor.real if hum.mirrored[line] else factor)
        variance = power(factor) / state.weight + SHAPE_DOUBT**2 * power(new)
        variance += FACTOR_DOUBT**2 * power(old)
        start_line(state, new, 1 / (variance + TINY), min(state.scatter, USUAL_SCATTER))
        restart_line(amplitudes, line, c)
        set_amplitude(hum, line, c, new, 0j)
        readings[line, c].error = 0j


@inner
def catch_jumps(
    grid: Grid, hum: Hum, amplitudes: Amplitudes, lines: Records, readings: Records, fits: Records
) -> None:
    """Restart the line of each channel that jumped most, if any; all, if that is the largest."""
    for c in range(lines.shape[1]):
        jumped, main, largest_jump, largest = -1, 0, 0.0, 0.0
        for line in range(len(lines)):
            if line and not (hum.on[line] and may_wander(grid, hum, line)):
                continue
            reading, size = readings[line, c], power(amplitude_of(hum, line, c))
            if size > largest:
                main, largest = line, size
            error = power(reading.error)
            if (
                error * reading.weight > JUMP
                and error > max(LEAST_JUMP**2 * max(size, lines[line, c].power), 2 * largest_jump)
                and power(reading.error - reading.last_error) < 0.25 * error
            ):
                jumped, largest_jump = line, error
        if jumped < 0:
            continue
        value, weight = lines[jumped, c].value, readings[jumped, c].weight
        if jumped == main and power(value) < MOST_FACTOR**2 * largest:
            factor = value * amplitude_of(hum, main, c).conjugate() * (1 / largest)
            scale_channel(hum, amplitudes, lines, readings, c, factor)
        start_line(lines[jumped, c], value, weight, USUAL_SCATTER)
        restart_line(amplitudes, jumped, c)
        readings[jumped, c].error = 0j
        drop_fit(fits[c])
