"""Tones beside the fundamental, such as a flicker response or a device's line, are not hum.

Hum that swells or drifts spreads to both sides of its line. A narrow peak on one side only is
something else. It is taken out of the measurements, not out of the signal, so that no filter
learns to follow it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..compiled import LARGEST, TINY, inner
from ..filter import Complexes, Indices, Reals, Samples
from ..mains.demodulate import moving_mean, moving_sum
from ..mains.evidence import vertex
from ..mains.onset import fit_tones
from .amplitudes import Amplitudes
from .measure import Meter
from .model import TAU, Grid
from .state import phasor

WINDOW_S = 3.0
"""Parts a tone from a line 1 Hz away, yet holds a drifting line."""
SHORTEST_WINDOW_S = 1.3
"""A tone that is taller than the hum holds up the decision for about this long."""
NEAREST_HZ = 0.9
"""Nearer, a tone can't be told from the hum's own wander."""
ONE_SIDED = 20.0
"""A new tone has this many times the power at its mirror place, and around it."""
STILL_ONE_SIDED = 5.0
"""The same for a tone that is already known."""
BRIDGE_BLOCKS = 9
"""Longer than a QRS complex."""


class Neighbours(NamedTuple):
    history: Complexes
    """Channels × blocks, a ring: the fundamental as measured, against the nominal frequency."""
    values: Complexes
    """For each channel, its tone in the next block; 0 if it has none."""
    speeds: Reals
    """In radians a block."""


def make_neighbours(grid: Grid, channels: int) -> Neighbours:
    history = np.zeros((channels, max(round(WINDOW_S / grid.block_s), 1)), complex)
    return Neighbours(history, np.zeros(channels, complex), np.zeros(channels))


def find_tones(
    series: Complexes, block_s: float, centre: float, known: Complexes
) -> tuple[Complexes, Reals]:
    """For each row of `series`: a tone's value in its middle, or 0; and its speed.

    `centre` is the hum's own speed. Both are in radians a block.
    """
    from scipy import fft

    rows, length = np.arange(len(series)), series.shape[1]
    time, size = np.arange(length) - (length - 1) / 2, fft.next_fast_len(2 * length)
    taper = np.cos(np.pi * time / length) ** 2 * 2 / length
    tapered = series * (np.exp(-1j * centre * time) * taper)
    mean, trend = tapered.sum(axis=1), (tapered * time).sum(axis=1) / (taper @ time**2)
    tapered -= taper * (mean[:, None] + trend[:, None] * time)
    lobe = round(2 * size / length)
    bins = np.arange(math.ceil(max(NEAREST_HZ * block_s * size, 0.85 * lobe)), size // 2 - lobe)
    values, speeds = np.zeros(len(rows), complex), np.zeros(len(rows))
    if not len(bins):
        return values, speeds
    spectrum = fft.fft(tapered, size)
    spectrum = spectrum.real**2 + spectrum.imag**2 + TINY
    above, below = spectrum[:, bins], spectrum[:, -bins]
    best = np.abs(above - below).argmax(axis=1)
    side = np.where(above[rows, best] > below[rows, best], 1, -1)
    peak, steps = side * bins[best], np.arange(-1, 2)[:, None]
    three = spectrum[rows, peak + steps]
    mirror = spectrum[rows, steps * (lobe // 2) - peak].mean(axis=0)
    both = np.minimum(above, below)
    level = 2 * np.maximum(np.sqrt(both).mean(axis=1) ** 2, moving_mean(both, 4 * lobe)[rows, best])
    around = np.max([mirror, spectrum[rows, peak + side * lobe] / 2, level], axis=0)
    needed = np.where(known != 0, STILL_ONE_SIDED, ONE_SIDED)
    found = (three[1] > needed * around) & (three.argmax(axis=0) == 1)
    speeds[found] = TAU * (peak + vertex(np.log(three)))[found] / size
    values[found] = (tapered[found] * np.exp(-1j * speeds[found, None] * time)).sum(axis=1)
    return values, speeds + centre


def recall(neighbours: Neighbours, grid: Grid, points: Samples, lag: float, others: Reals) -> int:
    """Fill the history from the past, whose last point lies `lag` before the first block.

    `others` are the other lines, in cycles a point. Returns the blocks that this gave.
    """
    size, cycles = grid.points, grid.nominal_hz * grid.thin / grid.fs
    blocks = min((len(points) - 1) // size - 1, neighbours.history.shape[1])
    if blocks * grid.block_s < SHORTEST_WINDOW_S:
        return 0
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(points[-(blocks + 1) * size - 1 :], axis=0)
    back = np.exp(-1j * TAU * cycles * (np.arange(1 - len(steps), 1) - lag))[:, None]
    steps = fit_tones(np.where(np.abs(steps) < LARGEST, steps, 0.0), others)[1]
    steps = steps * back / (1 - np.exp(-1j * TAU * cycles))
    rising = np.sin(np.pi * (np.arange(size) + 0.5) / (2 * size)) ** 2 * (2 / size)
    parts = steps.reshape(blocks + 1, size, -1)
    neighbours.history[:, :blocks] = (rising @ parts[:-1] + rising[::-1] @ parts[1:]).T
    return blocks


def look_for_neighbours(neighbours: Neighbours, block_s: float, blocks: int, centre: float) -> None:
    """Renew the tones, once `blocks` blocks have gone into the history."""
    length = min(blocks, neighbours.history.shape[1])
    if length * block_s >= SHORTEST_WINDOW_S:
        series = neighbours.history.take(np.arange(blocks - length, blocks), axis=1, mode="wrap")
        values, neighbours.speeds[:] = find_tones(series, block_s, centre, neighbours.values)
        neighbours.values[:] = values * np.exp(0.5j * (length + 1) * neighbours.speeds)


@inner
def set_aside(
    neighbours: Neighbours, amplitudes: Amplitudes, meter: Meter, block: int, drift: float
) -> None:
    """Note the fundamental's measurements, then take the tones out of them.

    `drift` is how far the mains phase is ahead of the nominal one.
    """
    forth, column = phasor(drift), block % neighbours.history.shape[1]
    for c in range(len(neighbours.values)):
        tone, state, reading = neighbours.values[c], amplitudes.lines[0, c], meter.readings[0, c]
        state.value -= tone * forth.conjugate()
        error = reading.error - tone * forth.conjugate()
        doubted = error * (1 - reading.weight * reading.floor)
        neighbours.history[c, column] = (state.value - doubted) * forth + tone
        if tone != 0:
            neighbours.values[c] *= phasor(neighbours.speeds[c])


def _bridged(values: Complexes, weights: Reals) -> Complexes:
    """Doubtful measurements, as in a QRS complex, drawn toward the mean of those around them."""
    weights = weights / (np.median(weights[:, ::8], axis=1, keepdims=True) + TINY)
    around = moving_sum(weights * values, BRIDGE_BLOCKS) / np.maximum(
        moving_sum(weights, BRIDGE_BLOCKS), 1e-6
    )
    return np.asarray(around + np.minimum(weights, 1) * (values - around))


def remove_neighbours(
    values: Complexes, weights: Reals, channels: Indices, drift: Reals, block_s: float
) -> Indices:
    """Take the tones out of some rows of a channels × blocks series. Returns those that had any."""
    blocks = values.shape[1]
    length = min(round(WINDOW_S / block_s), blocks - 4)
    if length * block_s < SHORTEST_WINDOW_S or not len(channels):
        return channels[:0]
    forth, time = np.exp(1j * drift), np.arange(length) - (length - 1) / 2
    series, tones = (
        _bridged(values[channels], weights[channels]) * forth,
        np.zeros(len(channels), complex),
    )
    found, cover, taper = (
        np.zeros(series.shape, complex),
        np.zeros(blocks),
        np.cos(np.pi * time / length) ** 2,
    )
    # The outermost blocks have no measurement.
    for start in np.linspace(2, blocks - length - 2, math.ceil(2 * blocks / length) - 1).astype(
        int
    ):
        span = slice(start, start + length)
        centre = (drift[span][-1] - drift[start]) / (length - 1)
        tones, speeds = find_tones(series[:, span], block_s, centre, tones)
        at = np.flatnonzero(tones)
        found[at, span] += taper * tones[at, None] * np.exp(1j * np.outer(speeds[at], time))
        cover[span] += taper
    at = np.flatnonzero(found.any(axis=1))
    values[channels[at]] -= found[at] / (np.maximum(cover, TINY) * forth)
    return channels[at]
