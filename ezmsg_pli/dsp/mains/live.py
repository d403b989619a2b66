"""The decision for a stream, from its past alone.

It is made often while the evidence is young, and then every few seconds. Its times depend only on
the samples, never on how they are cut into messages.
"""

from __future__ import annotations

import math

import numpy as np

from ..filter import Indices, Samples, missing_rows
from .aliasing import CLOCK_ERROR
from .context import distance_to_kept
from .demodulate import Window
from .examine import MOST_POINTS, SEGMENT_S, Examiner
from .onset import LEAST_POINTS, Onset, OnsetWatch
from .segments import Thinner
from .sharp import CombWatch, merged
from .supply import Question, Supply, confirmed, without_twins
from .thresholds import FIRST_S, SURE, needed_after

WINDOW_S = 8.0
"""The grid's phase stays within a radian of a straight line for about this long."""
FEWEST_POINTS = 32
GROWTH = 0.25
"""The next decision comes when there is this much more to go by."""
LONGEST_WAIT_S = 1.0, 2.0
"""Between two decisions: while there is doubt, and once hum, or its absence, is established."""
LONGEST_TRUST_S = 16.0
"""While strong hum stays as it is, most decisions are left out: for this long at most."""
MEMORY = 30
"""Periodograms, two seconds apart, over which the evidence for a faint line adds up."""
MOST_VETOES = 3
"""Clear windows that it takes, at most, to undo earlier vetoes of a supply."""
LONGEST_GAP_S = 5.0
"""The phase is carried over gaps up to this long. After that it is quicker to search again."""
FADED, FADING_S = 0.1, 1.0
"""Hum may have ended if its power over so short a time is below this share of the window's."""


