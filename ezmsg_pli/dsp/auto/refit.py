"""Fit the hum to a whole stretch of signal, given a rough course of the mains phase.

The model is the live one. Measuring and fitting alternate, since a measurement is best made on a
residual that holds no other line. Jumps cut a channel into pieces, each with a mean of its own.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from ..compiled import kernel
from ..filter import Samples
from . import amplitudes, phase
from .breaks import CLEARANCE, mark_breaks, place_jump
from .course import Course, Jump, measure_course
from .grid import TAU, Grid
from .lines import (
    CONFIRM,
    LIVELY,
    MERGED_HZ,
    SHRINK,
    SPELL_S,
    line_evidence,
    liveliness,
    locate,
    may_wander,
    usual_scatter,
)
from .neighbours import remove_neighbours
from .smoother import Smoother, make_smoother, smooth
from .state import TINY, Complexes, Flags, Indices, Reals, Records, direction, inner, power, records
from .subtract import Hum, make_hum

MOST_PASSES = 4
MOST_ROUNDS = 3
SETTLED_PHASE = 0.02
"""Radians. The phase is fitted again after a larger correction than this."""
SETTLED_NOISE = 1.3
"""Everything is measured again if that would lower the noise by this factor."""
TRIAL_NODES = 100
STEADY = 0.5
"""A line that strays from its mean by more than this share of its power says nothing of others."""
FREQUENCY_DOUBT = 0.05
"""Radians a block by which the rough course may be off at its start."""
MISFIT_BLOCKS = 10.0


class Fit(NamedTuple):
    course: Course
    values: Complexes
    weights: Reals
    """Channels × lines × nodes, both."""
    pieces: Records
    """Rows of channel, first node and the node after the last."""
    shapes: Records
    """Pieces × lines."""
    gains: Reals
    """Channels × nodes: the gain less 1."""
    work: Reals


@inner
def _describe(
    values: Complexes, weights: Reals, gains: Reals, spell: int, usual: float, shape: Records
) -> None:
    """The mean of one line over one piece, how sure it is, and how far the line strays from it."""
    total, weight = 0j, 0.0
    for k in range(len(values)):
        total, weight = total + weights[k] * values[k], weight + weights[k]
    mean = total * (1 / weight) if weight > 0 else 0j
    along, last = direction(mean), 0j
    radial = across = lively = lively_power = spells = 0.0
    for first in range(0, len(values), spell):
        part, part_weight, energy, gain = 0j, 0.0, 0.0, 0.0
        for k in range(first, min(first + spell, len(values))):
            part, part_weight = part + weights[k] * values[k], part_weight + weights[k]
            energy, gain = energy + weights[k] * power(values[k]), gain + weights[k] * gains[k]
        if part_weight > 0:
            part *= 1 / part_weight
            apart = (part - mean * (1 + gain / part_weight)) * along.conjugate()
            radial += part_weight * apart.real**2
            across += part_weight * apart.imag**2
            lively += liveliness(part, last, part_weight, energy, spell)
            lively_power += part_weight * power(part)
            last, spells = part, spells + 1
    shape.along, weight = along, weight + TINY
    shape.score = power(mean) * weight / max((radial + across + 2 * usual) / (spells + 1), 0.1)
    shape.size = (
        math.sqrt(power(mean)) * (1 - SHRINK / shape.score) if shape.score > SHRINK else 0.0
    )
    shape.liveliness = lively / (spells + 3)
    shape.power = lively_power / weight if shape.liveliness > LIVELY / 4 else shape.size**2
    shape.radial_misfit = max(radial - 0.7 * spells, 0.0) / weight
    shape.tangential_misfit = max(across - 0.7 * spells, 0.0) / weight


@kernel
def _describe_all(fit: Fit, wanted: Flags, step: float) -> None:
    grid = fit.course.grid
    spell = max(1, round(SPELL_S / grid.block_s))
    for line in range(grid.lines):
        usual = usual_scatter(grid, step, line)
        for index in range(len(fit.pieces) if wanted[line] else 0):
            c, first, stop = fit.pieces[index]
            values, weights = fit.values[c, line, first:stop], fit.weights[c, line, first:stop]
            _describe(
                values, weights, fit.gains[c, first:stop], spell, usual, fit.shapes[index, line]
            )


@inner
def _pool(fit: Fit, index: int, telling: Flags, for_phase: bool) -> None:
    """Add what one piece says about the phase, or about its gain, to the sums in `work`."""
    c, first, stop = fit.pieces[index]
    pull, stiffness, variance, gains = fit.work[0], fit.work[1], fit.work[2], fit.gains[c]
    for line in range(len(telling)):
        shape = fit.shapes[index, line]
        strays = shape.radial_misfit + shape.tangential_misfit >= STEADY * shape.size**2
        if not telling[line] or strays:
            continue
        values, weights = fit.values[c, line], fit.weights[c, line]
        misfit = MISFIT_BLOCKS * (shape.tangential_misfit if for_phase else shape.radial_misfit)
        for k in range(first, stop):
            apart = values[k] * shape.along.conjugate() - shape.size
            lever = shape.size * ((line + 1) * (1 + gains[k]) if for_phase else 1.0)
            discount = 1 / (1 + misfit * weights[k])
            trust = discount * weights[k] * lever
            pull[k] += trust * (apart.imag if for_phase else apart.real)
            stiffness[k] += trust * lever
            variance[k] += trust * lever * discount / 2


@inner
def _solve(work: Reals, first: int, stop: int) -> None:
    """Turn the pooled sums into a value in row 0 and its weight in row 1, and clear row 2."""
    for k in range(first, stop):
        if work[2, k] > 0:
            work[0, k], work[1, k] = work[0, k] / work[1, k], work[1, k] * (work[1, k] / work[2, k])
        work[2, k] = 0.0


@inner
def _clear(work: Reals, first: int, stop: int) -> None:
    for k in range(first, stop):
        work[0, k] = work[1, k] = work[2, k] = 0.0


@kernel
def _pool_phase(fit: Fit, telling: Flags) -> None:
    _clear(fit.work, 0, fit.work.shape[1])
    for index in range(len(fit.pieces)):
        _pool(fit, index, telling, True)
    _solve(fit.work, 0, fit.work.shape[1])


@kernel
def _fit_gains(fit: Fit, telling: Flags, smoother: Smoother) -> None:
    work = fit.work
    for index in range(len(fit.pieces)):
        c, first, stop = fit.pieces[index]
        _clear(work, first, stop)
        _pool(fit, index, telling, False)
        _solve(work, first, stop)
        smooth(smoother, work[0, first:stop], work[1, first:stop], work[2, first:stop], 1.0, 0.0)
        for k in range(first, stop):
            fit.gains[c, k] = work[0, k]


@kernel
def _fit_lines(fit: Fit, smoother: Smoother) -> None:
    for index in range(len(fit.pieces)):
        c, first, stop = fit.pieces[index]
        count = stop - first
        radial, across, weights = fit.work[0, :count], fit.work[1, :count], fit.work[2, :count]
        guide, nothing = fit.work[3, :count], fit.work[4, :count]
        for line in range(len(fit.course.on)):
            shape = fit.shapes[index, line]
            if not fit.course.on[line]:
                continue
            own = shape.power > 0
            for k in range(count):
                apart = fit.values[c, line, first + k] * shape.along.conjugate() - shape.size
                guide[k], weights[k] = (
                    shape.size * fit.gains[c, first + k],
                    2 * fit.weights[c, line, first + k],
                )
                radial[k], across[k] = (apart.real, apart.imag) if own else (guide[k], 0.0)
            if own:
                smooth(smoother, radial, weights, guide, shape.power, 0.0)
                smooth(smoother, across, weights, nothing, shape.power, 0.0)
            for k in range(count):
                fit.course.levels[c, line, first + k] = shape.along * complex(
                    shape.size + radial[k], across[k]
                )


def _cut_at_jumps(values: Complexes, weights: Reals, on: Flags) -> Records:
    """The pieces between the jumps of each channel's largest line. Clears the weights at jumps."""
    (channels, _, nodes), lines, pieces = values.shape, np.flatnonzero(on), []
    spells = np.arange(0, nodes, 16)
    sizes = [np.abs(np.add.reduceat(values[:, line], spells, axis=1)).sum(axis=1) for line in lines]
    main, marks = (
        (np.arange(channels), lines[np.argmax(sizes, axis=0)]),
        np.zeros((channels, nodes), bool),
    )
    mark_breaks(values[main], weights[main], marks)
    for channel, weight in enumerate(weights):
        edges = [0, *(np.flatnonzero(marks[channel, :-1]) + 1), nodes]
        for edge in edges[1:-1]:
            weight[:, max(edge - CLEARANCE, 0) : edge + CLEARANCE] = 0.0
        pieces += [(channel, first, stop) for first, stop in itertools.pairwise(edges)]
    return np.array(pieces, np.int64)


