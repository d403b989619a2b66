"""What a user would pick instead of `auto`. Every peer is told the mains frequency."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from ezmsg.sigproc.adaptive_lnc import AdaptiveLNCTransformer
from ezmsg.util.messages.axisarray import AxisArray
from meegkit.dss import dss_line
from mne.filter import notch_filter
from mne_denoise.spectrum_interpolation import SpectrumInterpolation
from scipy import signal

from ezmsg_pli.dsp.mains.aliasing import fold

Array = Any
Peer = Callable[[Array, float, float], Array]


def _lines(fs: float, hz: float) -> Array:
    lines = hz * np.arange(1, 8)
    return lines[lines < 0.49 * fs]


def untouched(x: Array, fs: float, hz: float) -> Array:
    return x


def iirnotch(
    x: Array, fs: float, hz: float, q: float = 30, orders: Any = None, run: Any = signal.sosfilt
) -> Array:
    """Notches of one width: on the lines below Nyquist, or on `orders`, wherever they fold."""
    lines = _lines(fs, hz) if orders is None else fold(hz * np.array(orders, float), fs)
    width = hz / q
    pole = np.exp(-np.pi * width / fs)
    at_nyquist = [(1 + pole) / 2, (1 + pole) / 2, 0, 1, pole, 0]
    sos = [
        at_nyquist if fs / 2 - f < width / 2 else np.concatenate(signal.iirnotch(f, f / width, fs))
        for f in lines
    ]
    return run(np.array(sos), x - x[0], axis=0) + x[0]


def adaptive_lnc(x: Array, fs: float, hz: float, tau: float = 0.1, harmonics: int = 7) -> Array:
    canceller = AdaptiveLNCTransformer(
        line_freq=hz,
        num_harmonics=len(_lines(fs, hz)[:harmonics]),
        adapt_time_constant=tau,
        freq_time_constant=5 * tau,
    )
    axes: dict[str, Any] = {"time": AxisArray.TimeAxis(fs=fs)}
    return canceller(AxisArray(x - x[0], ["time", "ch"], axes)).data + x[0]


def mne_notch(x: Array, fs: float, hz: float, **options: Any) -> Array:
    mean = x.mean(axis=0)
    return notch_filter((x - mean).T, fs, _lines(fs, hz), verbose="error", **options).T + mean


def spectrum_interpolation(x: Array, fs: float, hz: float, **options: Any) -> Array:
    mean = x.mean(axis=0)
    method = SpectrumInterpolation(sfreq=fs, line_freq=_lines(fs, hz), verbose="error", **options)
    return method.fit_transform((x - mean).T).T + mean


def zapline(x: Array, fs: float, hz: float, components: int = 3) -> Array:
    if x.shape[1] < 8:
        return x  # a spatial method: it needs many channels
    mean = x.mean(axis=0)
    with contextlib.redirect_stdout(io.StringIO()):
        return dss_line(x - mean, hz, fs, nremove=components)[0] + mean


LIVE: dict[str, Peer] = {"scipy iirnotch": iirnotch, "AdaptiveLNC": adaptive_lnc}
OFFLINE: dict[str, Peer] = {"MNE notch": mne_notch}
_NOTCHES: list[dict[str, Any]] = [
    {"q": q, "orders": orders}
    for q in (5, 15, 30, 100, 300)
    for orders in (None, (1,), (1, 3), (1, 2, 3, 5, 7))
]
LIVE_TUNINGS: list[Peer] = [
    untouched,
    *(partial(iirnotch, **options) for options in _NOTCHES),
    *(partial(adaptive_lnc, tau=t, harmonics=n) for t in (0.03, 0.1, 0.3, 1, 3) for n in (1, 7)),
]
OFFLINE_TUNINGS: list[Peer] = [
    untouched,
    *(partial(iirnotch, run=signal.sosfiltfilt, **options) for options in _NOTCHES),
    *(partial(mne_notch, notch_widths=width) for width in (0.1, 0.5, 1.5, 3)),
    *(partial(spectrum_interpolation, bandwidth=width) for width in (0.2, 0.5, 2)),
    *(partial(zapline, components=count) for count in (1, 2, 5)),
]
