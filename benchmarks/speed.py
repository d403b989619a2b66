"""Prints the tables of docs/speed.md: every technique live, beside its peers, on one core."""

from __future__ import annotations

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from ezmsg.sigproc.adaptive_lnc import AdaptiveLNCTransformer
from ezmsg.util.messages.axisarray import AxisArray
from scipy import signal

from ezmsg_pli.units.arrays import make_technique

Process = Callable[[AxisArray], object]


class Rig(NamedTuple):
    channels: int
    fs: int
    rows: int
    """In one message."""
    round_s: int


RIGS = {"ECG": Rig(8, 500, 10, 10), "EEG": Rig(64, 1000, 20, 10), "probe": Rig(384, 30_000, 300, 1)}
SETTLING_S, ROUNDS = 5, 3
ORDERS = (1, 2, 3, 4)
MAINS_HZ = 50.02


def messages(rig: Rig) -> list[AxisArray]:
    """White noise with four lines of hum, as float32."""
    rng, stream = np.random.default_rng(0), []
    sizes = rng.uniform(1, 5, rig.channels)
    for start in range(0, (SETTLING_S + ROUNDS * rig.round_s) * rig.fs, rig.rows):
        angle = 2 * np.pi * MAINS_HZ * (start + np.arange(rig.rows)[:, None]) / rig.fs
        data = rng.standard_normal((rig.rows, rig.channels), np.float32)
        data += sizes * sum(np.sin(n * angle + n) / n for n in ORDERS)
        axes: dict[str, Any] = {"time": AxisArray.TimeAxis(rig.fs, start / rig.fs)}
        stream.append(AxisArray(data, ["time", "ch"], axes))
    return stream


def sosfilt(sos: Any, rig: Rig) -> Process:
    state = np.zeros((len(sos), 2, rig.channels))

    def process(message: AxisArray) -> None:
        state[:] = signal.sosfilt(sos, message.data, axis=0, zi=state)[1]

    return process


def scipy_notches(rig: Rig) -> Process:
    sos = [np.concatenate(signal.iirnotch(50 * n, 30 * n, rig.fs)) for n in ORDERS]
    return sosfilt(np.array(sos), rig)


def scipy_bandpass(rig: Rig) -> Process:
    return sosfilt(signal.butter(4, [0.5, 45], "bandpass", fs=rig.fs, output="sos"), rig)


def scipy_comb(rig: Rig) -> Process:
    b, a = signal.iircomb(50, 23, fs=rig.fs)
    state = np.zeros((len(a) - 1, rig.channels))

    def process(message: AxisArray) -> None:
        state[:] = signal.lfilter(b, a, message.data, axis=0, zi=state)[1]

    return process


def ours(method: str, **settings: Any) -> tuple[str, Callable[[Rig], Process]]:
    def make(_: Rig) -> Process:
        technique = make_technique(method, settings)
        technique.warm_up()
        return technique

    return ", ".join([f"`{method}`", *(f"{key} {value}" for key, value in settings.items())]), make


CONTENDERS: list[tuple[str, Callable[[Rig], Process]]] = [
    ours("auto"),
    (
        "*ezmsg-sigproc AdaptiveLNC, 4 harmonics*",
        lambda _: AdaptiveLNCTransformer(line_freq=50, num_harmonics=len(ORDERS)),
    ),
    ours("notch", mains_hz=50, harmonics=len(ORDERS)),
    ("*scipy sosfilt, the same notches*", scipy_notches),
    ours("notch"),
    ours("comb", mains_hz=50),
    ("*scipy lfilter, iircomb at 50 Hz*", scipy_comb),
    ours("comb"),
    ours("bandpass", preset="eeg"),
    ("*scipy sosfilt, the same band*", scipy_bandpass),
    ours("adaptive"),
    ours("adaptive", reference_channels=[0]),
    ours("fft_subtractor"),
    ours("detector"),
    ours("quality_gate"),
]


def measure(process: Process, stream: list[AxisArray], rig: Rig) -> str:
    """Times real time, and the slowest message; each the best of the rounds."""
    spent_s = []
    for message in stream:
        start = time.thread_time()
        process(message)
        spent_s.append(time.thread_time() - start)
    rounds = np.reshape(spent_s[SETTLING_S * rig.fs // rig.rows :], (ROUNDS, -1))
    speed, slowest_ms = rig.round_s / rounds.sum(axis=1).min(), 1e3 * rounds.max(axis=1).min()
    return f"{speed:.{0 if speed >= 100 else 1}f}× ({slowest_ms:.{0 if slowest_ms >= 10 else 2}f})"


def main() -> None:
    columns = []
    for rig in RIGS.values():
        stream = messages(rig)
        columns.append([measure(make(rig), stream, rig) for _, make in CONTENDERS])
    print(f"| times real time (slowest message, ms) | {' | '.join(RIGS)} |\n|---|---|---|---|")
    for (name, _), *cells in zip(CONTENDERS, *columns, strict=True):
        print(f"| {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
