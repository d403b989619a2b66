"""What a cleaned signal does to the measurements that are made from it."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import ndimage, signal
from skimage.metrics import structural_similarity

SAME_BEAT_S = 0.15
"""The usual limit for matching a found beat with a true one."""
RATE_WINDOW_S = 10.0
SLOPE_WINDOW_S = 0.04


def correlation(clean: Any, found: Any) -> float:
    return float(np.corrcoef(clean, found)[0, 1])


def similarity(clean: Any, found: Any, fs: float) -> float:
    """Structural similarity over windows of 0.1 s; 1 is the same waveform."""
    one, other = (x - x.mean() + np.ptp(clean) / 2 for x in (clean, found))
    size = round(0.1 * fs) | 1
    return float(structural_similarity(one, other, win_size=size, data_range=np.ptp(clean)))


def selectivity(before: Any, after: Any, fs: float, mains_hz: float) -> tuple[float, float]:
    """The FFT paper's SNR between the two amplitude spectra, outside and inside its stop bands."""
    taper = signal.windows.hann(len(before))
    one, other = (np.abs(np.fft.rfft((x - x.mean()) * taper)) for x in (before, after))
    hz = np.fft.rfftfreq(len(before), 1 / fs)
    inside = np.abs(hz - mains_hz * np.maximum(np.round(hz / mains_hz), 1)) <= 1.26
    with np.errstate(divide="ignore"):
        outer, inner = (
            20 * np.log10(np.sum(other[band] ** 2) / np.sum((one - other)[band] ** 2))
            for band in (~inside, inside)
        )
    return outer, inner


def _tops(x: Any, rows: Any) -> Any:
    """Each peak's place between the samples, from a parabola through three."""
    left, middle, right = x[rows - 1], x[rows], x[rows + 1]
    bend = np.minimum(left - 2 * middle + right, -1e-300)
    return rows + np.clip((left - right) / (2 * bend), -0.5, 0.5)


def _matched(true: Any, found: Any, fs: float) -> tuple[Any, Any]:
    """Rows of the true beats that were found, and of what was found for them."""
    nearest = found[np.abs(found - true[:, None]).argmin(axis=1)] if len(found) else true * 0
    close = np.abs(nearest - true) <= SAME_BEAT_S * fs
    return true[close], nearest[close]


def r_peaks(clean: Any, found: Any, fs: float) -> tuple[float, float, int, int]:
    """Mean error of R-peak time (ms) and height (%), missed beats and false beats.

    A beat is a peak above half the usual R wave, with no smoothing that would hide hum.
    """
    one, other = (x - ndimage.median_filter(x, round(0.6 * fs) | 1) for x in (clean, found))
    least = np.percentile(one, 99.5) / 2
    true, seen = (signal.find_peaks(x, least, distance=0.25 * fs)[0] for x in (one, other))
    hit, at = _matched(true, seen, fs)
    time_ms = 1000 * np.abs(_tops(other, at) - _tops(one, hit)).mean() / fs
    height = 100 * np.abs(other[at] / one[hit] - 1).mean()
    return time_ms, height, len(true) - len(hit), len(seen) - len(hit)


def _rates_bpm(beats: Any, rows: int, fs: float) -> Any:
    edges = np.arange(0, rows + 1, RATE_WINDOW_S * fs)
    return np.diff(np.interp(edges, beats, np.arange(len(beats)))) * 60 / RATE_WINDOW_S


def _landmarks(x: Any, peaks: Any, fs: float) -> Any:
    """Rows of the dicrotic notch, the steepest rise, and the a and b waves, for each pulse."""
    size = round(SLOPE_WINDOW_S * fs) | 1
    slope, bend = (signal.savgol_filter(x, size, 2, deriv) for deriv in (1, 2))

    def highest(values: Any, start_s: float, stop_s: float) -> Any:
        rows = peaks[:, None] + np.arange(round(start_s * fs), round(stop_s * fs))
        return _tops(values, rows[:, 0] + values[rows].argmax(axis=1))

    searches = ((bend, 0.05, 0.25), (slope, -0.2, 0), (bend, -0.25, 0), (-bend, -0.15, 0.03))
    return np.array([highest(*search) for search in searches])


def pulses(clean: Any, found: Any, fs: float) -> tuple[float, ...]:
    """Mean error of the pulse rate (beats a minute), and of each landmark's time (ms)."""
    least = 0.4 * np.subtract(*np.percentile(clean, [95, 5]))
    true, seen = (
        signal.find_peaks(x, prominence=least, distance=0.25 * fs)[0] for x in (clean, found)
    )
    rate = np.abs(_rates_bpm(seen, len(clean), fs) - _rates_bpm(true, len(clean), fs)).mean()
    hit, at = _matched(true[(true > fs / 2) & (true < len(clean) - fs / 2)], seen, fs)
    moved = np.abs(_landmarks(found, at, fs) - _landmarks(clean, hit, fs))
    return rate, *(1000 * moved.mean(axis=1) / fs)
