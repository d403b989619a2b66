"""Measure: how wrong the predicted hum was over the last two blocks, and how sure that is.

The first difference of the residual is demodulated under a Hann window. A second taper, the
window's derivative, is blind to steady tones and so sees only the signal. Where that is loud, as
in a QRS complex or a burst of EMG, the measurement counts for little.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..compiled import kernel
from ..filter import Samples
from .grid import Grid, Reals, Records, landing_hz, power, records, turn
from .subtract import Hum, droop, subtract

FLOOR_MEMORY_S = 1.5
FLOOR_CLIP = 2.5
"""No block counts for more than this many floors, so that the floor is that of quiet moments."""
FLOOR_CLIPPED_MEAN = 0.918
"""What that leaves of the mean of Gaussian noise's power."""
CALM = 1.5
"""Loudness, in floors, up to which blocks count alike: below it, differences are chance."""
BURST_WEIGHT = 1.5
"""A loud block is distrusted this much beyond its loudness, as bursts aren't Gaussian."""
BURST_HOLD = 0.2
"""The share of a block's loudness that is assumed for the next."""
NEIGHBOUR_SHARE = 0.2
"""Weight of each adjacent harmonic in a line's loudness."""
CHANGE_SHARE = 0.4
"""Weight of the change since the last block in loudness; the rest is the second taper's."""
MOST_MISSING = 0.3
"""A window that lacks more than this share of its points says nothing."""
PRECISION = 1e-10
"""Noise is taken to be at least this share of the hum's power, even in a noiseless signal."""
MIRROR_HZ = 0.5
"""A line this close to Nyquist merges with its own mirror image."""


class Meter(NamedTuple):
    window: Samples
    """The points of two blocks, and the one before."""
    filled: Records
    """One record: the rows of the current block that have come."""
    readings: Records
    """Lines × channels. `error` is the true amplitude less the predicted one, `weight` the
    inverse of its variance (0 without data), `side` the power under the second taper."""
    channels: Records
    tapers: Reals
    residual: Samples
    probes: Reals
    sums: Reals


def make_meter(grid: Grid, channels: int) -> Meter:
    length = 2 * grid.points
    angle = 2 * np.pi * (np.arange(length) + 0.5) / length
    tapers = np.array([1 - np.cos(angle), math.sqrt(3) * np.sin(angle)]) * (2 / length)
    window = np.full((length + 1, channels), np.nan)
    window[grid.points + 1 :] = 0.0
    readings = records(
        (grid.lines, channels),
        error=complex,
        last_error=complex,
        weight=float,
        side=float,
        floor=float,
        side_floor=float,
        recent=float,
        loudness=float,
        burst=float,
        age=float,
    )
    return Meter(
        window,
        records(1, rows=int),
        readings,
        records(channels, missing=float, flat=bool),
        tapers,
        np.zeros((length + 1, channels)),
        np.zeros((4, length + -length % 4)),
        np.zeros((4, channels)),
    )


@kernel
def take(grid: Grid, meter: Meter, x: Samples) -> None:
    """Store rows that don't reach beyond the current block."""
    filled, window, share = meter.filled[0], meter.window, 1 / grid.thin
    for row in range(x.shape[0]):
        point = grid.points + 1 + (filled.rows + row) // grid.thin
        for c in range(x.shape[1]):
            window[point, c] += share * x[row, c]
    filled.rows += x.shape[0]


@kernel
def next_block(grid: Grid, meter: Meter) -> None:
    window = meter.window
    for point in range(len(window)):
        for c in range(window.shape[1]):
            window[point, c] = window[point + grid.points, c] if point <= grid.points else 0.0
    meter.filled[0].rows = 0


@kernel
def _difference(grid: Grid, meter: Meter, hum: Hum) -> None:
    """The residual's steps. A missing one is taken to be as predicted."""
    window, residual, channels = meter.window, meter.residual, meter.channels
    for point in range(len(window)):
        for c in range(window.shape[1]):
            residual[point, c] = window[point, c]
    subtract(grid, hum, residual, -grid.rows - grid.thin, grid.thin)
    missing = meter.sums[0]
    for c in range(len(channels)):
        missing[c] = 0.0
    for point in range(len(window) - 1):
        share = meter.tapers[0, point] / 2
        for c in range(window.shape[1]):
            step = residual[point + 1, c] - residual[point, c]
            known = abs(step) < math.inf
            residual[point, c] = step if known else 0.0
            missing[c] += 0.0 if known else share
    for c in range(len(channels)):
        point = grid.points + 1
        while point < len(window) and window[point, c] == window[grid.points, c]:
            point += 1
        was_flat, channels[c].flat = channels[c].flat, point == len(window)
        channels[c].missing = 1.0 if was_flat or channels[c].flat else missing[c]


