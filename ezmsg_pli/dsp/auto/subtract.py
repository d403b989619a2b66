"""Subtract: turn phase and amplitudes into samples, and take them from the signal."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..aligned import aligned_zeros
from ..filter import Samples
from .grid import TAU, Grid
from .state import Flags, Reals, Records, inner, records, turn


class Hum(NamedTuple):
    """The hum around one instant: the start of a block. Within it, amplitudes move linearly."""

    clock: Records
    """One record: the mains phase at that instant and what it gains each row, in radians, and
    whether an odd number of rows went before."""
    parts: Reals
    """Lines × 4 × channels: real and imaginary amplitude, then their change over one block."""
    on: Flags
    """The lines that are subtracted."""
    mirrored: Flags
    """Lines so near to Nyquist that they merge with their mirror image. Such a line has no phase:
    it is a real amplitude, whose sign alternates from row to row."""
    room_hz: Reals
    """From each line to the nearest lower harmonic, onto whose neighbourhood it may have folded."""


def make_hum(grid: Grid, channels: int) -> Hum:
    clock = records(1, angle=float, step=float, odd=int)
    clock["step"] = TAU * grid.nominal_hz / grid.fs
    parts = aligned_zeros(grid.lines, 4, channels)
    on, mirrored = np.zeros((2, grid.lines), bool)
    return Hum(clock, parts, on, mirrored, np.full(grid.lines, np.inf))


@inner
def tick(grid: Grid, hum: Hum, angle: float) -> None:
    """Move the instant on by a block, in which the phase gains `angle`."""
    clock = hum.clock[0]
    clock.angle, clock.odd = (clock.angle + angle) % TAU, (clock.odd + grid.rows) % 2


@inner
def oscillator(hum: Hum, line: int, row: float) -> tuple[complex, float]:
    """A line's wave `row` rows after the instant, and its radians a row. Row 0 spans 0 to 1."""
    clock = hum.clock[0]
    if hum.mirrored[line]:
        return turn(math.pi * (clock.odd + row - 0.5)), math.pi
    return turn((line + 1) * (clock.angle + clock.step * row)), (line + 1) * clock.step


@inner
def droop(step: float, thin: int) -> float:
    """What is left of a tone in the mean of `thin` rows."""
    return 1.0 if thin == 1 else math.sin(thin * step / 2) / (thin * math.sin(step / 2))


@inner
def subtract(grid: Grid, hum: Hum, x: Samples, first: int, thin: int) -> None:
    """Take the hum from `x`, which starts `first` rows after the hum's instant.

    Each row of `x` is the mean of `thin` rows of the stream.
    """
    parts, start = hum.parts, first + thin / 2
    for line in range(len(hum.on)):
        if not hum.on[line]:
            continue
        wave, step = oscillator(hum, line, start)
        wave, advance = wave * droop(step, thin), turn(step * thin)
        for row in range(x.shape[0]):
            time = (start + row * thin) / grid.rows
            for c in range(x.shape[1]):
                real = parts[line, 0, c] + time * parts[line, 2, c]
                imag = parts[line, 1, c] + time * parts[line, 3, c]
                x[row, c] -= real * wave.real - imag * wave.imag
            wave *= advance


@inner
def amplitude_of(hum: Hum, line: int, c: int) -> complex:
    return complex(hum.parts[line, 0, c], hum.parts[line, 1, c]) if hum.on[line] else 0j


@inner
def set_amplitude(hum: Hum, line: int, c: int, level: complex, slope: complex) -> None:
    parts = hum.parts
    parts[line, 0, c], parts[line, 1, c] = level.real, level.imag
    parts[line, 2, c], parts[line, 3, c] = slope.real, slope.imag
