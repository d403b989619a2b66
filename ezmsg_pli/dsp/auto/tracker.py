"""The live loop for one supply: subtract what was predicted, measure, and predict again.

What is subtracted never steps. It moves in a straight line from where it is to where the prediction
will be at the end of each tick, and never beyond what was lately measured.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..compiled import TINY, inner
from ..filter import Complexes, Flags, Reals, Samples
from .amplitudes import (
    Amplitudes,
    follow_gains,
    follow_line,
    follow_phase,
    make_amplitudes,
    review_channels,
    start_line,
)
from .changes import Changes, end_trial, make_changes, note_tick, watch
from .kalman import restart
from .measure import Meter, burst_discount, make_meter, measure
from .model import TAU, Grid, Hum, amplitude_of, make_hum, set_amplitude, subtract
from .neighbours import Neighbours, make_neighbours, set_aside
from .state import Box, Table, entry, phasor, power, table

CACHED_VALUES = 16_000
"""Samples are taken this many at a time, to stay in the cache from stage to stage."""
BURST_S = 0.3
"""A gamma burst is over within this time. Errors that last for longer are the hum's."""
USUAL_MEMORY_S = 2.0
"""Of the usual power of a line's errors."""
SURPRISE_HOLD = 0.5
"""The share of a block's surprise that is assumed for the next, to cover a burst's tail."""
HEADROOM, CEILING_MEMORY_S = 2.0, 2.0
"""What is subtracted has at most this many times the largest power measured in about that time."""
SHAPE_ERROR = 0.08
"""How far each harmonic may depart from the factor by which its channel jumped."""


class Position:
    rows: int
    """Of the current block, that have come."""
    ticks: int
    blocks: int
    """Both since the start."""
    drift: float
    """How far the mains phase is ahead of the nominal one."""
    is_planned: bool
    """The current tick's output is."""


class Caution:
    """Of one line in one channel."""

    usual: float
    """The power of its errors."""
    surprise: float
    """That of the latest, over the usual."""
    surprised_s: float
    ceiling: float


class Tracker(NamedTuple):
    grid: Grid
    position: Table[Position]
    window: Samples
    """The points of the current block and the two before it, and one more."""
    predicted: Hum
    subtracted: Hum
    """On the same clock."""
    touched: Flags
    """Lines × channels: something was subtracted. The caller clears it."""
    cautions: Table[Caution]
    meter: Meter
    amplitudes: Amplitudes
    changes: Changes
    neighbours: Neighbours


def make_tracker(grid: Grid, channels: int, frequency_hz: float, error_hz: float) -> Tracker:
    """With no line on, and the phase at 0."""
    predicted, amplitudes = make_hum(grid, channels), make_amplitudes(grid, channels)
    predicted.clock["step"] = TAU * frequency_hz / grid.fs
    amplitudes.phase_bank["slope"] = TAU * (frequency_hz - grid.nominal_hz) * grid.block_s
    amplitudes.phase_bank["p11"] = (TAU * error_hz * grid.block_s) ** 2
    window = np.full((3 * grid.points + 1, channels), np.nan)
    window[2 * grid.points + 1 :] = 0.0
    return Tracker(
        grid,
        table(Position, 1),
        window,
        predicted,
        make_hum(grid, channels)._replace(clock=predicted.clock, mirrored=predicted.mirrored),
        np.zeros((grid.lines, channels), bool),
        table(Caution, grid.lines, channels),
        make_meter(grid, channels),
        amplitudes,
        make_changes(grid, channels),
        make_neighbours(grid, channels),
    )


@entry
def switch_on(boxed: Box[Tracker], line: int, amplitude: Complexes, weight: Reals) -> None:
    """Begin to follow a line, from an amplitude in each channel."""
    tracker = boxed.value
    tracker.predicted.on[line] = True
    for c in range(len(amplitude)):
        start_line(tracker.amplitudes, tracker.predicted, line, c, amplitude[c], weight[c])
        tracker.meter.readings[line, c].age = tracker.cautions[line, c].usual = 0.0
        tracker.meter.readings[line, c].error = 0j
        tracker.cautions[line, c].ceiling = power(amplitude[c])


@inner
def _tick_start(tracker: Tracker, tick: int) -> int:
    """The point of the block at which its tick number `tick` starts."""
    return tick * tracker.grid.points // tracker.changes.ticks


