"""Which harmonics are there, and the mean amplitude of each in each channel."""

from __future__ import annotations

import math

from ..search import BODY_BAND_HZ, FOLDED_HARMONICS
from .grid import Grid, landing_hz
from .state import TINY, Flags, Records, direction, inner, power, records
from .subtract import Hum

MEMORY_S = 20.0
"""Of the mean amplitude."""
SPELL_S = 0.3
"""Scatter is judged between means over this long, so that it is that of the spectrum within a
hertz or two of the line. A rhythm of the body then can't pass for a steady tone."""
SCATTER_MEMORY = 30.0
"""Spells."""
USUAL_SCATTER = 2.0
BODY_SCATTER = 12.0
"""Assumed until it has been measured: in general, and where the body has rhythms of its own."""
CONFIRM = 11.0
"""Squared mean amplitude, in variances, at which a line is subtracted from then on."""
CONFIRM_IN_MANY = 5.0
"""The same for the mean over very many channels."""
BODY_COST = 3.0
"""A line that folds among the body's rhythms needs this many times the evidence."""
KEEP = 3.0
"""Below this in every channel, a line is dropped."""
SHRINK = 1.0
"""Variances by which each channel's squared amplitude is distrusted."""
LIVELY = 3.5
"""A line whose phase wanders has no mean. It is there if pairs of spells stand out this far."""
LIVELY_LUCK = 0.25
"""What chance adds to the liveliest channel, for each e-fold of channels."""
LIVELY_MEMORY = 6.0
"""Spells."""
MISFIT_BLOCKS = 10.0
"""A line that goes its own way does so for about this long, so that it doesn't average out."""
LEAST_BLOCKS = 4.0
LEAST_BEATS = 3.0
"""A harmonic must be seen for this long, and for this many beats with one that lands nearby."""
UNSEARCHED_BLOCKS = 20.0
"""The search doesn't measure high harmonics, so their noise is still to be learnt."""
MERGED_HZ = 0.6
"""Harmonics that land this close together are followed as one, the lowest."""
CROWDED_HZ = 8.0
"""Harmonics that land this close together see each other's errors."""
MIRROR_HZ = 0.5
"""A line this close to Nyquist merges with its own mirror image."""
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
        shape=complex,  # the mean, shrunk by its uncertainty
        along=complex,  # its direction, kept steady
        power=float,  # of the recent predictions
        radial_misfit=float,
        tangential_misfit=float,
        scatter=float,  # how much noisier the mean is than its weight says
        spells=float,  # in the scatter
        liveliness=float,
        lively_power=float,
        spell_blocks=float,
        spell_sum=complex,
        spell_weight=float,
        spell_energy=float,
        last_spell=complex,
    )


@inner
def is_in_body_band(grid: Grid, step: float, line: int) -> bool:
    """Whether a harmonic has folded to where the body has rhythms of its own."""
    return line > 0 and landing_hz(grid, step, line) < BODY_BAND_HZ


@inner
def usual_scatter(grid: Grid, step: float, line: int) -> float:
    return BODY_SCATTER if is_in_body_band(grid, step, line) else USUAL_SCATTER


@inner
def needed_evidence(grid: Grid, step: float, line: int) -> float:
    return CONFIRM * (BODY_COST if is_in_body_band(grid, step, line) else 1.0)


@inner
def start_line(state: Records, mean: complex, weight: float, scatter: float) -> None:
    """Forget all but this."""
    state.value = state.mean = mean
    state.weight, state.spells, state.scatter = weight, 2.0, scatter
    state.shape, state.along = shrunk(state), direction(mean)
    state.power = power(state.shape)
    state.spell_sum = state.last_spell = 0j
    state.blocks = state.spell_blocks = state.spell_weight = state.spell_energy = 0.0
    state.radial_misfit = state.tangential_misfit = state.liveliness = state.lively_power = 0.0


@inner
def significance(state: Records) -> float:
    return float(power(state.mean) * state.weight / state.scatter)


@inner
def shrunk(state: Records) -> complex:
    score = significance(state)
    return complex(state.mean * (1 - SHRINK / score)) if score > SHRINK else 0j


@inner
def average(state: Records, value: complex, weight: float, keep: float) -> None:
    """Add one measurement to a line's mean."""
    if weight > 0:
        state.weight = keep * state.weight + weight
        state.mean += (value - state.mean) * (weight / state.weight)
        state.blocks += 1
        state.spell_blocks += 1
        state.spell_sum += weight * value
        state.spell_weight += weight
        state.spell_energy += weight * power(value)


@inner
def liveliness(mean: complex, last: complex, weight: float, energy: float, blocks: float) -> float:
    """The power of two spells' common mean, in units of the noise within the later one."""
    noise = max((energy - weight * power(mean)) / blocks, 1.0)
    return min(power(mean + last) / 4 * weight / noise, 3 * LIVELY)


