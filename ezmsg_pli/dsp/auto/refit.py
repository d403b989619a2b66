"""Fit the hum to a whole stretch of signal, given a rough course of the mains phase.

The model is the live one. Measuring and fitting alternate, since a measurement is best made on a
residual that holds no other line.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from ..filter import Samples
from .amplitudes import GAIN_MODELS, LINE_MODELS, widest
from .breaks import CLEARANCE, mark_breaks, place_jump
from .course import Course, Jump, measure_course
from .grid import TAU, Grid
from .lines import MERGED_HZ, SPELL_S, line_evidence, locate, may_wander, needed_evidence
from .neighbours import remove_neighbours
from .phase import PHASE_MODELS
from .pieces import Fit, describe_pieces, fit_gains, fit_line, make_fit, pool_phase
from .smoother import make_smoother, smooth
from .state import Complexes, Flags, Indices, Reals
from .subtract import Hum, make_hum

MOST_PASSES = 4
SETTLED_LEAK = 0.05
"""Everything is measured again if that would change it by this share of the noise's power."""
TRIAL_NODES = 100
"""The stretch on which that is tried."""
MOST_ROUNDS = 4
SETTLED_PHASE = 0.02
"""Radians. The phase is fitted again after a larger correction than this."""
FREQUENCY_DOUBT = 0.05
"""Radians a block by which the rough course may be off at its start."""


def _typical_hum(grid: Grid, angles: Reals) -> Hum:
    """Where the lines land at the mean frequency."""
    hum = make_hum(grid, 1)
    hum.clock["step"] = (angles[-1] - angles[0]) / ((len(angles) - 1) * grid.rows)
    hum = hum._replace(clock=hum.clock.view(np.recarray))  # fields by name, as in a kernel
    for line in range(grid.lines):
        locate(grid, hum, line)
    return hum


def _cut_at_jumps(course: Course, values: Complexes, weights: Reals) -> Indices:
    """The pieces between the jumps of each channel's largest line. Clears the weights at jumps."""
    (channels, _, nodes), lines = values.shape, np.flatnonzero(course.on)
    spells = np.arange(0, nodes, max(1, round(SPELL_S / course.grid.block_s)))
    sizes = [np.abs(np.add.reduceat(values[:, line], spells, axis=1)).sum(axis=1) for line in lines]
    main = (np.arange(channels), lines[np.argmax(sizes, axis=0)])
    marks, pieces = np.zeros((channels, nodes), bool), []
    mark_breaks(values[main], weights[main], marks)
    for channel, weight in enumerate(weights):
        edges = [0, *(np.flatnonzero(marks[channel, :-1]) + 1), nodes]
        for edge in edges[1:-1]:
            weight[:, max(edge - CLEARANCE, 0) : edge + CLEARANCE] = 0.0
        pieces += [(channel, first, stop) for first, stop in itertools.pairwise(edges)]
    return np.array(pieces, np.intp)


def _measure(course: Course, points: Samples, with_tones: Indices) -> tuple[Fit, Indices]:
    """Also takes and returns the channels that may have a tone beside the fundamental."""
    grid, (values, weights) = course.grid, measure_course(course, points)
    drift = course.angles - TAU * grid.nominal_hz * grid.block_s * np.arange(len(course.angles))
    with_tones = remove_neighbours(values[:, 0], weights[:, 0], with_tones, drift, grid.block_s)
    return make_fit(course, values, weights, _cut_at_jumps(course, values, weights)), with_tones


def _confirm_lines(fit: Fit, typical: Hum) -> None:
    grid, step, distinct = fit.course.grid, typical.clock["step"][0], typical.room_hz >= MERGED_HZ
    describe_pieces(fit, distinct, step)
    for line in np.flatnonzero(distinct).tolist():
        scores = fit.shapes["score"][:, line]
        lively = fit.shapes["liveliness"][:, line].max() * may_wander(grid, typical, line)
        evidence = line_evidence(scores.max(), scores.mean(), lively, len(scores))
        fit.course.on[line] |= evidence >= needed_evidence(grid, step, line)


