"""Fits a regular time axis to a file's timestamps, with hindsight and in bounded memory.

Less their regular steps, stamps that are rounded, jittery or taken in bursts keep coming back
to one floor. After lost samples the floor is higher for good, and that is what counts as a gap.
`io.timeline` does this job for live streams, which can't wait seconds for the answer.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ..timeline import LEAST_STEP

Times = NDArray[np.float64]
_Rows = NDArray[np.intp]

WINDOW_ROWS = 2**18
"""Stamps that are looked at together: 2 MB."""
HINDSIGHT_S = 4.0
"""How long stamps may take to come back: several of the slowest bursts (0.5 s, by serial port)."""
KNOT_S = 10.0
"""The axis bends this often, to follow a sample clock that drifts with temperature."""
LEAST_RESET_S = 0.25
"""A smaller step back is a clock being adjusted, and no join."""
REFITS = 4
"""Each gap found improves the period, which can show smaller gaps. It settles in two or three."""


@dataclass(frozen=True)
class TimeAxis:
    """Straight lines between knots. Each unbroken run has a knot at both ends."""

    rows: Times
    times: Times
    breaks: tuple[int, ...] = ()
    """The rows that follow a gap or a jump back."""
    period_s: float = math.nan
    """The measured step from one sample to the next; NaN if the stamps don't show one."""
    jitter_s: float = 0.0
    """How far stamps typically are from the axis."""

    def at(self, start: int, stop: int) -> Times:
        return np.interp(np.arange(start, stop), self.rows, self.times)


def rate_needed(path: Path, reason: str) -> InputError:
    return InputError(f"{path}: {reason}. Give the rate with --fs (fs_hz in a graph file).")


