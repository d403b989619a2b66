"""Measures a whole signal before and after cleaning, in bounded memory."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .. import detector
from ..filter import Rows, Samples
from ..records import Mains
from ..search import CLOCK_ERROR, MOST_HARMONICS, NOMINALS_HZ
from ..spectrum import WINDOW_S, Analyser, fitted_window_s, measure_lines
from .levels import Levels, Remnant, Spectrum, remnants
from .suspects import Course, Suspect, find_suspects

MOST_CELLS = 600
"""The course of the hum is kept in about this many steps, however long the signal."""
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
    cleaned_spectrum: Spectrum | None
    drift: tuple[NDArray[np.float64], NDArray[np.float64]]
    """Times, and the mains frequency at each; NaN while no hum is confirmed."""
    course: Course
    suspects: tuple[Suspect, ...]
    before: Levels | None = None
    """None without hum."""
    after: Levels | None = None
    """None without hum, or if no cleaned signal was watched."""
    remaining: tuple[Remnant, ...] = ()


def settling_rows(rows: int, fs: float) -> int:
    """The rows to leave out when judging a live technique, so that a window still remains."""
    return int(max(0, min(SETTLING_S * fs, rows - 1.25 * WINDOW_S * fs)))


def _other_supply(signal: Rows, fs: float, mains_hz: float) -> Mains | None:
    """The lines of a frequency that is neither 50 nor 60 Hz, if any of them is plain to see."""
    if any(abs(mains_hz / nominal - 1) <= CLOCK_ERROR for nominal in NOMINALS_HZ):
        return None
    lines = measure_lines(signal, fs, mains_hz, int(np.clip(fs / 2 / mains_hz, 1, MOST_HARMONICS)))
    harmonics = tuple((np.flatnonzero(lines.height_db.max(axis=1) > PLAIN_DB) + 1).tolist())
    return Mains(True, mains_hz, mains_hz, *lines, harmonics, 1.0) if 1 in harmonics else None


class Joined:
    """Some columns of several parts, one part after the other."""

    def __init__(self, parts: Sequence[Rows], columns: Sequence[int]) -> None:
        self._parts = parts
        everything = list(columns) == list(range(parts[0].shape[1]))
        self._columns = slice(None) if everything else list(columns)
        self.edges = [0, *itertools.accumulate(part.shape[0] for part in parts)]
        self.shape: tuple[int, ...] = (self.edges[-1], len(columns))

    def __getitem__(self, rows: slice) -> Samples:
        start, stop, _ = rows.indices(self.shape[0])
        pieces = [
            part[max(start - first, 0) : min(stop, last) - first][:, self._columns]
            for part, (first, last) in zip(self._parts, itertools.pairwise(self.edges), strict=True)
            if first < stop and start < last
        ]
        return np.concatenate([np.empty((0, self.shape[1])), *pieces])


class Survey:
    """Looks for hum in a signal and measures it. Reads the signal twice.

    `parts` are its unbroken stretches, and `starts_s` their times. Only `columns` are measured,
    and only those of one of `kinds` (say, of one unit) are compared with each other. `mains_hz`
    is for a supply that the detector doesn't look for, such as a railway's 16.7 Hz.

    >>> t = np.arange(20_000)[:, None] / 500
    >>> x = 3 * np.sin(2 * np.pi * 60 * t) + np.random.default_rng(0).normal(0, 1, t.shape)
    >>> found = Survey([x], 500).findings()
    >>> found.mains.nominal_hz, found.before.amplitude.round(1)
    (60.0, array([3.]))
    """

    def __init__(
        self,
        parts: Sequence[Rows],
        fs: float,
        columns: Sequence[int] | None = None,
        starts_s: Sequence[float] | None = None,
        kinds: Sequence[Hashable] | None = None,
        mains_hz: float | None = None,
    ) -> None:
        self.parts, self.fs = list(parts) or [np.empty((0, 1 + max(columns or [0])))], fs
        self.columns = list(range(self.parts[0].shape[1]) if columns is None else columns)
        self.signal = Joined(self.parts, self.columns)
        self.starts_s = list(starts_s or [row / fs for row in self.signal.edges[:-1]])
        detected = detector.survey(self.signal, fs)
        self.mains, self._drift = detected.mains, self._drift_of(detected)
        if mains_hz and (own := _other_supply(self.signal, fs, mains_hz)):
            self.mains, self._drift = own, (np.empty(0), np.empty(0))
        lengths = np.sort(np.diff(self.signal.edges))
        usual = int(lengths[np.searchsorted(np.cumsum(lengths), lengths.sum() / 2)])
        several = np.count_nonzero(lengths) > 1
        window_s = min(usual / fs, WINDOW_S) if several else fitted_window_s(usual, fs)
        self.analyser = Analyser(fs, len(self.columns), window_s)
        self._raw, self._cleaned = self._new_spectrum(), self._new_spectrum()
        self._watched = False
        self.course = self._measure_raw()
        self._suspects = find_suspects(self.course, kinds or [None] * len(self.columns))

    def watching(self, blocks: Iterable[Samples], causal: bool = False) -> Iterator[Samples]:
        """Pass the cleaned signal through, with every column and part, and measure it.

        With `causal`, the time in which a live technique settles isn't counted.
        """
        self._watched, row, edges = True, 0, self.signal.edges
        segmenter = self.analyser.segmenter
        counted = [
            (first + causal * settling_rows(last - first, self.fs), last)
            for first, last in itertools.pairwise(edges)
        ]
        for block in blocks:
            for first, last in counted:
                if first < row + len(block) and row < last:
                    if first >= row:
                        segmenter.restart()
                    rows = block[max(first - row, 0) : last - row][:, self.columns]
                    for window in segmenter.windows(np.ascontiguousarray(rows, np.float64)):
                        self._cleaned.add(self.analyser.power(window))
            row += len(block)
            yield block

    def findings(self) -> Findings:
        raw, cleaned = self._raw, self._cleaned if self._watched else None
        seconds = self.signal.shape[0] / self.fs
        basics = (
            self.fs,
            seconds,
            self.mains,
            raw,
            cleaned,
            self._drift,
            self.course,
            self._suspects,
        )
        lines = self.lines
        if lines is None:
            return Findings(*basics)
        if cleaned is None:
            return Findings(*basics, raw.levels(*lines))
        left = remnants(raw.by_line(*lines), cleaned.by_line(*lines), *lines)
        return Findings(*basics, raw.levels(*lines), cleaned.levels(*lines), left)

    @property
    def lines(self) -> tuple[float, tuple[int, ...]] | None:
        """The mains frequency and its confirmed harmonics, if there is hum."""
        frequency_hz = self.mains.frequency_hz
        return None if frequency_hz is None else (frequency_hz, self.mains.harmonics or (1,))

    def _new_spectrum(self) -> Spectrum:
        return Spectrum(self.analyser, len(self.columns))

    def _drift_of(self, found: detector.Survey) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        windows = np.arange(0, len(found.findings), 1 + len(found.findings) // MOST_CELLS)
        rows, edges = (windows + 1) * found.hop_rows, np.array(self.signal.edges[:-1])
        parts = np.searchsorted(edges, rows, "right") - 1
        hz = [getattr(found.findings[window], "frequency_hz", np.nan) for window in windows]
        return np.array(self.starts_s)[parts] + (rows - edges[parts]) / self.fs, np.array(hz)

    def _measure_raw(self) -> Course:
        hop_s = self.analyser.segmenter.hop_rows / self.fs
        windows = max(1, math.ceil(self.signal.shape[0] / self.fs / hop_s / MOST_CELLS))
        times, levels = [], []
        for time_s, cell in self._cells(windows, hop_s):
            times.append(time_s)
            if self.lines is None:
                blank = np.where(cell.has_data, 0.0, np.nan)
                levels.append(Levels(blank, blank, np.zeros(len(blank), bool)))
            else:
                levels.append(cell.levels(*self.lines))
        shape = (len(times), len(self.columns))
        amplitude, height, visible = (np.reshape([v[i] for v in levels], shape) for i in range(3))
        stacked = Levels(amplitude, height, visible.astype(bool))
        return Course(np.array(times), windows * hop_s, stacked)

    def _cells(self, windows: int, hop_s: float) -> Iterator[tuple[float, Spectrum]]:
        """The time and the spectrum of each run of `windows` windows."""
        cell, times = self._new_spectrum(), []
        for part, start_s in zip(self.parts, self.starts_s, strict=True):
            self.analyser.segmenter.restart()
            for index, power in enumerate(self.analyser.powers(Joined([part], self.columns))):
                self._raw.add(power)
                cell.add(power)
                times.append(start_s + (index + 1) * hop_s)
                if len(times) == windows:
                    yield times[0] + (windows - 1) * hop_s / 2, cell
                    cell, times = self._new_spectrum(), []
        if times:
            yield times[0] + (windows - 1) * hop_s / 2, cell
