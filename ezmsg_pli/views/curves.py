"""Curves that the monitor and the report both draw."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..dsp.filter import Samples
from ..dsp.findings.levels import Spectrum
from ..units.channels import Channel
from . import words

TOP_HZ = 500.0
"""Spectra are drawn up to here, unless they show hum above it."""
DEEPEST_DB = 30.0
"""How far below the raw spectrum's lowest point the axis follows a hole."""


class Curve(NamedTuple):
    step: float
    values: NDArray[np.float64]


def mean_spectrum(
    spectrum: Spectrum, columns: Sequence[int], channels: Sequence[Channel], top_hz: float = TOP_HZ
) -> Curve | None:
    """The mean in dB of some columns, so that no one channel hides the rest. Steps are in Hz."""
    factors, _ = words.common_unit([channel.unit for channel in channels])
    used = [i for i, column in enumerate(columns) if column >= 0 and spectrum.has_data[column]]
    if not used:
        return None
    density = spectrum.density[np.array(columns)[used]][:, spectrum.hz <= top_hz]
    level = 10 * np.log10(density * factors[used, None] ** 2)
    return Curve(spectrum.analyser.step_hz, level.mean(axis=0))


def range_db(curves: Sequence[Curve]) -> tuple[float, float]:
    """Whole tens of dB that hold the first curve, and the others unless they fall far below it."""
    lowest = [float(np.percentile(curve.values, 0.2)) for curve in curves]
    low = max(min(lowest), lowest[0] - DEEPEST_DB)
    high = max(float(curve.values.max()) for curve in curves)
    return 10 * float(np.floor(low / 10 - 0.1)), 10 * float(np.ceil(high / 10 + 0.1))


def centred(rows: Samples) -> Samples:
    """Each column less its mean, with NaN for whatever isn't finite."""
    values = np.where(np.isfinite(rows), rows, np.nan)
    for column in values.T:
        known = column[~np.isnan(column)]
        column -= known.mean() if len(known) else 0.0
    return values


def outline(rows: Samples, fs: float, most: int) -> Curve:
    """At most about `most` rows that look the same when drawn: each run's least and greatest."""
    run = -(-2 * len(rows) // most)
    if run <= 2:
        return Curve(1 / fs, rows)
    runs = rows[len(rows) % run :].reshape(-1, run, rows.shape[1])
    extremes = np.stack([runs.min(axis=1), runs.max(axis=1)], axis=1)
    return Curve(run / fs / 2, extremes.reshape(-1, rows.shape[1]))
