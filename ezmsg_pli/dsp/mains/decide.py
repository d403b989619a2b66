"""The one decision: each line of a supply is absent, suspected or confirmed.

A line is confirmed if its evidence passes a threshold that follows from a false-alarm rate, and
its context gives no reason against it. With such a reason it is suspected, and stays in the signal.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..filter import Reals
from . import context
from .aliasing import (
    BODY_BAND_HZ,
    NOMINALS_HZ,
    PULSE_BAND_HZ,
    fold,
    harmonic_count,
    hidden_at_zero,
    thinning_factor,
)
from .demodulate import Periodogram, Sums, Window, follow_phase
from .evidence import RHYTHM_ODDS, ROUGHNESS, best_tone, coherence, peaks
from .propose import USUAL_ERROR, Band, Proposal, bands, combs, spans, steady_tone

FALSE_ALARMS_PER_YEAR = 1.0
"""Of continuous recording without hum, in Gaussian noise of any colour."""
TESTS_PER_S = 10.0
"""Two supplies, over four spans and in a periodogram, once a second."""
SURE = math.log(TESTS_PER_S * 365 * 86_400 / FALSE_ALARMS_PER_YEAR)
"""The evidence that confirms a supply."""
FIRST_S = 0.4
"""The first decision waits for longer than a burst lasts."""
FIRST_FALSE_ALARM = 1e-5
"""The chance of one in that decision. It falls with the square of the time."""
HARMONIC_ODDS = math.log(30_000)
"""A confirmed supply makes a line at a harmonic's place that much more likely."""
HELD = 4.0
"""The evidence that keeps a line confirmed. Noise gives it once in 50 times."""
CHANCE_LINE = math.log(1000)
"""A device's own line lies on a harmonic's place about once in so many times. So a harmonic adds no
more evidence for its supply than this, however tall it is."""
LINE_COST = 3.0
"""Evidence that a harmonic needs before it adds any."""
RESPONSE_BAND_HZ = 45.0
"""Steady-state responses reach this high. A harmonic that folds below it must drift with the mains."""
LOWEST_HARMONIC_HZ = 1.5
"""A harmonic that lands below this can't be told from the baseline."""
SAME_PLACE_HZ = 0.6
"""Lines that land this close together, or this close to Nyquist, can't be told apart."""
TWIN_HZ = 0.15
"""Two measurements of one line agree this well."""
STRAY_HZ = 0.15
"""By which a faint or restless fundamental may mislead about the frequency."""
DRIFT_HZ = 0.02
"""By which the fundamental may differ between a periodogram's windows."""
COHERENT_HARMONICS, BEST_CHANNELS = 12, 4
"""Beyond some 600 Hz the body makes few bursts, and a periodogram does as well as coherent sums."""
RESOLVING_S = 1.5
"""A shorter window can't tell the members of a series from noise."""
LEAST_HEIGHT = 2.5
"""Over the noise floor: 4 dB. A supply whose lines are all lower is too faint to matter."""
KEPT = "which you keep"
_TOO_EARLY = "too early to tell"


class Question(NamedTuple):
    """What is looked for, in a stream at `fs` samples a second."""

    fs: float
    mains_hz: float | None = None
    keep_hz: Sequence[float] = ()
    only_hz: float | None = None

    @property
    def nominals_hz(self) -> list[float]:
        asked = (self.mains_hz,) if self.mains_hz else NOMINALS_HZ
        return [float(hz) for hz in asked if not hidden_at_zero(hz, self.fs)]

    @property
    def thinning(self) -> int:
        return thinning_factor(self.fs, self.mains_hz or NOMINALS_HZ[0])


class Supply(NamedTuple):
    """The decision on one supply. A harmonic that isn't named is absent."""

    nominal_hz: float
    frequency_hz: float
    harmonics: tuple[int, ...] = ()
    """Those that are confirmed; 1 is the fundamental."""
    suspected: Mapping[int, str] = {}
    """Clear lines that may not be hum, each with the reason."""
    evidence: float = 0.0
    steady_s: float = 0.0
    """The time, up to now, over which it was seen to be steady; 0 if it wasn't."""


class Spectra(NamedTuple):
    """What a decision rests on. All have the same channels."""

    window: Window | None
    periodograms: Sequence[Periodogram]
    """Of the window's end, and the mean of earlier ones."""
    channels: int
    alarm_s: float = 0.0
    """The time since a tone seemed to begin, if one did."""


def needed_after(seconds: float) -> float:
    """The evidence that confirms a supply. A young stream has had fewer chances of a false alarm."""
    return min(2 * math.log(max(seconds / FIRST_S, 1)) - math.log(FIRST_FALSE_ALARM), SURE)


