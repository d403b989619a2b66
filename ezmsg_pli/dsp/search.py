"""Decides whether the peaks of a spectrum are mains hum, and at exactly what frequency."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .evidence import PULSE_BAND_HZ, Evidence, Peak, Peaks, vertex
from .spectrum import Analyser, fold

NOMINALS_HZ = (50.0, 60.0)
CLOCK_ERROR = 0.022
"""How far off nominal a line may be: 2 % for the sample clock, and the grid's own drift."""
USUAL_ERROR = 0.004
"""Further off than this, a line is less likely to be mains and needs more evidence."""
MOST_HARMONICS = 16
FOLDED_HARMONICS = 7
"""Harmonics up to this one are looked for even beyond Nyquist."""
TELLING_HARMONICS = 3
"""One of these must be seen. Higher lines alone are more often a device's own."""
BODY_BAND_HZ = 30.0
"""Below this the body has rhythms of its own: only a steady fundamental is taken for mains."""

CERTAIN = 6.0
"""Standard deviations for one line alone."""
LIKELY = 4.0
"""Standard deviations for a line whose place is given by another."""
UNUSUAL_COST = 1.5
"""Further standard deviations for a line that is far off nominal, or has no fundamental."""
LENIENCY = 1.5
"""Standard deviations that a confirmed line may lose before it is given up."""
SERIES_SHARE = 0.4
"""A line belongs to a series if a member just below it has at least this share of its power."""
PAIR_SHARE = 1.5
"""The same when the base is the only member below it, which may more easily be chance."""
START_TRIES = 2
"""So many peaks near each low harmonic are tried. It bounds the work on a spectrum full of them."""
SERIES_TRIES = 5
"""So many of the nearest lower peaks, and of the strongest, are tried as the member below."""
STRAY_SHARE, STRAY_SIGMA = 0.0025, 12.0
"""A harmonic this strong may be that far off its place: each swells at its own time, and the
grid drifts meanwhile."""
MATCH_BINS = 0.4
"""How far from its expected place a peak may be, as a share of the resolution."""


class Finding(NamedTuple):
    nominal_hz: float
    frequency_hz: float
    harmonics: tuple[int, ...]


def harmonics_searched(fs: float) -> int:
    return min(max(int(fs / 2 / min(NOMINALS_HZ)), FOLDED_HARMONICS), MOST_HARMONICS)


def find_mains(
    analyser: Analyser, evidence: Evidence, known: Finding | None = None
) -> Finding | None:
    """The best case for mains, if there is one. The lines of `known` need less evidence."""
    return _Search(analyser, evidence, known).best()


def refined(analyser: Analyser, evidence: Evidence, finding: Finding) -> tuple[float, float]:
    """The frequency that `evidence` gives a finding's lines, and its standard error, in Hz."""
    total, precision = 0.0, 1e-9
    for order in finding.harmonics:
        hz = order * finding.frequency_hz
        if order > 1 and fold(hz, analyser.fs) > analyser.fs / 2 - 2 * analyser.resolution_hz:
            continue  # its mirror image pulls it
        bins = round(hz / analyser.step_hz) + np.arange(-2, 3)
        places = analyser.mirrored(bins)
        weights = evidence.weights(int(places[2]))
        shape = weights @ evidence.log_power[:, places]
        top = 1 + int(np.argmax(shape[1:-1]))
        place = bins[top] + float(vertex(shape[top - 1 : top + 2]))
        above_noise = max(float(np.expm1(weights @ evidence.score[:, places[top]])) - 1, 0.0)
        weight = order**2 * above_noise * float(weights @ evidence.count)
        total += weight * (place * analyser.step_hz / order - finding.frequency_hz)
        precision += weight
    error_hz = 0.6 * analyser.resolution_hz / np.sqrt(precision)  # near the Cramér–Rao bound
    return float(finding.frequency_hz + total / precision), float(error_hz)


def _convinces(lines: dict[int, float], cost: float) -> bool:
    """Whether the significance of each harmonic makes a case, when each needs `cost` more."""
    low = max((sigma for order, sigma in lines.items() if order <= TELLING_HARMONICS), default=0.0)
    if lines.get(1, 0.0) >= CERTAIN + cost or (not cost and low >= CERTAIN + UNUSUAL_COST):
        return True
    strong = [sigma - cost for sigma in lines.values() if sigma >= LIKELY + cost]
    return low >= LIKELY + cost and len(strong) > 1 and sum(strong) >= CERTAIN + LIKELY


