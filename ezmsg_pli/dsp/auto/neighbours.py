"""Tones beside the fundamental, such as a flicker response or a device's line, are not hum.

Hum that swells or drifts spreads to both sides of its line. A narrow peak on one side only is
something else. It is taken out of the measurements, not out of the signal, so that no filter
learns to follow it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .grid import TAU, Grid
from .state import TINY, Complexes, Indices, Reals, Records, entry, inner, power, records, turn

WINDOW_S = 3.0
"""Parts a tone from a line 1 Hz away, yet holds a drifting line."""
SHORTEST_WINDOW_S = 1.9
RANGE_HZ = (0.9, 12.0)
"""Nearer, a tone can't be told from the hum's own wander. Further off, it does no harm."""
ONE_SIDED = 20.0
"""A new tone has this many times the power at its mirror place, and around it."""
BRIDGE_NODES = 9
"""Longer than a QRS complex."""
STILL_ONE_SIDED = 5.0
"""The same for a tone that is already known."""


class Neighbours(NamedTuple):
    history: Complexes
    """Channels × blocks, a ring: the fundamental as measured, against the nominal frequency."""
    tones: Records
    """For each channel: its tone's value in the next block, and its radians a block."""


def _make_tones(channels: int) -> Records:
    return records(channels, value=complex, speed=float)


def make_neighbours(grid: Grid, channels: int) -> Neighbours:
    history = np.zeros((channels, round(WINDOW_S / grid.block_s)), complex)
    return Neighbours(history, _make_tones(channels))


@entry
def _prepare(series: Complexes, centre: float, out: Complexes) -> None:
    """Each row about the hum's own frequency, tapered, and without its mean and trend."""
    length = series.shape[1]
    taper, back, time = np.empty(length), np.empty(length, np.complex128), np.empty(length)
    spread = 0.0
    for k in range(length):
        time[k] = k - (length - 1) / 2
        taper[k], back[k] = (
            math.cos(math.pi * time[k] / length) ** 2 * 2 / length,
            turn(-centre * time[k]),
        )
        spread += taper[k] * time[k] ** 2
    for row in range(len(series)):
        mean = trend = 0j
        for k in range(length):
            out[row, k] = value = series[row, k] * back[k] * taper[k]
            mean, trend = mean + value, trend + value * (time[k] / spread)
        for k in range(length):
            out[row, k] -= taper[k] * (mean + trend * time[k])


