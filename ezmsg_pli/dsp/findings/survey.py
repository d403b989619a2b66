"""Measures a whole signal before and after cleaning, in bounded time and memory."""

from __future__ import annotations

import functools
import itertools
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..detector import survey_spectra
from ..filter import Rows, Samples
from ..quality import Kind
from ..records import Mains
from ..search import CLOCK_ERROR, MOST_HARMONICS, NOMINALS_HZ
from ..spectrum import WINDOW_S, Analyser, Power, fitted_window_s
from .joined import Joined, Span
from .levels import Levels, Remnant, Spectrum, remnants
from .suspects import Course, Suspect, find_suspects

MOST_VALUES = 25_000_000
"""In all the windows that are measured: a few seconds' work. A larger signal is sampled."""
WINDOWS = (12, 1000)
"""The least and the most that a signal is sampled down to, whatever their size."""
PLAIN_DB = 10.0
"""A line at a frequency that the user gave counts from this height."""
SETTLING_S = 5.0
"""A live technique is judged after this time."""


@dataclass(frozen=True)
class Findings:
    """Channels are counted within the columns that were measured."""

    fs: float
    seconds: float
    mains: Mains
    raw_spectrum: Spectrum
    course: Course
    drift_hz: NDArray[np.float64]
    """The mains frequency at each time of the course; NaN while no hum is confirmed."""
    suspects: tuple[Suspect, ...]
    before: Levels | None
    """None without hum."""
    cleaned_spectrum: Spectrum | None = None
    """None if no cleaned signal was watched."""
    after: Levels | None = None
    remaining: tuple[Remnant, ...] = ()


def settling_rows(rows: int, fs: float) -> int:
    """The rows to leave out when judging a live technique, so that a window still remains."""
    return int(max(0, min(SETTLING_S * fs, rows - 1.25 * WINDOW_S * fs)))


class Survey:
    """Looks for hum in a signal and measures it, in windows that are spread evenly over it.

    Only channels of one of `kinds` (say, of one unit) are compared with each other. `mains_hz`
    is for a supply that the detector doesn't look for, such as a railway's 16.7 Hz.

    >>> t = np.arange(20_000)[:, None] / 500
    >>> x = 3 * np.sin(2 * np.pi * 60 * t) + np.random.default_rng(0).normal(0, 1, t.shape)
    >>> found = Survey(Joined([x], 500)).findings()
    >>> found.mains.nominal_hz, found.before.amplitude.round(1)
    (60.0, array([3.]))
    """

    def __init__(
        self, signal: Joined, kinds: Sequence[Kind] | None = None, mains_hz: float | None = None
    ) -> None:
        self.signal, (rows, channels), fs = signal, signal.shape, signal.fs
        self._analyser = Analyser(fs, channels, _window_s(signal))
        self._hop = self._analyser.segmenter.hop_rows
        self._spans, time_s, step_s = _plan(signal, self._hop)
        raw = Spectrum(self._analyser, channels)
        detected = survey_spectra(self._analyser, channels, map(raw.add, self._powers(self._spans)))
        mains = detected.mains
        drift_hz = np.array(
            [found.frequency_hz if found else np.nan for found in detected.findings]
        )
        if mains_hz and (own := _other_supply(raw, mains_hz)):
            mains, drift_hz = own, drift_hz * np.nan
        self.lines = (mains.frequency_hz, mains.harmonics) if mains.frequency_hz else None
        """The mains frequency and its confirmed harmonics, if there is hum."""
        each = [self._levels([power]) for power in self._powers(self._spans)]
        course = Course(time_s, step_s, Levels.stacked(each, channels))
        probe = functools.cache(self._amplitudes_at)
        suspects = find_suspects(course, kinds or [("", "")] * channels, probe)
        before = raw.levels(*self.lines) if self.lines else None
        self._found = Findings(fs, rows / fs, mains, raw, course, drift_hz, suspects, before)

    def watching(self, blocks: Iterable[Samples], causal: bool = False) -> Iterator[Samples]:
        """Pass the cleaned signal through, with every column and part, and measure it.

        With `causal`, the time in which a live technique settles isn't counted.
        """
        cleaned, segmenter = (
            Spectrum(self._analyser, self.signal.shape[1]),
            self._analyser.segmenter,
        )
        self._found = replace(self._found, cleaned_spectrum=cleaned)
        settled = {
            a: a + causal * settling_rows(b - a, self.signal.fs)
            for a, b in itertools.pairwise(self.signal.edges)
        }
        due, row = (
            deque((settled.get(span.start, span.start), span.stop) for span in self._spans),
            0,
        )
        for block in blocks:
            while due and due[0][0] < row + len(block):
                start, stop = due[0]
                if start >= row:
                    segmenter.restart()
                rows = self.signal.pick(block[max(start - row, 0) : max(stop - row, 0)])
                for window in segmenter.windows(np.ascontiguousarray(rows, np.float64)):
                    cleaned.add(self._analyser.power(window))
                if stop > row + len(block):
                    break
                due.popleft()
            row += len(block)
            yield block

    def findings(self) -> Findings:
        found, lines, cleaned = self._found, self.lines, self._found.cleaned_spectrum
        if lines is None or cleaned is None:
            return found
        left = remnants(found.raw_spectrum.by_line(*lines), cleaned.by_line(*lines), *lines)
        return replace(found, after=cleaned.levels(*lines), remaining=left)

    def _powers(self, spans: Iterable[Rows]) -> Iterator[Power]:
        for span in spans:
            self._analyser.segmenter.restart()
            yield from self._analyser.powers(span)

    def _levels(self, powers: Iterable[Power]) -> Levels:
        spectrum = Spectrum(self._analyser, self.signal.shape[1])
        for power in powers:
            spectrum.add(power)
        if self.lines:
            return spectrum.levels(*self.lines)
        blank = np.where(spectrum.has_data, 0.0, np.nan)
        return Levels(blank, blank, np.zeros(len(blank), bool))

    def _amplitudes_at(self, time_s: float) -> NDArray[np.float64]:
        return self._levels(self._powers([self.signal.around(time_s, 2 * self._hop)])).amplitude


