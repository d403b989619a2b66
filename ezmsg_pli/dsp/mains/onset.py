"""Hum that is switched on is caught within a few periods, long before a window could show it.

Two periods that agree with each other, and are far above the usual, raise an alarm. While that
lasts, the periods since are put to the test for a step.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..compiled import LARGEST, TINY
from ..filter import Complexes, Reals, Samples
from .aliasing import FOLDED_HARMONICS
from .steps import step_evidence

ALARM = 12.0
"""A tone's power, over the usual, that raises an alarm."""
AGREEMENT = 0.25
"""The most by which its two periods may differ, as a share of that power."""
USUAL_S = 0.3
"""The memory of the usual power. It is a geometric mean, which a burst doesn't raise for long."""
ALARM_PERIODS = 12
"""A tone that hasn't passed the test by then is left to the windows."""
LASTING_LOOKS = 3
"""A QRS complex is over in fewer."""
MOST_TESTS = 3
"""In one look. More channels take turns."""
SHORTEST_LOOK_S = 0.014
"""A faster supply is looked at no more often, so that the work stays the same."""
NOISE_BAND = (0.5, 3.0)
"""In multiples of the mains frequency. A burst of EMG fills about this much."""
LEAST_POINTS = 3.0
"""In a period. Fewer don't show a tone's shape."""


class Onset(NamedTuple):
    nominal_hz: float
    channel: int
    points: int
    """Since it began."""
    evidence: float
    lasts: bool


def _tones(cycles: Reals, points: int) -> Reals:
    """Points × (cosines, sines), for frequencies in cycles a point. Time 0 is the last point."""
    angles = 2 * np.pi * np.arange(1 - points, 1)[:, None] * cycles
    return np.hstack([np.cos(angles), np.sin(angles)])


def fit_tones(steps: Samples, cycles: Reals) -> tuple[Complexes, Samples]:
    """Least squares: each tone's complex amplitude in each column at the last row, and the rest."""
    basis = np.hstack([_tones(cycles, len(steps)), np.ones((len(steps), 1))])
    sizes = np.linalg.pinv(basis.T @ basis, 1e-4, hermitian=True) @ (basis.T @ steps)
    return sizes[: len(cycles)] - 1j * sizes[len(cycles) : -1], steps - basis @ sizes


class OnsetWatch:
    """Give it the latest `points_needed` points, once in `every` points."""

    def __init__(self, rate: float, channels: int, nominals_hz: Sequence[float]) -> None:
        self._rate, self._nominals_hz = rate, nominals_hz
        periods = [rate / hz for hz in nominals_hz]
        self.every = round(max(min(periods), SHORTEST_LOOK_S * rate))
        self.points_needed = math.ceil((ALARM_PERIODS + 5) * max(periods))
        length = 2 * round(max(periods)) + 1
        self._probes = np.array([[_probe(p, length, late) for p in periods] for late in (0, 1)])
        self._usual = np.zeros((len(periods), channels))
        self._raised, self._alarms = np.zeros((2, *self._usual.shape), int)
        """The looks in a row in which each alarm was raised, and for which it is still on."""
        self._looks = 0

    def look(self, points: Samples) -> Onset | None:
        """The tone that has raised an alarm, while that lasts."""
        if len(points) < self.points_needed:
            return None
        with np.errstate(invalid="ignore", over="ignore"):
            early, late = self._probes @ (points[-self._probes.shape[2] :] - points[-1])
            power, apart = np.abs(late) ** 2, np.abs(late - early) ** 2
            level = np.where(power < LARGEST, np.log(power + TINY), self._usual)
        rise = (level - self._usual) * (apart < AGREEMENT * power)
        self._looks += 1
        self._usual += (level - self._usual) * max(
            1 / self._looks, self.every / self._rate / USUAL_S
        )
        is_raised = rise > math.log(ALARM)
        self._raised = (self._raised + 1) * is_raised
        is_raised &= (rise > 2 * math.log(ALARM)) | (self._raised > 1)  # else it is mostly chance
        self._alarms = np.where(is_raised, ALARM_PERIODS // 2, self._alarms - 1)
        alarmed = np.flatnonzero(self._alarms > 0)
        if not len(alarmed):
            return None
        onsets = []
        for place in np.roll(alarmed, self._looks * MOST_TESTS)[:MOST_TESTS].tolist():
            index, channel = divmod(place, rise.shape[1])
            hz, lasts = self._nominals_hz[index], bool(self._raised.flat[place] >= LASTING_LOOKS)
            onsets.append(
                Onset(hz, channel, *_test_step(points[:, channel], self._rate / hz), lasts)
            )
        return max(onsets, key=lambda onset: (onset.evidence, onset.lasts))


def _probe(period: float, length: int, late: int) -> Complexes:
    """Weights on `length` points for a tone's amplitude in the last period, or the one before."""
    points = round(period)
    weights = fit_tones(np.eye(points), np.array([1 / period]))[0][0]
    weights *= np.exp(2j * np.pi * points * (1 - late) / period)
    before = length - 1 - points * (2 - late)
    return np.pad(-np.diff(weights, prepend=0, append=0), (before, points * (1 - late)))


def _test_step(x: Reals, period: float) -> tuple[int, float]:
    """The points since a tone's likeliest start, and the evidence that it was a step."""
    points, steps = round(period), np.diff(x)[:, None]
    if not np.abs(steps).max() < LARGEST:
        return 0, 0.0
    cycles = np.arange(1.0, max(min(int(0.49 * period), FOLDED_HARMONICS), 1) + 1) / period
    sizes = fit_tones(steps[-round(2 * period) :], cycles)[0][:, 0]
    hum = _tones(cycles, len(steps)) @ np.r_[sizes.real, -sizes.imag]
    start = 1 + int(np.argmin(np.cumsum(steps[:, 0] ** 2 - (steps[:, 0] - hum) ** 2)))
    start += 1  # the step into the first sample belongs to neither side
    periods = int((len(steps) - start) / period)
    if periods < 2 or start < points + 3:
        return len(steps) - start, 0.0
    stop = start + round(periods * period)
    sizes, rest = fit_tones(steps[start:stop], cycles)
    firsts = np.linspace(0, len(rest) - points, periods).astype(int)
    sides = np.hstack(
        [steps[start - 3 - points : start - 3], *(rest[k : k + points] for k in firsts)]
    )
    before, *after = np.abs(fit_tones(sides, cycles[:1])[0][0]) ** 2
    unsteady = before + after[0] + max(after[1:])
    bins = np.arange(
        math.ceil(NOISE_BAND[0] * periods), min(NOISE_BAND[1] * periods + 1, len(rest) / 2)
    )
    noise = np.fft.rfft(rest[:, 0])[bins[bins % periods > 0].astype(int)] * (2 / len(rest))
    change, residual = abs(sizes[0, 0]) ** 2, (np.abs(noise) ** 2).sum()
    return len(steps) - start, step_evidence(change, unsteady, residual, len(noise))