@inner
def _one_sided_peak(spectrum: Complexes, near: int, far: int, lobe: int, needed: float) -> float:
    """The bin, with its sign and fraction, of a peak that has no mirror image; or 0."""
    best, excess, level = 0, 0.0, 0.0
    for k in range(near, far):
        above, below = power(spectrum[k]), power(spectrum[-k])
        level += math.sqrt(min(above, below))
        if abs(above - below) > excess:
            best, excess = k if above > below else -k, abs(above - below)
    before, top, after = power(spectrum[best - 1]), power(spectrum[best]), power(spectrum[best + 1])
    mirror = 0.0
    for side in (-1, 0, 1):
        mirror += power(spectrum[side * (lobe // 2) - best]) / 3
    outside = power(spectrum[best + (lobe if best > 0 else -lobe)]) / 2
    around = max(mirror, outside, 2 * (level / (far - near)) ** 2)
    if not (best and top > needed * around and top >= max(before, after) and before * after > 0):
        return 0.0
    return best + math.log(before / after) / (2 * math.log(before / top * (after / top)))


@entry
def _pick(
    tapered: Complexes, spectra: Complexes, length: int, block_s: float, tones: Records
) -> None:
    size = spectra.shape[1]
    lobe, near = round(2 * size / length), math.ceil(RANGE_HZ[0] * block_s * size)
    far = min(int(RANGE_HZ[1] * block_s * size), size // 2 - lobe)
    for row in range(len(tones)):
        tone = tones[row]
        needed = STILL_ONE_SIDED if tone.value != 0 else ONE_SIDED
        peak = _one_sided_peak(spectra[row], near, far, lobe, needed) if far > near else 0.0
        tone.value, tone.speed = 0j, TAU * peak / size
        for k in range(length if peak else 0):
            tone.value += tapered[row, k] * turn(-tone.speed * (k - (length - 1) / 2))


def find_tones(series: Complexes, block_s: float, centre: float, tones: Records) -> None:
    """For each row of `series`, renew a tone's value in its middle (or 0), and its speed.

    `centre` is the hum's own speed. Both are in radians a block.
    """
    from scipy import fft

    rows, length = series.shape
    tapered = np.zeros((rows, 1 << (2 * length).bit_length()), complex)
    _prepare(series, centre, tapered)
    _pick(tapered, fft.fft(tapered), length, block_s, tones)
    tones["speed"] += centre


def look_for_neighbours(neighbours: Neighbours, block_s: float, blocks: int, centre: float) -> None:
    """Renew the tones, once `blocks` blocks have gone into the history."""
    history, tones = neighbours
    length = min(blocks, history.shape[1])
    if length * block_s >= SHORTEST_WINDOW_S:
        series = history.take(np.arange(blocks - length, blocks), axis=1, mode="wrap")
        find_tones(series, block_s, centre, tones)
        tones["value"] *= np.exp(0.5j * (length + 1) * tones["speed"])


@inner
def set_aside(
    neighbours: Neighbours, states: Records, readings: Records, block: int, drift: float
) -> None:
    """Note the fundamental's measurements, then take the tones out of them.

    `drift` is how far the mains phase is ahead of the nominal one.
    """
    forth, column = turn(drift), block % neighbours.history.shape[1]
    for c in range(len(states)):
        tone, reading = neighbours.tones[c], readings[c]
        seen = tone.value * forth.conjugate()
        states[c].value -= seen
        reading.error -= seen
        doubted = reading.error * (1 - reading.weight * reading.floor)
        neighbours.history[c, column] = (states[c].value - doubted) * forth + tone.value
        if tone.value != 0:
            tone.value *= turn(tone.speed)


def _bridged(values: Complexes, weights: Reals) -> Complexes:
    """Doubtful measurements, as in a QRS complex, drawn toward the mean of those around them."""
    from scipy.ndimage import uniform_filter1d

    weights = weights / (np.median(weights[:, ::8], axis=1, keepdims=True) + TINY)
    around = uniform_filter1d(weights * values, BRIDGE_NODES, axis=1)
    around /= np.maximum(uniform_filter1d(weights, BRIDGE_NODES, axis=1), 1e-6)
    return np.asarray(around + np.minimum(weights, 1) * (values - around))


def remove_neighbours(
    values: Complexes, weights: Reals, channels: Indices, drift: Reals, block_s: float
) -> Indices:
    """Take the tones out of some rows of a channels × nodes series. Returns those that had any."""
    nodes = values.shape[1]
    length = min(round(WINDOW_S / block_s), nodes - 4)
    if length * block_s < SHORTEST_WINDOW_S or not len(channels):
        return channels[:0]
    forth, time = np.exp(1j * drift), np.arange(nodes)
    series, tones = (
        _bridged(values[channels], weights[channels]) * forth,
        _make_tones(len(channels)),
    )
    found, cover = np.zeros(series.shape, complex), np.zeros(nodes)
    # The outermost nodes have no measurement.
    for start in np.linspace(2, nodes - length - 2, math.ceil(2 * nodes / length) - 1).astype(int):
        span = slice(start, start + length)
        find_tones(
            series[:, span].copy(), block_s, (drift[span][-1] - drift[start]) / (length - 1), tones
        )
        offsets, at = time[span] - start - (length - 1) / 2, np.flatnonzero(tones["value"])
        taper = np.cos(np.pi * offsets / length) ** 2
        found[at, span] += (
            taper * tones["value"][at, None] * np.exp(1j * np.outer(tones["speed"][at], offsets))
        )
        cover[span] += taper
    at = np.flatnonzero(found.any(axis=1))
    values[channels[at]] -= found[at] / (np.maximum(cover, TINY) * forth)
    return channels[at]
