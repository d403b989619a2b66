"""How a stream is cut into blocks for one mains frequency, and which harmonics it can hold."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..search import FOLDED_HARMONICS
from .state import inner

TAU = 2 * math.pi
LEAST_RATE_HZ = 3600.0
"""Faster streams are measured on means of several rows, at between this rate and twice it."""
MOST_HARMONICS = 24
"""Up to 1.2 kHz or more, beyond which mains has next to no power."""
SHORTEST_BLOCK_S = 0.014
"""A faster supply has several periods in a block, so that the work stays the same."""
SHORTEST_BLOCK_POINTS = 4
"""With fewer, a line can't be told from the noise beside it."""


class Grid(NamedTuple):
    """A block is a whole number of mains periods, as nearly as the rate allows: usually one."""

    fs: float
    nominal_hz: float
    thin: int
    """Rows that are averaged into one point."""
    points: int
    """Points in a block."""
    rows: int
    """Rows in a block."""
    block_s: float
    lines: int
    """Harmonics that are measured, the fundamental included."""


def make_grid(fs: float, nominal_hz: float) -> Grid:
    thin = max(1, int(fs // max(LEAST_RATE_HZ, 20 * nominal_hz)))
    rate = fs / thin
    periods = math.ceil(nominal_hz * max(SHORTEST_BLOCK_S, (SHORTEST_BLOCK_POINTS - 0.5) / rate))
    points = round(periods * rate / nominal_hz)
    unfolded = int(rate * (0.505 if thin == 1 else 0.42) / nominal_hz)
    lines = min(max(unfolded, FOLDED_HARMONICS), MOST_HARMONICS)
    return Grid(float(fs), float(nominal_hz), thin, points, points * thin, points / rate, lines)


@inner
def landing_hz(grid: Grid, step: float, line: int) -> float:
    """Where a line appears after sampling, if the mains phase gains `step` radians a row."""
    turns = (line + 1) * step / TAU
    return abs(turns - math.floor(turns + 0.5)) * grid.fs
