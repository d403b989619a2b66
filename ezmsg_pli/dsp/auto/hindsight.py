"""Cleaning with hindsight: the live canceller scouts the phase, and `refit` does the rest."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..filter import Rows, Samples, block_rows, read_rows
from ..spectrum import fold
from .breaks import sharpen
from .canceller import NOMINALS_HZ, Canceller, Fix
from .course import Course, Jump, subtract_course
from .grid import TAU, Grid, make_grid
from .refit import refit
from .state import TINY, Flags, Reals

WINDOW_VALUES = 2**21
"""Amplitudes (channels × lines × nodes) in one window: about 100 MB of work."""
WINDOW_RANGE_S = (8.0, 120.0)
MARGIN = 0.08
"""The share of a window, at each end, that is only context."""
SCOUTS = 6
"""The phase is scouted in this many channels, the best. The fit uses all."""
SCOUT_WINDOW_S = 2.0
SLIP = 0.1
"""Radians between two fixes, beyond the usual, that are a jump and not a change of frequency."""
FIX_S = 0.2
"""How often the live canceller is asked for its phase."""


class Estimate(NamedTuple):
    course: Course
    jumps: list[Jump]

    def subtract(self, x: Samples, first: int) -> None:
        """Clean `x`, which starts `first` rows into the stretch that was fitted."""
        subtract_course(self.course, x, first)
        for jump in self.jumps:
            if (
                first - 8 * self.course.grid.rows
                < jump.row
                < first + len(x) + 8 * self.course.grid.rows
            ):
                sharpen(self.course, jump, x, first)


def rough_angles(grid: Grid, fixes: Sequence[Fix], rows: int) -> Reals:
    """The phase at each node of `rows` rows: through the fixes, and straight on beyond them."""
    at, angle, step = np.array([(fix.row, fix.angle, fix.step) for fix in fixes]).T
    expected = np.diff(at) * (step[1:] + step[:-1]) / 2
    gained = expected + (np.diff(angle) - expected + math.pi) % TAU - math.pi
    if len(gained) > 2:
        speeds = np.pad(gained / np.diff(at), 7, mode="reflect")
        usual = np.median(np.lib.stride_tricks.sliding_window_view(speeds, 15), axis=1) * np.diff(
            at
        )
        gained = np.where(np.abs(gained - usual) > SLIP, usual, gained)
    unwrapped = angle[0] + np.concatenate([[0], np.cumsum(gained)])
    nodes = np.arange(-(-rows // grid.rows) + 1) * grid.rows
    early, late = np.median(step[:10]), np.median(step[-10:])
    beyond = early * np.minimum(nodes - at[0], 0) + late * np.maximum(nodes - at[-1], 0)
    return np.asarray(np.interp(nodes, at, unwrapped) + beyond)


def estimate(fs: float, points: Samples, rows: int, fixes: Sequence[Fix]) -> Estimate | None:
    """The hum in `rows` rows, of which `points` are the means; None if the scout found none."""
    if not fixes:
        return None
    nominal_hz = Counter(fix.nominal_hz for fix in fixes).most_common(1)[0][0]
    fixes = [fix for fix in fixes if fix.nominal_hz == nominal_hz]
    grid = make_grid(fs, nominal_hz)
    on: Flags = np.zeros(grid.lines, bool)
    on[: len(fixes[0].on)] = np.mean([fix.on for fix in fixes], axis=0)[: grid.lines] > 0.3
    return Estimate(*refit(grid, points, rough_angles(grid, fixes, rows), on))


def thinned(x: Samples, thin: int) -> Samples:
    """Means of `thin` rows. Rows that don't fill one are dropped."""
    if thin == 1:
        return x
    with np.errstate(invalid="ignore"):
        return np.asarray(x[: len(x) // thin * thin].reshape(-1, thin, x.shape[1]).mean(axis=1))


def _scouts(points: Samples, rate: float, mains_hz: float | None) -> NDArray[np.intp]:
    """The channels in which something stands highest near a mains line."""
    from scipy import fft

    length = min(round(SCOUT_WINDOW_S * rate), len(points) - 1)
    if points.shape[1] <= SCOUTS or length < 2:
        return np.arange(points.shape[1])
    taper = np.hanning(length + 2)[1:-1, None]
    lines = np.outer([mains_hz] if mains_hz else NOMINALS_HZ, [1, 2, 3]).ravel()
    near = fold(lines[:, None] + np.linspace(-4, 4, 17), rate)
    bins = np.minimum(np.rint(near * length / rate).astype(int), length // 2)
    power = np.zeros((*bins.shape, points.shape[1]))
    with np.errstate(invalid="ignore"):
        for start in range(0, len(points) - length, length):
            steps = np.diff(points[start : start + length + 1], axis=0) * taper
            steps[~np.isfinite(steps)] = 0.0
            power += np.abs(fft.rfft(steps, axis=0)[bins])
    heights = power[:, 6:11].max(axis=1) / (np.median(power, axis=1) + TINY)
    return np.sort(np.argsort(-heights.max(axis=0), kind="stable")[:SCOUTS])


def _survey(
    source: Rows, start: int, stop: int, fs: float, mains_hz: float | None
) -> Estimate | None:
    thin = make_grid(fs, mains_hz or 50.0).thin
    points = np.empty(((stop - start) // thin, source.shape[1]))
    step = -(-block_rows(source.shape[1]) // thin) * thin
    for first in range(0, stop - start, step):
        x = source[start + first : min(start + first + step, stop)]
        points[first // thin : (first + len(x)) // thin] = thinned(x, thin)
    chosen = np.ascontiguousarray(points.take(_scouts(points, fs / thin, mains_hz), axis=1))
    scout, fixes = Canceller(fs / thin, chosen.shape[1], mains_hz), []
    every = max(1, round(FIX_S * fs / thin))
    for row in range(0, len(chosen), every):
        scout.process(chosen[row : row + every])
        if (fix := scout.fix()) and not (fixes and fixes[-1].row >= fix.row * thin):
            fixes.append(fix._replace(row=fix.row * thin, step=fix.step / thin))
    return estimate(fs, points, stop - start, fixes)


def clean_offline(source: Rows, fs: float, mains_hz: float | None = None) -> Iterator[Samples]:
    """A whole signal without its hum, block by block, in bounded memory."""
    length, channels = source.shape
    grid = make_grid(fs, mains_hz or 50.0)
    window_s = np.clip(WINDOW_VALUES / (channels * grid.lines) * grid.block_s, *WINDOW_RANGE_S)
    window = max(int(window_s * fs), 1)
    margin, step = int(MARGIN * window), block_rows(channels)
    count = 1 if length <= window else math.ceil(length / (window - 2 * margin))
    for index in range(count):
        start, stop = length * index // count, length * (index + 1) // count
        first = max(start - margin, 0)
        hum = _survey(source, first, min(stop + margin, length), fs, mains_hz)
        for row in range(start, stop, step):
            x = read_rows(source, row, min(row + step, stop))
            if hum is not None:
                hum.subtract(x, row - first)
            yield x
