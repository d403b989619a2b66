"""Gathers spectra into evidence, and finds the narrow, lasting peaks in it.

Each window's spectrum is divided by its own local level and compressed to a score, so that
neither the signal's colour nor a burst of muscle noise counts. Scores are averaged over windows.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .spectrum import REACH, Analyser, MeanPower, Power, channel_groups

NOISE_SCORE, NOISE_SPREAD = 0.75, 0.52
"""Mean and standard deviation of one window's score on noise of any colour."""
TEXTURE = 0.06
"""The spread of the score that no averaging removes: a real signal's spectrum isn't smooth."""
LOG_POWER_SPREAD = 1.28
"""Standard deviation of the log power of noise in one window: π/√6."""
RIPPLE_BINS = 128
"""Bins, spread over the spectrum, from which a channel's own ripple is measured."""
MOST_RIPPLE = 0.2
"""More than this is the skirt of a strong line, which fills the spectrum at a low rate."""
POOLED_CHANNELS = 3
"""However many channels there are, they count as this many at most: they share their noise."""
RIPPLE_MARGIN = 1.2
"""A line tops its neighbourhood by this many times the ripple there, which a pulse makes."""
SHOULDER_SHARE = 0.15
"""The most of its power that a line has left at the edge of its lobe. A rhythm has more."""
SIDE_LOBE_BINS, SIDE_LOBE_MARGIN = np.arange(4, 21), 4.0
"""How far from a line its side lobes are looked for, and the power that noise may add to one."""
PULSE_BAND_HZ = 3.5
"""Pulse and cadence reach this high, and their harmonics are as narrow as a mains line."""
STEADY_WINDOWS = 8
"""Windows that it takes to tell a steady line from a rhythm that waxes and wanes."""
UNSTEADINESS = 0.03, 0.1
"""How far geometric mean power may fall short of the mean, after that many windows and at most.
A rhythm's falls short by 0.44 in the long run."""


class Evidence:
    """Means over some windows, each channels × bins. A score is log(1 + power / local level)."""

    def __init__(self, channels: int, bins: int) -> None:
        self._means = MeanPower(channels, 3 * bins)
        self.power, self.log_power, self.score = np.split(self._means.mean, 3, axis=1)

    @classmethod
    def of_window(cls, analyser: Analyser, power: Power) -> Evidence:
        evidence, has_data = cls(*power.shape), power[:, 0] > 0
        evidence.count[:], evidence.power[:] = has_data, power
        for group in channel_groups(*power.shape):
            positive = power[group] + ~has_data[group, None]
            np.log(positive, out=evidence.log_power[group])
            np.log1p(power[group] * _inverse_level(analyser, positive), out=evidence.score[group])
        return evidence

    @classmethod
    def mean_of(cls, windows: Sequence[Evidence]) -> Evidence:
        evidence = cls(*windows[0].power.shape)
        means = evidence._means
        means.count += sum(window.count for window in windows)
        for group in channel_groups(*means.mean.shape):
            total = sum(window._means.mean[group] for window in windows)  # 0 without data
            np.multiply(total, 1 / np.maximum(means.count[group, None], 1), out=means.mean[group])
        return evidence

    @property
    def count(self) -> NDArray[np.float64]:
        """For each channel, the windows in which it had data."""
        return self._means.count

    def add(self, window: Evidence, memory: float = np.inf) -> None:
        """Beyond `memory` windows, older ones fade."""
        self._means.add(window._means.mean, window.count > 0, memory)

    def excess(self, bins: NDArray[np.intp]) -> NDArray[np.float64]:
        """Channels × `bins`: score above that of noise; 0 for a channel without data."""
        return (self.score[:, bins] - NOISE_SCORE) * (self.count > 0)[:, None]

    def weights(self, at: int) -> NDArray[np.float64]:
        """How much each channel says about a bin. They add up to 1."""
        excess = np.maximum(self.score[:, at] - NOISE_SCORE, 1e-3) ** 2 * self.count
        return np.asarray(excess / max(excess.sum(), 1e-12))

    def significance(self) -> NDArray[np.float64]:
        """For each bin, standard deviations above noise: in the best channel, or in all."""
        has_data = self.count > 0
        if not has_data.any():
            return np.zeros(self.score.shape[1])
        excess, count = self.score[has_data], self.count[has_data]
        excess -= NOISE_SCORE
        chance = np.sqrt(NOISE_SPREAD**2 / count + TEXTURE**2)
        excess *= 1 / np.maximum(np.minimum(_spread(excess), MOST_RIPPLE), chance)[:, None]
        best = excess.max(axis=0) - np.log(len(count)) / 3  # the best of many is higher by chance
        pooled = excess.mean(axis=0, keepdims=True)
        pooled /= np.clip(_spread(pooled), 1 / np.sqrt(min(len(count), POOLED_CHANNELS)), 1)
        return np.asarray(np.maximum(best, pooled[0]))


def _inverse_level(analyser: Analyser, power: Power) -> Power:
    """1 over the geometric mean of each bin's neighbourhood, first smoothed over four bins."""
    reach = REACH * analyser.guard
    wide = power.take(analyser.mirrored(np.arange(-reach - 2, analyser.bins + reach + 2)), 1)
    pairs = wide[:, :-1] + wide[:, 1:]
    total, side = np.cumsum(np.log(pairs[:, :-2] + pairs[:, 2:]), 1), reach - analyser.guard
    sums = total[:, side:] - total[:, :-side]
    return np.asarray(
        4 * np.exp((sums[:, : analyser.bins] + sums[:, -analyser.bins :]) / (-2 * side))
    )


