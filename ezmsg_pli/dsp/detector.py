"""Is there mains hum, at what frequency, how high, and does it last? Live, or with hindsight."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .evidence import Evidence
from .filter import Filter, Rows, Samples
from .records import Mains
from .search import NOMINALS_HZ, Finding, find_mains, harmonics_searched, refined
from .spectrum import WINDOW_S, Analyser, Power, fitted_window_s, fold

LIVE_WINDOW_S = 2.0
"""Strong hum is confirmed after one and a half of these."""
RECENT_WINDOWS = 4
"""Windows that show hum coming or going, and give its present size."""
MEMORY_WINDOWS = 40
"""Windows over which the evidence for a weak line adds up."""
CONFIRMATIONS, DENIALS = 2, 3
"""Verdicts in a row that switch to "hum", and back to "none"."""
STRONG_SCORE = 3.0
"""Score above noise, about 16 dB, with which one window shows that hum has just come."""
CLEAR_SCORE, FAINT_SHARE, FAINT_WINDOWS = 1.5, 0.3, 3
"""Hum with this score has gone when it stays below that share of it for so many windows."""
GOOD_ERROR_HZ = 0.01
"""The frequency comes from the fewest windows that give it this well, to follow drift closely."""
LASTING_S = 10.0
"""Hum that is lost in a whole signal's average still counts if it was confirmed for this long."""


class Tracker:
    """The verdict after each window, with hysteresis."""

    def __init__(self, analyser: Analyser, channels: int) -> None:
        self._analyser = analyser
        self._windows: deque[Evidence] = deque(maxlen=RECENT_WINDOWS)
        self.recent = self._lasting = Evidence(channels, analyser.bins)
        self.finding: Finding | None = None
        self.reach = 1
        """Windows, counted back from the last, for which the verdict holds."""
        self._rival: Finding | None = None
        self._streak = self._seen = self._with_hum = self._since_change = 0

    @property
    def persistence(self) -> float:
        return self._with_hum / max(self._seen, 1)

    def add(self, window: Evidence) -> None:
        self.reach = 1
        if not window.count.any():  # a dropout says nothing about the mains
            return
        self._windows.append(window)
        self.recent = Evidence.mean_of(self._windows)
        self._lasting.add(window, MEMORY_WINDOWS)
        if self.finding:
            self._notice_end(self.finding)
        found = find_mains(self._analyser, self._lasting, self.finding)
        if found is None and self._lasting.count.max() > RECENT_WINDOWS:
            found = find_mains(self._analyser, self.recent, self.finding)
            if found:
                self._remember_only(RECENT_WINDOWS)
        if found and not self.finding:
            self._notice_start(found)
        self._seen += 1
        self._since_change += 1
        self._with_hum += self.finding is not None
        self._decide(found and self._up_to_date(found))

    def _remember_only(self, count: int) -> None:
        self._lasting = Evidence.mean_of(list(self._windows)[-count:])

    def _scores(self, finding: Finding) -> list[float]:
        """Of the clearest line, in the channels that show it: lasting, then each recent window."""
        bins = self._analyser.bin_of(finding.frequency_hz * np.array(finding.harmonics))
        at = bins[np.argmax(self._lasting.excess(bins).max(axis=0))]
        weights = self._lasting.weights(int(at))
        every = (self._lasting, *self._windows)
        return [float(weights @ one.excess(at[None])[:, 0]) for one in every]

    def _notice_start(self, found: Finding) -> None:
        """Forget the time before strong hum came, which would water it down."""
        lasting, *recent = self._scores(found)
        if recent[-1] > max(STRONG_SCORE, 1.5 * lasting):
            self._remember_only(sum(score > FAINT_SHARE * recent[-1] for score in recent))

    def _notice_end(self, finding: Finding) -> None:
        """Forget clear hum that has gone, which would take a minute to fade from the mean."""
        lasting, *recent = self._scores(finding)
        if lasting > CLEAR_SCORE and max(recent[-FAINT_WINDOWS:]) < FAINT_SHARE * lasting:
            self._remember_only(FAINT_WINDOWS)

    def _up_to_date(self, found: Finding) -> Finding:
        for evidence in (self._windows[-1], self.recent):
            frequency_hz, error_hz = refined(self._analyser, evidence, found)
            if error_hz < GOOD_ERROR_HZ:
                return found._replace(frequency_hz=frequency_hz)
        return found

    def _decide(self, found: Finding | None) -> None:
        if _same_grid(found, self.finding):
            self.finding, self._streak = found, 0
            return
        self._streak = self._streak + 1 if _same_grid(found, self._rival) else 1
        self._rival = found
        if self._streak < (CONFIRMATIONS if found else DENIALS):
            return
        remembered = max(int(self._lasting.count.max()), self._streak)
        faded = found is None and remembered > FAINT_WINDOWS + DENIALS
        self.reach = min(DENIALS if faded else remembered, self._since_change)
        self._with_hum += self.reach * ((found is not None) - (self.finding is not None))
        self.finding, self._streak, self._since_change = found, 0, 0


