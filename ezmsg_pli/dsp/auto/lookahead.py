"""The live canceller with a delay, in which it refits the recent past with hindsight."""

from __future__ import annotations

from collections import deque

import numpy as np

from ..filter import Filter, Samples
from .canceller import Canceller, Fix
from .hindsight import any_grid, estimate, thinned
from .scouting import FIX_S

HOPS = 2
"""Fits in each lookahead. Every sample is cleaned with at least the rest of it in view."""
HISTORY_S = 12.0
"""The past that is fitted again each time."""
LEAST_HISTORY_S = 3.0
"""With less than this since a gap, the live estimate is the better one."""
WIDE_RIG = 16
"""Channels. Wider rigs know the phase well from less of the past, and can't afford it all."""


class Lookahead(Filter):
    """No row is held back for longer than `lookahead_s`."""

    def __init__(
        self, fs: float, channels: int, mains_hz: float | None, lookahead_s: float
    ) -> None:
        self.scout = Canceller(fs, channels, mains_hz)
        self._fs, self._thin = fs, any_grid(fs, mains_hz).thin
        self._hop = max(1, int(lookahead_s * fs / HOPS / self._thin)) * self._thin
        self._fix_rows = max(1, round(FIX_S * fs))
        history_s = HISTORY_S / (3 if channels > WIDE_RIG else 1)
        self._past: deque[Samples] = deque(maxlen=HOPS + int(history_s * fs / self._hop) + 1)
        """The points of each hop."""
        self._held: deque[Samples] = deque()
        """The rows of each hop: as they came, and as the scout cleaned them."""
        self._current, self._had_gap = np.empty((2, self._hop, channels)), False
        self._filled = 0
        self._fixes: deque[Fix] = deque()

    def process(self, x: Samples) -> Samples:
        finished = [x[:0]]
        while len(x):
            due = min(self._hop - self._filled, self._fix_rows - self._filled % self._fix_rows)
            part, x = x[:due], x[due:]
            rows = slice(self._filled, self._filled + len(part))
            self._current[0, rows] = part
            self._current[1, rows] = self.scout.process(part)
            self._filled = rows.stop
            if len(part) == due and (fix := self.scout.fix()) is not None:
                self._add_fix(fix)
            if self._filled == self._hop:
                self._end_hop()
                if len(self._held) == HOPS:
                    finished.append(self._clean(1))
        return np.concatenate(finished)

    def flush(self) -> Samples | None:
        if self._filled:
            self._end_hop()
        tail = self._clean(len(self._held)) if self._held else None
        self._past.clear()
        self._fixes.clear()
        return tail

    def skip(self, missing: int | None) -> None:
        self.scout.skip(missing)
        self._had_gap = True

    def _add_fix(self, fix: Fix) -> None:
        if not self._fixes or fix.row > self._fixes[-1].row:
            self._fixes.append(fix)

    def _end_hop(self) -> None:
        rows, self._filled = self._current[:, : self._filled].copy(), 0
        self._past.append(thinned(rows[0], self._thin))
        self._held.append(rows)

    def _clean(self, hops: int) -> Samples:
        """Hand over the oldest of the hops that are held."""
        rows = (len(self._past) - 1) * self._hop + self._held[-1].shape[1]
        origin, first = self.scout.rows - rows, rows - sum(hop.shape[1] for hop in self._held)
        while self._fixes and self._fixes[0].row < origin - self._hop:
            self._fixes.popleft()
        fixes = [fix._replace(row=fix.row - origin) for fix in self._fixes]
        x, live = np.concatenate([self._held.popleft() for _ in range(hops)], axis=1)
        if self._had_gap and rows < LEAST_HISTORY_S * self._fs:
            return np.asarray(live)  # the scout remembers what was before the gap
        if fixes and (hum := estimate(self._fs, np.concatenate(self._past), rows, fixes)):
            hum.subtract(x, first)
        return np.asarray(x)
