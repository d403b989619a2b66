"""Puts window after window to the decision, and remembers the spectrum of those before."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..filter import Indices
from .aliasing import fold, harmonic_count
from .decide import decide
from .demodulate import Periodogram, Window
from .evidence import ROUGHNESS
from .propose import refined
from .sharp import CombWatch
from .sightings import Spectra
from .supply import SAME_PLACE_HZ, Question, Supply
from .thresholds import SURE

SEGMENT_S = 4.0
"""Of a periodogram. It parts a line from a neighbour 0.75 Hz away, yet holds one that drifts."""
SHORTEST_SEGMENT_S = 1.5
"""In a shorter one, the noise floor around a line would reach to the next line."""
FEWEST_ROWS = 64
"""In a periodogram, for the same reason."""
MOVED_HZ = 0.05
"""More than a grid moves within some seconds."""
MOST_POINTS = 2**17
"""In all the channels of one window: a few milliseconds' work. Wider rigs take turns."""


class MeanPeriodogram:
    """Welch's average. Each window counts by the inverse of its noise floor, so no burst does."""

    def __init__(self, channels: int, memory: float) -> None:
        """Beyond `memory` windows, older ones fade."""
        self.count, self._memory = np.zeros(channels), memory
        self._like: Periodogram | None = None

    def add(self, periodogram: Periodogram, channels: Indices) -> None:
        if self._like is None:
            self._like = periodogram
            self._ratio, self._weight = np.zeros((2, len(self.count), periodogram.power.shape[1]))
        has_data = periodogram.count > 0
        channels, weight = channels[has_data], 1 / periodogram.floor[has_data]
        self.count[channels] = np.minimum(self.count[channels] + 1, self._memory)
        share = 1 / self.count[channels, None]
        for mean, value in (
            (self._ratio, periodogram.power[has_data] * weight),
            (self._weight, weight),
        ):
            mean[channels] = (1 - share) * mean[channels] + share * value

    def of(self, channels: Indices) -> list[Periodogram]:
        """None or one."""
        count = self.count[channels]
        if self._like is None or count.max(initial=0) < 2:
            return []
        power = self._ratio[channels] / np.where(count[:, None] > 0, self._weight[channels], np.inf)
        return [Periodogram(power, self._like.rate, self._like.step_hz, count)]


class Examiner:
    def __init__(
        self, question: Question, channels: int, combs: CombWatch, memory: float = np.inf
    ) -> None:
        self._question, self.mean = question, MeanPeriodogram(channels, memory)
        self._combs = combs
        self._evidence, self._waited = np.zeros((2, channels))
        self._averaged = 0

    def choose(self, points: int, most: int = MOST_POINTS) -> Indices:
        """The channels of the next window: half that showed hum best, and half in turn."""
        count = min(max(most // points, 2), len(self._evidence))
        self._waited += 1
        self._waited[np.argsort(-self._evidence, kind="stable")[: (count + 1) // 2]] = np.inf
        chosen = np.sort(np.argsort(-self._waited, kind="stable")[:count])
        self._waited[chosen] = 0
        return chosen

    def attend_to(self, channel: int) -> None:
        """Have a channel in the next window."""
        self._evidence[channel] = np.inf

    def forget(self) -> None:
        self.mean.count[:] = self._averaged = 0

    def _periodograms(self, window: Window, channels: Indices, stop: int) -> list[Periodogram]:
        """None or one, of the window's end. What is new in the window goes into the mean."""
        rows = max(round(SEGMENT_S * window.rate), FEWEST_ROWS)
        if window.seconds < SHORTEST_SEGMENT_S or window.rows < FEWEST_ROWS:
            return []
        latest = window.periodogram(max(window.rows - rows, 0), min(window.rows, rows))
        hop = rows // 2
        for back in range(min((stop - self._averaged) // hop, (window.rows - rows) // hop + 1)):
            first = window.rows - rows - back * hop
            self.mean.add(window.periodogram(first, rows) if back else latest, channels)
            self._averaged = stop
        return [latest]

    def has_news(self, window: Window, channels: Indices, stop: int, known: Supply) -> bool:
        """A quick look: has a supply's lowest line faded or moved, or does another line show?"""
        latest, mean = self._periodograms(window, channels, stop), self.mean.of(channels)
        orders = np.arange(1, harmonic_count(self._question.fs, known.nominal_hz) + 1)
        others_hz = [hz for hz in self._question.nominals_hz if hz != known.nominal_hz]
        hz = np.r_[orders * known.frequency_hz, others_hz]
        places = fold(hz, self._question.fs)
        apart_hz = np.abs(places[:, None] - places[np.array(known.harmonics) - 1]).min(axis=1)
        is_free = apart_hz > SAME_PLACE_HZ
        is_free[self._combs.highest_line : len(orders)] = False
        for periodogram in latest + mean:
            heights, count = periodogram.heights(hz), periodogram.count.max(initial=1)
            chance = ROUGHNESS + SURE / count**0.75
            is_new = heights[is_free].max(initial=0) > chance
            if is_new or heights[known.harmonics[0] - 1] < chance:
                return True
        lowest = np.array(known.harmonics[:1], float)
        return (
            not latest
            or abs(refined(latest[0], known.frequency_hz, lowest)[0] - known.frequency_hz)
            > MOVED_HZ
        )

    def examine(
        self,
        window: Window,
        channels: Indices,
        stop: int,
        known: Sequence[Supply] = (),
        needed: float = SURE,
        new_s: float = 0.0,
        alone: bool = False,
    ) -> list[Supply]:
        """Decide on a window that ends at point `stop`: with the earlier ones, or `alone`."""
        latest = self._periodograms(window, channels, stop)
        earlier = [] if alone else self.mean.of(channels)
        spectra = Spectra(window, latest + earlier, len(channels), new_s, self._combs.highest_line)
        supplies, self._evidence[channels] = decide(self._question, spectra, known, needed)
        return supplies
