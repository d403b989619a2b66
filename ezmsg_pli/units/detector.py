"""The `detector` node, and `detect` for whole signals."""

from __future__ import annotations

import dataclasses
import logging
from typing import Any

import ezmsg.core as ez
from numpy.typing import ArrayLike

from ..dsp import segments
from ..dsp.detector import LIVE_WINDOW_S, Detector, survey
from ..dsp.records import Mains
from ..dsp.search import NOMINALS_HZ
from ..dsp.spectrum import WINDOW_S, hidden_at_zero
from ..errors import InputError
from .arrays import checked_signal
from .channels import Channel
from .settings import TechniqueSettings, require
from .technique import Technique, TechniqueUnit

log = logging.getLogger(__name__)

WINDOW_RANGE_S = (0.5, 60.0)
"""A shorter window can't tell 50 from 60 Hz; in a longer one the grid drifts off its bin."""


class SpectralDetectorSettings(TechniqueSettings):
    window_s: float = LIVE_WINDOW_S
    """Length of each spectrum; a verdict comes every half of it. Longer finds weaker hum, later."""

    def __post_init__(self) -> None:
        low, high = WINDOW_RANGE_S
        require(low <= self.window_s <= high, "window_s", self.window_s, f"from {low} to {high:g}")


def warn_if_hidden(fs: float) -> None:
    """Say which mains frequency can't be seen at this rate."""
    for nominal_hz in NOMINALS_HZ:
        if reason := hidden_at_zero(nominal_hz, fs):
            log.warning("%s", reason)


def publish_verdicts(technique: Technique[Any], live: Detector, channels: list[Channel]) -> None:
    """Move a detector's verdicts to the `mains` port, with their stream times."""
    while live.verdicts:
        row, until_row, mains = live.verdicts.popleft()
        record = dataclasses.replace(
            mains,
            labels=tuple(channel.label for channel in channels),
            time_s=technique.time_of(row),
            until_s=technique.time_of(until_row),
        )
        technique.published.append(("mains", record))


class SpectralDetectorTransformer(Technique[SpectralDetectorSettings]):
    """Passes the signal on unchanged. `mains` is the latest verdict."""

    HANDOVER_S = 0.0
    mains: Mains | None = None

    def make_filter(self, fs: float, channels: list[Channel]) -> Detector:
        warn_if_hidden(fs)
        return Detector(fs, len(channels), self.settings.window_s)

    def collect(self, live: Detector, channels: list[Channel]) -> None:
        if live.verdicts:
            publish_verdicts(self, live, channels)
            self.mains = self.published[-1][1]

    @classmethod
    def warm_up(cls) -> None:
        super().warm_up()
        segments.warm_up()


class SpectralDetector(TechniqueUnit[SpectralDetectorSettings, SpectralDetectorTransformer]):
    """Says whether there is mains hum, at what frequency and how high. Changes no sample."""

    SETTINGS = SpectralDetectorSettings  # type: ignore[assignment]

    OUTPUT_MAINS = ez.OutputStream(Mains)


def detect(x: ArrayLike, fs: float, window_s: float = WINDOW_S) -> Mains:
    """Find the mains hum in a whole signal.

    Parameters
    ----------
    x
        Time × channels, or one dimension. It may hold NaN.
    fs
        Samples per second.
    window_s
        Length of each spectrum. A line's height grows by 3 dB when it doubles.

    Examples
    --------
    >>> import numpy as np
    >>> t = np.arange(10_000) / 500
    >>> noise = np.random.default_rng(0).normal(size=t.size)
    >>> line = detect(noise + np.sin(2 * np.pi * 59.9 * t), 500)
    >>> line.present, line.nominal_hz, round(line.frequency_hz, 1), line.harmonics
    (True, 60.0, 59.9, (1,))
    >>> detect(noise, 500).present
    False
    """
    (data, fs), settings = checked_signal(x, fs), SpectralDetectorSettings(window_s=window_s)
    if not data.shape[1]:
        raise InputError("The signal has no channels. Give it as time × channels.")
    warn_if_hidden(fs)
    return survey(data, fs, settings.window_s).mains
