"""Jumps with hindsight: find them between blocks, then place each on its very sample."""

from __future__ import annotations

import math

import numpy as np

from ..compiled import kernel
from ..filter import Samples
from .course import Course, Jump, subtract_course
from .grid import Complexes, Flags, Reals, power

SPANS = (3, 12)
"""Blocks that are compared on either side: few for a large jump, more for a small one."""
BREAK = 22.0
"""Squared difference between the two sides, in variances, that makes a jump."""
USUAL_REACH = 100.0
"""Blocks on either side whose differences say how much the hum moves without a jump."""
CLEARANCE = 2
"""Nodes on either side of a jump whose windows may touch it."""


@kernel
def _differences(values: Complexes, weights: Reals, span: int, change: Reals, noise: Reals) -> None:
    """For a jump just after each node: the squared difference across it, and its variance."""
    nodes = len(values)
    for node in range(nodes):
        left = right = 0j
        left_weight = right_weight = 0.0
        for k in range(max(node - span, 0), node):
            left, left_weight = left + weights[k] * values[k], left_weight + weights[k]
        for k in range(node + 2, min(node + 2 + span, nodes)):
            right, right_weight = right + weights[k] * values[k], right_weight + weights[k]
        change[node], noise[node] = 0.0, math.inf
        if left_weight > 0 and right_weight > 0:
            change[node] = power(right * (1 / right_weight) - left * (1 / left_weight))
            noise[node] = 1 / left_weight + 1 / right_weight


@kernel
def _usual(change: Reals, noise: Reals, usual: Reals) -> None:
    """The running mean of `change` from both sides, hardly moved by a jump."""
    nodes = len(change)
    for node in range(nodes):
        usual[node] = 0.0
    for direction in (1, -1):
        level = count = 0.0
        for k in range(nodes):
            node = k if direction > 0 else nodes - 1 - k
            if noise[node] < math.inf:
                count = min(count + 1, USUAL_REACH)
                limit = 4 * max(level, noise[node]) if count > 10 else math.inf
                level += (min(change[node], limit) - level) / count
            usual[node] += level / 2


@kernel
def _best_split(values: Complexes, weights: Reals, first: int, stop: int) -> int:
    """The node after which a step best explains some nodes."""
    whole, whole_weight = 0j, 0.0
    for k in range(first, stop):
        whole, whole_weight = whole + weights[k] * values[k], whole_weight + weights[k]
    best, best_fit, tied, left, left_weight = first, -1.0, first, 0j, 0.0
    for k in range(first, stop - 1):
        left, left_weight = left + weights[k] * values[k], left_weight + weights[k]
        if 0 < left_weight < whole_weight * (1 - 1e-9):
            fit = power(left) / left_weight + power(whole - left) / (whole_weight - left_weight)
            if fit > best_fit:
                best, best_fit = k, fit
            if fit == best_fit:
                tied = k
    return (best + tied) // 2


@kernel
def mark_breaks(values: Complexes, weights: Reals, work: Reals, marks: Flags) -> None:
    """Mark the last node before each jump of one line in one channel."""
    change, noise, usual, nodes = work[0], work[1], work[2], len(values)
    for span in SPANS:
        _differences(values, weights, span, change, noise)
        _usual(change, noise, usual)
        for node in range(nodes):
            if change[node] <= BREAK * max(usual[node], noise[node]):
                continue
            first, stop = max(node - span - 2, 0), min(node + span + 4, nodes)
            highest = True
            for k in range(first, stop):
                rival = change[k] > change[node] and change[k] > BREAK * noise[k]
                highest &= not (marks[k] or rival)
            if highest:
                marks[_best_split(values, weights, first, stop)] = True


def _around(course: Course, channel: int, node: int) -> tuple[int, Course, Course, Course]:
    """One channel near a jump: its first row, and the course as it is, before and after."""
    first, stop = max(node - 2 * CLEARANCE, 0), min(node + 2 + 2 * CLEARANCE, len(course.angles))
    levels, nodes = course.levels[channel : channel + 1], np.arange(first, stop)
    as_is, before, after = (
        Course(
            course.grid, course.angles[first:stop], np.ascontiguousarray(levels[..., at]), course.on
        )
        for at in (nodes, np.minimum(nodes, node), np.maximum(nodes, node + 1))
    )
    return first * course.grid.rows, as_is, before, after


def place_jump(course: Course, points: Samples, channel: int, node: int) -> Jump:
    """The row at which switching from the old hum to the new leaves the smoothest signal."""
    thin = course.grid.thin
    first, as_is, *sides = _around(course, channel, node)
    count = (len(as_is.angles) - 1) * course.grid.points
    old, new = (points[first // thin :][:count, channel, None].copy() for _ in sides)
    for residual, side in zip((old, new), sides, strict=True):
        subtract_course(side, residual, 0, thin)
    with np.errstate(invalid="ignore"):
        steps = np.hstack([old[1:] - old[:-1], new[1:] - old[:-1], new[1:] - new[:-1]])
    before, across, after = np.where(np.isfinite(steps), steps**2, 0).T
    cost = np.cumsum(before - after) - before + across
    return Jump(channel, node, first + (int(np.argmin(cost)) + 1) * thin)


def sharpen(course: Course, jump: Jump, x: Samples, first: int) -> None:
    """Mend `x`, which starts at row `first` and had the course taken from it as if smooth."""
    origin, as_is, before, after = _around(course, jump.channel, jump.node)
    end = origin + (len(as_is.angles) - 1) * course.grid.rows
    for side, start, stop in ((before, origin, jump.row), (after, jump.row, end)):
        start, stop = max(start, first), min(stop, first + len(x))
        if start < stop:
            patch = np.zeros((stop - start, 1))
            subtract_course(side._replace(levels=side.levels - as_is.levels), patch, start - origin)
            x[start - first : stop - first, jump.channel] += patch[:, 0]
