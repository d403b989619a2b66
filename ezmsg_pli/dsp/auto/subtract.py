"""Subtract: turn phase and amplitudes into samples, and take them from the signal."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..compiled import kernel
from ..filter import Samples
from .grid import Flags, Grid, Reals, Records, records, turn


class Hum(NamedTuple):
    """The hum around one instant: the start of a block. Within it, amplitudes move linearly."""

    clock: Records
    """One record: the mains phase at that instant, and what it gains each row, in radians."""
    parts: Reals
    """Lines × 4 × channels: real and imaginary amplitude, then their change over one block."""
    on: Flags
    """The lines that are subtracted."""


def make_hum(grid: Grid, channels: int) -> Hum:
    clock = records(1, angle=float, step=float)
    clock["step"] = 2 * math.pi * grid.nominal_hz / grid.fs
    return Hum(clock, np.zeros((grid.lines, 4, channels)), np.zeros(grid.lines, bool))


@kernel
def droop(step: float, thin: int) -> float:
    """What is left of a tone in the mean of `thin` rows."""
    return 1.0 if thin == 1 else math.sin(thin * step / 2) / (thin * math.sin(step / 2))


@kernel
def subtract(grid: Grid, hum: Hum, x: Samples, first: int, thin: int) -> None:
    """Take the hum from `x`, which starts `first` rows after the hum's instant.

    Each row of `x` is the mean of `thin` rows of the stream.
    """
    clock, parts = hum.clock[0], hum.parts
    start = first + thin / 2
    base, advance = turn(clock.angle + clock.step * start), turn(clock.step * thin)
    line_start = line_advance = 1 + 0j
    for line in range(len(hum.on)):
        line_start *= base
        line_advance *= advance
        if not hum.on[line]:
            continue
        wave = line_start * droop((line + 1) * clock.step, thin)
        for row in range(x.shape[0]):
            time = (start + row * thin) / grid.rows
            for c in range(x.shape[1]):
                real = parts[line, 0, c] + time * parts[line, 2, c]
                imag = parts[line, 1, c] + time * parts[line, 3, c]
                x[row, c] -= real * wave.real - imag * wave.imag
            wave *= line_advance


@kernel
def set_amplitude(parts: Reals, line: int, c: int, level: complex, slope: complex) -> None:
    parts[line, 0, c], parts[line, 1, c] = level.real, level.imag
    parts[line, 2, c], parts[line, 3, c] = slope.real, slope.imag
