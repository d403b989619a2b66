"""The quick answer to a jump, sample by sample, before any block has seen it.

When a channel's output takes an unusual step, the samples from there on are fitted with the hum's
own waveform times one complex factor. If that explains nearly all of them, it is subtracted at
once. It becomes the new hum if it still holds after a whole period. Fits that fail by then were
the signal's doing, such as a Q wave, and later ones have to be larger to be believed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..filter import Samples
from .grid import Grid
from .onset import fit_tone
from .state import TINY, Complexes, Reals, Records, inner, power, records
from .subtract import Hum, amplitude_of, oscillator

TRIGGER = 16.0
"""The square of a step, over the usual, that starts a fit."""
USUAL_S = 0.25
"""Memory of the usual step: short, so that a burst soon stops triggering."""
RUN_UP_S = 0.004
"""Memory of the steps before a fit. At the very top of an R wave, the last one is small."""
LEAST_PERIODS = 0.3
LEAST_POINTS = 4
"""Fewer than either fit anything."""
GOOD_MISFIT = 0.1
"""The share of the samples' power that a fit may leave after a whole period, to be believed."""
STRICTNESS = 3.5
"""Before that, the share falls with this power of the time: half a wave fits many things."""
CHANCE = 0.01
"""With few points, a fit must also be so good that noise is unlikelier than this."""
FAIR_MISFIT = 0.25
"""Beyond this a fit is given up."""
LEAST_CHANGE = 0.12
MOST_CHANGE = 6.0
"""Of the hum. The filters follow less; after more, its old waveform is no guide."""
MISTAKE_MARGIN = 3.0
"""A fit must have this many times the power of recent mistakes."""
MISTAKE_MEMORY_S = 10.0
"""Many heartbeats."""
LEARNING_S = 2.0
"""Time to make the first mistakes, before anything is subtracted."""
POINT, LAST_POINT, USUAL, STEP, RUN_UP = range(5)
"""Rows of `Reflex.watch`. Steps are squared."""


class Reflex(NamedTuple):
    watch: Reals
    fits: Records
    waves: Complexes
    """Each line's wave at the current row."""
    status: Records


def make_reflex(grid: Grid, channels: int) -> Reflex:
    sums = dict.fromkeys(("base", "energy", "norm", "run_up", "mistake", "claim"), float)
    fits = records(
        channels, points=int, believed=bool, change=complex, match=complex, skew=complex, **sums
    )
    status = records(1, fits=int, age_s=float)
    return Reflex(np.zeros((5, channels)), fits, np.zeros(grid.lines, complex), status)


@inner
def _set_waves(reflex: Reflex, hum: Hum, row: float) -> None:
    for line in range(len(hum.on)):
        if hum.on[line]:
            reflex.waves[line] = oscillator(hum, line, row)[0]


@inner
def _waveform(reflex: Reflex, hum: Hum, c: int) -> complex:
    """The channel's hum as an analytic signal."""
    total = 0j
    for line in range(len(hum.on)):
        if hum.on[line]:
            total += amplitude_of(hum, line, c) * reflex.waves[line]
    return total


@inner
def drop_fit(fit: Records) -> None:
    fit.points, fit.believed, fit.claim = 0, False, 0.0