@inner
def end_spell(state: Records) -> None:
    weight = state.spell_weight
    if weight == 0:
        return
    mean, others = state.spell_sum * (1 / weight), 1 - weight / state.weight
    if others > 0.3:
        scatter = min(power(mean - state.mean) * weight / others, 6 * state.scatter)
        state.spells = min(state.spells + 1, SCATTER_MEMORY)
        state.scatter += (max(scatter, 0.1) - state.scatter) / state.spells
    lively = liveliness(mean, state.last_spell, weight, state.spell_energy, state.spell_blocks)
    state.liveliness += (lively - state.liveliness) / LIVELY_MEMORY
    state.lively_power += (power(mean) - state.lively_power) / LIVELY_MEMORY
    state.last_spell, state.spell_sum = mean, 0j
    state.spell_blocks = state.spell_weight = state.spell_energy = 0.0


@inner
def locate(grid: Grid, hum: Hum, line: int) -> None:
    """Note where a line lands at the present frequency: beside another, or beside Nyquist."""
    step = hum.clock[0].step
    landing = landing_hz(grid, step, line)
    limit = MIRROR_HZ * (3.0 if hum.mirrored[line] else 1.0)  # so that it doesn't flutter
    hum.mirrored[line] = grid.fs / 2 - landing < limit
    room = 0.0 if line and landing < LOWEST_HZ else math.inf
    for lower in range(line if (line + 1) * step > math.pi else 0):
        room = min(room, abs(landing - landing_hz(grid, step, lower)))
    hum.room_hz[line] = room


@inner
def may_wander(grid: Grid, hum: Hum, line: int) -> bool:
    """Whether something narrow but unsteady at a line's place can be nothing but that line."""
    return hum.room_hz[line] > CROWDED_HZ and not is_in_body_band(grid, hum.clock[0].step, line)


@inner
def line_evidence(best: float, mean: float, lively: float, channels: int) -> float:
    """A line's case, beside `CONFIRM`: by its best channel, by all, or by its liveliness."""
    needed = CONFIRM_IN_MANY + (CONFIRM - CONFIRM_IN_MANY) / channels
    luck = math.log(channels)  # the best of many channels is higher by chance
    by_liveliness = (lively - 1 - LIVELY_LUCK * luck) / (LIVELY - 1)
    return max(best - 1.5 * luck, CONFIRM * max((mean - 1) / (needed - 1), by_liveliness))


@inner
def _evidence(states: Records, least_blocks: float, wanders: bool) -> tuple[float, float]:
    """For one line: its case for being there, and its power."""
    best = total = size = lively = 0.0
    for c in range(len(states)):
        state = states[c]
        if state.blocks >= least_blocks:
            score = significance(state)
            best, total, size = max(best, score), total + score, size + power(state.mean)
            lively = max(lively, state.liveliness)
    return line_evidence(best, total / len(states), lively * wanders, len(states)), size


@inner
def forget_line(grid: Grid, hum: Hum, lines: Records, line: int) -> None:
    scatter = usual_scatter(grid, hum.clock[0].step, line)
    for c in range(lines.shape[1]):
        start_line(lines[line, c], 0j, 0.0, scatter)


@inner
def review(grid: Grid, hum: Hum, lines: Records, due: Flags) -> int:
    """Drop the lines that have gone. Confirm at most one, the largest, and return it or −1."""
    step, chosen, largest = hum.clock[0].step, -1, 0.0
    for line in range(grid.lines):
        if not due[line]:
            continue
        was_mirrored = hum.mirrored[line]
        locate(grid, hum, line)
        if hum.mirrored[line] != was_mirrored or hum.room_hz[line] < MERGED_HZ:
            hum.on[line] = False
            forget_line(grid, hum, lines, line)
        least_blocks = 0.0
        if line and not hum.on[line]:
            least_blocks = max(
                LEAST_BLOCKS, LEAST_BEATS / (hum.room_hz[line] * grid.block_s + TINY)
            )
            least_blocks += UNSEARCHED_BLOCKS if line >= FOLDED_HARMONICS else 0.0
        evidence, size = _evidence(lines[line], least_blocks, may_wander(grid, hum, line))
        if hum.on[line]:
            hum.on[line] = evidence >= KEEP
        elif evidence >= needed_evidence(grid, step, line) and size > largest:
            chosen, largest = line, size
    if chosen >= 0:
        hum.on[chosen] = True
        for line in range(grid.lines):  # those that share its window have been measuring it
            apart = abs(landing_hz(grid, step, line) - landing_hz(grid, step, chosen))
            is_young = lines[line, 0].blocks * grid.block_s < 1
            if apart * grid.block_s < 0.7 and is_young and not hum.on[line]:
                forget_line(grid, hum, lines, line)
    return chosen