class Judge:
    """Give it at most `rows_due` rows at a time."""

    def __init__(self, question: Question, channels: int) -> None:
        self._question = question
        self._thinner = Thinner(question.thinning, channels)
        self.rate = question.fs / question.thinning
        self._ring = np.empty((max(round(WINDOW_S * self.rate), 2 * FEWEST_POINTS), channels))
        self._combs = CombWatch(question, channels)
        self._examiner = Examiner(question, channels, self._combs, MEMORY)
        self.restart()

    def restart(self) -> None:
        """What comes next doesn't follow on."""
        self.supplies: list[Supply] = []
        """The decision, strongest supply first. It is a new list whenever it is made anew."""
        self._smooth: list[Supply] = []
        """The same without sharp hum."""
        self._combs.restart()
        self._rows = 0
        # These count points: where windows start, since when something new is being looked at,
        # and when each confirmed line was last seen.
        self._start = self._news = self._decided = self._looked = 0
        self._seen: dict[tuple[float, int], int] = {}
        self._doubted: set[tuple[float, int]] = set()
        self._vetoes: dict[float, tuple[int, Supply]] = {}
        self._due = max(round(FIRST_S * self.rate), FEWEST_POINTS)
        self._watch = self._new_watch()
        self._thinner.restart()
        self._examiner.forget()
        self._plan()

    def add(self, x: Samples) -> None:
        """NaN stands for a sample that is missing."""
        self._thinner.store(x, self._rows % (len(self._ring) * self._thinner.factor), self._ring)
        self._rows += len(x)
        self.rows_due -= len(x)
        if self._combs.nominals_hz and self._combs.add(x):
            self.supplies = merged(self._smooth, self._combs.supply)
        if self.rows_due:
            return
        if self._rows % self._thinner.factor:  # only the comb's window has ended
            self._plan()
            return
        watch = self._watch
        if (
            watch
            and self._now % watch.every == 0
            and (onset := watch.look(self.latest(watch.points_needed)))
        ):
            self._notice(onset)
        if self._now >= self._due:
            if not self._is_uneventful():
                self._decide()
            self._schedule()
        self._plan()

    def add_all(self, x: Samples) -> None:
        """Any number of rows."""
        while len(x):
            part, x = x[: self.rows_due], x[self.rows_due :]
            self.add(part)

    def skip(self, missing: int | None) -> None:
        if missing is None or missing > LONGEST_GAP_S * self._question.fs:
            self.restart()
        else:
            for gap in missing_rows(missing, self._ring.shape[1]):
                self.add_all(gap)

    def latest(self, count: int, channels: Indices | slice = slice(None)) -> Samples:
        """The last points, or as many as there are."""
        count, stop = min(count, self._now, len(self._ring)), self._now % len(self._ring)
        if count <= stop:
            return self._ring[stop - count : stop, channels]
        return np.concatenate([self._ring[stop - count :, channels], self._ring[:stop, channels]])

    @property
    def lag_rows(self) -> float:
        """From the middle of the last point to the end of the last row."""
        factor = self._thinner.factor
        return self._rows % factor + factor / 2 + self._thinner.delay_rows

    @property
    def _now(self) -> int:
        return self._rows // self._thinner.factor

    def _new_watch(self) -> OnsetWatch | None:
        """A few periods don't give a frequency well enough to tell it from one that is kept."""
        fs, keep_hz = self._question.fs, self._question.keep_hz
        watched = [
            hz
            for hz in self._question.nominals_hz
            if self.rate > LEAST_POINTS * hz
            and all(distance_to_kept(hz, kept, fs) > CLOCK_ERROR * hz for kept in keep_hz)
        ]
        return OnsetWatch(self.rate, self._ring.shape[1], watched) if watched else None

    def _plan(self) -> None:
        now, size = self._now, len(self._ring)
        stop = min(self._due, now + size - now % size)
        if self._watch:
            stop = min(stop, now + self._watch.every - now % self._watch.every)
        self.rows_due = stop * self._thinner.factor - self._rows
        if self._combs.nominals_hz:
            self.rows_due = min(self.rows_due, self._combs.rows_due)

    def _notice(self, onset: Onset) -> None:
        """Confirm a tone that began with a step. Look at any other as soon as it has lasted."""
        began, first = self._now - onset.points, round(FIRST_S * self.rate)
        if (onset.nominal_hz, 1) in self._seen:
            return
        if onset.evidence > SURE:
            hz, others = (
                onset.nominal_hz,
                [s for s in self._smooth if s.nominal_hz != onset.nominal_hz],
            )
            self._adopt([Supply(hz, hz, (1,), {}, math.inf, onset.points / self.rate), *others])
            self._forget_before(began)
            self._due = began + first
        elif onset.lasts and began - self._news > first:
            self._news, self._due = began, min(self._due, began + first)
        else:
            return
        self._examiner.attend_to(onset.channel)

    def _forget_before(self, point: int) -> None:
        self._start = self._news = point
        self._examiner.forget()

    def _decide(self) -> None:
        known = [
            supply._replace(suspected={h: "" for hz, h in self._doubted if hz == supply.nominal_hz})
            for supply in (each.up_to(self._combs.highest_line) for each in self._smooth)
            if supply.harmonics
        ]
        window, channels = self._window(most=MOST_POINTS // (3 if self._is_established else 1))
        if known and window.seconds > 2 * FADING_S and _has_faded(window, known[0]):
            self._forget_before(self._now - round(FADING_S * self.rate))
            window, channels = self._window()
        needed, new_s = needed_after(self._now / self.rate), (self._now - self._news) / self.rate
        new_s *= self._news > self._start and new_s < WINDOW_S / 4
        found = self._examiner.examine(window, channels, self._now, known, needed, new_s)
        self._adopt(self._with_recent_lines(self._past_vetoes(found, known), known))
        for supply in self._smooth:
            if supply.harmonics and all(supply.nominal_hz != old.nominal_hz for old in known):
                self._news = self._now - round((supply.steady_s or FADING_S) * self.rate)
        self._decided = self._now

    @property
    def _is_established(self) -> bool:
        return not self._watch and not self._doubted and bool(confirmed(self._smooth))

    def _is_uneventful(self) -> bool:
        """Strong hum is decided on anew when its age has doubled, or a quick look says so."""
        trusted = min(self._decided - self._news, LONGEST_TRUST_S * self.rate)
        if not self._is_established or len(self._smooth) > 1 or self._now - self._decided > trusted:
            return False
        window, channels = self._window(SEGMENT_S, MOST_POINTS // 4)
        if self._examiner.has_news(window, channels, self._now, self._smooth[0]):
            return False
        self._seen = {line: at + self._now - self._looked for line, at in self._seen.items()}
        return True

    def _schedule(self) -> None:
        self._looked = self._now
        is_quiet = bool(self._watch) and not self._smooth and self._now > 2 * len(self._ring)
        longest_s = LONGEST_WAIT_S[self._is_established or is_quiet]
        wait = min(GROWTH * (self._now - self._news), longest_s * self.rate)
        self._due = self._now + max(round(wait), FEWEST_POINTS // 4)

    def _past_vetoes(self, found: list[Supply], known: list[Supply]) -> list[Supply]:
        """A series is missed now and then, so each recent veto takes one clear window to undo."""
        standing = []
        for supply in found:
            count, veto = self._vetoes.pop(supply.nominal_hz, (0, supply))
            if any(supply.nominal_hz == old.nominal_hz for old in known):
                count = 0
            elif supply.suspected and not supply.harmonics:
                count, veto = min(count + 1, MOST_VETOES), supply
            elif count and supply.harmonics:
                count, supply = count - 1, veto
            self._vetoes[supply.nominal_hz] = count, veto
            standing.append(supply)
        return standing

    def _window(self, seconds: float = np.inf, most: int = MOST_POINTS) -> tuple[Window, Indices]:
        points = round(min(self._now - self._start, len(self._ring), seconds * self.rate + 1))
        channels = self._examiner.choose(points, most)
        return Window(self.latest(points, channels), self.rate), channels

    def _with_recent_lines(self, found: list[Supply], known: list[Supply]) -> list[Supply]:
        """An artefact may spoil a window, so a line is given up only when two speak against it.

        A harmonic that merely doesn't show stays for a window's length.
        """
        supplies, doubted = {supply.nominal_hz: supply for supply in found}, set()
        for supply in found:
            self._seen |= {(supply.nominal_hz, h): self._now for h in supply.harmonics}
        for before in known:
            now = supplies.get(before.nominal_hz, before._replace(harmonics=()))
            lines = set(now.harmonics)
            for h in set(before.harmonics) - lines:
                line = (before.nominal_hz, h)
                if h in now.suspected or not now.harmonics:
                    doubted.add(line)
                is_recent = self._now - self._seen[line] <= len(self._ring)
                if is_recent and line not in doubted & self._doubted:
                    lines.add(h)
            suspected = {h: reason for h, reason in now.suspected.items() if h not in lines}
            latest = now if now.harmonics else before
            supplies[before.nominal_hz] = latest._replace(
                harmonics=tuple(sorted(lines)), suspected=suspected
            )
        self._doubted = doubted
        return without_twins(list(supplies.values()), self._question.fs)

    def _adopt(self, supplies: list[Supply]) -> None:
        self._smooth = [supply for supply in supplies if supply.harmonics or supply.suspected]
        self.supplies = merged(self._smooth, self._combs.supply)
        self._seen = {
            (supply.nominal_hz, h): self._seen.get((supply.nominal_hz, h), self._now)
            for supply in supplies
            for h in supply.harmonics
        }
        # Strong hum hides a step, and the tracker catches its own.
        is_strong = any(supply.harmonics and supply.evidence > 2 * SURE for supply in supplies)
        self._watch = None if is_strong else self._watch or self._new_watch()


def _has_faded(window: Window, supply: Supply) -> bool:
    """Hum that has ended would otherwise stay confirmed for as long as it is remembered."""
    hz = np.array([supply.harmonics[0] * supply.frequency_hz])
    whole = window.sums(hz, supply.nominal_hz).of(0)
    late = whole.last(FADING_S)
    weight, late_weight = whole.weights.sum(axis=1), late.weights.sum(axis=1)
    energy, late_energy = ((s.weights * np.abs(s.values) ** 2).sum(axis=1) for s in (whole, late))
    return bool(late_energy.sum() < FADED * (energy * late_weight / (weight + 1e-30)).sum())
