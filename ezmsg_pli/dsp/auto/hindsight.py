"""Cleaning with hindsight: decide on the whole recording, then fit it window by window."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..account import Account
from ..filter import Rows, Samples, block_rows, read_rows
from ..made_up import kept_as_it_is, made_up_in
from ..mains.hindsight import History, decide_in_hindsight, measured
from ..mains.supply import Question
from .fit import fit_hum
from .model import TAU, make_grid
from .relations import Relations, find_relations, points_needed
from .sharp import SharpInHindsight
from .trajectory import Estimate, subtract_along

WINDOW_VALUES = 2**21
"""Amplitudes (channels × lines × blocks) in one window: about 100 MB of work."""
WINDOW_POINTS = 2**24
"""Points (channels × time) in one window, for the same reason."""
WINDOW_RANGE_S = (6.0, 120.0)
MARGIN = 0.06
"""The share of a window, at each end, that is only context."""


def thinned(x: Samples, thin: int) -> Samples:
    """Means of `thin` rows. Rows that don't fill one are dropped."""
    if thin == 1:
        return x
    with np.errstate(invalid="ignore", over="ignore"):
        return np.asarray(x[: len(x) // thin * thin].reshape(-1, thin, x.shape[1]).mean(axis=1))


class Fitted:
    """The hum of every supply in some rows of a signal, of which `points` are the means."""

    def __init__(
        self, question: Question, histories: Sequence[History], points: Samples, rows: range
    ) -> None:
        self._rows = rows
        self._estimates: dict[int, Estimate] = {}
        self._histories, thin = histories, question.thinning
        middle = max(len(points) - (count := 4 * points_needed(points.shape[1])), 0) // 2
        self._relations: Relations | None = find_relations(points[middle : middle + count])
        # Each supply is fitted to what the others leave, so the first comes again at the end.
        for index in [*range(len(histories)), *[0] * (len(histories) > 1)]:
            history, grid = (
                histories[index],
                make_grid(question, histories[index].supply.nominal_hz),
            )
            starts = rows.start + grid.rows * np.arange(math.ceil(len(rows) / grid.rows) + 1.0)
            present = history.is_present_at(starts)
            if not present[1:].any():
                continue
            others = [estimate for other, estimate in self._estimates.items() if other != index]
            rest = points.copy() if others else points
            for estimate in others:
                subtract_along(estimate.trajectory, rest, 0, thin)
            hz = float(np.median(history.frequency_at(starts[present])))
            angles, supply = (
                TAU * hz / question.fs * (starts - rows.start),
                history.supply._replace(frequency_hz=hz),
            )
            self._estimates[index] = fit_hum(grid, rest, supply, angles, present, question.keep_hz)

    def subtract(self, x: Samples, row: int, account: Account) -> None:
        """Clean `x`, which starts at `row` of the signal."""
        first, hum = row - self._rows.start, np.zeros_like(x) if self._relations else x
        for index, estimate in self._estimates.items():
            estimate.subtract(hum, first)
            self._tell(account, self._histories[index], estimate, range(first, first + len(x)))
        if self._relations:
            x += self._relations.impose(hum)

    def _tell(self, account: Account, history: History, estimate: Estimate, rows: range) -> None:
        size, origin = estimate.trajectory.grid.rows, self._rows.start
        first, stop = rows.start // size, -(-rows.stop // size)
        is_set = estimate.trajectory.levels[..., first : stop + 1] != 0
        for line, touched in enumerate((is_set[..., 1:] | is_set[..., :-1]).transpose(1, 0, 2)):
            edges = np.flatnonzero(np.diff(touched.any(axis=0), prepend=False, append=False))
            channels = touched.any(axis=1)
            channels = self._relations.spread(channels) if self._relations else channels
            for start, end in (
                np.clip((first + edges) * size, rows.start, rows.stop).reshape(-1, 2).tolist()
            ):
                account.removed(
                    history.supply,
                    line + 1,
                    np.flatnonzero(channels).tolist(),
                    range(origin + start, origin + end),
                )


def _points(source: Rows, rows: range, question: Question) -> Samples:
    thin, points = question.thinning, np.empty((len(rows) // question.thinning, source.shape[1]))
    step = math.ceil(block_rows(source.shape[1]) / thin) * thin
    for first in range(0, len(rows), step):
        x = measured(
            read_rows(source, rows[first], min(rows[first] + step, rows.stop)), question.fs
        )
        points[first // thin : (first + len(x)) // thin] = thinned(x, thin)
    return points


def clean_offline(source: Rows, question: Question, account: Account) -> Iterator[Samples]:
    """A whole signal without its hum, block by block, in bounded memory."""
    (length, channels), fs = source.shape, question.fs
    histories = decide_in_hindsight(source, question)
    account.left([history.supply for history in histories], range(length))
    sharp = SharpInHindsight(source, question, histories)
    histories = [history._replace(supply=history.supply.parts()[0]) for history in histories]
    histories = [history for history in histories if history.supply.harmonics]
    values_s = sum(
        max(h.supply.harmonics) / make_grid(question, h.supply.nominal_hz).block_s
        for h in histories
    )
    seconds = (
        min(WINDOW_VALUES / max(values_s, 1), WINDOW_POINTS * question.thinning / fs) / channels
    )
    window, step = fs * np.clip(seconds, *WINDOW_RANGE_S), block_rows(channels)
    margin = int(MARGIN * window)
    count = 1 if length <= window else min(math.ceil(length / (window - 2 * margin)), length)
    for index in range(count):
        start, stop = length * index // count, length * (index + 1) // count
        rows = range(max(start - margin, 0), min(stop + margin, length))
        fitted = (
            Fitted(question, histories, _points(source, rows, question), rows)
            if histories
            else None
        )
        for row in range(start, stop, step):
            x = read_rows(source, row, min(row + step, stop))
            with kept_as_it_is(x, made_up_in(x, fs) if fitted or sharp.spans else None):
                if fitted:
                    fitted.subtract(x, row, account)
                sharp.subtract(x, row, account)
            yield x
