"""What is asked of the decision, and what it answers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .aliasing import (
    FOLDED_HARMONICS,
    MOST_HARMONICS,
    NOMINALS_HZ,
    fold,
    hidden_at_zero,
    thinning_factor,
)

SAME_PLACE_HZ = 0.6
"""Lines that land this close together can't be told apart."""
TWIN_HZ = 0.15
"""Two measurements of one line agree this well."""


class Question(NamedTuple):
    """What is looked for, in a stream at `fs` samples a second."""

    fs: float
    mains_hz: float | Sequence[float] | None = None
    keep_hz: Sequence[float] = ()

    @property
    def given_hz(self) -> list[float]:
        return [float(hz) for hz in np.atleast_1d(self.mains_hz or ())]

    @property
    def nominals_hz(self) -> list[float]:
        """A lamp flickers at twice the mains. Where that folds, it is looked for by itself."""
        lamps = [2 * hz for hz in self.given_hz if hz in NOMINALS_HZ and 2 * hz >= 0.49 * self.fs]
        asked = dict.fromkeys([*self.given_hz, *lamps] or NOMINALS_HZ)
        return [hz for hz in asked if not hidden_at_zero(hz, self.fs)]

    @property
    def thinning(self) -> int:
        return thinning_factor(self.fs, max(self.given_hz or NOMINALS_HZ))


def is_sharp(harmonics: Sequence[int]) -> bool:
    return max(harmonics, default=0) > MOST_HARMONICS


class Supply(NamedTuple):
    """The decision on one supply. A harmonic that isn't named is absent."""

    nominal_hz: float
    frequency_hz: float
    harmonics: tuple[int, ...] = ()
    """Those that are confirmed; 1 is the fundamental."""
    suspected: Mapping[int, str] = {}
    """Clear lines that may not be hum, each with the reason."""
    evidence: float = 0.0
    steady_s: float = 0.0
    """The time, up to now, over which it was seen to be steady; 0 if it wasn't."""

    @property
    def is_sharp(self) -> bool:
        return is_sharp(self.harmonics)

    def parts(self) -> tuple[Supply, Supply]:
        """The lines that are followed one by one, and those that are followed as a waveform."""
        split = FOLDED_HARMONICS if self.is_sharp else MOST_HARMONICS
        low = self.up_to(split)
        return low, self._replace(harmonics=self.harmonics[len(low.harmonics) :])

    def up_to(self, highest: int) -> Supply:
        return self._replace(harmonics=tuple(h for h in self.harmonics if h <= highest))


def confirmed(supplies: Sequence[Supply]) -> Supply | None:
    """The strongest supply that has a confirmed line."""
    return next((supply for supply in supplies if supply.harmonics), None)


def without_twins(supplies: Sequence[Supply], fs: float) -> list[Supply]:
    """Strongest first, and each line under one supply only: that of which it is the lower harmonic.

    But at 250 S/s, a lone line at 50 Hz may be no more than the fifth harmonic of 60 Hz.
    """
    doubled = [2 * supply.nominal_hz for supply in supplies if supply.harmonics]
    supplies = [supply for supply in supplies if supply.nominal_hz not in doubled]
    ordered = sorted(supplies, key=lambda s: (-min(len(s.harmonics), 2), -s.evidence))
    lines = [
        (h, i, fold(h * s.frequency_hz, fs)) for i, s in enumerate(ordered) for h in s.harmonics
    ]

    def is_own(h: int, index: int) -> bool:
        supply = ordered[index]
        landing = fold(h * supply.frequency_hz, fs)
        for other_h, other, other_landing in lines:
            if other != index and (apart := abs(landing - other_landing)) < SAME_PLACE_HZ:
                folds = max(h * supply.frequency_hz, other_h * ordered[other].frequency_hz) > fs / 2
                is_twin = folds and apart < TWIN_HZ
                lone = [len(ordered[i].harmonics) <= 1 and is_twin for i in (index, other)]
                if (lone[1], other_h, other) < (lone[0], h, index) or h not in supply.harmonics:
                    return False
        return True

    return [
        supply._replace(
            harmonics=tuple(h for h in supply.harmonics if is_own(h, index)),
            suspected={h: reason for h, reason in supply.suspected.items() if is_own(h, index)},
        )
        for index, supply in enumerate(ordered)
    ]
