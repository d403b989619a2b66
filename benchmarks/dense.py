"""Prints the dense table of docs/auto-figures.md: `auto` beside ZapLine-plus, offline."""

from __future__ import annotations

import argparse
from pathlib import Path

import mne
import numpy as np
from mne_denoise.zapline import ZapLine
from scipy import signal
from scoreboard import LONGEST_S, peak_and_hole, print_table
from scoreboard_cases import Array, Signal

import ezmsg_pli as pli
from ezmsg_pli.dsp.mains.aliasing import fold

AWAY_HZ = 3.0


def change_db(before: Signal, after: Array) -> float:
    """The power of what was changed more than 3 Hz from every line, over the signal's there."""
    fs, rows = before.fs, min(round(4 * before.fs), len(after))
    hz, original = signal.welch(before.data, fs, nperseg=rows, axis=0)
    changed = signal.welch(before.data - after, fs, nperseg=rows, axis=0)[1]
    lines = fold(before.nominal_hz * np.arange(1.0, max(7, fs / 2 // before.nominal_hz) + 1), fs)
    away = (np.abs(hz[:, None] - lines).min(axis=1) > AWAY_HZ) & (hz > 1)
    return float(
        10 * np.log10(changed[away].sum(axis=0) / original[away].sum(axis=0) + 1e-12).mean()
    )


def read(path: Path) -> Signal:
    raw = mne.io.read_raw(path, verbose="error").pick(["meg", "eeg"], exclude="bads")
    fs = raw.info["sfreq"]
    x = raw.get_data(stop=min(round(LONGEST_S * fs), raw.n_times)).T
    x = x[:, (np.diff(x, axis=0) != 0).mean(axis=0) > 0.5]  # not flat or clipped
    x = (x - x.mean(axis=0)) / np.median(x.std(axis=0))
    return Signal(
        f"{path.name}, {x.shape[1]} channels", x, fs, pli.detect(x, fs).nominal_hz or 50.0
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path, help="recordings that MNE reads")
    rows = {}
    for one in map(read, parser.parse_args().files):
        plus = ZapLine(one.fs, one.nominal_hz, adaptive=True, verbose="error")
        outputs = plus.fit_transform(one.data.T.copy()).T, pli.clean(one.data, one.fs)
        figures = [f for y in outputs for f in (*peak_and_hole(one, y), change_db(one, y))]
        rows[one.name] = [peak_and_hole(one, one.data)[0], *figures]
    names = [c for name in ("ZapLine-plus", "auto") for c in (f"{name}: peak", "hole", "change")]
    print_table(["dB", "input peak", *names], rows)


if __name__ == "__main__":
    main()
