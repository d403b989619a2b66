"""Hum that is switched on is caught within two periods, sooner than any test on blocks could.

A block whose reading is far above all recent ones raises the alarm. While that lasts, the latest
samples are fitted with one tone after every point. Bursts and artefacts are never that pure.
"""

from __future__ import annotations

import math

from .grid import Grid
from .measure import Meter
from .state import TINY, Records, inner, power, records
from .subtract import Hum, oscillator

ALARM = 15.0
"""A block's power, in noise floors, below which it raises no alarm."""
NEW = 14.0
"""A tone is new at this many times the mean power. A narrow rhythm stays below that."""
PEAK_MEMORY_S = 10.0
"""What counts as recent: many heartbeats."""
LEARNING_S = 1.0
"""Until then, nothing can be called unusual."""
ALARM_BLOCKS = 4
"""Long enough for the longest test."""
TESTS = ((1.4, 0.045, 4.0), (2.0, 0.1, 1.5))
"""Periods that are fitted, the share of their power that the tone may leave, and how many
times the power of any recent block it must have."""
LEAST_ROWS = 3.0
"""In a period. With fewer, a few samples don't show a tone's shape."""
OTHER_MAINS = 60 / 50
"""A tone this much higher or lower must fit far worse."""
CHANCE = 1e-4
"""At low rates a fit has few points. It must be so good that noise is unlikelier than this."""


def make_onsets(channels: int) -> Records:
    """For each channel. `amplitude` is that of the latest fit, if it was pure."""
    return records(
        channels, mean=float, peak=float, held=float, alarm=int, amplitude=complex, weight=float
    )


@inner
def raise_alarms(grid: Grid, meter: Meter, onsets: Records) -> bool:
    """After a block: whether any channel may have started to hum."""
    alarmed = False
    for c in range(len(onsets)):
        onset, reading = onsets[c], meter.readings[0, c]
        tone = power(reading.error)
        if onset.alarm:
            onset.alarm -= 1
        else:  # what raised an alarm becomes usual only after it
            onset.mean += (tone - onset.mean) / min(reading.age + 1, PEAK_MEMORY_S / grid.block_s)
            onset.peak = max((1 - grid.block_s / PEAK_MEMORY_S) * onset.peak, onset.held, TINY)
            onset.held = 0.0
            if (
                tone > max(onset.peak, ALARM * reading.floor)
                and reading.age * grid.block_s > LEARNING_S
            ):
                onset.alarm = ALARM_BLOCKS
        onset.held = max(onset.held, tone)
        alarmed |= onset.alarm > 0
    return alarmed and grid.fs > LEAST_ROWS * grid.nominal_hz


@inner
def _fit(
    grid: Grid, meter: Meter, hum: Hum, c: int, count: int, pitch: float
) -> tuple[complex, float]:
    """The tone in the latest `count` points, and the share of their variance that it leaves.

    Its frequency is `pitch` times the nominal one.
    """
    stop = meter.filled[0].rows // grid.thin
    origin = meter.window[2 * grid.points + stop, c]
    total = energy = 0.0
    waves = match = skew = 0j
    for point in range(stop - count, stop):
        value = meter.window[2 * grid.points + 1 + point, c] - origin
        wave = oscillator(hum, 0, (point + 0.5) * grid.thin * pitch)[0].conjugate()
        total, energy = total + value, energy + value * value
        waves, match, skew = waves + wave, match + value * wave, skew + wave * wave
    share = 1 / count
    match -= waves * (total * share)
    tone = fit_tone(match, count - power(waves) * share, skew - waves * waves * share)
    return tone, 1 - (tone * match.conjugate()).real / (energy - total * total * share)


@inner
def fit_tone(match: complex, norm: float, skew: complex) -> complex:
    """Least squares for a in x = Re(a·w), from Σx·w̄, Σ|w|² and Σw̄²."""
    return (norm * match - skew * match.conjugate()) * (2 / (norm * norm - power(skew) + TINY))


@inner
def has_started(grid: Grid, meter: Meter, hum: Hum, onsets: Records) -> bool:
    """After a point, while there is an alarm: whether some channel holds a pure new tone."""
    started = False
    for c in range(len(onsets)):
        onset = onsets[c]
        onset.amplitude, onset.weight = 0j, 0.0
        for periods, most_misfit, rise in TESTS:
            count = max(round(periods * grid.fs / grid.thin / grid.nominal_hz), 7)
            if onset.alarm and count <= 2 * grid.points:
                tone, misfit = _fit(grid, meter, hum, c, count, 1.0)
                if (
                    power(tone) > max(rise * onset.peak, NEW * onset.mean)
                    and misfit < 3 * most_misfit
                ):
                    onset.amplitude, onset.weight = tone, 10 / (max(misfit, 1e-3) * power(tone))
                    limit = min(most_misfit, math.pow(CHANCE, 2 / (count - 3)))
                    for pitch in (OTHER_MAINS, 1 / OTHER_MAINS):
                        limit = min(limit, _fit(grid, meter, hum, c, count, pitch)[1] / 3)
                    started |= misfit < limit
    return started