def _fit_phase(fit: Fit, telling: Flags) -> float:
    """Correct the course's phase, and the values with it. Returns the size of the correction."""
    angles, (errors, weights, no_guide) = fit.course.angles, fit.work[:3]
    pool_phase(fit, telling)
    if not weights.any():
        return 0.0
    straight = np.linspace(angles[0], angles[-1], len(angles))
    curve = angles - straight + np.clip(errors, -1, 1)
    smoother = make_smoother(PHASE_MODELS, len(angles), fit.course.grid.block_s)
    smooth(smoother, curve, weights, no_guide, 1.0, math.inf, FREQUENCY_DOUBT)
    correction = straight + curve - angles
    for line in np.flatnonzero(telling):
        fit.values[:, line] *= np.exp(-1j * (line + 1) * correction)
    angles += correction
    return float(correction.std())


def _fit(fit: Fit, typical: Hum) -> None:
    """Gains and phase in turn, then what each line does besides."""
    grid, angles, _, on, mirrored = fit.course
    smoother = make_smoother(GAIN_MODELS, len(angles), grid.block_s)
    for rounds in range(1, MOST_ROUNDS + 1):
        fit_gains(fit, on & ~mirrored, smoother)
        moved = _fit_phase(fit, on & ~mirrored)
        describe_pieces(fit, on, typical.clock["step"][0])
        if rounds > 1 and moved < SETTLED_PHASE:
            break
    smoother = make_smoother(LINE_MODELS, len(angles), grid.block_s)
    for line in np.flatnonzero(on).tolist():
        fit_line(fit, line, smoother, widest(grid, typical, line))


def _is_settled(fit: Fit, points: Samples, with_tones: Indices) -> bool:
    """Measure a short stretch again, to see how much the lines had leaked into each other."""
    course, size = fit.course, fit.course.grid.points
    first = max(len(course.angles) - TRIAL_NODES, 0) // 4 * 2  # even, for mirrored lines
    span = slice(first, first + TRIAL_NODES)
    trial = course._replace(angles=course.angles[span], levels=course.levels[..., span].copy())
    values, weights = measure_course(
        trial, points[first * size :][: (len(trial.angles) - 1) * size]
    )
    weights[with_tones, 0] = 0.0  # these differ by their tones
    weights *= fit.weights[..., span] > 0
    leak = np.mean(weights * np.abs(values - fit.values[..., span]) ** 2, axis=2)[:, course.on]
    return bool(leak.mean(axis=0).max() < SETTLED_LEAK and leak.max() < 10 * SETTLED_LEAK)


def _spare_flat_stretches(course: Course, points: Samples) -> None:
    """Where a channel is clipped or unplugged, there is no hum to take."""
    size = course.grid.points
    blocks = points[: len(points) // size * size].reshape(-1, size, points.shape[1])
    for channel in np.flatnonzero((blocks[1:, -1] == blocks[:-1, 0]).any(axis=0)):
        own = blocks[..., channel]
        flat = np.flatnonzero((np.hstack([own[:-1], own[1:]]) == own[1:, :1]).all(axis=1))
        for node in (flat, flat + 1, flat + 2):
            course.levels[channel, :, node] = 0.0


def refit(grid: Grid, points: Samples, angles: Reals, on: Flags) -> tuple[Course, list[Jump]]:
    """`angles` is the rough phase at each node, and `on` the lines that are known to be there."""
    typical, channels = _typical_hum(grid, angles), points.shape[1]
    on = on & (typical.room_hz >= MERGED_HZ)
    on[0] |= not on.any()
    levels = np.zeros((channels, grid.lines, len(angles)), complex)
    course = Course(grid, angles.copy(), levels, on, typical.mirrored)
    with_tones = np.arange(channels)
    for _ in range(MOST_PASSES):
        fit, with_tones = _measure(course, points, with_tones)
        _confirm_lines(fit, typical)
        _fit(fit, typical)
        pieces, is_settled = fit.pieces.tolist(), _is_settled(fit, points, with_tones)
        del fit  # the next one needs the room
        if is_settled:
            break
    _spare_flat_stretches(course, points)
    return course, [place_jump(course, points, c, first - 1) for c, first, _ in pieces if first]