@kernel
def _project(probes: Reals, x: Samples, sums: Reals) -> None:
    """sums = probes @ x for four probes. BLAS would start threads that spin between blocks."""
    for k in range(4):
        for c in range(x.shape[1]):
            sums[k, c] = 0.0
    last = len(x) - 1
    for row in range(0, probes.shape[1], 4):
        r1, r2, r3 = row + 1, min(row + 2, last), min(row + 3, last)
        for k in range(0, 4, 2):
            a0, a1, a2, a3 = probes[k, row], probes[k, r1], probes[k, row + 2], probes[k, row + 3]
            j = k + 1
            b0, b1, b2, b3 = probes[j, row], probes[j, r1], probes[j, row + 2], probes[j, row + 3]
            for c in range(x.shape[1]):
                x0, x1, x2, x3 = x[row, c], x[r1, c], x[r2, c], x[r3, c]
                sums[k, c] += a0 * x0 + a1 * x1 + a2 * x2 + a3 * x3
                sums[j, c] += b0 * x0 + b1 * x1 + b2 * x2 + b3 * x3


@kernel
def is_mirrored(grid: Grid, step: float, line: int) -> bool:
    return grid.fs / 2 - landing_hz(grid, step, line) < MIRROR_HZ


@kernel
def _demodulate(grid: Grid, meter: Meter, hum: Hum, line: int) -> None:
    clock, probes, sums = hum.clock[0], meter.probes, meter.sums
    step = (line + 1) * clock.step
    back = turn(-step * grid.thin)
    gain = (1 - back) * droop(step, grid.thin) * (2 if is_mirrored(grid, clock.step, line) else 1)
    wave = turn(-(line + 1) * clock.angle - step * (grid.thin / 2 - grid.rows))
    wave *= gain.conjugate() * (1 / (power(gain) + 1e-12))
    for point in range(2 * grid.points):
        for k in range(2):
            probes[2 * k, point] = meter.tapers[k, point] * wave.real
            probes[2 * k + 1, point] = meter.tapers[k, point] * wave.imag
        wave *= back
    _project(probes, meter.residual, sums)
    for c in range(sums.shape[1]):
        reading = meter.readings[line, c]
        reading.last_error, reading.error = reading.error, complex(sums[0, c], sums[1, c])
        reading.side = sums[2, c] ** 2 + sums[3, c] ** 2


@kernel
def _follow_floor(floor: float, value: float, age: float, least_rate: float) -> float:
    if age <= 4 or floor <= 0:
        return floor + (value - floor) / min(age, 4.0)
    rate = max(1 / age, least_rate)
    return floor + rate * (min(value, FLOOR_CLIP * floor) - FLOOR_CLIPPED_MEAN * floor)


@kernel
def _rate_loudness(grid: Grid, meter: Meter, hum: Hum, line: int) -> None:
    rate = grid.block_s / FLOOR_MEMORY_S
    for c in range(len(meter.channels)):
        reading = meter.readings[line, c]
        if meter.channels[c].missing > MOST_MISSING:
            reading.error = 0j
            continue
        least = PRECISION * (hum.parts[line, 0, c] ** 2 + hum.parts[line, 1, c] ** 2) + 1e-200
        side = reading.side + least
        change = power(reading.error - reading.last_error) / 2 + least
        if reading.last_error == 0:  # nothing to compare with
            change = side * (reading.floor / reading.side_floor if reading.age else 1.0)
        reading.age += 1
        reading.floor = _follow_floor(reading.floor, change, reading.age, rate)
        reading.side_floor = _follow_floor(reading.side_floor, side, reading.age, rate)
        loudness = CHANGE_SHARE * change / reading.floor
        loudness += (1 - CHANGE_SHARE) * side / reading.side_floor
        reading.loudness = loudness
        reading.recent += 0.25 * (min(loudness, 2.0) - reading.recent)
        if reading.recent < 0.2 and reading.age > 4:  # it has fallen quiet: don't wait
            reading.floor *= 0.7
            reading.side_floor *= 0.7
            reading.recent /= 0.7


@kernel
def measure(grid: Grid, meter: Meter, hum: Hum, lines: int) -> None:
    """Fill in the readings of the first `lines` lines, for the instant between the two blocks."""
    _difference(grid, meter, hum)
    for line in range(lines):
        _demodulate(grid, meter, hum, line)
        _rate_loudness(grid, meter, hum, line)
    readings = meter.readings
    for line in range(lines):
        below, above = max(line - 1, 0), min(line + 1, lines - 1)
        for c in range(readings.shape[1]):
            reading = readings[line, c]
            if meter.channels[c].missing > MOST_MISSING:
                reading.weight = 0.0
                continue
            around = readings[below, c].loudness + readings[above, c].loudness
            loudness = (1 - 2 * NEIGHBOUR_SHARE) * reading.loudness + NEIGHBOUR_SHARE * around
            reading.burst = max(loudness, BURST_HOLD * reading.burst)
            excess = BURST_WEIGHT * max(reading.burst - CALM, 0.0)
            reading.weight = 1 / (reading.floor * (1 + excess))
