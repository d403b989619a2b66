"""Coherent sums and periodograms of one window of a signal.

Complex demodulation gives the amplitude of whatever lies near a frequency f, over time:

    z(t) = 2 · lowpass[x(t) · exp(−2πi·f·t)]

It is done by cutting a band from the window's Fourier transform, so that no other line leaks in.
Each z(t) has a weight, the inverse of the noise's variance at that moment. A QRS complex or a burst
of EMG therefore counts for little. All work is on the signal's first difference, which is free of
offsets and has a flatter spectrum.

Bloomfield, Fourier Analysis of Time Series, 2nd edition, chapter 7.
"""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compiled import LARGEST, TINY
from ..filter import Complexes, Indices, Reals, Samples

BAND_HZ = 40.0
"""On either side of a line. It stops short of the next harmonic, and resolves a QRS complex."""
EDGE_SUMS = 3
"""The filter reaches this far, so as many sums at each end of a window are of no use."""
MOST_MISSING = 0.3
"""A sum that lacks more than this share of its samples says nothing."""
LOUD = 4.0
"""Noise power, over its lower quartile, up to which sums count alike, as chance makes as much."""
RESOLUTION = 1e-11
"""Power this far below a channel's peak is single-precision rounding, not signal."""
FLOOR_BINS = 24
"""A rough noise floor is the median over this many bins, most of which hold no line."""
PHASE_SNR = 16.0
"""The signal-to-noise ratio at which a phase is known to 0.2 radians, and never slips a cycle."""
PHASE_SPANS_S = (0.15, 0.3, 0.6, 1.2, 2.4, 4.8)
"""A phase is averaged over the shortest of these that gives that ratio."""


class Sums(NamedTuple):
    """Amplitudes over time, each with the inverse of its variance. Time is the last axis."""

    values: Complexes
    weights: Reals
    step_s: float

    def last(self, seconds: float) -> Sums:
        first = max(self.values.shape[-1] - round(seconds / self.step_s), 0)
        return Sums(self.values[..., first:], self.weights[..., first:], self.step_s)

    def of(self, index: int | Indices) -> Sums:
        """One line of several, or some channels of one line."""
        return Sums(self.values[index], self.weights[index], self.step_s)

    def turned(self, angles: Reals) -> Sums:
        """Against a phase that is ahead by `angles`."""
        back = np.exp(-1j * angles).astype(self.values.dtype)
        return Sums(self.values * back, self.weights, self.step_s)

    @property
    def times(self) -> Reals:
        return np.asarray(np.arange(self.values.shape[-1]) * self.step_s)

    @property
    def seconds(self) -> float:
        return float(self.values.shape[-1] * self.step_s)


