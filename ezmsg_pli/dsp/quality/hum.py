"""Follows the hum on a stream, to name the channels that have far more than their like."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import NDArray

from ..filter import Samples
from ..search import BODY_BAND_HZ, CLOCK_ERROR, NOMINALS_HZ
from ..spectrum import Analyser, Lines, Power, fold
from .outliers import hum_outliers

WINDOW_S = 2.0
"""A loose electrode is named within about this time."""
RELEASE = 1.5
"""A named channel is let go only when its hum is this many times under the limit."""


class HumJudge:
    """Channels are compared only with those of the same `kinds` entry, such as unit and type.

    A line that marks an electrode is unmistakable in one spectrum, so the detector's careful and
    far dearer search isn't needed.
    """

    def __init__(self, fs: float, kinds: Sequence[Hashable]) -> None:
        groups = [[i for i, other in enumerate(kinds) if other == kind] for kind in set(kinds)]
        self._groups = [np.array(group) for group in groups if len(group) > 1]
        self._analyser = Analyser(fs, len(kinds), WINDOW_S)
        errors = np.arange(-CLOCK_ERROR, CLOCK_ERROR, self._analyser.step_hz / max(NOMINALS_HZ))
        self._bands = [hz * (1 + errors) for hz in NOMINALS_HZ if fold(hz, fs) > BODY_BAND_HZ]
        self._named = np.zeros(len(kinds), bool)

    def outliers(self, x: Samples) -> NDArray[np.bool_]:
        """Take the next rows, and say which channels stand out by now."""
        if self._groups and self._bands:
            for window in self._analyser.segmenter.windows(x):
                line = self._highest_line(self._analyser.power(window))
                favour = np.where(self._named, RELEASE, 1.0)
                amplitude = line.amplitude[0] * favour
                height_db = line.height_db[0] + 20 * np.log10(favour)
                for group in self._groups:
                    self._named[group] = hum_outliers(amplitude[group], height_db[group])
        return self._named

    def skip(self, missing: int | None) -> None:
        self._analyser.segmenter.skip(missing)

    def _highest_line(self, power: Power) -> Lines:
        analyser, lines = self._analyser, []
        for band in self._bands:
            bins = analyser.bin_of(band)
            floor = analyser.floor(power, bins[[len(bins) // 2]])
            heights = power[:, bins] / np.where(floor > 0, floor, np.inf)
            lines.append(analyser.lines(power, float(band[heights.sum(axis=0).argmax()]), 1))
        return max(lines, key=lambda line: float(line.height_db.max()))
