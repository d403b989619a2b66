"""The loop that runs once hum is found: subtract a block, measure, and predict the next."""

from __future__ import annotations

from typing import NamedTuple

from ..compiled import kernel
from ..filter import Samples
from . import phase
from .acquire import CLOCK_ERROR, Finding
from .amplitudes import Amplitudes, follow_gains, follow_line, make_amplitudes, restart_line
from .bank import make_banks, make_models
from .box import Box
from .grid import TAU, Grid
from .jumps import catch_jump, scale_channel
from .lines import (
    KEEP,
    MEMORY_S,
    SPELL_S,
    average,
    end_spell,
    forget_line,
    locate,
    make_lines,
    review,
    shrunk,
    significance,
    start_line,
)
from .measure import Meter, choose_lines, measure, next_block, take
from .neighbours import Neighbours, make_neighbours, set_aside
from .phase import follow_phase, phase_error
from .reflex import Reflex, drop_fit, make_reflex, react, settled_factor
from .state import Complexes, Reals, Records, direction, inner, records, turn
from .subtract import Hum, amplitude_of, set_amplitude, subtract

PATIENCE_S = 1.0
"""With no line for this long, or none that could be mains, the search starts again."""
LOCK_RANGE = 1.2 * CLOCK_ERROR


class Tracker(NamedTuple):
    grid: Grid
    meter: Meter
    hum: Hum
    lines: Records
    amplitudes: Amplitudes
    phase_bank: Records
    phase_models: Records
    reflex: Reflex
    neighbours: Neighbours
    status: Records
    """One record. `drift` is how far the mains phase is ahead of the nominal one."""


def make_tracker(grid: Grid, meter: Meter, hum: Hum, finding: Finding) -> Tracker:
    """Go on from a search, with its meter and clock."""
    channels, bank = meter.window.shape[1], make_banks(1)
    bank["slope"], bank["p11"] = finding.offset, finding.doubt**2
    hum.clock["step"] += finding.offset / grid.rows
    tracker = Tracker(
        grid,
        meter,
        hum,
        make_lines(grid, channels),
        make_amplitudes(grid, channels),
        bank,
        make_models(phase.PHASE_MODELS, grid.block_s),
        make_reflex(grid, channels),
        make_neighbours(grid, channels),
        records(1, blocks=int, drift=float, lost_s=float),
    )
    _begin(grid, hum, tracker.lines, finding.amplitude, finding.weight)
    meter.readings["error"], meter.channels["blind"] = 0, 2 * finding.is_sudden
    return tracker


@kernel
def _begin(grid: Grid, hum: Hum, lines: Records, amplitude: Complexes, weight: Reals) -> None:
    for line in range(grid.lines):
        locate(grid, hum, line)
        forget_line(grid, hum, lines, line)
        for c in range(lines.shape[1] if line < len(amplitude) and not hum.mirrored[line] else 0):
            state = lines[line, c]
            start_line(state, amplitude[line, c], weight[line, c], state.scatter)
            set_amplitude(hum, line, c, state.shape, 0j)
            hum.on[line] |= line == 0 and significance(state) > KEEP


@inner
def _read(tracker: Tracker) -> None:
    """Measure every line of the block that has ended, and deal with jumps."""
    grid, meter, hum, lines, amplitudes = tracker[:5]
    readings, fits, status = meter.readings, tracker.reflex.fits, tracker.status[0]
    for c in range(len(fits)):
        factor = settled_factor(grid, fits[c])
        if factor != 1:
            scale_channel(hum, amplitudes, lines, readings, c, factor)
        if factor != 1 or fits[c].believed:
            meter.channels[c].blind = 2  # this window has the jump in it
    choose_lines(meter, hum, status.blocks)
    measure(grid, meter, hum, meter.window[grid.points :])
    for line in range(grid.lines):
        for c in range(len(fits) if meter.due[line] else 0):
            lines[line, c].value = amplitude_of(hum, line, c) + readings[line, c].error
    set_aside(tracker.neighbours, lines[0], readings[0], status.blocks, status.drift)
    for c in range(len(fits)):
        if catch_jump(hum, amplitudes, lines, readings, c):
            drop_fit(fits[c])


@inner
def _average(tracker: Tracker, correction: float) -> None:
    """Add the block to each line's mean, against the corrected phase."""
    grid, meter, hum, lines = tracker[:4]
    spell, keep = max(2, round(SPELL_S / grid.block_s)), 1 - grid.block_s / MEMORY_S
    for line in range(grid.lines):
        back = 1 + 0j if hum.mirrored[line] else turn(-(line + 1) * correction)
        for c in range(lines.shape[1] if meter.due[line] else 0):
            state = lines[line, c]
            average(state, state.value * back, meter.readings[line, c].weight, keep)
        if tracker.status[0].blocks % spell == 0:
            for c in range(lines.shape[1]):
                end_spell(lines[line, c])


@inner
def _predict(tracker: Tracker) -> None:
    """Set the amplitudes for the next block."""
    grid, meter, hum, lines, amplitudes = tracker[:5]
    confirmed = review(grid, hum, lines, meter.due)
    for c in range(lines.shape[1] if confirmed >= 0 else 0):
        state = lines[confirmed, c]
        state.value = state.shape = shrunk(state)
        state.along, meter.readings[confirmed, c].error = direction(state.mean), 0j
        restart_line(amplitudes, confirmed, c)
    for line in range(grid.lines):
        if hum.on[line]:
            follow_line(grid, hum, amplitudes, lines[line], meter.readings[line], line)
    for c in range(lines.shape[1]):
        for line in range(grid.lines if meter.channels[c].flat else 0):
            set_amplitude(hum, line, c, 0j, 0j)  # clipped or unplugged: there is no hum to take


@inner
def _learn(tracker: Tracker) -> None:
    """A block is complete: correct the estimate, and move it on to the start of the next."""
    grid, meter, hum, lines, amplitudes = tracker[:5]
    status, clock, nominal = tracker.status[0], hum.clock[0], TAU * grid.nominal_hz / grid.fs
    _read(tracker)
    error, weight = phase_error(hum, lines, meter.readings)
    follow_gains(hum, amplitudes, lines, meter.readings)
    expected = clock.angle + nominal * grid.rows
    correction = follow_phase(
        grid, hum, tracker.phase_bank[0], tracker.phase_models[0], error, weight
    )
    status.drift, status.blocks = (status.drift + clock.angle - expected) % TAU, status.blocks + 1
    _average(tracker, correction)
    _predict(tracker)
    next_block(grid, meter)
    status.lost_s += grid.block_s
    for line in range(grid.lines):
        if hum.on[line] and abs(clock.step / nominal - 1) < LOCK_RANGE:
            status.lost_s = 0.0


@kernel
def track(boxed: Box[Tracker], x: Samples) -> int:
    """Clean `x` in place. Returns the rows done: all, unless the hum is lost."""
    tracker = boxed.value
    grid, meter, done = tracker.grid, tracker.meter, 0
    while done < len(x) and tracker.status[0].lost_s < PATIENCE_S:
        filled = meter.filled[0].rows
        part = x[done : done + grid.rows - filled]
        take(grid, meter, part)
        subtract(grid, tracker.hum, part, filled, 1)
        react(grid, tracker.reflex, tracker.hum, part, filled)
        done += len(part)
        if meter.filled[0].rows == grid.rows:
            _learn(tracker)
    return done