@inner
def _plan(tracker: Tracker, start: float, stop: float) -> None:
    """Set what is subtracted between two times, in blocks."""
    predicted, subtracted, steps = tracker.predicted, tracker.subtracted, tracker.changes.steps
    for line in range(len(predicted.on)):
        if not (predicted.on[line] or subtracted.on[line]):
            continue
        subtracted.on[line] = False
        for c in range(steps.shape[1]):
            now, target = amplitude_of(subtracted, line, c, start), 0j
            if predicted.on[line]:
                target = (
                    amplitude_of(predicted, line, c, stop) if tracker.amplitudes.has_hum[c] else 0j
                )
                ceiling = HEADROOM * tracker.cautions[line, c].ceiling
                if power(target) > ceiling:
                    target *= math.sqrt(ceiling / power(target))
                target += steps[line, c]
            if target == 0 and power(now) <= 1e-20 * power(amplitude_of(subtracted, line, c, 0.0)):
                now = 0j  # the rounding that is left of a fade
            slope = (target - now) * (1 / (stop - start))
            set_amplitude(subtracted, line, c, now - slope * start, slope)
            is_used = now != 0 or target != 0
            subtracted.on[line] |= is_used
            tracker.touched[line, c] |= is_used


@inner
def _accept_steps(tracker: Tracker) -> None:
    """Make each step that is certain its channel's new hum."""
    hum, amplitudes, changes = tracker.predicted, tracker.amplitudes, tracker.changes
    for c in range(len(changes.trials)):
        trial = changes.trials[c]
        if not trial.certain:
            continue
        gain = amplitudes.gains[c]
        gain.last = gain.level = gain.slope = 0.0
        restart(amplitudes.gain_banks[c])
        for line in range(len(hum.on)):
            if hum.on[line]:
                old, step = amplitude_of(hum, line, c, 0.0), changes.steps[line, c]
                variance = trial.variance * power(step) + SHAPE_ERROR**2 * power(old + step)
                if line != trial.main:
                    variance += (
                        1
                        + power(changes.steps[trial.main, c])
                        / (power(amplitude_of(hum, trial.main, c, 0.0)) + TINY**0.5)
                    ) / (amplitudes.lines[line, c].weight + TINY**0.5)
                changes.steps[line, c] = variance
                amplitudes.lines[line, c].value = old + step
        for line in range(len(hum.on)):
            if hum.on[line]:
                new, caution = amplitudes.lines[line, c].value, tracker.cautions[line, c]
                start_line(amplitudes, hum, line, c, new, 1 / (changes.steps[line, c].real + TINY))
                tracker.meter.readings[line, c].error = 0j
                caution.ceiling, caution.surprised_s = power(new), BURST_S
        tracker.meter.blind[c] = 1
        end_trial(changes, c)


@inner
def _discount_bursts(tracker: Tracker, line: int) -> None:
    """Errors far beyond the usual are kept out of the estimate, until they have lasted."""
    block_s = tracker.grid.block_s
    for c in range(len(tracker.meter.blind)):
        reading, caution = tracker.meter.readings[line, c], tracker.cautions[line, c]
        if reading.weight == 0:
            continue
        value = tracker.amplitudes.lines[line, c].value
        caution.ceiling = max(power(value), (1 - block_s / CEILING_MEMORY_S) * caution.ceiling)
        error = power(value - amplitude_of(tracker.predicted, line, c, 0.0))
        usual = max(caution.usual, reading.floor)
        caution.surprise = max(error / usual, SURPRISE_HOLD * caution.surprise)
        discount = burst_discount(caution.surprise)
        if discount < 1:
            caution.surprised_s += block_s * (error > 2 * usual)
        else:
            caution.surprised_s = max(caution.surprised_s - block_s, 0.0)
        if caution.surprised_s > BURST_S or reading.age < BURST_S / block_s:
            caution.usual, caution.surprise, discount = max(usual, error / 2), 0.0, 1.0
        caution.usual += block_s / USUAL_MEMORY_S * (min(error, 4 * usual) - caution.usual)
        reading.weight = min(reading.weight, discount / reading.floor)


