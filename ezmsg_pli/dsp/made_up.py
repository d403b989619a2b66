"""Finds the samples that are no measurement, so that they are neither changed nor learned from.

An acquisition program writes zeros or repeats the last value for a lost packet, and an amplifier
holds its limit while it clips. A measured sample is exactly zero, or exactly the one before, with a
probability of about q/s, for a resolution q and a typical step s. Such coincidences are taken to be
made up once they are too many for chance, over time or over all channels at once. A channel that
mostly repeats a few levels, such as a stimulator's pulses, is no measurement at all.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .compiled import LARGEST, kernel
from .filter import Flags, Indices, Reals, Samples

SURE = math.log(1e7)
"""The evidence, as −ln p, that coincidences are no chance."""
OUTLYING_STEPS = 8.0
"""A zero is made up if it is this many typical steps from the last sample."""
FEW_LEVELS = 8
REPEATING = 0.25, 0.9
"""The share of repeated samples above which a channel is no measurement: with few levels, or any."""
MEMORY_S = 0.25
"""Of that share, and of the typical step."""
REVIEW_ROWS = 16
"""The slower figures are renewed once in so many rows."""


class _State(NamedTuple):
    """For each channel."""

    last: Reals
    resolution: Reals
    step: Reals
    repeats: Reals
    surprise: Reals
    """−ln of the probability of one coincidence."""
    run: Indices
    """Coincidences in a row."""
    is_made_up: Flags
    """That run is."""
    losses: Indices
    """Runs that were made up; −1 once there has been one that was chance."""
    is_no_measurement: Flags
    levels: Reals
    """Channels × `FEW_LEVELS`: the values seen so far."""
    level_count: Indices


@kernel
def _mark(x: Samples, state: _State, row: int, rate: float, hindsight: bool, marks: Flags) -> int:
    last, resolution, step, repeats, surprise, run, is_made_up, losses, dead, levels, count = state
    marked, is_busy = 0, True
    for r in range(len(x)):
        values, share, equal = x[r], max(rate, 1 / (row + r + 1)), 0
        for c in range(len(values)):
            equal += (values[c] == last[c]) | (values[c] == 0)
        if (row + r) % REVIEW_ROWS == 0 or row + r < REVIEW_ROWS:
            is_busy = True
            for c in range(len(values)):
                surprise[c] = math.log(max(step[c] / resolution[c], 1.0))
                dead[c] = repeats[c] > REPEATING[int(count[c] > FEW_LEVELS)]
        if equal or is_busy:
            together, is_busy = 0.0, equal > 0
            for c in range(len(values)):
                if not dead[c] and abs(values[c]) < LARGEST:
                    together += surprise[c] if values[c] == last[c] or values[c] == 0 else -np.inf
            for c in range(len(values)):
                value = values[c]
                if value == last[c] or value == 0:
                    run[c] += 1
                    is_outlying = value == 0 and abs(last[c]) > OUTLYING_STEPS * step[c] > 0
                    evidence = run[c] * max(together, surprise[c])
                    if not is_made_up[c] and (evidence > SURE or is_outlying or losses[c] > 0):
                        is_made_up[c] = True
                        for back in range(1, min(run[c], r + 1) * hindsight):
                            marks[r - back, c] = True
                elif run[c]:
                    if losses[c] >= 0:
                        losses[c] = losses[c] + 1 if is_made_up[c] and run[c] > 1 else -1
                    run[c], is_made_up[c] = 0, False
                if count[c] <= FEW_LEVELS and abs(value) < LARGEST:
                    is_busy, is_new = True, True
                    for level in range(count[c]):
                        is_new &= levels[c, level] != value
                    levels[c, count[c]] = value
                    count[c] += is_new
                if is_made_up[c] or dead[c]:
                    marks[r, c], marked, is_busy = True, marked + 1, True
        for c in range(len(values)):
            size = abs(values[c] - last[c])
            moved = (size > 0) & (size < LARGEST)
            repeats[c] += share * ((size == 0) - repeats[c])
            resolution[c] = min(resolution[c], size) if moved else resolution[c]
            limit = 4 * step[c] if step[c] > 0 else size
            step[c] += share * (min(size, limit) - step[c]) if moved else 0.0
            last[c] = values[c]
    return marked


class MadeUp:
    """Follows one stream."""

    def __init__(self, fs: float, channels: int) -> None:
        def each(value: float) -> np.ndarray:
            return np.full(channels, value)

        self._state = _State(
            *map(each, (np.nan, np.inf, 0.0, 0.0, 0.0, 0, False, 0, False)),
            np.zeros((channels, FEW_LEVELS + 1)),
            each(0),
        )
        self._rate, self._rows = 1 / max(MEMORY_S * fs, 4 * REVIEW_ROWS), 0

    def find(self, x: Samples, hindsight: bool = False) -> Flags | None:
        """Which of the next samples are made up, if any. With `hindsight`, each run is from its start."""
        marks = np.zeros(x.shape, bool)
        marked = _mark(x, self._state, self._rows, self._rate, hindsight, marks)
        self._rows += len(x)
        return marks if marked else None


@contextlib.contextmanager
def kept_as_it_is(x: Samples, made_up: Flags | None) -> Iterator[None]:
    """Within this, made-up samples are NaN. Afterwards they are what they were."""
    if made_up is None:
        yield
        return
    kept, x[made_up] = x[made_up], np.nan
    yield
    x[made_up] = kept


def made_up_in(x: Samples, fs: float) -> Flags | None:
    """The same for a stretch of a recording, whose first second is read twice to get to know it."""
    finder = MadeUp(fs, x.shape[1])
    finder.find(np.ascontiguousarray(x[max(round(fs), 256) : 0 : -1]))
    return finder.find(x, hindsight=True)