@inner
def _extend(grid: Grid, fit: Records, value: float, wave: complex, may_act: bool) -> None:
    """Least squares for `change` in value − base = Re(change · wave), with one more point."""
    value -= fit.base
    fit.points += 1
    fit.energy += value * value
    fit.match += value * wave.conjugate()
    fit.norm += power(wave)
    fit.skew += (wave * wave).conjugate()
    periods = (fit.points - 1) * grid.thin * grid.nominal_hz / grid.fs
    if fit.points <= LEAST_POINTS or periods < LEAST_PERIODS:
        return
    fit.change = fit_tone(fit.match, fit.norm, fit.skew)
    misfit = 1 - (fit.change * fit.match.conjugate()).real / fit.energy
    misfit += fit.run_up * fit.points / fit.energy  # a jump comes out of the blue; a QRS builds up
    allowed = GOOD_MISFIT * min(periods, 1.0) ** STRICTNESS
    allowed = min(allowed, CHANCE ** (2 / (fit.points - 3)))
    if not (misfit < FAIR_MISFIT and LEAST_CHANGE**2 < power(fit.change) < MOST_CHANGE**2):
        fit.mistake = max(fit.mistake, fit.claim)
        drop_fit(fit)
    elif misfit < allowed:
        size = fit.energy / (fit.points - 1)
        fit.claim = max(fit.claim, size)
        fit.believed = may_act and (size > MISTAKE_MARGIN * fit.mistake or periods > 1)
    elif misfit > 4 * allowed:
        fit.believed = False


@inner
def _end_point(grid: Grid, reflex: Reflex, hum: Hum, row: int) -> None:
    watch, status, alarms = reflex.watch, reflex.status[0], 0
    status.age_s += grid.thin / grid.fs
    rate = grid.thin / grid.fs / min(status.age_s, USUAL_S)
    fade = 1 / (1 + grid.thin / grid.fs / RUN_UP_S)
    for c in range(watch.shape[1]):
        last = watch[STEP, c] if watch[STEP, c] < np.inf else 0.0
        watch[RUN_UP, c] = max(last, fade * watch[RUN_UP, c], TINY)
        watch[STEP, c] = (watch[POINT, c] - watch[LAST_POINT, c]) ** 2
        alarms += watch[STEP, c] > TRIGGER * watch[USUAL, c]
    if alarms or status.fits:
        _set_waves(reflex, hum, row + 1 - grid.thin / 2)
        status.fits = 0
        for c in range(watch.shape[1]):
            fit = reflex.fits[c]
            if not fit.points and watch[STEP, c] > TRIGGER * watch[USUAL, c]:
                fit.points, fit.base, fit.match, fit.skew = 1, watch[LAST_POINT, c], 0j, 0j
                fit.energy, fit.norm, fit.run_up = 0.0, 0.0, watch[RUN_UP, c]
            if fit.points:
                _extend(
                    grid, fit, watch[POINT, c], _waveform(reflex, hum, c), status.age_s > LEARNING_S
                )
                status.fits += 1
    for c in range(watch.shape[1]):
        usual, step = watch[USUAL, c], watch[STEP, c]
        step = min(step, 6 * usual) if usual > TINY else step
        watch[USUAL, c] = max(usual + rate * (step - usual), TINY) if step < np.inf else usual
        watch[LAST_POINT, c], watch[POINT, c] = watch[POINT, c], 0.0


@inner
def react(grid: Grid, reflex: Reflex, hum: Hum, x: Samples, first: int) -> None:
    """Watch cleaned rows, from row `first` of the block, and take from them what has jumped."""
    watch, share = reflex.watch, 1 / grid.thin
    for row in range(len(x)):
        for c in range(x.shape[1]):
            watch[POINT, c] += share * x[row, c]
        if (first + row + 1) % grid.thin == 0:
            _end_point(grid, reflex, hum, first + row)
        is_set = grid.thin == 1
        for c in range(x.shape[1] if reflex.status[0].fits else 0):
            if reflex.fits[c].believed:
                if not is_set:
                    _set_waves(reflex, hum, first + row + 0.5)
                    is_set = True
                x[row, c] -= (reflex.fits[c].change * _waveform(reflex, hum, c)).real


@inner
def settled_factor(grid: Grid, fit: Records) -> complex:
    """At the end of a block: the factor by which the channel's hum has jumped, or 1."""
    fit.mistake = (1 - grid.block_s / MISTAKE_MEMORY_S) * fit.mistake + TINY
    factor = 1 + fit.change if fit.believed and fit.points > grid.points else 1 + 0j
    if factor != 1 or fit.points > 2 * grid.points:
        drop_fit(fit)
    return complex(factor)
