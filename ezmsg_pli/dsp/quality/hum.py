"""Follows the hum on a stream, to name the channels that have far more than their like."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import NDArray

from ..detector import Detector
from ..filter import Samples
from .outliers import hum_outliers

RELEASE = 1.4
"""A named channel is let go only when its hum is this many times under the limit."""


class HumJudge:
    """Channels are compared only with those of the same `kinds` entry, such as unit and type."""

    def __init__(self, fs: float, kinds: Sequence[Hashable]) -> None:
        groups = [[i for i, other in enumerate(kinds) if other == kind] for kind in set(kinds)]
        self._groups = [np.array(group) for group in groups if len(group) > 1]
        self._detector = Detector(fs, len(kinds))
        self._named = np.zeros(len(kinds), bool)

    def outliers(self, x: Samples) -> NDArray[np.bool_]:
        """Take the next rows, and say which channels stand out by now."""
        if self._groups:
            self._detector.process(x)
            self._detector.flush()
        if self._detector.verdicts:
            mains = self._detector.verdicts[-1].mains
            self._detector.verdicts.clear()
            favour = np.where(self._named, RELEASE, 1.0)
            amplitude = mains.amplitude[0] * favour
            height_db = mains.height_db[0] + 20 * np.log10(favour)
            for group in self._groups:
                self._named[group] = hum_outliers(amplitude[group], height_db[group])
            self._named &= mains.present
        return self._named

    def skip(self, missing: int | None) -> None:
        self._detector.skip(missing)
