"""Jumps with hindsight: find them between blocks, then place each on its very sample."""

from __future__ import annotations

import math

import numpy as np

from ..filter import Samples
from .course import Course, Jump, subtract_course
from .state import Complexes, Flags, Reals, entry, inner, power

SPANS = (3, 12)
"""Blocks that are compared on either side: few for a large jump, more for a small one."""
BREAK = 22.0
"""Squared difference between the two sides, in variances, that makes a jump."""
BREAK_IN_MANY = 7.0
"""The same for the mean over very many channels."""
USUAL_REACH = 100.0
"""Blocks on either side whose differences say how much the hum moves without a jump."""
CLEARANCE = 2
"""Nodes on either side of a jump whose windows may touch it."""


@inner
def _differences(values: Complexes, weights: Reals, span: int, change: Reals, noise: Reals) -> None:
    """For a jump just after each node: the squared difference across it, and its variance."""
    nodes, left, right, left_weight, right_weight = len(values), 0j, 0j, 0.0, 0.0
    left_count = right_count = 0  # of nodes with weight, since running sums never return to 0
    for node in range(-span - 1, nodes):
        for k, sign in ((node + 1 + span, 1), (node + 1, -1)):
            if 0 < k < nodes and weights[k] > 0:
                right += sign * weights[k] * values[k]
                right_weight, right_count = right_weight + sign * weights[k], right_count + sign
        for k, sign in ((node - 1, 1), (node - 1 - span, -1)):
            if k >= 0 and weights[k] > 0:
                left += sign * weights[k] * values[k]
                left_weight, left_count = left_weight + sign * weights[k], left_count + sign
        if node >= 0:
            change[node], noise[node] = 0.0, math.inf
            if left_count and right_count and left_weight > 0 and right_weight > 0:
                to_left, to_right = 1 / left_weight, 1 / right_weight
                change[node], noise[node] = (
                    power(right * to_right - left * to_left),
                    to_left + to_right,
                )


@inner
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


@inner
def _mark_peaks(scores: Reals, limit: float, span: int, marks: Flags) -> None:
    """Mark the middle of each peak above `limit`, unless a jump near it is marked already."""
    for node in range(len(scores)):
        if scores[node] <= limit:
            continue
        first, stop = max(node - span - 2, 0), min(node + span + 3, len(scores))
        highest, moment, total = True, 0.0, 0.0
        for k in range(first, stop):
            highest &= not (marks[k] or scores[k] > scores[node])
            top = max(scores[k] - 0.7 * scores[node], 0.0)
            moment, total = moment + k * top, total + top
        if highest:
            marks[int(moment / total + 0.5)] = True


@entry
def mark_breaks(values: Complexes, weights: Reals, marks: Flags) -> None:
    """Mark the last node before each jump. All three are channels × nodes.

    Where samples were lost or epochs joined, all channels jump together, and show it together.
    """
    channels, nodes = values.shape
    change, noise, usual, pooled = (
        np.empty(nodes),
        np.empty(nodes),
        np.empty(nodes),
        np.empty(nodes),
    )
    for span in SPANS:
        for node in range(nodes):
            pooled[node] = 0.0
        for c in range(channels):
            _differences(values[c], weights[c], span, change, noise)
            _usual(change, noise, usual)
            for node in range(nodes):
                score = change[node] / max(usual[node], noise[node])
                pooled[node] += min(score, BREAK) / channels
                change[node] = change[node] if score > BREAK else 0.0
            _mark_peaks(change, 0.0, span, marks[c])
        for c in range(channels):
            _mark_peaks(pooled, BREAK_IN_MANY + (BREAK - BREAK_IN_MANY) / channels, span, marks[c])


def _around(course: Course, channel: int, node: int) -> tuple[int, Course, Course, Course]:
    """One channel near a jump: its first row, and the course as it is, before and after."""
    first = max(node - 2 * CLEARANCE, 0) // 2 * 2  # even, so that a mirrored line keeps its sign
    nodes = np.arange(first, min(node + 2 + 2 * CLEARANCE, len(course.angles)))
    levels, angles = course.levels[channel : channel + 1], course.angles[nodes]
    as_is, before, after = (
        course._replace(angles=angles, levels=levels.take(at, axis=2))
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
    reach = (3 + 2 * CLEARANCE) * course.grid.rows
    if not first - reach < jump.node * course.grid.rows < first + len(x) + reach:
        return
    origin, as_is, before, after = _around(course, jump.channel, jump.node)
    end = origin + (len(as_is.angles) - 1) * course.grid.rows
    for side, start, stop in ((before, origin, jump.row), (after, jump.row, end)):
        start, stop = max(start, first), min(stop, first + len(x))
        if start < stop:
            patch = np.zeros((stop - start, 1))
            subtract_course(side._replace(levels=side.levels - as_is.levels), patch, start - origin)
            x[start - first : stop - first, jump.channel] += patch[:, 0]