def _measure(course: Course, points: Samples, with_tones: Indices) -> tuple[Fit, Indices]:
    grid, (channels, lines, nodes) = course.grid, course.levels.shape
    values, weights = measure_course(course, points)
    drift = course.angles - TAU * grid.nominal_hz * grid.block_s * np.arange(nodes)
    with_tones = remove_neighbours(values[:, 0], with_tones, drift, grid.block_s)
    pieces = _cut_at_jumps(values, weights, course.on)
    fields = ("size", "score", "liveliness", "power", "radial_misfit", "tangential_misfit")
    shapes = records((len(pieces), lines), along=complex, **dict.fromkeys(fields, float))
    gains, work = np.zeros((channels, nodes)), np.zeros((5, nodes))
    return Fit(course, values, weights, pieces, shapes, gains, work), with_tones


def _is_settled(fit: Fit, points: Samples) -> bool:
    """Measure a short stretch again: do the lines, now subtracted, still leak into each other?"""
    course = fit.course
    first = max(len(course.angles) - TRIAL_NODES, 0) // 4 * 2
    span, size = slice(first, first + TRIAL_NODES), course.grid.points
    trial = course._replace(angles=course.angles[span], levels=course.levels[..., span].copy())
    _, new = measure_course(trial, points[first * size : (first + len(trial.angles) - 1) * size])
    old = fit.weights[..., span][..., 2:-1]
    new, old = (np.sum(w, axis=2) / np.maximum(np.count_nonzero(w, axis=2), 1) for w in (new, old))
    rise = np.log((new + TINY) / (old + TINY))[:, course.on]
    return bool(
        rise.mean(axis=0).max() < math.log(SETTLED_NOISE)
        and rise.max() < math.log(4 * SETTLED_NOISE)
    )


