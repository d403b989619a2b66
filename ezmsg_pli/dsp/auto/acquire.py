"""Acquire: is there hum near one nominal frequency, and at what frequency exactly?

A ladder of tests runs on the meter's readings. Each rung sums them coherently at every candidate
frequency, with a longer memory than the last, and compares that sum with their total power. Strong
hum passes the first rung within a few periods; faint hum passes the last within seconds.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..compiled import kernel
from ..filter import Samples
from .grid import TAU, Grid, landing_hz
from .lines import BODY_BAND_HZ
from .measure import Meter, make_meter, measure, next_block, take
from .onset import has_started, make_onsets, raise_alarms
from .state import TINY, Complexes, Reals, Records, inner, power, records
from .subtract import Hum, make_hum, tick

RUNGS = ((4, 1, 1), (20, 2, 3), (75, 5, 7), (250, 6, 7))
"""Memory in blocks, blocks that are summed before each test, and harmonics that are tested."""
CLOCK_ERROR = 0.022
"""How far off nominal hum may be: 2 % for the sample clock, and the grid's own drift."""
USUAL_ERROR = 0.003
UNUSUAL_COST = 3.0
"""Further evidence that hum needs if it is further off than usual."""
CERTAIN = 19.0
"""Evidence, as −ln of the odds that noise gives it in one test."""
HARMONIC_COST = 3.0
"""Evidence that each harmonic has to bring before it counts."""
BODY_COST = 3.0
"""A fundamental that folds among the body's rhythms needs this many times the evidence."""
ONSET_DOUBT = 0.03
"""Radians a block: hum that is caught as it starts has no known frequency yet."""
LEAST_ENERGY = 0.7
"""Noise that each part is taken to hold at least, in variances. Summing all but cancels a strong tone some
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
    sums: Complexes
    """Candidates × lines × channels."""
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
    candidates = records(len(offsets), offset=float, error=float, spin=complex)
    candidates["offset"] = offsets
    candidates["error"] = np.abs(offsets) / (TAU * grid.nominal_hz * grid.block_s)
    strides = np.repeat(rungs["stride"], rungs["stop"] - rungs["first"])
    candidates["spin"] = np.exp(1j * strides * candidates["offset"])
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
        np.zeros((len(offsets), *shape), complex),
        make_onsets(channels),
        np.zeros(channels),
        status,
    )


@inner
def _evidence(coherent: float, total: Records) -> float:
    """−ln of the odds that noise is as coherent as this, given its power and how uneven it is."""
    whole = total.weight * total.energy
    count = min(whole / total.noise, total.count**2 / total.count_squares)
    whole = max(whole, LEAST_ENERGY * total.weight * total.count)
    return float(-(count - 1) * math.log(max(1 - coherent / whole, 1e-3)))


@inner
def _climb(search: Search, index: int) -> tuple[int, float]:
    """Add the pending parts to one rung's sums. Returns its best candidate and its evidence."""
    rung, totals, sums, scores = (
        search.rungs[index],
        search.totals[index],
        search.sums,
        search.scores,
    )
    for line in range(rung.lines):
        for c in range(len(scores)):
            total = totals[line, c]
            if total.part_weight > 0:
                total.weight = rung.keep * total.weight + total.part_weight
                noise = power(total.part)
                total.energy = rung.keep * total.energy + noise / total.part_weight
                total.noise = rung.keep**2 * total.noise + noise
                total.count = rung.keep * total.count + 1
                total.count_squares = rung.keep**2 * total.count_squares + 1
    best, best_score = -1, 0.0
    for k in range(rung.first, rung.stop):
        candidate, spin = search.candidates[k], complex(rung.keep)
        for c in range(len(scores)):
            scores[c] = 0.0
        for line in range(rung.lines):
            spin *= candidate.spin
            cost = HARMONIC_COST if line else 0.0
            # One line alone, high up or off its place, is more often a device's own.
            suffices = line == 0 or (line < 3 and candidate.error < USUAL_ERROR / 2)
            for c in range(len(scores)):
                total = totals[line, c]
                sums[k, line, c] = spin * sums[k, line, c] + total.part
                coherent = power(sums[k, line, c])
                if coherent > 3 * total.noise > 0:
                    evidence = max(_evidence(coherent, total) - cost, 0.0)
                    scores[c] += evidence if suffices else min(evidence, 0.7 * CERTAIN)
        for c in range(len(scores)):
            if scores[c] > best_score:
                best, best_score = k, scores[c]
    for line in range(rung.lines):
        for c in range(len(scores)):
            totals[line, c].part, totals[line, c].part_weight = 0j, 0.0
    return best, best_score - math.log(len(scores))


@inner
def _test(search: Search) -> None:
    grid, status, readings = search.grid, search.status[0], search.meter.readings
    in_body_band = landing_hz(grid, search.hum.clock[0].step, 0) < min(
        BODY_BAND_HZ, 0.9 * grid.nominal_hz
    )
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
        best, evidence = _climb(search, index)
        error = search.candidates[best].error
        needed = CERTAIN + (UNUSUAL_COST if error > USUAL_ERROR else 0.0)
        if evidence > needed * (BODY_COST if in_body_band else 1.0) and error <= CLOCK_ERROR:
            status.found, status.rung = best, index
    status.alarmed = raise_alarms(grid, search.meter, search.onsets) and not in_body_band


@inner
def _rows_due(search: Search) -> int:
    """To the end of the block; during an alarm, of the point."""
    rows = search.grid.thin if search.status[0].alarmed else search.grid.rows
    return int(rows - search.meter.filled[0].rows % rows)


@kernel
def look_for_either(one: Search, other: Search, x: Samples) -> int:
    """Run two searches side by side, or the same one given twice.

    Returns the rows used: all, unless one finds hum.
    """
    done = 0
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
            if status.found >= 0:
                return done
    return done


def finding_of(search: Search) -> Finding | None:
    found, index = search.status["found"][0], search.status["rung"][0]
    if found < 0:
        return None
    if index < 0:
        onsets = search.onsets[None]
        return Finding(0.0, ONSET_DOUBT, onsets["amplitude"].copy(), onsets["weight"].copy(), True)
    rung, offset = search.rungs[index], float(search.candidates["offset"][found])
    totals = search.totals[index, : rung["lines"]]
    since = (rung["stride"] + 1) / 2  # blocks from the middle of the last part to the clock
    turned = np.exp(1j * offset * since * np.arange(1, rung["lines"] + 1))[:, None]
    amplitude = search.sums[found, : rung["lines"]] * turned / (totals["weight"] + TINY)
    blocks = max(float(totals["count"].max()), 1.0) * rung["stride"]
    return Finding(offset, 0.4 / blocks, amplitude, totals["weight"].copy())