def _same_grid(one: Finding | None, other: Finding | None) -> bool:
    return (one and one.nominal_hz) == (other and other.nominal_hz)


def describe(analyser: Analyser, power: Power, found: Finding | None, persistence: float) -> Mains:
    """The record of a verdict. Without hum, it measures at 50 or 60 Hz, whichever is higher."""
    count = harmonics_searched(analyser.fs)
    tried = [found.frequency_hz] if found else NOMINALS_HZ
    measured = [(hz, analyser.lines(power, hz, count)) for hz in tried]
    hz, lines = max(measured, key=lambda pair: pair[1].height_db[0].sum())
    landings = fold(hz * np.arange(1, count + 1, dtype=np.float64), analyser.fs)
    repeated = np.tril(np.abs(landings[:, None] - landings) < analyser.resolution_hz, -1)
    for values in lines:
        values[repeated.any(axis=1)] = 0.0  # a line that several fold onto is the lowest one's
        values.flags.writeable = False
    if found is None:
        return Mains(False, None, None, *lines, persistence=persistence)
    return Mains(True, found.nominal_hz, found.frequency_hz, *lines, found.harmonics, persistence)


class Verdict(NamedTuple):
    """A record, and the rows of the stream for which it holds."""

    row: int
    until_row: int
    mains: Mains


class Detector(Filter):
    """Passes a stream on unchanged, and gives a verdict every half window."""

    def __init__(self, fs: float, channels: int, window_s: float = LIVE_WINDOW_S) -> None:
        self._analyser = Analyser(fs, channels, window_s)
        self._tracker = Tracker(self._analyser, channels)
        self._announced = False
        self.row = 0
        """Rows that it was given."""
        self.verdicts: deque[Verdict] = deque()
        """Those of the last `process`. Each rests only on the rows before its own."""

    @property
    def finding(self) -> Finding | None:
        return self._tracker.finding

    def process(self, x: Samples) -> Samples:
        for _ in self.spans(x):
            pass
        return x

    def spans(self, x: Samples) -> Iterator[tuple[int, int, Finding | None]]:
        """Take in `x`, and give the start, stop and finding of each part once it has been read."""
        self.verdicts.clear()
        segmenter, start = self._analyser.segmenter, 0
        while start < len(x):
            if not self._announced:
                self._announce()
            finding, stop = self.finding, min(start + segmenter.rows_due, len(x))
            window = segmenter.add(x[start:stop])
            self.row += stop - start
            if window is not None:
                self._tracker.add(Evidence.of_window(self._analyser, self._analyser.power(window)))
                self._announced = False
            yield start, stop, finding
            start = stop

    def flush(self) -> None:
        if self.row and not self._announced:
            self._announce()

    def skip(self, missing: int | None) -> None:
        self._analyser.segmenter.skip(missing)
        self._announced = False

    def _announce(self) -> None:
        tracker = self._tracker
        mains = describe(self._analyser, tracker.recent.power, self.finding, tracker.persistence)
        self.verdicts.append(Verdict(self.row, self.row + self._analyser.segmenter.rows_due, mains))
        self._announced = True


class Survey(NamedTuple):
    """What is known of a whole signal."""

    mains: Mains
    hop_rows: int
    findings: list[Finding | None]
    """For each window; the first is centred on row `hop_rows`, and each next one as far on."""


def survey(source: Rows, fs: float, window_s: float = WINDOW_S) -> Survey:
    """Look at a whole signal once, in bounded memory."""
    rows, channels = source.shape
    analyser = Analyser(fs, channels, fitted_window_s(rows, fs, window_s))
    return survey_spectra(analyser, channels, analyser.powers(source))


def survey_spectra(analyser: Analyser, channels: int, powers: Iterable[Power]) -> Survey:
    """The same from the spectra of its windows, or of some of them."""
    whole, tracker = Evidence(channels, analyser.bins), Tracker(analyser, channels)
    findings: list[Finding | None] = []
    for power in powers:
        window = Evidence.of_window(analyser, power)
        whole.add(window)
        tracker.add(window)
        findings[len(findings) + 1 - tracker.reach :] = [tracker.finding] * tracker.reach
    hop_rows = analyser.segmenter.hop_rows
    found, confirmed = find_mains(analyser, whole), [one for one in findings if one]
    if found is None and len(confirmed) * hop_rows >= LASTING_S * analyser.fs:
        found = confirmed[len(confirmed) // 2]
    if found and not confirmed:  # too weak or too short for any part to show it
        findings = confirmed = [found] * len(findings)  # type: ignore[assignment]
    if found:  # the whole signal shows weak harmonics that its parts don't
        findings = [_with_lines_of(found, one) for one in findings]
    persistence = len(confirmed) / max(len(findings), 1)
    return Survey(describe(analyser, whole.power, found, persistence), hop_rows, findings)


def _with_lines_of(whole: Finding, part: Finding | None) -> Finding | None:
    if part is None or not _same_grid(whole, part):
        return part
    return part._replace(harmonics=tuple(sorted({*whole.harmonics, *part.harmonics})))
