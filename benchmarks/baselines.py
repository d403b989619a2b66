"""The filters that the papers compare themselves with. Each takes the fundamental alone."""

from __future__ import annotations

from typing import Any

import numpy as np
import pywt
from scipy import ndimage, signal

from ezmsg_pli.dsp.mains.aliasing import fold

HALF_WIDTH_HZ = 1.0


def moving_average(x: Any, fs: float, mains_hz: float) -> Any:
    """Over the whole number of samples nearest to one period, centred."""
    return ndimage.uniform_filter1d(x, round(fs / fold(mains_hz, fs)))


def butterworth(x: Any, fs: float, mains_hz: float) -> Any:
    """A causal band-stop of 4th order, 2 Hz wide."""
    edges = fold(mains_hz, fs) + HALF_WIDTH_HZ * np.array([-1, 1])
    return signal.sosfilt(signal.butter(2, edges, "bandstop", fs=fs, output="sos"), x - x[0]) + x[0]


def wavelet_notch(x: Any, fs: float, mains_hz: float) -> Any:
    """Zeroes the wavelet packets within 1 Hz of the line. The paper names no wavelet."""
    level = int(np.log2(fs / 4 / HALF_WIDTH_HZ))
    packets = pywt.WaveletPacket(x, "db20", "symmetric", level)
    width_hz = fs / 2 ** (level + 1)
    for index, node in enumerate(packets.get_level(level, "freq")):
        if abs((index + 0.5) * width_hz - fold(mains_hz, fs)) < width_hz / 2 + HALF_WIDTH_HZ:
            node.data = np.zeros_like(node.data)
    return packets.reconstruct()[: len(x)]


BASELINES = {
    "moving average": moving_average,
    "Butterworth band-stop": butterworth,
    "wavelet notch": wavelet_notch,
}
