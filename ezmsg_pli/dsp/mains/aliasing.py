"""The mains frequencies, and where their harmonics land in a sampled signal."""

from __future__ import annotations

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError

NOMINALS_HZ = (50.0, 60.0)
CLOCK_ERROR = 0.022
"""How far off nominal a line may be: 2 % for the sample clock, and the grid's own drift."""
LOWEST_LINE_HZ = 0.5
"""A line that lands below this can't be told from the baseline."""
PULSE_BAND_HZ = 3.5
"""Pulse and cadence reach this high, and are as narrow as a mains line."""
BODY_BAND_HZ = 30.0
"""Below this, the body has strong and narrow rhythms of its own."""
FOLDED_HARMONICS = 7
"""Harmonics up to this one are strong enough to pass a poor anti-aliasing filter."""
MOST_HARMONICS = 24
"""Up to 1.2 kHz or more, beyond which smooth hum has next to no power."""
MOST_SHARP_HARMONICS = 200
"""Up to 10 kHz or more, which is the band of a spike."""
LEAST_RATE_HZ = 3600.0
"""Faster streams are thinned to between this rate and twice it, which holds those harmonics."""
USABLE_BAND = 0.42
"""The share of a thinned stream's rate that is measured."""

_Hz = TypeVar("_Hz", float, NDArray[np.float64])


def fold(frequency_hz: _Hz, fs: float) -> _Hz:
    """Where a frequency appears after sampling: |f − k·fs|, for the k that is nearest.

    >>> fold(60.0, 100), fold(60.0, 25), fold(50.0, 25)
    (40.0, 10.0, 0.0)
    """
    rest = frequency_hz % fs
    return abs(rest - fs * (rest > fs / 2))


def nominal_of(frequency_hz: float) -> float:
    """50 or 60 for a frequency near one of those; any other is its own."""
    return next(
        (hz for hz in NOMINALS_HZ if abs(frequency_hz / hz - 1) <= CLOCK_ERROR), frequency_hz
    )


def thinning_factor(fs: float, nominal_hz: float = NOMINALS_HZ[0]) -> int:
    """Rows of a stream that make one point of the thinned stream."""
    return max(1, int(fs // max(LEAST_RATE_HZ, 20 * nominal_hz)))


def harmonic_count(fs: float, nominal_hz: float) -> int:
    """The harmonics that are looked for, the fundamental included."""
    factor = thinning_factor(fs, nominal_hz)
    top_hz = fs / factor * (USABLE_BAND if factor > 1 else 0.505)
    return min(max(int(top_hz / nominal_hz), FOLDED_HARMONICS), MOST_HARMONICS)


def sharp_harmonic_count(fs: float, nominal_hz: float) -> int:
    """The same for sharp hum; 0 if the rate leaves no room for it."""
    count = min(int(0.48 * fs / (nominal_hz * (1 + CLOCK_ERROR))), MOST_SHARP_HARMONICS)
    return count * (count > MOST_HARMONICS + 2)


def hidden_at_zero(mains_hz: float, fs: float) -> str:
    """If the line folds onto 0 Hz, the sentences that say so; otherwise nothing."""
    if fold(mains_hz, fs) >= LOWEST_LINE_HZ:
        return ""
    return (
        f"At {fs:g} S/s, {mains_hz:g} Hz hum folds onto 0 Hz, where no filter can tell it from "
        "the signal. Record at another rate, or remove the hum before the rate is lowered."
    )


def require_visible(mains_hz: float, fs: float) -> None:
    """Refuse a mains frequency that folds onto 0 Hz."""
    if reason := hidden_at_zero(mains_hz, fs):
        raise InputError(f"mains_hz = {mains_hz:g} can't work. {reason}")
