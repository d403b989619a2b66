"""Prints the speed tables of docs/adaptive.md, in CPU time on one core."""

from __future__ import annotations

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import functools
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import padasip
from ezmsg.util.messages.axisarray import AxisArray

import ezmsg_pli as pli
from ezmsg_pli.dsp.synthetic import biosignal, hum

FS, SECONDS, PEER_SECONDS = 2000, 60, 3
RULES = {
    "lms": (padasip.filters.FilterLMS, "step", 0.001),
    "nlms": (padasip.filters.FilterNLMS, "step", 0.01),
    "rls": (padasip.filters.FilterRLS, "forgetting", 0.999),
}
WIDE_CHANNELS, WIDE_FS, WIDE_ROWS = 384, 30_000, 300
WIDE_SETTLING_S, WIDE_SECONDS = 8, 4
WIDE_RUNS = (
    (pli.AdaptiveCancellerTransformer, "adaptive", {"reference_channels": [0]}),
    (pli.AdaptiveCancellerTransformer, "adaptive", {}),
    (pli.FFTSubtractorTransformer, "fft_subtractor", {}),
    (pli.FFTSubtractorTransformer, "fft_subtractor", {"mains_hz": 50}),
    (pli.FFTSubtractorTransformer, "fft_subtractor", {"mains_hz": 50, "window_s": 0.2}),
    (pli.FFTSubtractorTransformer, "fft_subtractor", {"mains_hz": 50, "window_s": 2}),
)


def cpu_s(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def beside_padasip(algorithm: str, taps: int) -> str:
    """One channel. padasip is handed its taps ready-made; we make ours within the time."""
    peer, setting, value = RULES[algorithm]
    mains = hum(FS, SECONDS, 2)
    x = np.column_stack([biosignal("ecg", FS, SECONDS)[:, 0] + 500 * mains[:, 0], mains[:, 1]])
    u = padasip.input_from_history(x[: PEER_SECONDS * FS + taps - 1, 1], taps)
    settings = {"algorithm": algorithm, "taps": taps, setting: value, "reference_channels": [1]}
    ours = functools.partial(pli.clean, x, FS, "adaptive", causal=True, **settings)
    rounds = [
        (cpu_s(lambda: peer(taps, mu=value).run(x[: len(u), 0], u)) / len(u), cpu_s(ours) / len(x))
        for _ in range(5)
    ]
    peer_s, our_s = np.min(rounds, axis=0)
    return f"{peer_s / our_s:.0f}× ({our_s * 1e9:.0f} ns)"


def times_real_time(transformer: Any) -> float:
    """With four lines of hum, once the detector and the window have settled."""
    rng, spent_s = np.random.default_rng(0), 0.0
    for start in range(0, (WIDE_SETTLING_S + WIDE_SECONDS) * WIDE_FS, WIDE_ROWS):
        angle = 2 * np.pi * 50.02 * (start + np.arange(WIDE_ROWS)[:, None]) / WIDE_FS
        data = rng.random((WIDE_ROWS, WIDE_CHANNELS), np.float32)
        data += sum(np.sin(h * angle) / h for h in (1, 2, 3, 4))
        axes = {"time": AxisArray.TimeAxis(WIDE_FS, start / WIDE_FS)}
        taken_s = cpu_s(functools.partial(transformer, AxisArray(data, ["time", "ch"], axes)))
        spent_s += taken_s * (start >= WIDE_SETTLING_S * WIDE_FS)
    return WIDE_SECONDS / spent_s


def main() -> None:
    print(f"| taps | {' | '.join(RULES)} |\n|---|---|---|---|")
    for taps in (2, 8, 32, 64):
        print(f"| {taps} | {' | '.join(beside_padasip(name, taps) for name in RULES)} |")
    print("\n| technique | settings | times real time |\n|---|---|---|")
    for transformer, name, settings in WIDE_RUNS:
        words = ", ".join(f"`{key} = {value}`" for key, value in settings.items()) or "none"
        print(f"| {name} | {words} | {times_real_time(transformer(**settings)):.1f} |")


if __name__ == "__main__":
    main()
