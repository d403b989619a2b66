"""Harder cases with a known answer: what labs study near the mains, and hum that is no smooth tone.

A scenario that ends in "no hum" has only one right output: its input.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterator

import numpy as np
from scipy import signal
from scoreboard_cases import Array, Case, Signal, coupling, mains_frequency, make_case, slow_noise

Rng = np.random.Generator

ARRAY_S, PROBE_S = 40, 20


def _flicker(rng: Rng, time: Array, fs: float, mains_hz: float) -> Array:
    """A steady-state response in trials of 4 s, with one harmonic on the mains frequency."""
    base_hz = mains_hz / rng.choice([2, 3, 4, 5])
    orders = np.arange(1, int(min(90, 0.45 * fs) / base_hz) + 1)
    waves = np.cos(2 * np.pi * (base_hz * time[:, None] * orders + rng.random(len(orders))))
    return waves @ (1 / orders) * np.clip(10 * np.cos(2 * np.pi * time / 6) + 5, 0, 1)


def _gamma(rng: Rng, time: Array, fs: float, mains_hz: float) -> Array:
    """Bursts of about a quarter of a second, within 4 Hz of the mains."""
    middles = np.arange(1, time[-1], 2.0)
    since = time[:, None] - middles - rng.uniform(-0.7, 0.7, len(middles))
    hz, sizes = mains_hz + rng.uniform(-4, 4, since.shape[1]), rng.uniform(1, 4, since.shape[1])
    window = np.cos(np.pi * np.clip(since / 0.25, -0.5, 0.5)) ** 2
    return (window * np.sin(2 * np.pi * hz * since)) @ sizes


def _pulses(rng: Rng, time: Array, fs: float, mains_hz: float) -> Array:
    """Trains of biphasic stimuli at 10 Hz."""
    starts = np.zeros(len(time))
    starts[np.rint(np.arange(0, time[-1], 0.1) * fs).astype(int)] = 1
    return signal.lfilter([6, 3, -3, -6], 1, starts * (time % 5 > 3))


def _muscle(rng: Rng, time: Array, fs: float, mains_hz: float) -> Array:
    """Contractions of up to 25 times the signal."""
    band = signal.butter(2, [25, min(180, 0.45 * fs)], "bandpass", fs=fs, output="sos")
    noise = signal.sosfilt(band, rng.standard_normal(len(time)))
    sizes = rng.uniform(3, 25, int(2 * time[-1]) + 1) * (rng.random(int(2 * time[-1]) + 1) < 0.25)
    return noise / noise.std() * sizes[(2 * time).astype(int)]


STUDIED: dict[str, Callable[[Rng, Array, float, float], Array]] = {
    "flicker": _flicker,
    "gamma": _gamma,
    "pulses": _pulses,
    "muscle": _muscle,
}


def _case(like: Case, scenario: str, truth: Array, noisy: Array) -> Case:
    return like._replace(truth=like.truth._replace(data=truth), scenario=scenario, noisy=noisy)


def on_background(background: Signal, seed: int) -> Iterator[Case]:
    """Errors are scored against the background's own power."""
    rng = np.random.default_rng([seed, zlib.crc32(background.name.encode())])
    steady, fs, hz = make_case(background, "steady", seed), background.fs, background.nominal_hz
    truth, size = steady.truth.data, np.sqrt(steady.power)
    time, hum = np.arange(len(truth)) / fs, steady.noisy - truth
    for name, make in STUDIED.items():
        wanted = truth + make(rng, time, fs, hz)[:, None] * size * rng.uniform(0.4, 1, len(size))
        yield _case(steady, name, wanted, wanted + hum)
        yield _case(steady, f"{name}, no hum", wanted, wanted)
    other = np.exp(2j * np.pi * ((110.04 - hz) * time[:, None] + rng.random(len(size))))
    other *= size * coupling(rng, time, len(size), "steady")
    yield _case(steady, "two supplies", truth, steady.noisy + other.real)
    losses = (rng.random(len(time)) < 0.25 / fs) * rng.choice([1, 2, 10], len(time))
    kept = np.ones(len(time), bool)
    for row in np.flatnonzero(losses):
        kept[row : row + losses[row]] = False
    yield _case(steady, "lost", truth[kept], steady.noisy[kept])


def _array(scenario: str, moves_hz: float, rng: Rng) -> Case:
    """64 sensors on a grid, brain sources beneath them, and three sources of hum."""
    fs, hz, time = 500.0, 50.0, np.arange(ARRAY_S * 500) / 500
    sensors = np.mgrid[-1:1:8j, -1:1:8j].reshape(2, -1).T
    reach = np.exp(-5 * ((rng.uniform(-1, 1, (150, 1, 2)) - sensors) ** 2).sum(axis=2))
    brain = signal.lfilter([1], [1, -0.9], rng.standard_normal((len(time), 150)), axis=0) @ reach
    truth = brain / brain.std() + 0.15 * rng.standard_normal(brain.shape)
    frequency = mains_frequency(rng, time, hz, "steady", None)
    angle, noisy = 2 * np.pi * np.cumsum(frequency)[:, None] / fs, truth.copy()
    for size in (4, 2, 1):
        pattern = rng.normal(1, 0.7, 64) + 0.3j * rng.standard_normal(64)
        moves = 1 + slow_noise(rng, time, 2, moves_hz) @ [[0.3], [0.15j]]
        source = size * moves * pattern * coupling(rng, time, 64, "steady")
        noisy += (source * (np.exp(1j * angle) + 0.15 * np.exp(3j * angle))).real
    return Case(
        Signal("array", truth, fs, hz), scenario, frequency.mean(), noisy, truth.var(axis=0)
    )


def _probe(rng: Rng) -> Case:
    """Spikes at 20 kS/s, and a dimmer's pulse in each half period."""
    fs, hz, time = 20_000.0, 60.0, np.arange(PROBE_S * 20_000) / 20_000
    firing = 7.0 * (rng.random((len(time), 4)) < 1e-3)
    spike = -np.sin(np.linspace(0, 2 * np.pi, 25)) * np.linspace(1.3, 0, 25)
    truth = signal.lfilter(spike, 1, firing, axis=0) + rng.standard_normal(firing.shape)
    frequency = mains_frequency(rng, time, hz, "steady", None)
    halves = 2 * np.cumsum(frequency)[:, None] / fs
    since = halves % 1 / (2 * hz)
    ringing = 20 * np.exp(-since / 3e-4) * np.sin(2 * np.pi * 2000 * since) ** 3
    noisy = truth + ringing * (-0.8) ** (halves // 1 % 2) * abs(coupling(rng, time, 4, "steady"))
    return Case(Signal("probe", truth, fs, hz), "sharp", frequency.mean(), noisy, truth.var(axis=0))


def made_up_rigs(seed: int) -> Iterator[Case]:
    rng = np.random.default_rng(seed)
    yield _array("array", 0.5, rng)
    yield _array("moving array", 3.0, rng)
    yield _probe(rng)