def decide(
    question: Question, spectra: Spectra, known: Sequence[Supply] = (), needed: float = SURE
) -> tuple[list[Supply], Reals]:
    """Each supply that shows, and the evidence for any in each channel.

    The lines of those that are `known` stay confirmed on less evidence.
    """
    cases = []
    for nominal_hz in [question.only_hz] if question.only_hz else question.nominals_hz:
        before = next((s for s in known if s.nominal_hz == nominal_hz and s.harmonics), None)
        cases.append(_Case(question, spectra, nominal_hz, before))
    supplies = [supply for case in cases if (supply := case.decide(needed))]
    shown = functools.reduce(np.maximum, (case.channel_evidence for case in cases), np.zeros(1))
    return without_twins(supplies, question.fs), shown


def without_twins(supplies: Sequence[Supply], fs: float) -> list[Supply]:
    """Strongest first, and each line under one supply only: that of which it is the lower harmonic.

    But at 250 S/s, a lone line at 50 Hz may be no more than the fifth harmonic of 60 Hz.
    """
    ordered = sorted(supplies, key=lambda s: (-min(len(s.harmonics), 2), -s.evidence))
    lines = [
        (h, i, fold(h * s.frequency_hz, fs)) for i, s in enumerate(ordered) for h in s.harmonics
    ]

    def is_own(h: int, index: int) -> bool:
        supply = ordered[index]
        for other_h, other, landing in lines:
            apart = abs(fold(h * supply.frequency_hz, fs) - landing)
            if other != index and apart < SAME_PLACE_HZ:
                lone = [len(ordered[i].harmonics) <= 1 and apart < TWIN_HZ for i in (index, other)]
                if (lone[1], other_h, other) < (lone[0], h, index) or h not in supply.harmonics:
                    return False
        return True

    return [
        supply._replace(
            harmonics=tuple(h for h in supply.harmonics if is_own(h, index)),
            suspected={h: reason for h, reason in supply.suspected.items() if is_own(h, index)},
        )
        for index, supply in enumerate(ordered)
    ]


class _Sighting(NamedTuple):
    """The evidence for each harmonic in one source, as harmonics × channels."""

    evidence: Reals
    periodogram: Periodogram | None = None
    """None for the coherent sums."""


def _best(evidence: Reals) -> Reals:
    """The evidence in the best channel, less what having many to choose from is worth."""
    return np.asarray(evidence.max(axis=-1) - math.log(evidence.shape[-1]))


