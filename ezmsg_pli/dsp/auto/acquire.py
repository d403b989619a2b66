"""Acquire: is there hum near one nominal frequency, and at what frequency exactly?

A ladder of tests runs on the meter's readings. Each rung sums them coherently at every candidate
frequency, with a longer memory than the last, and compares that sum with their total power. Strong
hum passes the first rung within a few periods; faint hum passes the last within seconds.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..aligned import aligned_zeros
from ..filter import Samples
from ..search import BODY_BAND_HZ, CLOCK_ERROR, TELLING_HARMONICS
from .box import Box
from .grid import TAU, Grid, landing_hz
from .lines import BODY_COST, MIRROR_HZ
from .measure import Meter, make_meter, measure, next_block, take
from .onset import NEW, has_started, make_onsets, raise_alarms
from .state import TINY, Complexes, Reals, Records, entry, inner, power, records
from .subtract import Hum, make_hum, tick

RUNGS = ((4, 1, 1), (20, 2, 3), (75, 5, 7), (250, 6, 7))
"""Memory in blocks, blocks that are summed before each test, and harmonics that are tested."""
QUICK_RUNGS = 2
"""The first rungs, whose parts are too short to be independent in narrow noise."""
OPENING_BLOCKS = 25
"""At the start of a stream, every tone is new."""
USUAL_ERROR = 0.003
"""Off nominal: a grid and a crystal clock stay within this."""
UNUSUAL_COST = 3.0
"""Further evidence that hum needs if it is further off than usual."""
CERTAIN = 19.0
"""Evidence, as −ln of the odds that noise gives it in one test."""
HARMONIC_COST = 3.0
"""Evidence that each harmonic has to bring before it counts."""
TONE_ENERGY = 4.0
"""Parts with this much energy, in variances, hold a strong tone within a few hertz."""
LONE_PEAK = 20.0
"""Beside such a tone, hum shows by having this many times the power of any other candidate."""
LONE_HZ = 0.4
"""Candidates closer than this are the same peak."""
ONSET_DOUBT = 0.03
"""Radians a block: hum that is caught as it starts has no known frequency yet."""
LEAST_ENERGY = 0.7
"""Variances of noise that each part is taken to hold. Summing all but cancels a strong tone some
hertz away, and what is left of that could otherwise pass for a clean line."""


class Search(NamedTuple):
    grid: Grid
    meter: Meter
    hum: Hum
    """No lines, and a clock at the nominal frequency."""
    rungs: Records
    totals: Records
    """Rungs × lines × channels."""
    candidates: Records
    sums: Reals
    """Candidates × lines × (real, imaginary) × channels."""
    work: Reals
    onsets: Records
    scores: Reals
    status: Records
    """One record. `found` is the winning candidate, or −1."""


class Finding(NamedTuple):
    """Hum at the instant of the search's clock."""

    offset: float
    """From the nominal frequency, in radians a block."""
    doubt: float
    """Its standard deviation."""
    amplitude: Complexes
    weight: Reals
    """Lines × channels, both."""
    is_sudden: bool = False


def _offsets(grid: Grid, memory: int, lines: int) -> Reals:
    """Candidates in radians a block, closer where hum is likely, and some beyond the limits."""
    nominal, spacing = TAU * grid.nominal_hz * grid.block_s, min(1.2 / memory, 0.04)
    near = np.arange(0, USUAL_ERROR * nominal, spacing / min(lines, 4))
    far = np.arange(near[-1] + spacing, CLOCK_ERROR * nominal + 1.5 * spacing, spacing)
    side = np.concatenate([near, far])
    return np.concatenate([side, -side[1:]])


def make_search(grid: Grid, channels: int) -> Search:
    telling = max(1, int(0.49 * grid.fs / grid.nominal_hz))  # a folded harmonic could be anything
    rungs = records(len(RUNGS), keep=float, stride=int, lines=int, first=int, stop=int)
    offsets: list[float] = []
    for row, (memory, stride, most) in enumerate(RUNGS):
        lines, first = min(most, telling), len(offsets)
        offsets.extend(_offsets(grid, memory, lines))
        rungs[row] = (math.exp(-stride / memory), stride, lines, first, len(offsets))
    candidates = records(len(offsets), offset=float, error=float, spin=complex, lines=int)
    candidates["offset"] = offsets
    candidates["error"] = np.abs(offsets) / (TAU * grid.nominal_hz * grid.block_s)
    own = np.repeat(rungs, rungs["stop"] - rungs["first"])
    candidates["spin"] = np.exp(1j * own["stride"] * candidates["offset"])
    allowed = np.where(candidates["error"] < USUAL_ERROR, own["lines"], TELLING_HARMONICS)
    candidates["lines"] = np.minimum(own["lines"], allowed)
    shape = (int(rungs["lines"].max()), channels)
    totals = records(
        (len(RUNGS), *shape),
        part=complex,
        part_weight=float,
        weight=float,
        energy=float,
        noise=float,
        count=float,
        count_squares=float,
    )
    status = records(1, blocks=int, found=int, rung=int, alarmed=bool)
    status["found"] = -1
    meter = make_meter(grid, channels)
    meter.due[shape[0] :] = False
    return Search(
        grid,
        meter,
        make_hum(grid, channels),
        rungs,
        totals,
        candidates,
        aligned_zeros(len(offsets), shape[0], 2, channels),
        aligned_zeros(shape[0], 3, channels),
        make_onsets(channels),
        np.zeros(channels),
        status,
    )