class _Search:
    def __init__(self, analyser: Analyser, evidence: Evidence, known: Finding | None) -> None:
        self._analyser, self._known = analyser, known
        self._peaks = Peaks(analyser, evidence, LIKELY - LENIENCY * bool(known))
        self._match_hz = MATCH_BINS * analyser.resolution_hz

    def best(self) -> Finding | None:
        cases: list[tuple[float, Finding | None]] = []
        for nominal, frequency_hz, order in self._starts():
            if not any(found and self._same(found, frequency_hz, order) for _, found in cases):
                cases.append(self._case(nominal, frequency_hz, order))
        _, finding = max(cases, key=lambda case: case[0], default=(0.0, None))
        if finding is None:
            return None
        frequency_hz, _ = refined(self._analyser, self._peaks.evidence, finding)
        return finding._replace(frequency_hz=frequency_hz)

    def _same(self, found: Finding, frequency_hz: float, order: int) -> bool:
        return order in found.harmonics and abs(found.frequency_hz - frequency_hz) < self._match_hz

    def _starts(self) -> Iterator[tuple[float, float, int]]:
        """Nominal, fundamental and order, for each way to take a peak for a low harmonic."""
        fs, hz = self._analyser.fs, self._peaks.hz
        for nominal in NOMINALS_HZ:
            turns = round(nominal / fs) * fs
            readings = [(turns + hz, 1), (turns - hz, 1)]
            if fs < 2.1 * nominal:  # the range may span a further fold
                readings += [(turns + fs - hz, 1), (turns - fs + hz, 1)]
            readings += [(hz / order, order) for order in range(2, TELLING_HARMONICS + 1)]
            for fundamentals, order in readings:
                near = np.flatnonzero(np.abs(fundamentals / nominal - 1) <= CLOCK_ERROR)
                for index in self._peaks.strongest(near, START_TRIES):
                    yield nominal, float(fundamentals[index]), order

    def _case(
        self, nominal: float, frequency_hz: float, start: int
    ) -> tuple[float, Finding | None]:
        """How strong the case is for one fundamental, and the finding if it is strong enough."""
        frequency_hz, lines = self._lines(frequency_hz, start)
        telling = {order: s for order, s in lines.items() if self._tells(frequency_hz, order)}
        error = abs(frequency_hz / nominal - 1)
        if not _convinces(telling, UNUSUAL_COST * (error > USUAL_ERROR)):
            return 0.0, None
        strength = sum(sigma / np.sqrt(order) for order, sigma in telling.items())
        strength *= 1 - 0.5 * error / CLOCK_ERROR  # of two like lines, the nearer is mains
        return strength, Finding(nominal, frequency_hz, tuple(sorted(lines)))

    def _lines(self, frequency_hz: float, start: int) -> tuple[float, dict[int, float]]:
        """The significance of each harmonic seen. Each sharpens the frequency for the next."""
        fs = self._analyser.fs
        lines: dict[int, float] = {}
        taken, precision = set(), 0.0
        for order in dict.fromkeys([start, *range(1, harmonics_searched(fs) + 1)]):
            doubt = order / np.sqrt(precision) if precision else 0.0
            found = self._line(frequency_hz, order, self._match_hz * min(1 + 3 * doubt, 2.5))
            if found is None and order > TELLING_HARMONICS and self._tells(frequency_hz, order):
                found = self._line(frequency_hz, order, STRAY_SHARE * order * frequency_hz)
                found = found if found and found.sigma >= STRAY_SIGMA else None
            if found is None and order == start:
                break
            if found is None or found.at in taken:
                continue
            taken.add(found.at)
            lines[order] = found.sigma
            if self._tells(frequency_hz, order):
                weight = (order * found.sigma) ** 2
                precision += weight
                if order != start:
                    frequency_hz += (found.hz / order - frequency_hz) * weight / precision
        return frequency_hz, lines

    def _line(self, frequency_hz: float, order: int, tolerance_hz: float) -> Peak | None:
        """The peak of one harmonic, if it has one that nothing else explains."""
        analyser, known = self._analyser, self._known
        landing = fold(order * frequency_hz, analyser.fs)
        lowest = PULSE_BAND_HZ if order == 1 else BODY_BAND_HZ
        peak = self._peaks.near(landing, tolerance_hz) if landing > lowest else None
        if peak is None:
            return None
        is_known = False
        if known and abs(known.frequency_hz - frequency_hz) < 2 * analyser.resolution_hz:
            is_known = order in known.harmonics
            peak = peak._replace(sigma=peak.sigma + LENIENCY * is_known)
        if peak.sigma < (LIKELY if self._tells(frequency_hz, order) else CERTAIN):
            return None
        if landing < BODY_BAND_HZ and not (is_known or self._peaks.is_unmistakable(peak)):
            return None
        if not self._peaks.is_line(peak) or (order <= TELLING_HARMONICS and self._in_series(peak)):
            return None
        return peak

    def _tells(self, frequency_hz: float, order: int) -> bool:
        """Many devices have a line at Nyquist, and a folded harmonic could be anything."""
        analyser = self._analyser
        return order == 1 or order * frequency_hz < analyser.fs / 2 - 2 * analyser.resolution_hz

    def _in_series(self, peak: Peak) -> bool:
        """Whether it is a harmonic of a slower rhythm: flicker, cadence, tremor or pulse."""
        peaks, least = self._peaks, max(LIKELY, peak.sigma / 4)
        between = (peaks.hz > peak.hz / 3.1) & (peaks.hz < peak.hz - 1)
        below = np.flatnonzero(between & (peaks.sigma >= least))
        strongest = peaks.strongest(below, SERIES_TRIES)
        for below_hz in peaks.hz[np.union1d(below[-SERIES_TRIES:], strongest)].tolist():
            for step in (1, 2):  # a square wave has only odd harmonics
                order = round(step * peak.hz / (peak.hz - below_hz))
                base_hz = peak.hz / order
                if order <= step or (step == 2 and order % 2 == 0) or self._is_mains(base_hz):
                    continue
                lower = range(order - step, 0, -step)[: 2 if order < 8 else 3]
                members = [peaks.near(n * base_hz, self._match_hz / 2) for n in lower]
                ratios = [peaks.power_ratio(m, peak) for m in members if m and m.sigma >= LIKELY]
                share = SERIES_SHARE if len(members) > 1 else PAIR_SHARE
                if len(ratios) == len(members) and max(ratios) >= share:
                    return True
        return False

    @staticmethod
    def _is_mains(base_hz: float) -> bool:
        """Whether a series on this base is mains, or some of its harmonics."""
        multiples = [base_hz / nominal for nominal in NOMINALS_HZ]
        return any(m > 0.5 and abs(m / round(m) - 1) <= CLOCK_ERROR for m in multiples)
