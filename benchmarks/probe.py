"""Prints the probe table of docs/speed.md: 384 channels at 30 kS/s with sharp hum, on one core."""

from __future__ import annotations

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import argparse
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import psutil
from ezmsg.util.messages.axisarray import AxisArray

import ezmsg_pli as pli
from ezmsg_pli.units.arrays import clean_rows
from ezmsg_pli.units.channels import numbered

Array = Any

FS, CHANNELS, MESSAGE_ROWS = 30_000, 384, 300
MAINS_HZ = 50.02
SETTLING_S = 4


class Probe:
    """Noise of RMS 1, and three sources that each put a pulse into every half period."""

    def __init__(self, seconds: int) -> None:
        rng = np.random.default_rng(0)
        self.shape = (seconds * FS, CHANNELS)
        self._noise = rng.standard_normal((FS + 7919, CHANNELS), np.float32)
        self._patterns = rng.normal(1, 0.5, (3, CHANNELS)).astype(np.float32)
        self.making_s = 0.0

    def truth(self, start: int, stop: int) -> Array:
        return self._noise.take(np.arange(start, stop), axis=0, mode="wrap")

    def __getitem__(self, rows: slice) -> Array:
        began, (start, stop, _) = time.process_time(), rows.indices(self.shape[0])
        cycles = MAINS_HZ * np.arange(start, stop)[:, None] / FS + [0.0, 0.13, 0.31]
        since = (2 * cycles % 1 - 0.5) / (2 * MAINS_HZ * np.array([1e-4, 1.5e-4, 2e-4]))
        waves = 20 * since * np.exp(-(since**2)) * np.where(cycles % 1 < 0.5, 1, -0.7)
        waves += np.sin(2 * np.pi * cycles)
        x = self.truth(start, stop) + waves.astype(np.float32) @ self._patterns
        self.making_s += time.process_time() - began
        return x


def live(probe: Probe, took_s: list[float]) -> Iterator[Array]:
    canceller = pli.AutoCancellerTransformer()
    for row in range(0, probe.shape[0], MESSAGE_ROWS):
        axes: dict[str, Any] = {"time": AxisArray.TimeAxis(FS, row / FS)}
        message = AxisArray(probe[row : row + MESSAGE_ROWS], ["time", "ch"], axes)
        began = time.perf_counter()
        cleaned = canceller(message).data
        took_s.append(time.perf_counter() - began)
        yield cleaned


def measure(seconds: int, causal: bool) -> str:
    probe, took_s, row, errors, memory = Probe(seconds), list[float](), 0, [], 0
    canceller, process = pli.AutoCancellerTransformer(), psutil.Process()
    blocks = clean_rows(canceller, probe, FS, numbered(CHANNELS), False)
    began = time.process_time()
    for block in live(probe, took_s) if causal else blocks:
        if row >= SETTLING_S * FS:
            errors.append(np.mean((block[:30] - probe.truth(row, row + len(block[:30]))) ** 2))
            memory = max(memory, process.memory_info().rss)
        row += len(block)
    busy_s = sum(took_s) if causal else time.process_time() - began - probe.making_s
    slowest = f"{1000 * max(took_s):.0f}" if causal else ""
    late = f"{np.mean(np.array(took_s) > MESSAGE_ROWS / FS):.1%}" if causal else ""
    cells = (f"{seconds / busy_s:.1f}", slowest, late, f"{memory / 1e6:.0f}")
    way, left_db = "live" if causal else "offline", -10 * np.log10(np.mean(errors))
    return f"| {way}, {seconds} s | {' | '.join(cells)} | {left_db:.0f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seconds", nargs="*", type=int, default=[20, 200])
    lengths_s = parser.parse_args().seconds
    pli.AutoCancellerTransformer.warm_up()
    for causal in (True, False):
        pli.clean(Probe(3)[:][:, :4], FS, causal=causal)
    print("| | × real time | slowest message, ms | messages over 10 ms | memory, MB | score, dB |")
    print("|---|---|---|---|---|---|")
    for causal in (True, False):
        for seconds in lengths_s:
            print(measure(seconds, causal), flush=True)


if __name__ == "__main__":
    main()
