"""The figures that the papers give, measured on this package. The tests hold it to them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import signal

import ezmsg_pli as pli
from ezmsg_pli.dsp.synthetic import biosignal

ROUNDING_LIMITED = 200
"""Above this, the FFT paper's SNR only shows rounding and the choice of samples."""


class Figure(NamedTuple):
    name: str
    paper: str
    formula: str
    """What the paper's formulas give when computed again, where that can be done."""
    ours: float
    least: float = -np.inf
    most: float = np.inf

    @property
    def holds(self) -> bool:
        return self.least <= self.ours <= self.most


def near(name: str, paper: str, formula: str, ours: float, within: float) -> Figure:
    return Figure(name, paper, formula, ours, float(formula) - within, float(formula) + within)


def snr_db(clean: Any, found: Any) -> float:
    return float(10 * np.log10(np.sum(clean**2) / np.sum((clean - found) ** 2)))


def response_db(fs: float, hz: Any, method: str, **settings: Any) -> Any:
    """The live gain, from the response to an impulse."""
    impulse = np.zeros(round(20 * fs))
    impulse[round(4 * fs)] = 1
    answer = pli.clean(impulse, fs, method, causal=True, **settings)
    gain = signal.zoom_fft(answer, [hz[0], hz[-1]], len(hz), fs=fs, endpoint=True)
    return 20 * np.log10(np.abs(gain) + 1e-15)


def stop_band(hz: Any, db: Any) -> tuple[float, float]:
    inside = hz[db < -10 * np.log10(2)]
    return inside[0], inside[-1]


def notch_figures() -> Iterator[Figure]:
    hz = np.linspace(55, 65, 10_001)
    low, high = stop_band(hz, response_db(500, hz, "notch", mains_hz=60, q=30))
    yield near("width at Q 30 and 60 Hz, Hz", "2", "2.00", high - low, 0.005)


def comb_figures() -> Iterator[Figure]:
    fs, hz = 2000, np.linspace(0, 25, 250_001)
    published = {"mains_hz": 50, "keep_dc": False}
    corners = {}
    for k, exact in ((0, "12.50"), (0.5, "5.121"), (0.875, "1.0595"), (0.95, "0.408")):
        corners[k] = stop_band(hz, response_db(fs, hz, "comb", k=k, **published))[1]
        approximation = f"{(1 - k) * (1 - 0.36 * k) * 50 / 4:.3g}"
        yield near(f"corner at k = {k}, Hz", approximation, exact, corners[k], 0.001)
    yield near("Q at k = 0.875", "23", "23.6", 50 / (2 * corners[0.875]), 0.1)
    off_line = response_db(fs, [50.1, 50.2], "comb", **published)[0]
    yield near("gain 0.1 Hz off the line, dB", "", "-20.55", off_line, 0.01)

    time, ecg = np.arange(8 * fs) / fs, biosignal("ecg", fs, 8)[:, 0]
    mains = 1000 * (time >= 1.5) * np.sin(2 * np.pi * 50 * time)
    left = pli.clean(mains, fs, "comb", causal=True, **published)[2 * fs :]
    yield near("hum step left after 0.5 s, %", "settled", "3.3", np.abs(left).max() / 10, 0.05)
    high_pass = signal.butter(1, corners[0.875], "high", fs=fs)
    wanted = signal.lfilter(*high_pass, ecg - ecg[0])
    peaks = signal.find_peaks(ecg, 500, distance=fs // 2)[0]
    qrs = peaks[peaks > 4 * fs, None] + np.arange(-100, 100)
    k, period = 0.875, np.zeros(39)
    literal = signal.lfilter((1 + k) / 2 * np.r_[1, period, -1], np.r_[1, period, -k], ecg + mains)
    ours = pli.clean(ecg + mains, fs, "comb", causal=True, **published)
    formula_uv, ours_uv = (np.sqrt(np.mean((y - wanted)[qrs] ** 2)) for y in (literal, ours))
    yield near("RMS error at the QRS, µV", "under 5", f"{formula_uv:.2f}", ours_uv, 0.05)


def adaptive_figures() -> Iterator[Figure]:
    """10 s of ECG at 2000 S/s, live from the first sample, with hum at the paper's 1.16 dB SNR."""
    fs, ecg = 2000, biosignal("ecg", 2000, 10, 2)[:, 1]
    angle = 2 * np.pi * 50 * np.arange(len(ecg)) / fs
    size = np.sqrt(2 * np.mean(ecg**2) / 10**0.116)
    x = np.column_stack([ecg + size * np.sin(angle + 1), np.sin(angle)])
    settling_s: list[float] = []
    for algorithm, floor in (("lms", 1.97), ("nlms", 10.77), ("rls", 16.43)):
        y = pli.clean(x, fs, "adaptive", causal=True, algorithm=algorithm, reference_channels=[1])
        name = algorithm.upper()
        yield Figure(f"SNR after {name}, dB", f"{floor}", "", snr_db(ecg, y[:, 0]), floor)
        settled_s = np.flatnonzero(np.abs(y[:, 0] - ecg) > 0.2 * size)[-1] / fs
        paper, most = ("fastest", min(settling_s) / 2) if algorithm == "rls" else ("", 2.0)
        yield Figure(f"{name} takes 80 % of the hum out in, s", paper, "", settled_s, most=most)
        settling_s.append(settled_s)


def subtractor_figures(length: int) -> Iterator[Figure]:
    """The paper's SNR is 20·log10(Σo²/Σ(o−f)²): twice the usual dB."""
    fs, settings = 300, {"mains_hz": 50, "window_s": length / 300}
    paper, formula = {
        300: ("217.0|39.8|58.7|48.74|51.26|33|", "262.7 39.0 61.6 48.71 51.29 31.9 16.4"),
        150: ("||||||at least 20", "221.9 61.7 85.5 47.42 52.58 43.8 28.0"),
    }[length]
    expected = iter(zip(paper.split("|"), formula.split(), strict=True))
    time = np.arange(20 * fs) / fs
    clean, inner = 0.5 * np.sin(2 * np.pi * 1.25 * time), slice(2 * fs, -2 * fs)
    for swell_hz in (0, 0.5, 0.25):
        mains = (0.5 * np.sin(2 * np.pi * swell_hz * time) + 1) * np.sin(2 * np.pi * 50 * time)
        y = pli.clean(clean + mains, fs, "fft_subtractor", **settings)
        snr = 2 * snr_db(clean[inner], y[inner])
        if swell_hz:
            # The formulas' figures are good to about 0.5: they depend on the samples counted.
            yield near(f"SNR, hum swelling at {swell_hz} Hz", *next(expected), snr, 0.6)
        else:
            yield Figure("SNR, constant hum", *next(expected), snr, ROUNDING_LIMITED)
    hz = np.linspace(45, 55, 10_001)
    db = response_db(fs, hz, "fft_subtractor", **settings)
    for name, edge in zip(("lower", "upper"), stop_band(hz, db), strict=True):
        yield near(f"{name} −3 dB edge, Hz", *next(expected), edge, 0.01)
    for reach in (0.2, 0.5):
        least = -db[np.abs(hz - 50) <= reach + 1e-9].max()
        yield near(f"least attenuation within ±{reach} Hz, dB", *next(expected), least, 0.1)


GROUPS = {
    "notch": notch_figures,
    "comb": comb_figures,
    "adaptive": adaptive_figures,
    "fft_subtractor, N = 300": lambda: subtractor_figures(300),
    "fft_subtractor, N = 150": lambda: subtractor_figures(150),
}
