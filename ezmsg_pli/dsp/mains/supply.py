"""What is asked of the decision, and what it answers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .aliasing import NOMINALS_HZ, fold, hidden_at_zero, thinning_factor

SAME_PLACE_HZ = 0.6
"""Lines that land this close together can't be told apart."""
TWIN_HZ = 0.15
"""Two measurements of one line agree this well."""


class Question(NamedTuple):
    """What is looked for, in a stream at `fs` samples a second."""

    fs: float
    mains_hz: float | None = None
    keep_hz: Sequence[float] = ()

    @property
    def nominals_hz(self) -> list[float]:
        asked = (self.mains_hz,) if self.mains_hz else NOMINALS_HZ
        return [float(hz) for hz in asked if not hidden_at_zero(hz, self.fs)]

    @property
    def thinning(self) -> int:
        return thinning_factor(self.fs, self.mains_hz or NOMINALS_HZ[0])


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


def confirmed(supplies: Sequence[Supply]) -> Supply | None:
    """The strongest supply that has a confirmed line."""
    return next((supply for supply in supplies if supply.harmonics), None)


def without_twins(supplies: Sequence[Supply], fs: float) -> list[Supply]:
    """Strongest first, and each line under one supply only: that of which it is the lower harmonic.

    But at 250 S/s, a lone line at 50 Hz may be no more than the fifth harmonic of 60 Hz.
    """
    ordered = sorted(supplies, key=lambda s: (-min(len(s.harmonics), 2), -s.evidence))
    lines = [
        (h, i, fold(h * s.frequency_hz, fs)) for i, s in enumerate(ordered) for h in s.harmonics
    ]

    def is_own(h: int, index: int) -> bool:
        supply = ordered[index]
        landing = fold(h * supply.frequency_hz, fs)
        for other_h, other, other_landing in lines:
            if other != index and (apart := abs(landing - other_landing)) < SAME_PLACE_HZ:
                lone = [len(ordered[i].harmonics) <= 1 and apart < TWIN_HZ for i in (index, other)]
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
