"""The loop that runs once hum is found: subtract a block, measure, and predict the next."""

from __future__ import annotations

from typing import NamedTuple

from ..filter import Samples
from ..search import CLOCK_ERROR, FOLDED_HARMONICS
from . import phase
from .acquire import Finding
from .amplitudes import Amplitudes, follow_gains, follow_line, make_amplitudes, restart_line
from .bank import make_banks, make_models
from .box import Box
from .grid import TAU, Grid
from .jumps import catch_jumps, scale_channel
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
from .reflex import Reflex, make_reflex, react, settled_factor
from .state import Complexes, Reals, Records, direction, entry, inner, records, turn
from .subtract import Hum, amplitude_of, set_amplitude, subtract

PATIENCE_S = 1.0
"""With no line for this long, or none that could be mains, the search starts again."""
CACHED_VALUES = 16_000
"""Samples are taken this many at a time, to stay in the cache from stage to stage."""
LOCK_RANGE = 1.2 * CLOCK_ERROR
"""A little wider than the search, so that hum at its edge is kept."""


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


@entry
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
def _settle_reflexes(tracker: Tracker) -> None:
    """Make a jump that has held for a period the channel's new hum."""
    grid, meter, hum, lines, amplitudes = tracker[:5]
    fits = tracker.reflex.fits
    for c in range(len(fits)):
        factor = settled_factor(grid, fits[c])
        if factor != 1:
            scale_channel(hum, amplitudes, lines, meter.readings, c, factor)
        if factor != 1 or fits[c].believed:
            meter.channels[c].blind = 2  # this window has the jump in it


@inner
def _note_values(tracker: Tracker) -> None:
    """Each line's amplitude as measured: the prediction and its error."""
    grid, meter, hum, lines = tracker[:4]
    for line in range(grid.lines):
        for c in range(lines.shape[1] if meter.due[line] else 0):
            lines[line, c].value = amplitude_of(hum, line, c) + meter.readings[line, c].error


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
        if tracker.status[0].blocks % spell == spell - 1:
            for c in range(lines.shape[1]):
                end_spell(lines[line, c])


@inner
def _switch_on(tracker: Tracker, line: int) -> None:
    for c in range(tracker.lines.shape[1]):
        state = tracker.lines[line, c]
        state.value = state.shape = shrunk(state)
        state.along, tracker.meter.readings[line, c].error = direction(state.mean), 0j
        restart_line(tracker.amplitudes, line, c)


@inner
def _end_block(tracker: Tracker, angle_before: float) -> None:
    grid, meter, hum = tracker[:3]
    status, clock, nominal = tracker.status[0], hum.clock[0], TAU * grid.nominal_hz / grid.fs
    status.drift = (status.drift + clock.angle - angle_before - nominal * grid.rows) % TAU
    status.blocks += 1
    status.lost_s += grid.block_s
    for line in range(FOLDED_HARMONICS):  # a device's own line must not keep the lock
        is_telling = line == 0 or not hum.mirrored[line]
        if hum.on[line] and is_telling and abs(clock.step / nominal - 1) < LOCK_RANGE:
            status.lost_s = 0.0
    for c in range(len(meter.channels)):
        for line in range(grid.lines if meter.channels[c].flat else 0):
            set_amplitude(hum, line, c, 0j, 0j)  # clipped or unplugged: there is no hum to take


@entry
def track(boxed: Box[Tracker], x: Samples) -> int:
    """Clean `x` in place. Returns the rows done: all, unless the hum is lost.

    The stages are all called from here: numba compiles what lies below a function again with it.
    """
    tracker, done = boxed.value, 0
    grid, meter, hum, lines, amplitudes, phase_bank, phase_models, reflex, neighbours = tracker[:9]
    status, readings = tracker.status[0], meter.readings
    while done < len(x) and status.lost_s < PATIENCE_S:
        # Subtract what was predicted.
        filled, angle = meter.filled[0].rows, hum.clock[0].angle
        part = x[done : done + min(grid.rows - filled, 1 + CACHED_VALUES // x.shape[1])]
        done += len(part)
        take(grid, meter, part)
        subtract(grid, hum, part, filled, 1)
        react(grid, reflex, hum, part, filled)
        if filled + len(part) < grid.rows:
            continue
        # Measure the block that has ended.
        _settle_reflexes(tracker)
        choose_lines(meter, hum, status.blocks)
        measure(grid, meter, hum, meter.window[grid.points :])
        next_block(grid, meter)
        _note_values(tracker)
        set_aside(neighbours, lines[0], readings[0], status.blocks, status.drift)
        catch_jumps(grid, hum, amplitudes, lines, readings, reflex.fits)
        # Follow the phase.
        error, weight = phase_error(hum, lines, readings)
        correction = follow_phase(grid, hum, phase_bank[0], phase_models[0], error, weight)
        # Follow the amplitudes.
        follow_gains(hum, amplitudes, lines, readings)
        _average(tracker, correction)
        confirmed = review(grid, hum, lines, meter.due)
        if confirmed >= 0:
            _switch_on(tracker, confirmed)
        for line in range(grid.lines):
            if hum.on[line]:
                follow_line(grid, hum, amplitudes, lines[line], readings[line], line)
        _end_block(tracker, angle)
    return done