def _confirm(fit: Fit, typical: Hum) -> None:
    grid, distinct = fit.course.grid, typical.room_hz >= MERGED_HZ
    _describe_all(fit, distinct, typical.clock["step"][0])
    for line in np.flatnonzero(distinct):
        score, lively = fit.shapes["score"][:, line], fit.shapes["liveliness"][:, line].max()
        lively *= may_wander(grid, typical, line)
        fit.course.on[line] |= (
            line_evidence(score.max(), score.mean(), lively, len(score)) >= CONFIRM
        )


def _fit_phase(fit: Fit, telling: Flags, smoother: Smoother) -> float:
    """Correct the course's phase, and the values with it. Returns the size of the correction."""
    angles = fit.course.angles
    _pool_phase(fit, telling)
    if not fit.work[1].any():
        return 0.0
    straight = np.linspace(angles[0], angles[-1], len(angles))
    curve = angles - straight + np.clip(fit.work[0], -1, 1)
    smooth(smoother, curve, fit.work[1], fit.work[2], 1.0, FREQUENCY_DOUBT)
    correction = straight + curve - angles
    for line in np.flatnonzero(telling):
        fit.values[:, line] *= np.exp(-1j * (line + 1) * correction)
    angles += correction
    return float(correction.std())


def refit(grid: Grid, points: Samples, angles: Reals, on: Flags) -> tuple[Course, list[Jump]]:
    """`angles` is the rough phase at each node, and `on` the lines that are known to be there."""
    nodes, typical = len(angles), make_hum(grid, 1)
    typical = typical._replace(clock=typical.clock.view(np.recarray))
    typical.clock["step"] = (angles[-1] - angles[0]) / ((nodes - 1) * grid.rows)
    for line in range(grid.lines):
        locate(grid, typical, line)
    mirrored, distinct = typical.mirrored, typical.room_hz >= MERGED_HZ
    levels = np.zeros((points.shape[1], grid.lines, nodes), complex)
    course = Course(grid, angles.copy(), levels, on & distinct, mirrored)
    course.on[0] |= not course.on.any()
    for_phase, for_gains, for_lines = (
        make_smoother(models, nodes, grid.block_s)
        for models in (phase.PHASE_MODELS, amplitudes.GAIN_MODELS, amplitudes.OWN_MODELS)
    )
    telling, step, with_tones = ~mirrored, typical.clock["step"][0], np.arange(points.shape[1])
    for _ in range(MOST_PASSES):
        fit, with_tones = _measure(course, points, with_tones)
        _confirm(fit, typical)
        for _ in range(MOST_ROUNDS):
            moved = _fit_phase(fit, course.on & telling, for_phase)
            if moved > SETTLED_PHASE:
                _describe_all(fit, course.on, step)
            _fit_gains(fit, course.on & telling, for_gains)
            _describe_all(fit, course.on, step)
            if moved <= SETTLED_PHASE:
                break
        _fit_lines(fit, for_lines)
        if _is_settled(fit, points):
            break
    jumps = [
        place_jump(course, points, c, first - 1) for c, first, _ in fit.pieces.tolist() if first
    ]
    return course, jumps
