"""The offline fit of amplitudes. Jumps cut a channel into pieces, each with a mean of its own."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .course import Course
from .lines import LIVELY, MISFIT_BLOCKS, SHRINK, SPELL_S, liveliness, usual_scatter
from .smoother import Smoother, smooth
from .state import (
    TINY,
    Complexes,
    Flags,
    Indices,
    Reals,
    Records,
    direction,
    entry,
    inner,
    power,
    records,
)

STEADY = 0.5
"""A line that strays from its mean by more than this share of its power says nothing of others."""
NOISE_SPELL = 0.7
"""What noise adds to one part of a spell's squared mean, in variances. Windows overlap."""


class Fit(NamedTuple):
    course: Course
    values: Complexes
    weights: Reals
    """Channels × lines × nodes, both."""
    pieces: Indices
    """Rows of channel, first node and the node after the last."""
    shapes: Records
    """Pieces × lines."""
    gains: Reals
    """Channels × nodes: the gain less 1."""
    work: Reals


def make_fit(course: Course, values: Complexes, weights: Reals, pieces: Indices) -> Fit:
    channels, lines, nodes = values.shape
    fields = ("size", "score", "liveliness", "power", "radial_misfit", "tangential_misfit")
    shapes = records((len(pieces), lines), along=complex, **dict.fromkeys(fields, float))
    gains, work = np.zeros((channels, nodes)), np.zeros((5, nodes))
    return Fit(course, values, weights, pieces, shapes, gains, work)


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
    shape.power = lively_power / weight if shape.liveliness > LIVELY / 2 else shape.size**2
    shape.radial_misfit = max(radial - NOISE_SPELL * spells, 0.0) / weight
    shape.tangential_misfit = max(across - NOISE_SPELL * spells, 0.0) / weight


@entry
def describe_pieces(fit: Fit, wanted: Flags, step: float) -> None:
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


@entry
def pool_phase(fit: Fit, telling: Flags) -> None:
    """Leave the phase's error at each node in row 0 of `work`, and its weight in row 1."""
    _clear(fit.work, 0, fit.work.shape[1])
    for index in range(len(fit.pieces)):
        _pool(fit, index, telling, True)
    _solve(fit.work, 0, fit.work.shape[1])


@entry
def fit_gains(fit: Fit, telling: Flags, smoother: Smoother) -> None:
    work = fit.work
    for index in range(len(fit.pieces)):
        c, first, stop = fit.pieces[index]
        _clear(work, first, stop)
        _pool(fit, index, telling, False)
        _solve(work, first, stop)
        gains, weights, no_guide = work[0, first:stop], work[1, first:stop], work[2, first:stop]
        smooth(smoother, gains, weights, no_guide, 1.0, math.inf, 0.0)
        for k in range(first, stop):
            fit.gains[c, k] = work[0, k]


@entry
def fit_line(fit: Fit, line: int, smoother: Smoother, width: float) -> None:
    """Set a line's course: its mean, its share of the gain, and its own deviations."""
    for index in range(len(fit.pieces)):
        c, first, stop = fit.pieces[index]
        shape, count = fit.shapes[index, line], stop - first
        radial, across, weights = fit.work[0, :count], fit.work[1, :count], fit.work[2, :count]
        guide, nothing = fit.work[3, :count], fit.work[4, :count]
        for k in range(count):
            apart = fit.values[c, line, first + k] * shape.along.conjugate() - shape.size
            radial[k], across[k] = apart.real, apart.imag
            guide[k] = shape.size * fit.gains[c, first + k]
            weights[k] = 2 * fit.weights[c, line, first + k]
        smooth(smoother, radial, weights, guide, shape.power, width, 0.0)
        smooth(smoother, across, weights, nothing, shape.power, width, 0.0)
        for k in range(count):
            level = shape.along * complex(shape.size + radial[k], across[k])
            fit.course.levels[c, line, first + k] = level