def fit_axis(stamps: Callable[[int, int], Times], length: int, fs: float | None) -> TimeAxis:
    """The axis of `length` rows, whose stamps (NaN where unknown) are read as they are needed.

    `fs` is the stated rate, if there is one. It is the step where the stamps show none.
    """
    runs: list[list[tuple[float, float]]] = [[]]
    breaks: list[int] = []
    periods, jitters = [], []
    step = 1 / fs if fs else math.nan
    count = -(-length // WINDOW_ROWS)
    for start, stop in itertools.pairwise(length * i // count for i in range(count + 1)):
        first = max(0, start - WINDOW_ROWS // 4)
        times = _filled(stamps(first, min(length, stop + WINDOW_ROWS // 4)))
        if times is None:
            continue
        origin, times = times[0], times - times[0]  # keeps sums precise for stamps since 1970
        period, found = _period_and_breaks(times, step)
        if not period > 0:
            runs[-1] = runs[-1] or [(first, origin)]
            continue
        periods.append(period)
        own = found[(found >= start - first) & (found < stop - first)].tolist()
        for a, b in itertools.pairwise([start - first, *own, stop - first]):
            for piece in _pieces(a, b, KNOT_S / period):
                level, spread = _level(times[piece] - period * np.arange(piece.start, piece.stop))
                middle = (piece.start + piece.stop - 1) / 2
                runs[-1].append((first + middle, origin + level + period * middle))
                jitters.append(spread)
            if b < stop - first:
                breaks.append(first + b)
                runs.append([])
    measured = float(np.median(periods)) if periods else math.nan
    edges = itertools.pairwise([0, *breaks, length])
    knots = [
        knot
        for run, (a, b) in zip(runs, edges, strict=True)
        for knot in _with_ends(run or [(a, 0.0)], a, b - 1, measured if periods else step)
    ]
    rows, fitted = np.array(knots, np.float64).T.copy()
    return TimeAxis(rows, fitted, tuple(breaks), measured, float(np.median(jitters or [0])))


def _filled(times: Times) -> Times | None:
    known = np.isfinite(times)
    if known.all() or not known.any():
        return times if known.any() else None
    rows, values = np.flatnonzero(known), times[known]
    step = (values[-1] - values[0]) / max(rows[-1] - rows[0], 1)
    return np.interp(np.arange(len(times)), rows, values - step * rows) + step * np.arange(
        len(times)
    )


def _pieces(start: int, stop: int, rows: float) -> list[slice]:
    count = min(stop - start, max(1, round((stop - start) / max(rows, 8))))
    cuts = [start + (stop - start) * i // max(count, 1) for i in range(count + 1)]
    return [slice(a, b) for a, b in itertools.pairwise(cuts)]


def _level(late: Times) -> tuple[float, float]:
    """The mean and spread of some values, with stalls and wild stamps left out."""
    away = late - np.median(late)
    usual = late[abs(away) <= 5 * np.quantile(abs(away), 0.75, method="higher")]
    return float(usual.mean()), float(usual.std())


def _with_ends(
    knots: list[tuple[float, float]], first: int, last: int, period: float
) -> list[tuple[float, float]]:
    def extended(row: int, near: tuple[float, float]) -> tuple[float, float]:
        return row, near[1] + (row - near[0]) * period if row != near[0] else near[1]

    return sorted(dict([extended(first, knots[0]), *knots, extended(last, knots[-1])]).items())


def _period_and_breaks(times: Times, stated: float) -> tuple[float, _Rows]:
    steps, found = np.diff(times), np.empty(0, np.intp)
    period = _first_period(steps, stated)
    for _ in range(REFITS):
        if not period > 0:
            break
        before, found = found, _find_breaks(times, period)
        period = _slope(times, found) or period
        if np.array_equal(before, found) and len(found):
            break
    return period, found


def _first_period(steps: Times, stated: float) -> float:
    """A period that is too long only hides small gaps for a round; one too short invents them."""
    if not (steps > 0).any():
        return math.nan
    typical = float(np.median(steps))
    ordinary = abs(steps - typical) < typical / 2
    if ordinary.mean() >= 0.98 or (ordinary.any() and abs(typical / stated - 1) < 1e-3):
        return float(steps[ordinary].mean())
    burst = np.quantile(steps[steps > 0], 0.9, method="lower")
    mean = float(steps[abs(steps) <= 10 * burst].mean())
    return stated if stated < mean < 1.25 * stated else mean


def _slope(times: Times, breaks: _Rows) -> float:
    """The least-squares step that all runs share; 0 if they don't show one."""
    run = np.searchsorted(breaks, np.arange(len(times)), "right")
    rows, weight = np.arange(len(times), dtype=np.float64), np.ones(len(times))
    slope = 0.0
    for _ in range(2):  # the second time without stalls and wild stamps
        total = np.maximum(np.bincount(run, weight), 1)
        x = rows - (np.bincount(run, weight * rows) / total)[run]
        y = times - (np.bincount(run, weight * times) / total)[run]
        if not (weight * x).any():
            break
        slope = float((weight * x) @ y / ((weight * x) @ x))
        away = abs(y - slope * x)
        weight = (away <= 5 * np.quantile(away, 0.75, method="higher")).astype(np.float64)
    return max(slope, 0.0)


def _find_breaks(times: Times, period: float) -> _Rows:
    late = times - period * np.arange(len(times))
    reach = int(np.clip(HINDSIGHT_S / period, 8, max(8, min(len(late), WINDOW_ROWS) // 4)))
    steps = np.diff(late)
    jitter = _jitter(late, steps, reach, period)
    limit = max(LEAST_STEP * period, jitter)

    def lasting(row: int, span: int) -> float:
        return float(np.median(late[row : row + span]) - np.median(late[max(row - span, 0) : row]))

    reset = -max(LEAST_RESET_S, 2 * limit) - period
    resets = [row for row in np.flatnonzero(steps < reset) + 1 if lasting(row, 8) < reset]
    for row in resets:
        late[row:] -= steps[row - 1]
    rises = np.diff(_floor(late, reach))
    rises[-reach:] -= jitter if jitter > LEAST_STEP * period else 0  # the last burst may be cut off
    rows = np.flatnonzero(rises > limit) + 1
    gaps = np.array([row for row in rows if lasting(row, reach) > limit], np.intp)
    if _is_rounding(gaps, steps, period):
        gaps = gaps[steps[gaps - 1] > 1.5 * period]
    return np.union1d(np.array(resets, np.intp), gaps)


def _floor(late: Times, reach: int) -> Times:
    """For each row, the least of the next `reach` values."""
    floor, covered = late.copy(), 1
    while covered < reach:
        shift = min(covered, reach - covered)
        floor[:-shift] = np.minimum(floor[:-shift], floor[shift:])
        covered += shift
    return floor


def _jitter(late: Times, steps: Times, reach: int, period: float) -> float:
    """The largest rise that needs no lost sample, judged by how far stamps fall: gaps never do."""
    above = late - _floor(late, reach)
    # A whole lost burst lifts the floor by as much as bursts stand above it, so stay below that.
    bursts = LEAST_STEP * np.median(np.maximum.reduceat(above, np.arange(0, len(late), reach)))
    falls = -steps[(steps < -0.05 * period) & (steps > -LEAST_RESET_S)]
    return float(max(bursts, 2.5 * np.quantile(falls, 0.8) if len(falls) >= 5 else 0))


def _is_rounding(gaps: _Rows, steps: Times, period: float) -> bool:
    """Stamps in whole ms from a clock a little under 1000 Hz skip one at even distances."""
    spacing = np.diff(gaps[steps[gaps - 1] < 1.5 * period])
    if len(spacing) < 2 or abs(math.log10(period) - round(math.log10(period))) > 0.01:
        return False
    usual = np.median(spacing)
    return bool(np.mean(abs(spacing - usual) <= 1 + usual / 20) >= 0.75)
