"""A cascade of second-order notches, one on each mains line.

Each is H(z) = g·(1 − 2cos(w) z⁻¹ + z⁻²) / (1 − 2g·cos(w) z⁻¹ + (2g − 1) z⁻²), with
g = 1 / (1 + tan(π·width/fs)): the filter of `scipy.signal.iirnotch`. It runs as a turning phasor
that holds the line's size and phase. A change of w then makes no click, and over lost samples
the phasor just keeps turning.
"""

from __future__ import annotations

import numpy as np

from .compiled import LARGEST, TINY, kernel
from .filter import Samples
from .following import COAST_S, FADE_S, Tunable, Tuning
from .spectrum import LOWEST_LINE_HZ, fold

NYQUIST_SHARE = 0.01
"""A line this share of the width from Nyquist is put on it, where one real pole serves."""

_COS, _SIN, _DEPTH, _WANTED = range(4)
_LEVEL, _LAST, _LOST, _VALUE = range(4)


@kernel
def _resume(
    x: Samples, row: int, g: float, lines: Samples, phasors: Samples, work: Samples
) -> None:
    """Set the level of each channel that has data again, so that the notches see no step."""
    for c in range(x.shape[1]):
        if work[_LOST, c] and abs(x[row, c]) < LARGEST:
            value = work[_LAST, c]
            for n in range(len(lines) - 1, -1, -1):
                depth = lines[n, _DEPTH]
                value = (value + depth * g * phasors[n, 0, c]) / (1 - depth + depth * g)
            work[_LEVEL, c], work[_VALUE, c] = x[row, c] - value, value


@kernel
def _run(
    x: Samples, g: float, fade: float, lines: Samples, phasors: Samples, work: Samples
) -> None:
    level, last, lost, values = work[_LEVEL], work[_LAST], work[_LOST], work[_VALUE]
    step, undo, any_lost = 2 * (1 - g), 1 / g, True
    for row in range(x.shape[0]):
        for c in range(x.shape[1]):
            values[c] = x[row, c] - level[c] if abs(x[row, c]) < LARGEST else np.nan
        for n in range(len(lines)):
            lines[n, _DEPTH] += min(max(lines[n, _WANTED] - lines[n, _DEPTH], -fade), fade)
        if any_lost:
            _resume(x, row, g, lines, phasors, work)
        for n in range(len(lines)):
            cos, sin, depth = lines[n, _COS], lines[n, _SIN], lines[n, _DEPTH]
            for c in range(x.shape[1]):
                value, a, b, held = values[c], phasors[n, 0, c], phasors[n, 1, c], last[c]
                error = value - a if value == value else held * undo
                a += step * error
                a = a if abs(a) > TINY else 0.0
                phasors[n, 0, c], phasors[n, 1, c] = cos * a - sin * b, sin * a + cos * b
                values[c] = value + depth * (g * error - value)
        any_lost = False
        for c in range(x.shape[1]):
            value, held, raw = values[c], last[c], x[row, c]
            bad = value != value
            any_lost |= bad
            lost[c], last[c] = 1.0 if bad else 0.0, held if bad else value
            x[row, c] = raw if bad else value + level[c]


def landings(tuning: Tuning, fs: float, harmonics: int | None) -> dict[int, float]:
    """Where the first `harmonics` lines land, or else the confirmed ones; each place once."""
    places: dict[float, int] = {}
    for order in range(1, harmonics + 1) if harmonics else tuning.harmonics:
        places.setdefault(round(fold(order * tuning.frequency_hz, fs), 6), order)
    orders = [order for hz, order in places.items() if hz >= LOWEST_LINE_HZ]
    return {order: fold(order * tuning.frequency_hz, fs) for order in orders}


class Notch(Tunable):
    """Every notch is as wide as the fundamental's: the mains frequency over `q`."""

    def __init__(self, fs: float, channels: int, q: float, harmonics: int | None = None) -> None:
        self._fs, self._q, self._harmonics = fs, q, harmonics
        self._g, self._fade = 1.0, 1 / (FADE_S * fs)
        self._orders: list[int] = []
        self._lines = np.zeros((0, 4))
        self._phasors = np.zeros((0, 2, channels))
        self._work = np.zeros((4, channels))
        self._fading = False

    def retune(self, tuning: Tuning | None) -> None:
        self._drop_faded()
        self._move_level()
        if not self._orders:
            self._work[_LOST] = 1.0
        wanted = landings(tuning, self._fs, self._harmonics) if tuning else {}
        added = [order for order in wanted if order not in self._orders]
        self._orders += added
        self._lines = np.concatenate([self._lines, np.ones((len(added), 4))])
        fresh = np.zeros((len(added), *self._phasors.shape[1:]))
        self._phasors = np.concatenate([self._phasors, fresh])
        self._lines[:, _WANTED] = [order in wanted for order in self._orders]
        self._fading = len(wanted) < len(self._orders)
        if tuning:
            self._aim(wanted, tuning.frequency_hz / self._q)

    def process(self, x: Samples) -> Samples:
        if self._orders:
            _run(x, self._g, self._fade, self._lines, self._phasors, self._work)
            if self._fading:
                self._drop_faded()
        return x

    def skip(self, missing: int | None) -> None:
        self._move_level()
        self._work[_LOST] = 1.0
        if missing is None or missing > COAST_S * self._fs:
            self._phasors[:] = 0.0
        else:
            turned = (self._phasors[:, 0] + 1j * self._phasors[:, 1]) * self._turns() ** missing
            self._phasors[:, 0], self._phasors[:, 1] = turned.real, turned.imag

    def _aim(self, wanted: dict[int, float], width_hz: float) -> None:
        self._g = float(1 / (1 + np.tan(np.pi * width_hz / self._fs)))
        for order, hz in wanted.items():
            n, angle = self._orders.index(order), 2 * np.pi * hz / self._fs
            self._lines[n, :_DEPTH] = np.cos(angle), np.sin(angle)
            if self._fs / 2 - hz < NYQUIST_SHARE * width_hz:
                self._lines[n, :_DEPTH], self._phasors[n, 1] = (-1.0, 0.0), 0.0

    def _turns(self) -> np.typing.NDArray[np.complex128]:
        return (self._lines[:, _COS] + 1j * self._lines[:, _SIN])[:, None]

    def _move_level(self) -> None:
        """Make the last output the new zero, so that the phasors hold hum and no baseline."""
        turns, last = self._turns(), self._work[_LAST]
        baseline = 2 * (1 - self._g) / self._g * turns / (1 - turns) * last
        self._phasors[:, 0] -= baseline.real
        self._phasors[:, 1] -= baseline.imag
        self._work[_LEVEL] += last
        last[:] = 0.0

    def _drop_faded(self) -> None:
        kept = self._lines[:, _DEPTH:].any(axis=1)
        self._orders = [order for order, keep in zip(self._orders, kept, strict=True) if keep]
        self._lines, self._phasors = self._lines[kept], self._phasors[kept]
        self._fading = not self._lines[:, _WANTED].all()