@inner
def _add_parts(search: Search, index: int) -> None:
    """Count a rung's pending parts into its totals, and lay them out for `_spin`."""
    rung, work = search.rungs[index], search.work
    for line in range(rung.lines):
        for c in range(work.shape[2]):
            total = search.totals[index, line, c]
            if total.part_weight > 0:
                total.weight = rung.keep * total.weight + total.part_weight
                total.energy = rung.keep * total.energy + power(total.part) / total.part_weight
                total.noise = rung.keep**2 * total.noise + power(total.part)
                total.count = rung.keep * total.count + 1
                total.count_squares = rung.keep**2 * total.count_squares + 1
            work[line, 0, c], work[line, 1, c] = total.part.real, total.part.imag
            work[line, 2, c] = 1 / (total.noise + TINY)
            total.part, total.part_weight = 0j, 0.0


@inner
def _spin(sums: Reals, work: Reals, spin: complex, cost: float, cap: float, scores: Reals) -> None:
    """Turn one candidate's sums for one line on, add the new parts, and score them roughly."""
    for c in range(len(scores)):
        real = spin.real * sums[0, c] - spin.imag * sums[1, c] + work[0, c]
        imag = spin.real * sums[1, c] + spin.imag * sums[0, c] + work[1, c]
        sums[0, c], sums[1, c] = real, imag
        scores[c] += min(max((real * real + imag * imag) * work[2, c] - cost, 0.0), cap)


@inner
def _terms(candidate: Records, line: int) -> tuple[float, float]:
    """What a line's evidence is lessened by, and the most that it counts.

    One line alone, high up or off its place, is more often a device's own.
    """
    if line == 0:
        return 0.0, math.inf
    if line < TELLING_HARMONICS and candidate.error < USUAL_ERROR / 2:
        return HARMONIC_COST, math.inf
    return HARMONIC_COST, CERTAIN * (0.7 if candidate.error < USUAL_ERROR else 0.4)


@inner
def _evidence(search: Search, index: int, k: int, c: int) -> float:
    """−ln of the odds that noise is as coherent as this, given its power and how uneven it is."""
    evidence = 0.0
    for line in range(search.candidates[k].lines):
        total, sums = search.totals[index, line, c], search.sums[k, line]
        whole = total.weight * total.energy
        if whole > 0:
            count = min(whole / total.noise, total.count**2 / total.count_squares)
            whole = max(whole, LEAST_ENERGY * total.weight * total.count)
            incoherent = max(1 - (sums[0, c] ** 2 + sums[1, c] ** 2) / whole, 1e-3)
            cost, cap = _terms(search.candidates[k], line)
            evidence += min(max(-(count - 1) * math.log(incoherent) - cost, 0.0), cap)
    return evidence - math.log(len(search.scores))


@inner
def _climb(search: Search, index: int) -> tuple[int, int]:
    """Bring one rung up to date. Returns the most promising candidate and channel."""
    rung, scores = search.rungs[index], search.scores
    best, best_score = (rung.first, 0), 0.0
    for k in range(rung.first, rung.stop):
        candidate, spin, better = search.candidates[k], complex(rung.keep), 0
        for c in range(len(scores)):
            scores[c] = 0.0
        for line in range(candidate.lines):
            spin *= candidate.spin
            cost, cap = _terms(candidate, line)
            _spin(search.sums[k, line], search.work[line], spin, cost, cap, scores)
        for c in range(len(scores)):
            better += scores[c] > best_score
        for c in range(len(scores) if better else 0):
            if scores[c] > best_score:
                best, best_score = (k, c), scores[c]
    return best


@inner
def _stands_alone(search: Search, index: int, best: int, c: int) -> bool:
    """Whether a candidate is a line although a stronger tone nearby has most of the power."""
    rung, total, sums = search.rungs[index], search.totals[index, 0, c], search.sums
    if total.energy < TONE_ENERGY * total.count:
        return False
    other = 0.0
    for k in range(rung.first, rung.stop):
        apart = abs(search.candidates[k].offset - search.candidates[best].offset)
        if apart > TAU * LONE_HZ * search.grid.block_s:
            other = max(other, sums[k, 0, 0, c] ** 2 + sums[k, 0, 1, c] ** 2)
    return bool(sums[best, 0, 0, c] ** 2 + sums[best, 0, 1, c] ** 2 > LONE_PEAK * other > 0)