class _Case:
    """The case for one supply: where it would be, what shows there, and what speaks against it."""

    def __init__(
        self, question: Question, spectra: Spectra, nominal_hz: float, known: Supply | None
    ) -> None:
        self._question, self._spectra, self._nominal_hz = question, spectra, nominal_hz
        self._held = known.harmonics if known else ()
        self._centre_hz = known.frequency_hz if known else nominal_hz
        self._bands = bands(nominal_hz, known and known.frequency_hz)
        self._orders = np.arange(1.0, harmonic_count(question.fs, nominal_hz) + 1)
        self._unfolded = max(int((self._orders * nominal_hz < 0.49 * question.fs).sum()), 1)
        self._among_rhythms = fold(nominal_hz, question.fs) < BODY_BAND_HZ
        self._sums: dict[int, Sums] = {}
        self.channel_evidence = np.zeros(spectra.channels)

    def decide(self, needed: float) -> Supply | None:
        """None if there is nothing to speak of."""
        weighed = [self._weigh(proposal) for proposal in self._proposals(needed)]
        if not weighed:
            return None
        total, proposal, sightings = max(weighed, key=lambda each: each[0])
        needed, hz = HELD if self._held else needed, proposal.frequency_hz
        if total < needed:
            return Supply(self._nominal_hz, hz, evidence=total)
        self._add_harmonics_in_step(proposal, sightings)
        lines, suspected = self._sort_lines(proposal, sightings)
        total = 0.0 if 1 in suspected else self._total(proposal, lines)
        confirmed = [h for h in range(1, len(lines) + 1) if lines[h - 1] > self._needed_by(h)]
        for h in confirmed if total >= needed else ():
            if kept_hz := context.kept_at(hz, h, self._question.keep_hz, self._question.fs):
                suspected[h] = f"lies on {kept_hz:g} Hz or a harmonic of it, {KEPT}"
        harmonics = tuple(h for h in confirmed if total >= needed and h not in suspected)
        reasons = {h: suspected.get(1, why) for h, why in suspected.items() if why != _TOO_EARLY}
        reasons = {} if suspected.get(1) == _TOO_EARLY else reasons
        return Supply(self._nominal_hz, hz, harmonics, reasons, total, proposal.steady_s)

    def _proposals(self, needed: float) -> list[Proposal]:
        proposals: list[Proposal] = []
        if window := self._spectra.window:
            self._sums[1] = window.sums(np.array([self._centre_hz]), self._nominal_hz).of(0)
            odds = 0.0 if self._among_rhythms else RHYTHM_ODDS
            for span_s in spans(window.seconds, self._spectra.alarm_s):
                sums = self._sums[1].last(span_s)
                proposals += steady_tone(sums, self._centre_hz, self._bands, odds)
                if proposals and proposals[-1].net > 1.5 * needed:
                    break
            proposals = sorted(proposals, key=lambda proposal: proposal.net)[-1:]
        if not proposals or proposals[0].net < needed:
            for periodogram in self._spectra.periodograms:
                proposals += combs(periodogram, self._bands, self._unfolded)
        return proposals

    def _weigh(self, proposal: Proposal) -> tuple[float, Proposal, list[_Sighting]]:
        """The evidence for the supply at one frequency, before any context."""
        sightings = [_Sighting(np.zeros((len(self._orders), self._spectra.channels)))]
        sightings[0].evidence[0] = proposal.evidence
        near = Band(proposal.frequency_hz - STRAY_HZ, proposal.frequency_hz + STRAY_HZ, 0.0)
        for periodogram in self._spectra.periodograms:
            own = proposal
            if proposal.error_hz > DRIFT_HZ / 4:  # a harmonic may give the frequency better
                own = min([own, *combs(periodogram, [near], self._unfolded)], key=lambda p: p.error_hz)
            if len(sightings) == 1:
                proposal = proposal._replace(frequency_hz=own.frequency_hz, error_hz=own.error_hz)
            reach_hz = self._orders * (DRIFT_HZ + min(own.error_hz, 4 * DRIFT_HZ))
            evidence = peaks(periodogram, self._orders * own.frequency_hz, reach_hz, self._height)
            evidence[0] *= bool(self._held) or not self._among_rhythms  # there, only a steady tone
            sightings.append(_Sighting(evidence, periodogram))
        evidence = np.max([sighting.evidence for sighting in sightings], axis=0)
        self.channel_evidence = np.maximum(self.channel_evidence, evidence.max(axis=0))
        return self._total(proposal, _best(evidence)), proposal, sightings

    @property
    def _height(self) -> float:
        return ROUGHNESS if self._held else LEAST_HEIGHT

    def _total(self, proposal: Proposal, lines: Reals) -> float:
        """The evidence for the supply, from that for each of its lines."""
        if self._held:
            return float(lines[np.array(self._held) - 1].max())
        added = np.clip(lines[1 : self._unfolded] - LINE_COST, 0, CHANCE_LINE)
        divisor = math.gcd(int(lines[0] > HELD), *(np.flatnonzero(added > 1) + 2).tolist())
        hz, nominal_hz = proposal.frequency_hz, self._nominal_hz
        on_the_grid = bool(self._question.mains_hz) or (
            abs(hz / nominal_hz - 1) < USUAL_ERROR
            and not context.is_on_a_crystal(hz, proposal.error_hz, nominal_hz)
        )
        if len(added) and on_the_grid:  # lamps and rectifiers hum at twice the mains frequency
            added[0] = max(lines[1] - LINE_COST, 0)
        # Nothing but the multiples of 100 or 150 Hz is what a stimulator makes.
        is_mains_series = divisor == 1 or (divisor == 2 and on_the_grid)
        return float(lines[0] + added.sum() * is_mains_series - proposal.cost)

    def _needed_by(self, h: int) -> float:
        return HELD if h == 1 or h in self._held else SURE - HARMONIC_ODDS

    def _add_harmonics_in_step(self, proposal: Proposal, sightings: list[_Sighting]) -> None:
        """Add the evidence that harmonics keep their phase against the fundamental's."""
        window, hz = self._spectra.window, proposal.frequency_hz
        shown = _best(np.max([sighting.evidence for sighting in sightings], axis=0))
        wanted = range(2, min(len(shown), COHERENT_HARMONICS) + 1)
        orders = np.array([h for h in wanted if h not in self._held or shown[h - 1] < SURE])
        if window is None or not len(orders):
            return
        channels = np.argsort(-self.channel_evidence, kind="stable")[:BEST_CHANNELS]
        sums = window.sums(orders * hz, self._nominal_hz, channels)
        fundamental = self._sums[1].of(channels)
        angles = follow_phase(fundamental.turned(2 * np.pi * (hz - self._centre_hz) * sums.times))
        span_s = proposal.steady_s or window.seconds
        in_step = sums.turned(orders[:, None, None] * angles * (shown[0] > SURE))
        evidence = np.maximum(coherence(in_step), coherence(in_step.last(span_s)))
        sightings[0].evidence[orders[:, None] - 1, channels] = evidence
        self._sums |= {h: sums.of(index).last(span_s) for index, h in enumerate(orders.tolist())}

    def _sort_lines(
        self, proposal: Proposal, sightings: list[_Sighting]
    ) -> tuple[Reals, dict[int, str]]:
        """The evidence for each line that stands up to its context, and the reasons against others.

        A line needs one source in which it shows and its context is clear. A new supply's
        fundamental must be clear in all.
        """
        question, hz = self._question, proposal.frequency_hz
        landings = fold(self._orders * hz, question.fs)
        hum_hz = context.places_of_hum(hz, len(landings), question.nominals_hz, question.fs)
        lines, suspected, taken = np.zeros(len(landings)), {}, list[float]()
        for h, landing in enumerate(landings.tolist(), 1):
            lowest_hz = LOWEST_HARMONIC_HZ if h > 1 else PULSE_BAND_HZ * (not question.mains_hz)
            if landing < lowest_hz or any(abs(landing - place) < SAME_PLACE_HZ for place in taken):
                continue
            needed, is_first = self._needed_by(h), h == 1 and not self._held
            strengths = [float(_best(sighting.evidence[h - 1])) for sighting in sightings]
            reason = ""
            for index in np.argsort(strengths)[::-1]:
                if strengths[index] <= (needed if self._held else LINE_COST):
                    break
                why = self._series(h, sightings[index], proposal, hum_hz) or self._clock(
                    h, proposal
                )
                lines[h - 1] = max(lines[h - 1], strengths[index] * (not why))
                reason = reason or why * (is_first or strengths[index] > SURE - HARMONIC_ODDS)
                if not why and not is_first:
                    break
            if reason and (is_first or lines[h - 1] <= needed):
                suspected[h], lines[h - 1] = reason, 0.0
            taken += [landing] * bool(h in suspected or lines[h - 1] > needed)
        return lines, suspected

    def _series(self, h: int, sighting: _Sighting, proposal: Proposal, hum_hz: Reals) -> str:
        """Judged in the source that shows the line, so that its neighbours show as well."""
        evidence, periodogram = sighting.evidence[h - 1], sighting.periodogram
        channels = np.argsort(-evidence, kind="stable")[:BEST_CHANNELS]
        channels = channels[evidence[channels] >= evidence.max() / 3]
        if periodogram is None:
            window = self._spectra.window
            assert window is not None
            weights = self._sums[1].last(proposal.steady_s or window.seconds).of(channels).weights
            rows = min(round((proposal.steady_s or window.seconds) * window.rate), window.rows)
            periodogram = window.periodogram(window.rows - rows, rows, channels, weights)
            channels = np.arange(len(channels))
        resolves = periodogram.step_hz < 1 / RESOLVING_S
        landing = fold(h * proposal.frequency_hz, self._question.fs)
        base_hz = context.series_base(periodogram, channels, landing, hum_hz, bool(self._held), resolves)
        if base_hz is None:
            return ""
        return f"belongs to a {round(base_hz, 1):g} Hz series" if resolves else _TOO_EARLY

    def _clock(self, h: int, proposal: Proposal) -> str:
        """Against a line that isn't confirmed yet: it doesn't drift with the mains."""
        fs, hz = self._question.fs, proposal.frequency_hz
        landing = fold(h * hz, fs)
        unproved = f"lands on {round(landing, 1):g} Hz, and was not seen to drift with the mains"
        if h in self._held or (h == 1 and (self._question.mains_hz or not self._among_rhythms)):
            return ""
        if h == 1:
            return unproved * context.is_on_a_crystal(hz, proposal.error_hz, self._nominal_hz)
        is_mirrored = fs / 2 - landing < SAME_PLACE_HZ + h * STRAY_HZ / 2  # many devices have a line at Nyquist
        needs_proof = (h * hz > fs / 2 and landing < RESPONSE_BAND_HZ) or (is_mirrored and h > 3)
        if h not in self._sums or not proposal.steady_s:
            return unproved * needs_proof
        drift_hz, error_hz = h * (hz - self._nominal_hz), h * proposal.error_hz
        reach_hz = abs(drift_hz) * 1.2 if is_mirrored else max(SAME_PLACE_HZ, 2 / proposal.steady_s)
        tone = best_tone(self._sums[h], -reach_hz, reach_hz, 0.0)
        is_tone = _best(tone.evidence) > SURE - HARMONIC_ODDS
        if needs_proof:
            return unproved * (
                not (is_tone and context.has_drifted_in_step(tone, error_hz, drift_hz))
            )
        if is_tone and not is_mirrored and context.is_out_of_step(tone, error_hz):
            return "keeps its own clock, where hum would drift with the mains"
        return ""
