"""The rough phase that a fit with hindsight starts from. The live canceller scouts it."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..filter import Samples
from ..search import NOMINALS_HZ
from ..spectrum import fold
from .canceller import Canceller, Fix
from .grid import TAU, Grid
from .state import TINY, Indices, Reals

SCOUTS = 6
"""The phase is scouted in this many channels, the best. The fit uses all."""
RANKING_WINDOW_S = 2.0
"""Of the spectra by which they are chosen."""
FIX_S = 0.2
"""How often the live canceller is asked for its phase."""
SLIP = 0.1
"""Radians between two fixes, beyond the usual, that are a jump and not a change of frequency."""
USUAL_FIXES = 15
"""The usual frequency is the median over this many."""


def _best_channels(points: Samples, rate: float, mains_hz: float | None) -> Indices:
    """The channels in which something stands highest near one of the first mains lines."""
    from scipy import fft

    length = min(round(RANKING_WINDOW_S * rate), len(points) - 1)
    if points.shape[1] <= SCOUTS or length < 2:
        return np.arange(points.shape[1])
    lines = np.outer([mains_hz] if mains_hz else NOMINALS_HZ, [1, 2, 3]).reshape(-1, 1)
    offsets_hz, taper = np.linspace(-4, 4, 17), np.hanning(length + 2)[1:-1, None]
    bins = np.rint(fold(lines + offsets_hz, rate) * length / rate).astype(int).clip(0, length // 2)
    sizes = np.zeros((*bins.shape, points.shape[1]))
    with np.errstate(invalid="ignore"):
        for start in range(0, len(points) - length, length):
            steps = np.diff(points[start : start + length + 1], axis=0) * taper
            steps[~np.isfinite(steps)] = 0.0
            sizes += np.abs(fft.rfft(steps, axis=0)[bins])
    heights = sizes[:, np.abs(offsets_hz) <= 1].max(axis=1) / (np.median(sizes, axis=1) + TINY)
    return np.sort(np.argsort(-heights.max(axis=0), kind="stable")[:SCOUTS])


def scout(points: Samples, fs: float, thin: int, mains_hz: float | None) -> list[Fix]:
    """Fixes wherever there is hum, in rows of the stream. Each point is the mean of `thin` rows."""
    rate = fs / thin
    chosen = points.take(_best_channels(points, rate, mains_hz), axis=1)
    canceller, every = Canceller(rate, chosen.shape[1], mains_hz), max(1, round(FIX_S * rate))
    fixes = {}
    for start in range(0, len(chosen), every):
        canceller.process(chosen[start : start + every])
        if fix := canceller.fix():
            fixes[fix.row] = fix._replace(row=fix.row * thin, step=fix.step / thin)
    return list(fixes.values())


def rough_angles(grid: Grid, fixes: Sequence[Fix], rows: int) -> Reals:
    """The phase at each node of `rows` rows: through the fixes, and straight on beyond them.

    Slips are left out, so that the fit finds them as jumps and places them exactly.
    """
    at, angle, step = np.array([(fix.row, fix.angle, fix.step) for fix in fixes]).T
    apart = np.diff(at)
    expected = apart * (step[1:] + step[:-1]) / 2
    gained = expected + (np.diff(angle) - expected + math.pi) % TAU - math.pi
    if len(gained) > 2:
        speeds = np.pad(gained / apart, USUAL_FIXES // 2, mode="reflect")
        usual = apart * np.median(np.lib.stride_tricks.sliding_window_view(speeds, USUAL_FIXES), 1)
        gained = np.where(np.abs(gained - usual) > SLIP, usual, gained)
    unwrapped = angle[0] + np.concatenate([[0], np.cumsum(gained)])
    nodes = np.arange(math.ceil(rows / grid.rows) + 1) * grid.rows
    early, late = np.median(step[:USUAL_FIXES]), np.median(step[-USUAL_FIXES:])
    beyond = early * np.minimum(nodes - at[0], 0) + late * np.maximum(nodes - at[-1], 0)
    return np.asarray(np.interp(nodes, at, unwrapped) + beyond)
