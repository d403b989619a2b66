"""Keeps a filter on the mains frequency: a given one, a detector's, or one known in hindsight."""

from __future__ import annotations

import bisect
from abc import abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .detector import LIVE_WINDOW_S, Detector, survey
from .filter import Filter, Rows, Samples
from .search import Finding

FADE_S = 0.25
"""A line that is no longer wanted fades out over this time."""
COAST_S = 2.0
"""Over a longer gap the grid's drift makes the hum's phase a guess, so it is learnt anew."""


class Tuning(NamedTuple):
    """The lines to take out."""

    frequency_hz: float
    """The fundamental, before folding."""
    harmonics: tuple[int, ...] = (1,)
    """The confirmed lines; only the fundamental when the frequency was given."""


def tuning_of(finding: Finding | None) -> Tuning | None:
    return finding and Tuning(finding.frequency_hz, finding.harmonics)


class Tunable(Filter):
    """A filter that is told where the hum is. Until then it leaves the signal alone."""

    @abstractmethod
    def retune(self, tuning: Tuning | None) -> None:
        """From the next row that it is given, without a click. None: there is no hum."""


def joined(parts: list[Samples]) -> Samples:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


class Follower(Filter):
    """A `Tunable` that is steered by its own detector, if it has one, or else by `steer`."""

    def __init__(self, tunable: Tunable, detector: Detector | None = None) -> None:
        self.tunable, self.detector = tunable, detector
        self.tuning: Tuning | None = None

    def steer(self, tuning: Tuning | None) -> None:
        if tuning != self.tuning:
            self.tuning = tuning
            self.tunable.retune(tuning)

    def process(self, x: Samples) -> Samples:
        detector = self.detector
        if detector is None:
            return self.tunable.process(x)
        parts = []
        while len(x):
            self.steer(tuning_of(detector.finding))
            part, x = x[: detector.rows_due], x[detector.rows_due :]
            parts.append(self.tunable.process(detector.process(part)))
        return joined(parts)

    def flush(self) -> Samples | None:
        return self.tunable.flush()

    def skip(self, missing: int | None) -> None:
        if self.detector is not None:
            self.detector.skip(missing)
        self.tunable.skip(missing)


class Track:
    """The tuning for every row of a whole signal: each holds from its row to the next one's."""

    def __init__(self, rows: list[int], tunings: list[Tuning | None]) -> None:
        self._rows, self.tunings = rows, tunings

    @classmethod
    def found_in(cls, source: Rows, fs: float) -> Track:
        """With hindsight: hum is followed from where it starts, not from where it is confirmed."""
        _, hop_rows, findings = survey(source, fs, LIVE_WINDOW_S)
        rows = [0] + [index * hop_rows + hop_rows // 2 for index in range(1, len(findings))]
        return cls(rows, [tuning_of(finding) for finding in findings] or [None])

    def __deepcopy__(self, memo: object) -> Track:
        return self  # it never changes, and may be long

    def reversed(self, length: int) -> Track:
        """The same for the signal run backward."""
        return Track([0, *(length - row for row in self._rows[:0:-1])], self.tunings[::-1])

    def at(self, row: int) -> Tuning | None:
        return self.tunings[max(bisect.bisect_right(self._rows, row) - 1, 0)]

    def spans(self, start: int, stop: int) -> Iterator[tuple[int, int, Tuning | None]]:
        """Start, stop and tuning of each part of some rows, which may reach beyond the signal."""
        first = max(bisect.bisect_right(self._rows, start), 1)
        for edge in [*self._rows[first : bisect.bisect_left(self._rows, stop)], stop]:
            yield start, edge, self.at(start)
            start = edge


class TrackFollower(Follower):
    """A `Tunable` that is steered by a `Track`, from row `row` on."""

    def __init__(self, tunable: Tunable, track: Track, row: int = 0) -> None:
        super().__init__(tunable)
        self._track, self._row = track, row

    def process(self, x: Samples) -> Samples:
        parts, first = [], self._row
        self._row += len(x)
        for start, stop, tuning in self._track.spans(first, self._row):
            self.steer(tuning)
            parts.append(self.tunable.process(x[start - first : stop - first]))
        return joined(parts)
