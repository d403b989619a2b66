"""A table's rate and time axis, from what it states, its timestamps and its sample counter."""

from __future__ import annotations

import dataclasses
import logging
import math
from collections.abc import Callable
from datetime import datetime, timezone
from typing import NamedTuple

import numpy as np

from ..time_axis import WINDOW_ROWS, TimeAxis, Times, fit_axis, rate_needed
from .layouts import Layout
from .shape import Shape

log = logging.getLogger(__name__)

Column = Callable[[int, int, int], Times]
"""Given a column and the rows from and to, their numbers."""

SAME_RATE = 0.1
"""Sample clocks are up to 2 % off, and software stamps more; beyond this it's a mistake."""
CRYSTAL_ERROR = 2e-4
"""A measured rate this near a whole number is that number, on a clock that is a little off."""
LONGEST_BARE_STEP_S = 0.02
"""Smaller steps without a unit are seconds: as milliseconds they would mean over 50 kHz."""
MOST_FILLED_ROWS = 256
"""Counters that come with timestamps wrap by here, so the stamps must show longer gaps."""
_UNITS_S = (1.0, 1e-3, 1e-6, 1e-9)


class Clock(NamedTuple):
    fs: float
    axis: TimeAxis
    start: datetime | None = None


def clock_of(shape: Shape, layout: Layout, read: Column, length: int, given: float | None) -> Clock:
    """`given` is the user's rate. It counts unless the file states one."""
    fs = layout.fs or given
    if layout.fs and given and not math.isclose(layout.fs, given):
        log.warning("%s states %g Hz, which is used instead of %g Hz.", shape.path, fs, given)
    losses = _Losses(read, layout.counter, length)
    reason = "it has no column of times, and states no rate"
    if layout.time is not None:
        stamps = losses.filled(lambda start, stop: read(layout.time or 0, start, stop))
        first = stamps(0, min(length, WINDOW_ROWS))
        first = first[np.isfinite(first)]
        step = _rough_step(first)
        unix_s = next(
            (u for u in _UNITS_S if len(first) and 1e9 < np.median(first) * u < 5e9), None
        )
        unit_s = layout.time_unit_s or unix_s or _unit_from_step(step, fs)
        name = shape.name_of(layout.time)
        reason = f"the times in column {name} don't show the rate"
        if unit_s is None and step > 0:
            reason = (
                f"column {name} steps by {step:.4g} and names no unit "
                f"(as milliseconds that would be {1000 / step:.4g} Hz)"
            )
        if unit_s is not None:
            axis = fit_axis(lambda a, b: stamps(a, b) * unit_s, losses.filled_length, fs)
            measured = _rate_of(axis, length)
            if measured and abs(measured / (fs or measured) - 1) < SAME_RATE:
                since_1970 = unix_s == unit_s
                start = datetime.fromtimestamp(axis.times[0], timezone.utc) if since_1970 else None
                return Clock(fs or measured, losses.without_fill(axis), start)
            if measured:
                log.warning(
                    "%s: column %s suggests %g Hz. It is ignored: the rate is given as %g Hz.",
                    *(shape.path, name, measured, fs),
                )
    if fs is None:
        raise rate_needed(shape.path, reason)
    return Clock(fs, losses.counted_axis(fs))


