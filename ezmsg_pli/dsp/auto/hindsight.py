"""Cleaning with hindsight, a window at a time: scout the phase, fit the hum, subtract it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..filter import Rows, Samples, block_rows, read_rows
from ..search import NOMINALS_HZ
from .breaks import sharpen
from .canceller import Fix
from .course import Course, Jump, subtract_course
from .grid import Grid, make_grid
from .refit import refit
from .scouting import rough_angles, scout

WINDOW_VALUES = 2**21
"""Amplitudes (channels × lines × nodes) in one window: about 100 MB of work."""
WINDOW_RANGE_S = (6.0, 120.0)
MARGIN = 0.06
"""The share of a window, at each end, that is only context."""
SEEN_SHARE = 0.3
"""A line that the scout had for this share of the time is there, whatever the fit says."""


class Estimate(NamedTuple):
    course: Course
    jumps: list[Jump]

    def subtract(self, x: Samples, first: int) -> None:
        """Clean `x`, which starts `first` rows into the stretch that was fitted."""
        subtract_course(self.course, x, first)
        for jump in self.jumps:
            sharpen(self.course, jump, x, first)


def any_grid(fs: float, mains_hz: float | None) -> Grid:
    """For what is needed before the frequency is known. 50 and 60 Hz are thinned alike."""
    return make_grid(fs, mains_hz or NOMINALS_HZ[0])


def thinned(x: Samples, thin: int) -> Samples:
    """Means of `thin` rows. Rows that don't fill one are dropped."""
    if thin == 1:
        return x
    with np.errstate(invalid="ignore"):
        return np.asarray(x[: len(x) // thin * thin].reshape(-1, thin, x.shape[1]).mean(axis=1))


def estimate(fs: float, points: Samples, rows: int, fixes: Sequence[Fix]) -> Estimate | None:
    """The hum in `rows` rows, of which `points` are the means; None if the scout found none."""
    if not fixes:
        return None
    nominal_hz = Counter(fix.nominal_hz for fix in fixes).most_common(1)[0][0]
    fixes = [fix for fix in fixes if fix.nominal_hz == nominal_hz]
    grid = make_grid(fs, nominal_hz)
    seen = np.flatnonzero(np.mean([fix.on for fix in fixes], axis=0) > SEEN_SHARE)
    on = np.isin(np.arange(grid.lines), seen)
    return Estimate(*refit(grid, points, rough_angles(grid, fixes, rows), on))


def _estimate_window(
    source: Rows, rows: range, fs: float, mains_hz: float | None
) -> Estimate | None:
    thin = any_grid(fs, mains_hz).thin
    points = np.empty((len(rows) // thin, source.shape[1]))
    step = math.ceil(block_rows(source.shape[1]) / thin) * thin
    for first in range(0, len(rows), step):
        x = source[rows[first] : min(rows[first] + step, rows.stop)]
        points[first // thin : (first + len(x)) // thin] = thinned(x, thin)
    return estimate(fs, points, len(rows), scout(points, fs, thin, mains_hz))


def clean_offline(source: Rows, fs: float, mains_hz: float | None = None) -> Iterator[Samples]:
    """A whole signal without its hum, block by block, in bounded memory."""
    (length, channels), grid = source.shape, any_grid(fs, mains_hz)
    window = fs * np.clip(WINDOW_VALUES / (channels * grid.lines) * grid.block_s, *WINDOW_RANGE_S)
    margin, step = int(MARGIN * window), block_rows(channels)
    count = 1 if length <= window else min(math.ceil(length / (window - 2 * margin)), length)
    for index in range(count):
        start, stop = length * index // count, length * (index + 1) // count
        rows = range(max(start - margin, 0), min(stop + margin, length))
        hum = _estimate_window(source, rows, fs, mains_hz)
        for row in range(start, stop, step):
            x = read_rows(source, row, min(row + step, stop))
            if hum is not None:
                hum.subtract(x, row - rows.start)
            yield x
