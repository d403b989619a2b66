"""How unlikely noise is to make a line. Evidence is −ln p, for one test of one channel.

A steady tone is found by an F-test on its coherent sums. They are cut into parts, and with C the
energy of their common mean, S their scatter about it and ν the degrees of freedom of S,

    p = (1 + C/S)^−ν.

A line whose phase wanders, or that lies beside a stronger tone, is found in a periodogram instead:
its power over the noise floor around it has an F distribution too.

Thomson, Spectrum estimation and harmonic analysis, Proc. IEEE 70 (1982).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..compiled import TINY
from ..filter import Indices, Reals
from .aliasing import fold
from .demodulate import Periodogram, Sums, median_share

PART_S = 0.1
"""Parts of this length see the noise within 5 Hz of the line."""
NARROWEST_RHYTHM_HZ = 4.0
"""A gamma rhythm is at least this wide, so it gives as many independent amplitudes a second."""
NEAR_PARTS = 7
"""So few parts see only the noise right beside the line, where a narrow rhythm would lie."""
RHYTHM_ODDS = math.log(1000)
"""The evidence against a narrow rhythm at the very place of the line, before any is measured."""
SHOULDER_BINS, FLOOR_BINS = np.arange(3, 6), np.arange(3, 23)
"""From a line: just clear of the Hann taper's main lobe, and the noise floor's reach."""
FLOOR_DOF = 10.0
"""A median over those bins is as certain as a mean over this many independent ones."""
PEAK_ERROR_BINS = 0.75
"""By which noise moves the top of a faint peak."""
ROUGHNESS = 1.25
"""No real spectrum is smooth: however long it is averaged, some bins stand this high."""


class Tone(NamedTuple):
    """The steady tone that fits some sums best."""

    offset_hz: float
    error_hz: float
    """The standard error of that, by the Cramér–Rao bound."""
    evidence: Reals
    """For each channel."""


def _f_test(sums: Sums, parts: int) -> tuple[Reals, Reals]:
    """C/S and ν, along the last axis. Parts of unequal weight count as fewer."""
    length = sums.values.shape[-1]
    parts = min(max(parts, 2), length)
    starts = np.arange(parts) * length // parts
    totals = np.add.reduceat(sums.weights * sums.values, starts, axis=-1).astype(complex)
    weights = np.add.reduceat(sums.weights, starts, axis=-1).astype(float)
    weight = weights.sum(axis=-1) + TINY**0.5
    common = np.abs(totals.sum(axis=-1)) ** 2 / weight
    scatter = (np.abs(totals) ** 2 / (weights + TINY)).sum(axis=-1) - common
    dof = np.maximum(weight**2 / ((weights**2).sum(axis=-1) + TINY) - 1, 0)
    return common / (np.maximum(scatter, 1e-9 * common) + TINY), dof


def coherence(sums: Sums, rhythm_odds: float = RHYTHM_ODDS) -> Reals:
    """The evidence for a constant amplitude: against the noise, and against a narrow rhythm."""
    parts = round(sums.seconds / PART_S)
    (wide, wide_dof), (near, near_dof) = _f_test(sums, parts), _f_test(sums, min(parts, NEAR_PARTS))
    near_dof = np.minimum(near_dof, max(NARROWEST_RHYTHM_HZ * sums.seconds - 0.5, 0))
    return np.minimum(wide_dof * np.log1p(wide), near_dof * np.log1p(near) + rhythm_odds)


def best_tone(sums: Sums, low_hz: float, high_hz: float, rhythm_odds: float = RHYTHM_ODDS) -> Tone:
    """Of channels × time sums, between two offsets from their frequency."""
    from scipy import fft

    weighted = sums.weights * sums.values
    size = fft.next_fast_len(4 * weighted.shape[1])
    step_hz = 1 / (size * sums.step_s)
    bins = np.arange(math.floor(low_hz / step_hz) - 1, math.ceil(high_hz / step_hz) + 2)
    power = np.abs(fft.fft(weighted, size)[:, bins % size]).astype(float) ** 2
    power /= (np.abs(weighted).astype(float) ** 2).sum(axis=1, keepdims=True) + TINY
    pooled = (power**2).sum(axis=0)  # led by the channels that show a line
    top = 1 + int(np.argmax(pooled[1:-1]))
    offset_hz = float(bins[top] + vertex(np.log(pooled[top - 1 : top + 2] + TINY))) * step_hz
    is_peak = pooled[top] >= max(pooled[top - 1], pooled[top + 1])
    turned = sums.turned(2 * np.pi * offset_hz * sums.times)
    evidence = coherence(turned, rhythm_odds) * is_peak
    ratio, dof = _f_test(turned, 2 * NEAR_PARTS)
    snr = max(float((ratio * dof).max()), 1.0)
    return Tone(offset_hz, math.sqrt(1.5 / snr) / (math.pi * sums.seconds), evidence)


def peaks(periodogram: Periodogram, hz: Reals, reach_hz: Reals, height: float) -> Reals:
    """Lines × channels: the evidence for a peak near each frequency, `height` floors high."""
    from scipy.special import betainc

    power, count = periodogram.power, periodogram.count[:, None]
    reach = np.ceil(reach_hz / periodogram.step_hz).astype(np.intp)
    offsets = np.arange(-reach.max(), reach.max() + 1).clip(-reach[:, None], reach[:, None])
    places = periodogram.mirrored(periodogram.bin_of(hz)[:, None] + offsets)
    bins = places[np.arange(len(hz)), power[:, places].argmax(axis=2)]
    channel = np.arange(len(power))[:, None, None]

    def beside(steps: Indices) -> Reals:
        return np.asarray(power[channel, periodogram.mirrored(bins[..., None] + steps)])

    around = np.sort(beside(np.r_[FLOOR_BINS, -FLOOR_BINS]))
    floor = around[..., len(FLOOR_BINS)] / median_share(count)
    shoulder = np.minimum(beside(SHOULDER_BINS).mean(axis=2), beside(-SHOULDER_BINS).mean(axis=2))
    before, top, after = beside(np.arange(-1, 2)).transpose(2, 0, 1)
    top_hz = (bins + vertex(np.log(np.array([before, top, after]) + TINY))) * periodogram.step_hz
    off_hz = np.abs(top_hz - fold(hz, periodogram.rate)) - PEAK_ERROR_BINS * periodogram.step_hz
    is_peak = (top >= np.maximum(before, after)) & (off_hz < reach_hz)
    least = 1 + (height - 1) * (1 - 1 / np.maximum(count, 1))  # one window's chance is larger
    ratio = top * is_peak / (least * np.maximum(floor, shoulder) + TINY)
    count = np.maximum(count, 1e-3)
    p = betainc(FLOOR_DOF * count, count, FLOOR_DOF / (FLOOR_DOF + ratio))
    return np.asarray(-np.log(p * (1 + reach) + 1e-300).T)


def in_best_channel(evidence: Reals) -> Reals:
    """Along the last axis, less what having many channels to choose from is worth."""
    return np.asarray(evidence.max(axis=-1) - math.log(evidence.shape[-1]))


def vertex(three: Reals) -> Reals:
    """Where the parabola through three rows has its top, from −1 to 1; 0 if it has none."""
    before, middle, after = three
    bend = 2 * middle - before - after
    return np.asarray(np.clip((after - before) * (bend > 0) / np.maximum(2 * bend, 1e-12), -1, 1))
