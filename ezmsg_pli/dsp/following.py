"""Keeps a filter on the mains frequency: a given one, a detector's, or one known in hindsight."""

from __future__ import annotations

import bisect
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .detector import LIVE_WINDOW_S, Detector, survey
from .filter import Filter, Rows, Samples
from .search import Finding

FADE_S = 0.25
"""A line that is no longer wanted fades out over this time."""
PRESUMED_S = 2.5 * LIVE_WINDOW_S
"""After a change of settings, hum is taken to go on for this long while a new detector looks."""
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


Span = tuple[int, int, Tuning | None]
"""Start and stop of some rows, and their tuning."""


class Follower(Filter):
    """A `Tunable` that is steered by `cues` if there are any, or else by its own detector."""

    def __init__(
        self, tunable: Tunable, detector: Detector | None = None, cues: Sequence[Span] = ()
    ) -> None:
        """Whoever owns `cues` fills them for the rows of each `process` beforehand."""
        self.tunable, self.detector, self._cues = tunable, detector, cues
        self.tuning: Tuning | None = None
        self._presumed: Tuning | None = None
        self._presumed_rows = 0

    def steer(self, tuning: Tuning | None) -> None:
        if tuning != self.tuning:
            self.tuning = tuning
            self.tunable.retune(tuning)

    def succeed(self, old: Follower, same_channels: bool, fs: float) -> None:
        """Take over what `old` has learnt, so that no hum comes back while it is found again."""
        if self.detector and old.detector and same_channels:
            self.detector, old.detector = old.detector, None
            self.detector.row = 0
        elif self.detector:
            self._presumed, self._presumed_rows = old.tuning, round(PRESUMED_S * fs)

    def process(self, x: Samples) -> Samples:
        if self._cues:
            self.detector = None
            return self._follow(x, self._cues)
        if self.detector is None:
            return self.tunable.process(x)
        return self._follow(x, self._found(self.detector, x))

    def flush(self) -> Samples | None:
        return self.tunable.flush()

    def skip(self, missing: int | None) -> None:
        if self.detector is not None:
            self.detector.skip(missing)
        self.tunable.skip(missing)

    def _found(self, detector: Detector, x: Samples) -> Iterator[Span]:
        for start, stop, finding in detector.spans(x):
            if finding or detector.row - (stop - start) >= self._presumed_rows:
                self._presumed = None
            yield start, stop, tuning_of(finding) or self._presumed

    def _follow(self, x: Samples, spans: Iterable[Span]) -> Samples:
        parts = []
        for start, stop, tuning in spans:
            self.steer(tuning)
            parts.append(self.tunable.process(x[start:stop]))
        return joined(parts)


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

    def spans(self, start: int, stop: int) -> Iterator[Span]:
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
        first = self._row
        self._row += len(x)
        spans = self._track.spans(first, self._row)
        return self._follow(x, ((start - first, stop - first, t) for start, stop, t in spans))