def _window_s(signal: Joined) -> float:
    """One that covers an unbroken signal, or fits into the parts that hold half of the rows."""
    lengths = np.sort(np.diff(signal.edges))
    if np.count_nonzero(lengths) < 2:
        return fitted_window_s(signal.shape[0], signal.fs)
    usual = lengths[np.searchsorted(np.cumsum(lengths), lengths.sum() / 2)]
    return min(float(usual) / signal.fs, WINDOW_S)


def _plan(signal: Joined, hop: int) -> tuple[list[Span], NDArray[np.float64], float]:
    """What to read, the time of each window in it, and the usual step between these."""
    parts = list(itertools.pairwise(signal.edges))
    starts = [row for first, last in parts for row in range(first, last - 2 * hop + 1, hop)]
    most = int(np.clip(MOST_VALUES // (2 * hop * max(signal.shape[1], 1)), *WINDOWS))
    stride = max(1, -(-len(starts) // most))
    if stride > 1:
        starts = starts[len(starts[:-1]) % stride // 2 :: stride]
        parts = [(row, row + 2 * hop) for row in starts]
    time_s = np.array([signal.time_of(row + hop) for row in starts])
    return [Span(signal, *part) for part in parts], time_s, stride * hop / signal.fs


def _other_supply(raw: Spectrum, mains_hz: float) -> Mains | None:
    """The lines of a frequency that is neither 50 nor 60 Hz, if it is plain to see."""
    if any(abs(mains_hz / nominal - 1) <= CLOCK_ERROR for nominal in NOMINALS_HZ):
        return None
    tried = range(1, int(np.clip(raw.analyser.fs / 2 / mains_hz, 1, MOST_HARMONICS)) + 1)
    amplitude, height_db, visible = raw.by_line(mains_hz, tried)
    harmonics = tuple(itertools.compress(tried, map(any, visible & (height_db > PLAIN_DB))))
    return (
        Mains(True, mains_hz, mains_hz, height_db, amplitude, harmonics) if 1 in harmonics else None
    )
