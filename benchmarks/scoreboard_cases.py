"""Cases with a known answer: a hum-free signal plus modelled mains hum."""

from __future__ import annotations

import zlib
from typing import Any, NamedTuple

import numpy as np
from scipy import signal

Array = Any

SECONDS = 60.0
SKIP_S = 3.0
"""At each end, so that no method wins or loses on its edges alone."""
CAP_DB = 60.0
SCENARIOS = (
    *("steady", "off-nominal", "wander", "steps", "on-off", "weak"),
    *("generator", "harmonics", "one-bad", "near-line", "none"),
)


class Signal(NamedTuple):
    name: str
    data: Array
    fs: float
    nominal_hz: float
    """Given to the peers, never to `auto`."""


class Case(NamedTuple):
    truth: Signal
    scenario: str
    true_hz: float
    """Given to the tuned peers only."""
    noisy: Array
    power: Array

    def score(self, output: Array) -> float:
        """Signal-to-error ratio in dB, averaged over channels."""
        skip = round(SKIP_S * self.truth.fs)
        error = (output - self.truth.data)[skip:-skip].var(axis=0)
        if not np.isfinite(error).all():
            return -CAP_DB
        return float(np.minimum(10 * np.log10(self.power / (error + 1e-300)), CAP_DB).mean())


def slow_noise(rng: np.random.Generator, time: Array, columns: int, hz: float) -> Array:
    """Unit-variance noise that falls off above `hz`."""
    rate, lead_in = 50.0, 3000
    white = rng.standard_normal((lead_in + int(time[-1] * rate) + 2, columns))
    slow = signal.sosfilt(signal.butter(3, hz, fs=rate, output="sos"), white, axis=0)[lead_in:]
    slow /= slow.std(axis=0)
    return np.stack([np.interp(time * rate, np.arange(len(slow)), c) for c in slow.T], axis=1)


def mains_frequency(
    rng: np.random.Generator, time: Array, hz: float, scenario: str, grid: Any
) -> Array:
    if grid is None:
        frequency = hz + rng.normal(0, 0.015) + 0.008 * slow_noise(rng, time, 1, 0.03)[:, 0]
    else:
        at = np.arange(len(grid["freq"])) * float(grid["dt"])
        start = rng.uniform(0, len(at) * float(grid["dt"]) - time[-1] - 1)
        frequency = np.interp(start + time, at, grid["freq"].astype(float))
    if scenario == "off-nominal":
        frequency *= 1 + 0.007 * rng.choice([-1, 1])
    if scenario == "generator":
        frequency += 0.3 * np.sin(2 * np.pi * time / 20 + rng.uniform(0, 2 * np.pi))
    return frequency


def coupling(rng: np.random.Generator, time: Array, channels: int, scenario: str) -> Array:
    """Each channel's complex gain, near 1."""
    depth, hz = (0.2, 0.5) if scenario == "wander" else (0.02, 0.1)
    shared = slow_noise(rng, time, 1, hz)
    own = slow_noise(rng, time, channels, hz) + 0.5j * slow_noise(rng, time, channels, hz)
    gain = 1 + depth * (shared + own) / np.sqrt(2)
    for channel in range(channels if scenario == "steps" else 0):
        edges = np.cumsum(rng.uniform(5, 15, 20))
        levels = rng.uniform(0.3, 2, 21) * np.exp(1j * rng.uniform(-0.7, 0.7, 21))
        gain[:, channel] *= levels[np.searchsorted(edges, time)]
    if scenario == "on-off":
        gain *= (np.abs(time / time[-1] - 0.5) < 1 / 6)[:, None]
    return gain


def make_case(background: Signal, scenario: str, seed: int, grid: Any = None) -> Case:
    """`grid` is a recorded mains frequency (`freq`, every `dt` seconds), or None to model one."""
    name, data, fs, hz = background
    rng = np.random.default_rng([seed, zlib.crc32(f"{name}/{scenario}".encode())])
    truth = np.array(data[: round(SECONDS * fs)], float)
    channels, time = truth.shape[1], np.arange(len(truth)) / fs
    highpass = signal.butter(2, 0.5, "highpass", fs=fs, output="sos")
    rms = signal.sosfiltfilt(highpass, truth, axis=0).std(axis=0)

    level_db = (-20.0 if scenario in ("weak", "one-bad") else 10.0) + rng.uniform(-4, 4, channels)
    if scenario == "one-bad":
        level_db[rng.integers(channels)] = 40
        truth += 3000 * rms * rng.uniform(-1, 1, channels)
    if scenario == "near-line":
        angle = 2 * np.pi * (hz - 1.5) * time[:, None] + rng.uniform(0, 2 * np.pi, channels)
        truth += 0.3 * rms * np.sin(angle)
    sizes = {1: 1.0, 2: 0.03, 3: 0.15, 5: 0.05, 7: 0.02}
    sizes = {order: size for order, size in sizes.items() if order == 1 or order * hz < 0.49 * fs}
    if scenario == "harmonics":
        sizes = {1: 0.2, 2: 0.1, 3: 1.0, 5: 0.3, 7: 0.1}

    frequency = mains_frequency(rng, time, hz, scenario, grid)
    phase = 2 * np.pi * np.cumsum(frequency)[:, None] / fs
    envelope = np.sqrt(2) * rms * 10 ** (level_db / 20) * coupling(rng, time, channels, scenario)
    noisy = truth.copy()
    for order, size in sizes.items() if scenario != "none" else ():
        offset = rng.uniform(0, 2 * np.pi) + rng.normal(0, 0.6, channels)
        noisy += size * (envelope * np.exp(1j * (order * phase + offset))).real
    power = signal.sosfiltfilt(highpass, truth, axis=0).var(axis=0)
    return Case(background._replace(data=truth), scenario, float(frequency.mean()), noisy, power)
