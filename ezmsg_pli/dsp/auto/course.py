"""The hum over a whole stretch of signal, as offline work holds it: measured and subtracted."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..filter import Samples
from .grid import Grid
from .measure import Meter, choose_lines, make_meter, measure
from .state import Complexes, Flags, Reals, entry, inner
from .subtract import Hum, amplitude_of, make_hum, set_amplitude, subtract

SETTLING_BLOCKS = 50
"""Measured once in advance, so that the noise floor is known from the first block."""


class Jump(NamedTuple):
    channel: int
    node: int
    """The last node before it, give or take one."""
    row: int
    """The first row after it."""


class Course(NamedTuple):
    """Phase and amplitudes at nodes: the starts of the blocks. Between nodes they are linear."""

    grid: Grid
    angles: Reals
    levels: Complexes
    """Channels × lines × nodes."""
    on: Flags
    mirrored: Flags


@inner
def _set_hum(course: Course, hum: Hum, node: int, before: int) -> None:
    """The hum at a node, moving as it does from node `before` to the next node."""
    after = min(node + 1, len(course.angles) - 1)
    clock, levels, share = hum.clock[0], course.levels, 1 / (after - before)
    clock.angle, clock.odd = course.angles[node], node * course.grid.rows % 2
    clock.step = (course.angles[after] - course.angles[before]) * share / course.grid.rows
    for line in range(len(course.on)):
        hum.on[line], hum.mirrored[line] = course.on[line], course.mirrored[line]
        if course.on[line]:
            for c in range(len(levels)):
                slope = (levels[c, line, after] - levels[c, line, before]) * share
                set_amplitude(hum, line, c, levels[c, line, node], slope)


@entry
def _measure_course(
    course: Course, points: Samples, meter: Meter, hum: Hum, values: Complexes, weights: Reals
) -> None:
    grid = course.grid
    last = len(points) // grid.points - 1  # the nodes from 2 to this one have a whole window
    for count in range(-max(min(SETTLING_BLOCKS, last - 2), 0), last - 1):
        node = 2 + abs(count)
        _set_hum(course, hum, node, node - 1)
        choose_lines(meter, hum, node)
        measure(grid, meter, hum, points[(node - 1) * grid.points - 1 :])
        for line in range(grid.lines):
            for c in range(points.shape[1] if meter.due[line] else 0):
                reading = meter.readings[line, c]
                values[c, line, node] = amplitude_of(hum, line, c) + reading.error
                weights[c, line, node] = reading.weight


def measure_course(course: Course, points: Samples) -> tuple[Complexes, Reals]:
    """Each line's amplitude at each node, and its weight. `course` is the estimate so far."""
    grid, channels = course.grid, points.shape[1]
    values, weights = np.zeros(course.levels.shape, complex), np.zeros(course.levels.shape)
    meter, hum = make_meter(grid, channels), make_hum(grid, channels)
    _measure_course(course, points, meter, hum, values, weights)
    return values, weights


@entry
def _subtract_course(course: Course, hum: Hum, x: Samples, first: int, thin: int) -> None:
    rows, done = course.grid.rows, 0
    while done < len(x):
        node, within = divmod(first + done * thin, rows)
        part = x[done : done + (rows - within) // thin]
        _set_hum(course, hum, node, node)
        subtract(course.grid, hum, part, within, thin)
        done += len(part)


def subtract_course(course: Course, x: Samples, first: int, thin: int = 1) -> None:
    """Take the hum from `x`, which starts at row `first` and has `thin` rows in each of its own."""
    _subtract_course(course, make_hum(course.grid, x.shape[1]), x, first, thin)