def _rough_step(stamps: Times) -> float:
    """Over stretches that are longer than a burst, most of which have no gap."""
    lag = max(1, len(stamps) // 16)
    return float(np.median(stamps[lag:] - stamps[:-lag])) / lag if len(stamps) > lag else math.nan


def _unit_from_step(step: float, fs: float | None) -> float | None:
    if fs and step > 0:
        unit_s = min(_UNITS_S, key=lambda unit: abs(math.log(step * unit * fs)))
        if 0.5 < step * unit_s * fs < 2:
            return unit_s
    return 1.0 if step < LONGEST_BARE_STEP_S else None


def _rate_of(axis: TimeAxis, length: int) -> float | None:
    """The measured rate, as a whole number if the stamps allow it; None if they are too rough."""
    run_s = axis.period_s * length / (len(axis.breaks) + 1)
    doubt = 3 * axis.jitter_s / run_s
    if not doubt < SAME_RATE / 2 or len(axis.breaks) > 0.2 * length:
        return None
    fs = 1 / axis.period_s
    whole = abs(round(fs) / fs - 1) <= max(CRYSTAL_ERROR, doubt / 10)
    return float(round(fs)) if whole else float(f"{fs:.7g}")


class _Losses:
    """The samples that a device's counter shows to be lost. An erratic counter shows none."""

    def __init__(self, read: Column, column: int | None, length: int) -> None:
        self._length = length
        self._rows, self._lost = np.empty(0, np.intp), np.empty(0, np.intp)
        if column is not None and length > 2:
            self._count(lambda start, stop: read(column, start, stop))
        fill = np.minimum(self._lost, MOST_FILLED_ROWS)
        self._shifts = np.append(0, np.cumsum(fill))
        self.filled_length = length + int(self._shifts[-1])

    def _count(self, read: Callable[[int, int], Times]) -> None:
        first = read(0, min(self._length, WINDOW_ROWS))
        step = np.median(np.diff(first))
        if not step > 0:
            return
        wraps = (np.diff(first) < 0).any()
        cycle = 2.0 ** math.ceil(math.log2(max(first.max(), 0) + step)) if wraps else 2.0**16
        for start in range(0, self._length, WINDOW_ROWS):
            steps = np.diff(read(start, min(start + WINDOW_ROWS + 1, self._length)))
            lost = np.nan_to_num((steps - step) % cycle // step) * (steps != 0)
            rows = np.flatnonzero(lost)
            if len(rows) > 0.05 * len(steps) + 1:
                self._rows, self._lost = self._rows[:0], self._lost[:0]
                return
            self._rows = np.append(self._rows, start + rows + 1)
            self._lost = np.append(self._lost, lost[rows].astype(np.intp))

    def _places(self, rows: Times) -> Times:
        places: Times = rows + self._shifts[np.searchsorted(self._rows, rows, "right")]
        return places

    def _row_at(self, places: Times) -> Times:
        """The first row at or after each place."""
        ends = self._rows + self._shifts[1:]
        before = np.searchsorted(ends, places, "right")
        rows: Times = np.minimum(
            places - self._shifts[before], np.append(self._rows, np.inf)[before]
        )
        return rows

    def filled(self, read: Callable[[int, int], Times]) -> Callable[[int, int], Times]:
        """`read`, with NaN put in for each lost sample."""

        def with_fill(start: int, stop: int) -> Times:
            first, last = map(int, self._row_at(np.array([start, stop], np.float64)))
            stamps = np.full(stop - start, np.nan)
            places = self._places(np.arange(first, last, dtype=np.float64))
            stamps[places.astype(np.intp) - start] = read(first, last)
            return stamps

        return with_fill

    def without_fill(self, axis: TimeAxis) -> TimeAxis:
        if not len(self._rows):
            return axis
        breaks = np.union1d(self._rows, self._row_at(np.array(axis.breaks, np.float64)))
        knots = np.minimum(np.floor(self._row_at(axis.rows)), self._length - 1)
        rows = np.unique(np.concatenate([knots, breaks, breaks - 1]))
        times = np.interp(self._places(rows), axis.rows, axis.times)
        return dataclasses.replace(axis, rows=rows, times=times, breaks=tuple(map(int, breaks)))

    def counted_axis(self, fs: float) -> TimeAxis:
        rows = np.unique(np.concatenate([[0.0, self._length - 1], self._rows, self._rows - 1]))
        lost = np.append(0, np.cumsum(self._lost))[np.searchsorted(self._rows, rows, "right")]
        return TimeAxis(rows, (rows + lost) / fs, tuple(map(int, self._rows)))