@inner
def _is_credible(search: Search, index: int, best: int, c: int) -> bool:
    """Any narrow rhythm passes a quick rung now and then. So there, a tone must also be new."""
    if index >= QUICK_RUNGS or search.meter.readings[0, c].age < OPENING_BLOCKS:
        return True
    coherent = search.sums[best, 0, 0, c] ** 2 + search.sums[best, 0, 1, c] ** 2
    return bool(coherent > NEW / 2 * search.onsets[c].mean * search.totals[index, 0, c].weight ** 2)


@inner
def _doubt(grid: Grid, step: float) -> float:
    """The factor by which a fundamental needs more evidence because of where it lands."""
    landing = landing_hz(grid, step, 0)
    if landing < min(BODY_BAND_HZ, 0.9 * grid.nominal_hz):
        return BODY_COST
    return 2.0 if grid.fs / 2 - landing < MIRROR_HZ else 1.0  # there, noise has only one part


@inner
def _test(search: Search) -> None:
    """Take the latest readings up the ladder."""
    grid, status, readings = search.grid, search.status[0], search.meter.readings
    doubt = _doubt(grid, search.hum.clock[0].step)
    status.blocks += 1
    for index in range(len(search.rungs)):
        rung = search.rungs[index]
        for line in range(rung.lines):
            for c in range(readings.shape[1]):
                total, reading = search.totals[index, line, c], readings[line, c]
                total.part += reading.weight * reading.error
                total.part_weight += reading.weight
        if status.blocks % rung.stride:
            continue
        _add_parts(search, index)
        best, c = _climb(search, index)
        error = search.candidates[best].error
        needed = doubt * (CERTAIN + (UNUSUAL_COST if error > USUAL_ERROR else 0.0))
        if (
            error <= CLOCK_ERROR
            and _is_credible(search, index, best, c)
            and (
                _evidence(search, index, best, c) > needed
                or (doubt == 1 and _stands_alone(search, index, best, c))
            )
        ):
            status.found, status.rung = best, index
    status.alarmed = raise_alarms(grid, search.meter, search.onsets)


@inner
def _rows_due(search: Search) -> int:
    """To the end of the block; during an alarm, of the point."""
    rows = search.grid.thin if search.status[0].alarmed else search.grid.rows
    return int(rows - search.meter.filled[0].rows % rows)


@entry
def look_for_either(first: Box[Search], second: Box[Search], x: Samples) -> int:
    """Run two searches side by side, or the same one given twice.

    Returns the rows used: all, unless one finds hum.
    """
    one, other, done = first.value, second.value, 0
    while done < len(x):
        part = x[done : done + min(_rows_due(one), _rows_due(other))]
        done += len(part)
        for index in range(1 if one.grid.nominal_hz == other.grid.nominal_hz else 2):
            search = other if index else one
            grid, meter, hum = search[:3]
            status = search.status[0]
            take(grid, meter, part)
            if meter.filled[0].rows == grid.rows:
                measure(grid, meter, hum, meter.window[grid.points :])
                _test(search)
                next_block(grid, meter)
                tick(grid, hum, hum.clock[0].step * grid.rows)
            may_start = (
                status.alarmed and status.found < 0 and meter.filled[0].rows % grid.thin == 0
            )
            if may_start and has_started(grid, meter, hum, search.onsets):
                status.found, status.rung = 0, -1
        if one.status[0].found >= 0 or other.status[0].found >= 0:
            break
    return done


def finding_of(search: Search) -> Finding | None:
    found, index = search.status["found"][0], search.status["rung"][0]
    if found < 0:
        return None
    if index < 0:
        onsets = search.onsets[None]
        return Finding(0.0, ONSET_DOUBT, onsets["amplitude"].copy(), onsets["weight"].copy(), True)
    rung, offset = search.rungs[index], float(search.candidates["offset"][found])
    lines = int(search.candidates["lines"][found])
    totals, sums = search.totals[index, :lines], search.sums[found, :lines]
    since = (rung["stride"] + 1) / 2  # blocks from the middle of the last part to the clock
    turned = np.exp(1j * offset * since * np.arange(1, lines + 1))[:, None]
    amplitude = (sums[:, 0] + 1j * sums[:, 1]) * turned / (totals["weight"] + TINY)
    blocks = max(float(totals["count"].max()), 1.0) * rung["stride"]
    return Finding(offset, 0.4 / blocks, amplitude, totals["weight"].copy())
