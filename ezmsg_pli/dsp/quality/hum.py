"""Follows the hum on a stream, to name the channels that have far more than their like,
or than they had before."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..filter import Samples
from ..mains.detector import Detector
from ..mains.spectrum import Lines
from ..mains.supply import Question, confirmed
from .faults import Fault, Faults
from .outliers import OUTLIER_HEIGHT_DB, OUTLIER_RATIO, Kind, hum_outliers

WINDOW_S = 2.0
"""A loose electrode is named within about this time."""
RELEASE = 1.5
"""A named channel is let go only when its hum is this many times under the limit."""
MEMORY_S = 60.0
"""A rise is told for this long; then the new level is the usual one."""
CLEAR_LINE_DB, STEADY_SHARE = 15.0, 0.15
"""A level counts as known when the line is this high, and changed by less than this share."""


class HumJudge:
    """Compares each channel with the others of its kind, and with its own last minute."""

    def __init__(self, fs: float, kinds: Sequence[Kind]) -> None:
        self._groups = {kind: np.flatnonzero([k == kind for k in kinds]) for kind in set(kinds)}
        self._detector = Detector(Question(fs), len(kinds), WINDOW_S)
        self._faults, self._last = np.zeros(len(kinds), np.int64), np.zeros(len(kinds))
        self._past = np.full((round(2 * MEMORY_S / WINDOW_S), len(kinds)), np.nan)

    def judge(self, x: Samples) -> Faults:
        """Take the next rows, and say which channels stand out by now."""
        detector, power = self._detector, self._detector.power
        for _ in detector.spans(x, announce=False):
            if detector.power is not power:
                power, supply = detector.power, confirmed(detector.supplies)
                nothing = np.zeros((1, len(self._last)))
                self._compare(
                    detector.analyser.lines(power, supply.frequency_hz, 1)
                    if supply
                    else Lines(nothing, nothing)
                )
        return self._faults

    def _compare(self, line: Lines) -> None:
        favour = np.where(self._faults, RELEASE, 1.0)
        amplitude = line.amplitude[0] * favour
        height_db = line.height_db[0] + 20 * np.log10(favour)
        earlier = np.fmin.reduce(self._past)
        risen = (amplitude > OUTLIER_RATIO * earlier) & (height_db > OUTLIER_HEIGHT_DB)
        for (unit, _), group in self._groups.items():
            # A shared electrode raises most channels, so that none stands out.
            shared = risen[group] & (risen[group].mean() > 0.5)
            alone = hum_outliers(amplitude[group], height_db[group], bool(unit))
            self._faults[group] = np.where(shared, Fault.HUM_RISE, Fault.HUM * alone)
        self._remember(line)

    def _remember(self, line: Lines) -> None:
        """Only steady hum is a level to rise from: hum that begins is no electrode's fault."""
        level, last = line.amplitude[0], self._last
        steady = (line.height_db[0] > CLEAR_LINE_DB) & (abs(level - last) < STEADY_SHARE * level)
        self._past = np.vstack([self._past[1:], np.where(steady, level, np.nan)])
        self._last = level

    def skip(self, missing: int | None) -> None:
        self._detector.skip(missing)
