"""Cuts a stream into overlapping windows, at a rate no higher than mains harmonics need."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np

from ..compiled import kernel
from ..filter import Samples
from .aliasing import LEAST_RATE_HZ, thinning_factor

THINNING_ORDER = 3
"""Moving averages in a row. Three keep what folds onto 500 Hz down by 36 dB or more."""
SHORTEST_WINDOW = 8
"""Rows."""


@kernel
def _thin(x: Samples, weights: Samples, sums: Samples, phase: int, out: Samples) -> None:
    """Add each row to the three outputs that it counts in, and store each finished one."""
    now, later, last = sums[0], sums[1], sums[2]
    done = 0
    for row in range(x.shape[0]):
        a, b, c = weights[2, phase], weights[1, phase], weights[0, phase]
        for channel in range(x.shape[1]):
            value = x[row, channel]
            now[channel] += a * value
            later[channel] += b * value
            last[channel] += c * value
        phase += 1
        if phase == weights.shape[1]:
            for channel in range(x.shape[1]):
                out[done, channel] = now[channel]
                now[channel], later[channel], last[channel] = later[channel], last[channel], 0.0
            phase = 0
            done += 1


def warm_up() -> None:
    """Compile the loop that only fast streams reach."""
    Segmenter(2 * LEAST_RATE_HZ, 1, 1.0).add(np.zeros((1, 1)))


class Thinner:
    """Makes one point of every `factor` rows, behind a low-pass filter."""

    def __init__(self, factor: int, channels: int) -> None:
        self.factor = factor
        self.delay_rows = (THINNING_ORDER - 1) * factor / 2 if factor > 1 else 0.0
        """By which a point lags the mean of its own rows."""
        self._sums = np.empty((THINNING_ORDER, channels))
        boxes = [np.full(factor, 1 / factor)] * THINNING_ORDER
        taps = np.pad(functools.reduce(np.convolve, boxes), (THINNING_ORDER - 1) // 2)
        self._weights = taps.reshape(THINNING_ORDER, factor)
        self.restart()

    def restart(self) -> None:
        self._sums[:-1] = np.nan  # these outputs lack their start
        self._sums[-1] = 0.0

    def store(self, x: Samples, row: int, points: Samples) -> None:
        """Write into `points` those that `x` completes. `row` rows have gone into it already."""
        filled, phase = divmod(row, self.factor)
        if self.factor == 1:
            points[filled : filled + len(x)] = x
        else:
            _thin(x, self._weights, self._sums, phase, points[filled:])


class Segmenter:
    """Windows that overlap by half. Give it at most `rows_due` rows at a time."""

    def __init__(self, fs: float, channels: int, window_s: float, whole_band: bool = False) -> None:
        self.factor = 1 if whole_band else thinning_factor(fs)
        self.rate = fs / self.factor
        self._hop = max(SHORTEST_WINDOW // 2, int(window_s * self.rate / 2 + 1e-6))
        self.length = 2 * self._hop
        self.hop_rows = self._hop * self.factor
        """Rows of the stream from one window to the next."""
        self._window = np.empty((self.length, channels))
        self._thinner = Thinner(self.factor, channels)
        self.restart()

    def restart(self) -> None:
        """What comes next doesn't follow on."""
        self.rows_due = 2 * self.hop_rows
        """Rows of the stream that the next window still needs."""
        self._thinner.restart()

    def add(self, x: Samples) -> Samples | None:
        """The window that `x` completes, if it does."""
        self._thinner.store(x, 2 * self.hop_rows - self.rows_due, self._window)
        self.rows_due -= len(x)
        if self.rows_due:
            return None
        window, self._window = self._window, np.empty_like(self._window)
        self._window[: self._hop] = window[self._hop :]
        self.rows_due = self.hop_rows
        return window

    def skip(self, missing: int | None) -> None:
        """Leave room for a few lost rows, or start anew after many or an unknown number.

        A window that was thrown away at every gap would never fill on a link that often drops.
        """
        if missing is None or missing >= self.hop_rows:
            self.restart()
            return
        if missing >= self.rows_due:  # the window that ends in the gap is passed over
            missing -= self.rows_due
            self.add(np.full((self.rows_due, self._window.shape[1]), np.nan))
        self.add(np.full((missing, self._window.shape[1]), np.nan))

    def windows(self, x: Samples) -> Iterator[Samples]:
        """Every window that any number of further rows completes."""
        while len(x):
            part, x = x[: self.rows_due], x[self.rows_due :]
            window = self.add(part)
            if window is not None:
                yield window