class Periodogram:
    """The power of a signal's first difference, as channels × bins."""

    def __init__(self, power: Reals, rate: float, step_hz: float, count: Reals) -> None:
        self.power, self.rate, self.step_hz = power, rate, step_hz
        self.count = count
        """For each channel, the windows of which it is the mean."""

    def bin_of(self, hz: NDArray[Any]) -> Indices:
        """The bin nearest to where each frequency lands."""
        return self.mirrored(np.rint(hz / self.step_hz).astype(np.intp))

    def mirrored(self, bins: Indices) -> Indices:
        """Bins beyond either end, reflected back in, as sampling does."""
        last = self.power.shape[1] - 1
        return np.asarray(np.abs((bins + last) % (2 * last) - last))

    def heights(self, hz: Reals, channels: Indices | slice = slice(None)) -> Reals:
        """Roughly, the power over the noise floor near each frequency, in the best channel."""
        bins = self.mirrored(self.bin_of(hz)[:, None] + np.arange(-1, 2))
        return np.asarray((self.power[:, bins] / self.floor[:, bins])[channels].max(axis=(0, 2)))

    @functools.cached_property
    def floor(self) -> Reals:
        """A rough noise floor for every bin."""
        channels, bins = self.power.shape
        size = min(FLOOR_BINS, bins)
        groups = np.sort(self.power[:, : bins // size * size].reshape(channels, -1, size))
        repeats = np.full(groups.shape[1], size)
        repeats[-1] += bins % size
        medians = groups[..., size // 2] / median_share(self.count)[:, None]
        return np.repeat(medians + TINY, repeats, axis=1)


def median_share(count: Reals) -> Reals:
    """The median over the mean, for noise power that is averaged over `count` windows."""
    return np.asarray(1 - 0.31 / np.maximum(count, 1))


def moving_sum(x: NDArray[Any], length: int) -> NDArray[Any]:
    """Along the last axis, centred, and over fewer values at the ends."""
    total = np.zeros((*x.shape[:-1], x.shape[-1] + 1), np.result_type(x, np.float64))
    np.cumsum(x, axis=-1, out=total[..., 1:])
    first = np.arange(x.shape[-1]) - length // 2
    return np.asarray(total[..., (first + length).clip(0, x.shape[-1])] - total[..., first.clip(0)])


def moving_mean(x: NDArray[Any], length: int) -> NDArray[Any]:
    return np.asarray(moving_sum(x, length) / moving_sum(np.ones(x.shape[-1]), length))


class Window:
    """Some seconds of some channels. NaN and infinity are missing samples."""

    def __init__(self, points: Samples, rate: float) -> None:
        from scipy import fft

        with np.errstate(invalid="ignore", over="ignore"):
            steps = np.diff(np.ascontiguousarray(points.T))
        self._missing = ~(np.abs(steps) < LARGEST)
        steps[self._missing] = 0.0
        self._scale = np.abs(steps).max(axis=1, keepdims=True) + TINY**0.25
        self._steps = (steps / self._scale).astype(np.float32)
        self.rate, self.rows, self.seconds = rate, steps.shape[1], steps.shape[1] / rate
        self._size = 2 * fft.next_fast_len(-(-steps.shape[1] // 2), real=True)
        self._spectrum = fft.rfft(self._steps, self._size)

    def sums(self, hz: Reals, nominal_hz: float, channels: Indices | slice = slice(None)) -> Sums:
        """Lines × channels × time, on the scale of each channel's largest step."""
        from scipy import fft

        size, step_hz = self._size, self.rate / self._size
        count = fft.next_fast_len(
            max(int(2 * min(BAND_HZ, 0.8 * nominal_hz, self.rate / 4) / step_hz), 4)
        )
        centres, offsets = np.rint(hz / step_hz).astype(np.intp), fft.fftfreq(count, 1 / count)
        bins = (centres[:, None] + offsets.astype(np.intp)) % size
        band = self._spectrum[channels][:, np.minimum(bins, size - bins)].transpose(1, 0, 2)
        band.imag *= np.where(bins > size / 2, -1, 1).astype(np.float32)[:, None]
        band *= (np.cos(np.pi * offsets / count) ** 2 * (2 * count / size)).astype(np.float32)
        step_s = size / self.rate / count
        values = fft.ifft(band)[..., : int(self.seconds / step_s) + 1]
        weights = _weights(values) * self._known(channels, values.shape[-1], size / count)
        sums = Sums(values, weights, step_s)
        return sums.turned(2 * np.pi * (hz - centres * step_hz)[:, None, None] * sums.times)

    def _known(self, channels: Indices | slice, count: int, rows_each: float) -> NDArray[np.bool_]:
        """Channels × sums: whether enough samples within the filter's reach are there."""
        places, missing = np.arange(count), self._missing[channels]
        known = ((places >= EDGE_SUMS) & (places < count - EDGE_SUMS))[None]
        if missing.any():
            shares = moving_mean(missing, round(EDGE_SUMS * rows_each))
            rows = np.minimum(places * rows_each, missing.shape[1] - 1).astype(int)
            known = known & (shares[:, rows] < MOST_MISSING)
        return known

    def periodogram(self, first: int, rows: int) -> Periodogram:
        """Of some rows, under a Hann taper."""
        return self._periodogram(self._steps[:, first : first + rows] * _hann(rows), self._scale)

    def periodogram_around(self, hz: float, channels: Indices, sums: Sums) -> Periodogram:
        """Of the window's end, under the weights of a line's `sums` there.

        The weights would give the line sidebands, so it is taken out first, and put back after.
        """
        rows = min(round(sums.seconds * self.rate), self.rows)
        steps, knots = (
            self._steps[channels, self.rows - rows :],
            np.linspace(0, rows - 1, sums.weights.shape[1]),
        )
        taper = _hann(rows) * [
            np.interp(np.arange(rows), knots, w / (float(w.max()) + TINY)) for w in sums.weights
        ]
        wave = np.exp(2j * np.pi * hz / self.rate * np.arange(rows))
        line = ((steps * taper) @ wave.conj())[:, None]
        tone = (line * wave).real * (2 / (taper.sum(axis=1, keepdims=True) + TINY))
        periodogram = self._periodogram((steps - tone) * taper, self._scale[channels])
        periodogram.power[:, periodogram.bin_of(np.array([hz]))] = (
            np.abs(line * self._scale[channels]) ** 2
        )
        return periodogram

    def _periodogram(self, tapered: NDArray[np.floating], scale: Reals) -> Periodogram:
        from scipy import fft

        size = 2 * fft.next_fast_len(-(-tapered.shape[1] // 2), real=True)
        spectrum = fft.rfft(tapered, size)
        power = (spectrum.real**2 + spectrum.imag**2) * scale**2
        power += RESOLUTION * power.max(axis=1, keepdims=True)
        return Periodogram(power, self.rate, self.rate / size, 1.0 * (power[:, 0] > 0))


@functools.lru_cache(maxsize=4)
def _hann(rows: int) -> NDArray[np.float32]:
    return np.asarray(np.hanning(rows + 2)[1:-1] * (4 / rows), np.float32)


def _weights(values: Complexes) -> Reals:
    """From the change between sums, which a steady tone doesn't add to."""
    change = np.abs(values[..., 2:] - values[..., :-2]) ** 2
    padded = np.concatenate([change[..., :1]] * 3 + [change] + [change[..., -1:]] * 3, axis=-1)
    loud = functools.reduce(np.add, (padded[..., k : k + values.shape[-1]] for k in range(5))) / 5
    some = np.sort(loud[..., :: 1 + loud.shape[-1] // 100])
    quartile = some[..., some.shape[-1] // 4, None] + RESOLUTION
    return np.asarray(2 / np.maximum(loud, LOUD * quartile))


def running_means(sums: Sums, span_s: float) -> Complexes:
    """Running means, over their standard errors."""
    length = max(round(span_s / sums.step_s), 1)
    rounding = 1e-9 * sums.weights.max(axis=1, keepdims=True).astype(float) + TINY
    weight = np.abs(moving_sum(sums.weights, length)) + rounding
    return np.asarray(moving_sum(sums.weights * sums.values, length) / np.sqrt(weight))


def common_part(sums: Sums) -> Sums:
    """What the channels of one line share: each is turned and weighted to match the clearest."""
    means = running_means(sums, PHASE_SPANS_S[2])
    clearest = means[np.argmax((np.abs(means) ** 2).sum(axis=1))]
    match = (sums.weights * sums.values * clearest.conj()).sum(axis=1, keepdims=True)
    pattern = match / ((sums.weights * np.abs(clearest)).sum(axis=1, keepdims=True) + TINY)
    pattern /= np.abs(pattern).max() + TINY
    weights = (sums.weights * np.abs(pattern) ** 2).sum(axis=0)
    values = (sums.weights * sums.values * pattern.conj()).sum(axis=0) / (weights + TINY)
    return Sums(values[None], weights[None], sums.step_s)


def follow_phase(sums: Sums) -> Reals:
    """The phase that the channels of one line share, unwrapped, at each sum.

    Where the line is too faint to tell, the phase is drawn straight on from where it isn't.
    """
    common = common_part(sums)
    for span_s in PHASE_SPANS_S:
        means = running_means(common, span_s)[0]
        snr = np.abs(means) ** 2
        if np.quantile(snr, 0.8) > 2 * PHASE_SNR:
            break
    top, length = float(np.quantile(snr, 0.9)), max(round(span_s / sums.step_s), 2)
    # Weights lag behind the start of a burst, but the sums' scatter shows it.
    scatter = moving_sum(common.weights[0] * np.abs(common.values[0]) ** 2, length) - snr
    least = max(PHASE_SNR / 3, min(PHASE_SNR, top / 4), 0.003 * top)
    clear = np.flatnonzero(snr > np.maximum(least, min(least, PHASE_SNR) * scatter / length))
    if not len(clear):
        return np.zeros(len(snr))
    return np.asarray(np.interp(np.arange(len(snr)), clear, np.unwrap(np.angle(means[clear]))))
