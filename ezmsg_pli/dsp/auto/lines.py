"""Which harmonics are there, and the mean amplitude of each in each channel."""

from __future__ import annotations

import math

from ..compiled import kernel
from .grid import Grid, Records, landing_hz, power, records
from .subtract import Hum

MEMORY_S = 20.0
"""Of the mean amplitude."""
SPELL_S = 0.3
"""Scatter is judged between means over this long, so that it is that of the spectrum within a
hertz or two of the line. A rhythm of the body then can't pass for a steady tone."""
SCATTER_MEMORY = 30.0
"""Spells."""
USUAL_SCATTER = 2.0
BODY_SCATTER = 30.0
"""Assumed until it has been measured: in general, and where the body has rhythms of its own."""
BODY_BAND_HZ = 30.0
CONFIRM = 11.0
"""Squared mean amplitude, in variances, at which a line is subtracted from then on."""
CONFIRM_IN_MANY = 5.0
"""The same for the mean over very many channels."""
KEEP = 3.0
"""Below this in every channel, a line is dropped."""
SHRINK = 1.0
"""Variances by which each channel's squared amplitude is distrusted."""
LEAST_BLOCKS = 8.0
"""A harmonic must be seen for this long, to tell it from one that folds nearby."""
MERGED_HZ = 0.6
"""Harmonics that land this close together are followed as one, the lowest."""
LOWEST_HZ = 1.5
"""A harmonic that lands below this is left alone: it can't be told from the baseline."""


def make_lines(grid: Grid, channels: int) -> Records:
    """Lines × channels."""
    return records(
        (grid.lines, channels),
        value=complex,  # as just measured
        mean=complex,
        weight=float,  # of the mean
        blocks=float,  # in the mean
        spell_sum=complex,
        spell_weight=float,
        spells=float,
        scatter=float,  # how much noisier the mean is than its weight says
        shape=complex,  # the mean, shrunk by its uncertainty
        power=float,  # of the recent predictions
        radial_misfit=float,
        tangential_misfit=float,
    )


@kernel
def forget(state: Records, landing: float) -> None:
    state.mean = state.shape = state.spell_sum = 0j
    state.weight = state.blocks = state.spell_weight = state.power = 0.0
    state.radial_misfit = state.tangential_misfit = 0.0
    state.spells = 2.0
    state.scatter = BODY_SCATTER if landing < BODY_BAND_HZ else USUAL_SCATTER


@kernel
def significance(state: Records) -> float:
    return float(power(state.mean) * state.weight / state.scatter)


@kernel
def average(grid: Grid, state: Records, value: complex, weight: float, spell_ends: bool) -> None:
    """Add one measurement to a line's mean."""
    if weight > 0:
        state.weight = (1 - grid.block_s / MEMORY_S) * state.weight + weight
        state.mean += (value - state.mean) * (weight / state.weight)
        state.blocks += 1
        state.spell_sum += weight * value
        state.spell_weight += weight
    if spell_ends and state.spell_weight > 0:
        others = 1 - state.spell_weight / state.weight
        if others > 0.3:
            apart = power(state.spell_sum * (1 / state.spell_weight) - state.mean)
            scatter = min(apart * state.spell_weight / others, 6 * state.scatter)
            state.spells = min(state.spells + 1, SCATTER_MEMORY)
            state.scatter += (max(scatter, 0.1) - state.scatter) / state.spells
        state.spell_sum, state.spell_weight = 0j, 0.0


@kernel
def is_distinct(grid: Grid, step: float, line: int) -> bool:
    landing = landing_hz(grid, step, line)
    if (line + 1) * step < 3.0:  # not folded
        return True
    for lower in range(line):
        if abs(landing - landing_hz(grid, step, lower)) < MERGED_HZ:
            return False
    return line == 0 or landing > LOWEST_HZ


@kernel
def line_evidence(best: float, mean: float, channels: int) -> float:
    """A line's case, from its significance in the best channel and in all, beside `CONFIRM`."""
    needed = CONFIRM_IN_MANY + (CONFIRM - CONFIRM_IN_MANY) / channels
    return max(best - math.log(channels), mean * CONFIRM / needed)


@kernel
def _evidence(states: Records, least_blocks: float) -> tuple[float, float]:
    """For one line: its case for being there, comparable with `CONFIRM`, and its power."""
    best = total = size = 0.0
    for c in range(len(states)):
        state = states[c]
        if state.blocks >= least_blocks:
            score = significance(state)
            best, total, size = max(best, score), total + score, size + power(state.mean)
    return line_evidence(best, total / len(states), len(states)), size


@kernel
def _is_lively(states: Records) -> bool:
    """Lines that fold onto each other beat, and are there although their mean is 0."""
    for c in range(len(states)):
        if states[c].power * states[c].weight > 2 * CONFIRM * states[c].scatter:
            return True
    return False


@kernel
def review(grid: Grid, hum: Hum, lines: Records) -> int:
    """Drop the lines that have gone. Confirm at most one, the largest, and return it or −1."""
    step, chosen, largest = hum.clock[0].step, -1, 0.0
    for line in range(grid.lines):
        evidence, size = _evidence(lines[line], 0.0 if hum.on[line] or not line else LEAST_BLOCKS)
        if hum.on[line]:
            stays = evidence >= KEEP or _is_lively(lines[line])
            hum.on[line] = stays and is_distinct(grid, step, line)
        elif evidence >= CONFIRM and size > largest and is_distinct(grid, step, line):
            chosen, largest = line, size
    if chosen < 0:
        return chosen
    hum.on[chosen] = True
    for line in range(grid.lines):  # those that share its window have been measuring it
        landing = landing_hz(grid, step, line)
        near = abs(landing - landing_hz(grid, step, chosen)) * grid.block_s < 0.7
        if near and not hum.on[line]:
            for c in range(lines.shape[1]):
                if lines[line, c].blocks * grid.block_s < 1:
                    forget(lines[line, c], landing)
    return chosen


@kernel
def shrunk(state: Records) -> complex:
    score = significance(state)
    return complex(state.mean * (1 - SHRINK / score)) if score > SHRINK else 0j
