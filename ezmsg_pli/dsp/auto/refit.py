"""Fit the hum to a whole stretch of signal, given a rough course of the mains phase.

The model is the live one. Measuring and fitting alternate, since a measurement is best made on a
residual that holds no other line. Jumps cut a channel into pieces, each with a mean of its own.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..compiled import kernel
from ..filter import Samples
from . import amplitudes, phase
from .breaks import CLEARANCE, mark_breaks, place_jump
from .course import Course, Jump, measure_course
from .grid import Complexes, Flags, Grid, Reals, Records, landing_hz, power, records
from .lines import (
    BODY_BAND_HZ,
    BODY_SCATTER,
    CONFIRM,
    SHRINK,
    SPELL_S,
    USUAL_SCATTER,
    is_distinct,
    line_evidence,
)
from .measure import is_mirrored
from .smoother import Smoother, make_smoother, smooth

PHASE_ROUNDS = 3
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


@kernel
def _describe(
    values: Complexes, weights: Reals, gains: Reals, spell: int, usual: float, shape: Records
) -> None:
    """The mean of one line over one piece, how sure it is, and how far the line strays from it."""
    total, weight = 0j, 0.0
    for k in range(len(values)):
        total, weight = total + weights[k] * values[k], weight + weights[k]
    mean = total * (1 / weight) if weight > 0 else 0j
    along = mean * (1 / math.sqrt(power(mean))) if power(mean) > 0 else 1 + 0j
    radial = across = changes = spells = 0.0
    last, last_weight = 0j, 0.0
    for first in range(0, len(values), spell):
        part, part_weight = 0j, 0.0
        for k in range(first, min(first + spell, len(values))):
            part += weights[k] * (values[k] - mean * (1 + gains[k]))
            part_weight += weights[k]
        if part_weight > 0:
            apart = part * along.conjugate() * (1 / part_weight)
            radial += part_weight * apart.real**2
            across += part_weight * apart.imag**2
            changes += power(apart - last) / (1 / part_weight + 1 / last_weight)
            last, last_weight, spells = apart, part_weight, spells + 1
    scatter = max((radial + across + 2 * usual) / (spells + 1), 0.1)
    noise = min((changes + 2 * usual) / (spells + 1), scatter)
    shape.score, shape.lively = power(mean) * weight / scatter, 0.0
    shape.along, shape.size, shape.power, shape.radial_misfit, shape.tangential_misfit = (
        along,
        0.0,
        0.0,
        0.0,
        0.0,
    )
    if weight == 0:
        return
    if shape.score > SHRINK:
        shape.size = math.sqrt(power(mean)) * (1 - SHRINK / shape.score)
    shape.radial_misfit = max(radial - 0.7 * spells, 0.0) / weight
    shape.tangential_misfit = max(across - 0.7 * spells, 0.0) / weight
    shape.power = shape.size**2 + max(scatter - 2 * noise, 0.0) * spells / weight


@kernel
def _describe_all(fit: Fit, wanted: Flags, step: float) -> None:
    grid = fit.course.grid
    spell = max(1, round(SPELL_S / grid.block_s))
    for line in range(grid.lines):
        usual = BODY_SCATTER if landing_hz(grid, step, line) < BODY_BAND_HZ else USUAL_SCATTER
        for index in range(len(fit.pieces) if wanted[line] else 0):
            c, first, stop = fit.pieces[index]
            values, weights = fit.values[c, line, first:stop], fit.weights[c, line, first:stop]
            _describe(
                values, weights, fit.gains[c, first:stop], spell, usual, fit.shapes[index, line]
            )


@kernel
def _pool(fit: Fit, index: int, telling: Flags, for_phase: bool) -> None:
    """Add what one piece says about the phase, or about its gain, to the sums in `work`."""
    c, first, stop = fit.pieces[index]
    pull, stiffness, variance, gains = fit.work[0], fit.work[1], fit.work[2], fit.gains[c]
    for line in range(len(telling)):
        shape = fit.shapes[index, line]
        if not telling[line] or shape.size == 0:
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


@kernel
def _solve(work: Reals, first: int, stop: int) -> None:
    """Turn the pooled sums into a value in row 0 and its weight in row 1, and clear row 2."""
    for k in range(first, stop):
        if work[2, k] > 0:
            work[0, k], work[1, k] = work[0, k] / work[1, k], work[1, k] * (work[1, k] / work[2, k])
        work[2, k] = 0.0


@kernel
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
def _fit_lines(fit: Fit, smoother: Smoother, in_detail: bool) -> None:
    for index in range(len(fit.pieces)):
        c, first, stop = fit.pieces[index]
        count = stop - first
        radial, across, weights = fit.work[0, :count], fit.work[1, :count], fit.work[2, :count]
        guide, nothing = fit.work[3, :count], fit.work[4, :count]
        for line in range(len(fit.course.on)):
            shape = fit.shapes[index, line]
            if not fit.course.on[line]:
                continue
            own = shape.power > 0 and (in_detail or shape.power > 2 * shape.size**2)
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
    nodes, pieces = values.shape[2], []
    work, lines = np.empty((3, nodes)), np.flatnonzero(on)
    for channel, (value, weight) in enumerate(zip(values, weights, strict=True)):
        coarse = value[lines, ::8]
        main = lines[np.argmax(np.abs(coarse[:, 1:] * coarse[:, :-1].conj()).sum(axis=1))]
        marks = np.zeros(nodes, bool)
        mark_breaks(value[main], weight[main], work, marks)
        edges = [0, *(np.flatnonzero(marks) + 1), nodes]
        for edge in edges[1:-1]:
            weight[:, max(edge - CLEARANCE, 0) : edge + CLEARANCE] = 0.0
        pieces += [(channel, first, stop) for first, stop in zip(edges, edges[1:], strict=False)]
    return np.array(pieces, np.int64)


def _confirm(fit: Fit, step: float) -> None:
    grid, on = fit.course.grid, fit.course.on
    _describe_all(fit, np.ones_like(on), step)
    for line, scores in enumerate(fit.shapes["score"].T):
        seen = line_evidence(scores.max(), scores.mean(), len(scores)) >= CONFIRM
        on[line] = (on[line] or seen) and is_distinct(grid, step, line)


def _fit_phase(fit: Fit, telling: Flags, smoother: Smoother) -> None:
    angles, lines = fit.course.angles, np.arange(fit.course.grid.lines)
    _pool_phase(fit, telling)
    straight = np.linspace(angles[0], angles[-1], len(angles))
    curve = angles - straight + np.clip(fit.work[0], -1, 1)
    smooth(smoother, curve, fit.work[1], fit.work[2], 1.0, FREQUENCY_DOUBT)
    correction = straight + curve - angles
    np.multiply(fit.values, np.exp(-1j * np.outer(lines + 1, correction)), out=fit.values)
    angles += correction


def refit(grid: Grid, points: Samples, angles: Reals, on: Flags) -> tuple[Course, list[Jump]]:
    """`angles` is the rough phase at each node, and `on` the lines that are known to be there."""
    channels, nodes = points.shape[1], len(angles)
    course = Course(
        grid, angles.copy(), np.zeros((channels, grid.lines, nodes), complex), on.copy()
    )
    step = (angles[-1] - angles[0]) / ((nodes - 1) * grid.rows)
    for_phase, for_gains, for_lines = (
        make_smoother(models, nodes, grid.block_s)
        for models in (phase.MODELS, amplitudes.GAIN_MODELS, amplitudes.OWN_MODELS)
    )
    unmirrored = np.array([not is_mirrored(grid, step, line) for line in range(grid.lines)])
    for is_last in (False, True):
        values, weights = measure_course(course, points)
        pieces = _cut_at_jumps(values, weights, course.on)
        fields = ("size", "score", "lively", "power", "radial_misfit", "tangential_misfit")
        shapes = records((len(pieces), grid.lines), along=complex, **dict.fromkeys(fields, float))
        fit = Fit(
            course,
            values,
            weights,
            pieces,
            shapes,
            np.zeros((channels, nodes)),
            np.zeros((5, nodes)),
        )
        _confirm(fit, step)
        for _ in range(2):
            _fit_phase(fit, course.on & unmirrored, for_phase)
            _describe_all(fit, course.on, step)
            _fit_gains(fit, course.on & unmirrored, for_gains)
            _describe_all(fit, course.on, step)
        _fit_lines(fit, for_lines, is_last)
    jumps = [place_jump(course, points, c, first - 1) for c, first, _ in pieces.tolist() if first]
    return course, jumps