@inner
def _end_block(tracker: Tracker) -> None:
    grid, hum, meter, amplitudes = (
        tracker.grid,
        tracker.predicted,
        tracker.meter,
        tracker.amplitudes,
    )
    position, clock, window = tracker.position[0], hum.clock[0], tracker.window
    measure(grid, meter, hum, window[grid.points :])
    for point in range(len(window)):
        for c in range(window.shape[1]):
            window[point, c] = window[point + grid.points, c] if point <= 2 * grid.points else 0.0
    for line in range(grid.lines):
        for c in range(window.shape[1] if hum.on[line] else 0):
            amplitudes.lines[line, c].value = (
                amplitude_of(hum, line, c, 0.0) + meter.readings[line, c].error
            )
    if hum.on[0]:
        set_aside(tracker.neighbours, amplitudes, meter, position.blocks, position.drift)
    for line in range(grid.lines):
        if hum.on[line]:
            _discount_bursts(tracker, line)
    angle, expected = clock.angle, clock.angle + clock.step * grid.rows
    correction = follow_phase(grid, hum, amplitudes, meter)
    follow_gains(hum, amplitudes, meter)
    for line in range(grid.lines):
        if hum.on[line]:
            follow_line(grid, hum, amplitudes, meter, line, correction)
        if tracker.subtracted.on[line]:  # it goes on from where it was, whatever the clock did
            back = 1 + 0j if hum.mirrored[line] else phasor((line + 1) * (expected - clock.angle))
            for c in range(window.shape[1]):
                reached = amplitude_of(tracker.subtracted, line, c, 1.0)
                if power(reached) <= 1e-20 * power(amplitude_of(tracker.subtracted, line, c, 0.0)):
                    reached = 0j
                set_amplitude(tracker.subtracted, line, c, reached * back, 0j)
    review_channels(hum, amplitudes)
    for c in range(window.shape[1]):
        trial = tracker.changes.trials[c]
        for line in range(grid.lines):
            largest = (
                power(amplitude_of(hum, trial.main, c, 0.0))
                * hum.on[trial.main]
                * (not hum.mirrored[trial.main])
            )
            if (
                hum.on[line]
                and not hum.mirrored[line]
                and not trial.ticks
                and amplitudes.has_hum[c]
                and power(amplitude_of(hum, line, c, 0.0)) > 2 * largest
            ):
                trial.main = line
    position.drift = (
        position.drift + clock.angle - angle - TAU * grid.nominal_hz * grid.block_s
    ) % TAU
    position.rows, position.blocks = 0, position.blocks + 1


@entry
def extrapolate(boxed: Box[Tracker], out: Samples) -> None:
    """Subtract from `out` what is now predicted for the next rows, and learn nothing."""
    tracker = boxed.value
    subtract(tracker.grid, tracker.predicted, out, tracker.position[0].rows, 1)


@entry
def track(boxed: Box[Tracker], x: Samples, out: Samples) -> None:
    """Learn from the rows `x`, and subtract their hum from `out`, which may be `x` itself."""
    tracker, done = boxed.value, 0
    grid, changes, position, window = (
        tracker.grid,
        tracker.changes,
        tracker.position[0],
        tracker.window,
    )
    current = 2 * grid.points + 1
    while done < len(x):
        tick = position.ticks % changes.ticks
        first, stop = _tick_start(tracker, tick), _tick_start(tracker, tick + 1)
        if not position.is_planned:
            _plan(tracker, first / grid.points, stop / grid.points)
        rows = min(stop * grid.thin - position.rows, len(x) - done, 1 + CACHED_VALUES // x.shape[1])
        for row in range(rows):
            to, source = window[current + (position.rows + row) // grid.thin], x[done + row]
            for c in range(len(to)):
                to[c] += source[c] * (1 / grid.thin)
        subtract(grid, tracker.subtracted, out[done : done + rows], position.rows, 1)
        done, position.rows = done + rows, position.rows + rows
        position.is_planned = position.rows < stop * grid.thin
        if position.is_planned:
            continue
        if changes.is_watching:
            note_tick(
                grid,
                changes,
                tracker.predicted,
                window[current + first : current + stop],
                first,
                position.ticks,
            )
            watch(grid, changes, tracker.predicted, tracker.meter, position.ticks)
            _accept_steps(tracker)
        position.ticks += 1
        if position.rows == grid.rows:
            _end_block(tracker)
