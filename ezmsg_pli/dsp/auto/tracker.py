"""The loop that runs once hum is found: subtract a block, measure, and predict the next."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..compiled import kernel
from ..filter import Samples
from . import phase
from .acquire import CLOCK_ERROR, Finding
from .amplitudes import Amplitudes, follow_gains, follow_line, make_amplitudes, restart_line
from .bank import make_filters, make_models
from .grid import TAU, Grid, Records, landing_hz, records, turn
from .jumps import catch_jumps
from .lines import KEEP, SPELL_S, average, forget, make_lines, review, shrunk, significance
from .measure import Meter, measure, next_block, take
from .phase import follow_phase, phase_error
from .subtract import Hum, set_amplitude, subtract

PATIENCE_S = 1.0
"""With no line for this long, or none that could be mains, the search starts again."""
LOCK_RANGE = 1.2 * CLOCK_ERROR


class Tracker(NamedTuple):
    grid: Grid
    meter: Meter
    hum: Hum
    lines: Records
    amplitudes: Amplitudes
    phase_filters: Records
    phase_models: Records
    status: Records


def make_tracker(grid: Grid, meter: Meter, hum: Hum, finding: Finding) -> Tracker:
    """Go on from a search, with its meter and clock."""
    channels = meter.window.shape[1]
    filters = make_filters(len(phase.MODELS))
    filters["slope"], filters["p11"] = finding.offset, finding.doubt**2
    filters["share"] = 1 / len(filters)
    hum.clock["step"] += finding.offset / grid.rows
    tracker = Tracker(
        grid,
        meter,
        hum,
        make_lines(grid, channels),
        make_amplitudes(grid, channels),
        filters,
        make_models(phase.MODELS, grid.block_s),
        records(1, blocks=int, lost_s=float),
    )
    _begin(tracker, np.ascontiguousarray(finding.amplitude), np.ascontiguousarray(finding.weight))
    return tracker


@kernel
def _begin(tracker: Tracker, amplitude: Records, weight: Records) -> None:
    grid, hum = tracker.grid, tracker.hum
    for line in range(grid.lines):
        for c in range(tracker.lines.shape[1]):
            state = tracker.lines[line, c]
            forget(state, landing_hz(grid, hum.clock[0].step, line))
            tracker.meter.readings[line, c].error = 0j
            if line < len(amplitude):
                state.mean, state.weight = amplitude[line, c], weight[line, c]
                state.shape = shrunk(state)
                set_amplitude(hum.parts, line, c, state.shape, 0j)
                hum.on[line] |= line == 0 and significance(state) > KEEP


@kernel
def _learn(tracker: Tracker) -> None:
    """A block is complete: correct the estimate, and move it on to the start of the next."""
    grid, meter, hum, lines, amplitudes, filters, models, statuses = tracker
    readings, status, parts, on = meter.readings, statuses[0], hum.parts, hum.on
    measure(grid, meter, hum, grid.lines)
    for line in range(grid.lines):
        for c in range(lines.shape[1]):
            predicted = complex(parts[line, 0, c], parts[line, 1, c]) if on[line] else 0j
            lines[line, c].value = predicted + readings[line, c].error
    catch_jumps(grid, hum, amplitudes, lines, readings)
    error, weight = phase_error(grid, hum, lines, readings)
    follow_gains(grid, hum, amplitudes, lines, readings)
    correction = follow_phase(grid, hum, filters, models, error, weight)
    status.blocks += 1
    spell_ends = status.blocks % max(1, round(SPELL_S / grid.block_s)) == 0
    for line in range(grid.lines):
        back = turn(-(line + 1) * correction)
        for c in range(lines.shape[1]):
            state = lines[line, c]
            average(grid, state, state.value * back, readings[line, c].weight, spell_ends)
    confirmed = review(grid, hum, lines)
    any_on = False
    for line in range(grid.lines):
        if line == confirmed:
            for c in range(lines.shape[1]):
                lines[line, c].value = lines[line, c].shape = shrunk(lines[line, c])
                readings[line, c].error = 0j
                restart_line(amplitudes, line, c)
        if on[line]:
            any_on = True
            follow_line(grid, hum, amplitudes, lines[line], readings[line], line)
    in_range = abs(hum.clock[0].step * grid.fs / (TAU * grid.nominal_hz) - 1) < LOCK_RANGE
    status.lost_s = 0.0 if any_on and in_range else status.lost_s + grid.block_s
    for c in range(lines.shape[1]):
        if meter.channels[c].flat:  # clipped or unplugged: there is no hum to take
            for line in range(grid.lines):
                set_amplitude(parts, line, c, 0j, 0j)
    next_block(grid, meter)


@kernel
def track(tracker: Tracker, x: Samples) -> int:
    """Clean `x` in place. Returns the rows done: all, unless the hum is lost."""
    grid, meter, done = tracker.grid, tracker.meter, 0
    while done < len(x) and tracker.status[0].lost_s < PATIENCE_S:
        filled = meter.filled[0].rows
        part = x[done : done + grid.rows - filled]
        take(grid, meter, part)
        subtract(grid, tracker.hum, part, filled, 1)
        done += len(part)
        if meter.filled[0].rows == grid.rows:
            _learn(tracker)
    return done