def _spread(rows: NDArray[np.float64]) -> NDArray[np.float64]:
    """The standard deviation of each row about 0, which a few lines don't raise."""
    some = np.sort(np.abs(rows[:, :: max(rows.shape[1] // RIPPLE_BINS, 1)]), axis=1)
    return np.asarray(1.48 * some[:, some.shape[1] // 2])


class Peak(NamedTuple):
    hz: float
    sigma: float
    """Standard deviations above noise."""
    at: int
    """Its bin."""


class Peaks:
    """The local maxima of some evidence that are `least_sigma` or more above noise."""

    def __init__(self, analyser: Analyser, evidence: Evidence, least_sigma: float) -> None:
        self._analyser, self.evidence = analyser, evidence
        sigma = evidence.significance()
        before, after = (sigma[analyser.mirrored(np.arange(len(sigma)) + i)] for i in (-1, 1))
        self._bins = np.flatnonzero((sigma >= least_sigma) & (sigma > before) & (sigma >= after))
        three = np.array([before, sigma, after])[:, self._bins]
        self.hz = (self._bins + vertex(three)) * analyser.step_hz
        self.sigma = sigma[self._bins]

    def __getitem__(self, index: int) -> Peak:
        return Peak(float(self.hz[index]), float(self.sigma[index]), int(self._bins[index]))

    def strongest(self, indices: NDArray[np.intp], count: int) -> NDArray[np.intp]:
        return indices[np.argsort(-self.sigma[indices])[:count]]

    def near(self, hz: float, tolerance_hz: float) -> Peak | None:
        above = int(self.hz.searchsorted(hz))
        sides = [self[index] for index in (above - 1, above) if 0 <= index < len(self.hz)]
        peak = min(sides, key=lambda side: abs(side.hz - hz), default=None)
        return peak if peak and abs(peak.hz - hz) <= tolerance_hz else None

    def is_line(self, peak: Peak) -> bool:
        """Whether it is narrow, and more than one ripple among others like it."""
        analyser, evidence = self._analyser, self.evidence
        weights, around = evidence.weights(peak.at), analyser.neighbourhood(np.array([peak.at]))[0]
        scores = np.sort(weights @ evidence.score[:, around])
        low, high = scores[len(scores) // 5], scores[-1 - len(scores) // 5]
        if weights @ evidence.score[:, peak.at] - high < RIPPLE_MARGIN * (high - low):
            return False
        floor = np.median(weights @ evidence.log_power[:, around])
        lobe = analyser.mirrored(peak.at + (analyser.guard - 1) * np.arange(-1, 2))
        left, top, right = np.expm1(weights @ evidence.log_power[:, lobe] - floor)
        chance = 3 * LOG_POWER_SPREAD / np.sqrt(weights @ evidence.count)
        is_narrow = min(left, right) < SHOULDER_SHARE * top + chance
        return bool(is_narrow) and not self._is_side_lobe(peak.at, weights)

    def _is_side_lobe(self, at: int, weights: NDArray[np.float64]) -> bool:
        """Whether the Hann window's leakage from a far taller line nearby would explain it."""
        analyser, log_power = self._analyser, self.evidence.log_power
        steps = np.concatenate([-SIDE_LOBE_BINS, SIDE_LOBE_BINS])
        apart = np.abs(steps) * analyser.step_hz / analyser.resolution_hz
        leaked = weights @ log_power[:, analyser.mirrored(at + steps)]
        leaked -= 2 * np.log(np.pi * apart * (apart**2 - 1))
        return bool(leaked.max() + np.log(SIDE_LOBE_MARGIN) > weights @ log_power[:, at])

    def is_unmistakable(self, peak: Peak) -> bool:
        """Whether it is steadier than a rhythm, and well above any harmonic of a pulse nearby."""
        analyser, evidence = self._analyser, self.evidence
        channel = int(np.argmax(evidence.weights(peak.at)))
        power = evidence.power[channel]
        count = evidence.count[channel]
        shortfall = 1 - np.exp(evidence.log_power[channel, peak.at]) / power[peak.at]
        allowed = min(UNSTEADINESS[0] * count / STEADY_WINDOWS, UNSTEADINESS[1])
        lowest = max(peak.at - round(PULSE_BAND_HZ / analyser.step_hz), 0)
        below = power[lowest : max(peak.at - analyser.guard + 2, lowest + 1)].max()
        return bool(count >= STEADY_WINDOWS and shortfall < allowed and below < power[peak.at] / 2)

    def power_ratio(self, other: Peak, peak: Peak) -> float:
        """The power of `other` over that of `peak`, in the channels that show `peak`."""
        log_power = self.evidence.log_power
        difference = log_power[:, other.at] - log_power[:, peak.at]
        return float(np.exp(self.evidence.weights(peak.at) @ difference))


def vertex(three: NDArray[np.float64]) -> NDArray[np.float64]:
    """Where the parabola through three rows has its top, from −1 to 1; 0 if it has none."""
    before, middle, after = three
    bend = 2 * middle - before - after
    return np.asarray(np.clip((after - before) * (bend > 0) / np.maximum(2 * bend, 1e-12), -1, 1))
