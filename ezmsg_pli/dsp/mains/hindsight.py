"""The decision for a whole recording, made afresh with all of it in view.

Each window is judged by itself, and so is the mean spectrum of all of them. A supply that any of
these confirms is then taken to be there wherever it shows at all, from its very start.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..filter import Flags, Reals, Rows, Samples, block_rows, read_rows
from ..made_up import made_up_in
from .decide import HELD, SURE, Question, Spectra, Supply, decide, needed_after, without_twins
from .demodulate import Window, moving_sum
from .examine import MOST_POINTS, Examiner
from .live import FEWEST_POINTS, FIRST_S, WINDOW_S
from .segments import Thinner

SEEN_SHARE = 0.1
"""A harmonic that shows in this share of the windows with hum is more than chance."""
BRIDGED_WINDOWS = 3
"""Hum that an artefact hides for so many windows is taken to go on beneath it."""


class History(NamedTuple):
    """One supply over a whole recording."""

    supply: Supply
    rows: Reals
    """The middle of each window."""
    frequency_hz: Reals
    present: Flags
    """Both for each window."""

    @property
    def shown(self) -> Flags:
        """The windows that lie within the time with hum. Those around it only reach into it."""
        return np.asarray(moving_sum(~self.present, 2) == 0)

    def frequency_at(self, rows: Reals) -> Reals:
        return np.interp(rows, self.rows, self.frequency_hz)

    def is_present_at(self, rows: Reals) -> Flags:
        """From the middle of the last window without hum to that of the next."""
        return np.asarray(np.interp(rows, self.rows, self.present) > 0)


def measured(x: Samples, fs: float) -> Samples:
    """`x`, with NaN in the place of samples that were made up."""
    if (marks := made_up_in(x, fs)) is not None:
        x[marks] = np.nan
    return x


def _windows(source: Rows, question: Question, length: int) -> Iterator[tuple[int, Samples]]:
    """Windows of thinned points that overlap by half or more, each with the point after it."""
    (rows, channels), factor = source.shape, question.thinning
    thinner, step = Thinner(factor, channels), math.ceil(block_rows(channels) / factor) * factor
    total = rows // factor
    stops = (
        np.linspace(length, total, math.ceil(2 * (total - length) / length) + 1)
        .astype(int)
        .tolist()
    )
    held, first = np.empty((0, channels)), 0
    for row in range(0, total * factor, step):
        x = measured(read_rows(source, row, min(row + step, total * factor)), question.fs)
        points = np.empty((len(x) // factor, channels))
        thinner.store(x, 0, points)
        held, first = np.concatenate([held[-length:], points]), first + max(len(held) - length, 0)
        while stops and stops[0] <= first + len(held):
            stop = stops.pop(0)
            yield stop, held[stop - length - first : stop - first]


def decide_in_hindsight(source: Rows, question: Question) -> list[History]:
    """Each supply that is confirmed or suspected, strongest first. Memory doesn't grow with length."""
    (rows, channels), rate = source.shape, question.fs / question.thinning
    length = min(max(round(WINDOW_S * rate), 2 * FEWEST_POINTS), rows // question.thinning)
    if length < max(FIRST_S * rate, FEWEST_POINTS) or not channels:
        return []
    examiner, needed = Examiner(question, channels), needed_after(rows / question.fs)
    middles, found = [], []
    for stop, points in _windows(source, question, length):
        chosen = examiner.choose(length, MOST_POINTS * (4 if rows < 60 * question.fs else 1))
        window = Window(points[:, chosen], rate)
        found.append(examiner.examine(window, chosen, stop, needed=needed, alone=True))
        middles.append((stop - length / 2) * question.thinning)
    seen = np.flatnonzero(examiner.mean.count)
    mean = Spectra(None, examiner.mean.of(seen), len(seen))
    histories = []
    for nominal_hz in question.nominals_hz:
        own = [next((s for s in each if s.nominal_hz == nominal_hz), None) for each in found]
        if history := _history(
            question._replace(only_hz=nominal_hz), mean, own, np.array(middles), needed
        ):
            histories.append(history)
    by_nominal = {history.supply.nominal_hz: history for history in histories}
    supplies = without_twins([history.supply for history in histories], question.fs)
    return [
        by_nominal[s.nominal_hz]._replace(supply=s) for s in supplies if s.harmonics or s.suspected
    ]


def _history(
    question: Question, mean: Spectra, windows: Sequence[Supply | None], rows: Reals, needed: float
) -> History | None:
    confirmed = [supply for supply in windows if supply and supply.harmonics]
    known = []
    if confirmed:
        counts = Counter(h for supply in confirmed for h in supply.harmonics)
        often = tuple(
            sorted(h for h, count in counts.items() if count >= SEEN_SHARE * len(confirmed))
        )
        frequency_hz = float(np.median([supply.frequency_hz for supply in confirmed]))
        evidence = float(np.median([supply.evidence for supply in confirmed]))
        known = [Supply(confirmed[0].nominal_hz, frequency_hz, often, {}, evidence)]
    overall = decide(question, mean, known, needed)[0] if mean.periodograms else []
    votes = [s for s in [*windows, *overall] if s]
    harmonics = {h for supply in known + overall for h in supply.harmonics}
    reasons = Counter((h, reason) for supply in votes for h, reason in supply.suspected.items())
    against = Counter(h for supply in votes for h in supply.suspected)
    # Hum outgrows a series in every window or in none. A lone window that passes has missed it.
    harmonics -= {
        h
        for h in harmonics
        if against[h] > 3 * sum(h in s.harmonics for s in votes)
        and (h == 1 or any(h in s.suspected for s in overall))
    }
    harmonics = set() if 1 in against and 1 not in harmonics else harmonics
    lasting = {
        h
        for h in against
        if against[h] >= SEEN_SHARE * len(windows) or any(h in s.suspected for s in overall)
    }
    suspected = {
        h: why for (h, why), _ in reversed(reasons.most_common()) if h in lasting - harmonics
    }
    if not harmonics and not suspected:
        return None
    best = (known + [s for s in overall if s.harmonics] + [s for s in votes if s.suspected])[0]
    supply = best._replace(
        harmonics=tuple(sorted(harmonics)), suspected=dict(sorted(suspected.items()))
    )
    evidence = np.array([s.evidence if s else 0.0 for s in windows])
    hz = np.array([s.frequency_hz if s else 0.0 for s in windows])
    is_clear = evidence > needed
    frequency = (
        np.interp(rows, rows[is_clear], hz[is_clear])
        if is_clear.any()
        else np.full(len(rows), supply.frequency_hz)
    )
    present = np.ones(len(rows), bool)
    if (
        is_clear.any() and np.median(evidence[is_clear]) > 2 * SURE
    ):  # fainter hum can't be seen to end
        shows = is_clear | ((evidence > HELD) & (np.abs(hz - frequency) < 0.2))
        near = moving_sum(shows, BRIDGED_WINDOWS) > 0
        present = shows | (moving_sum(~near, BRIDGED_WINDOWS) == 0)
    return History(supply, rows, frequency, present & bool(harmonics))
