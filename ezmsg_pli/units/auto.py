"""The `auto` node: the canceller that needs no settings."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import ezmsg.core as ez

from ..dsp.auto.canceller import Canceller
from ..dsp.auto.hindsight import clean_offline
from ..dsp.auto.lookahead import Lookahead
from ..dsp.filter import Filter, Rows, Samples
from ..dsp.records import Mains
from ..dsp.spectrum import require_visible
from .channels import Channel
from .detector import warn_if_hidden
from .settings import TechniqueSettings, require, require_positive
from .technique import Technique, TechniqueUnit

MAINS_RANGE_HZ = (10.0, 1000.0)
"""Railways run at 16.7 Hz and aircraft at 400 Hz. Far below, a line is the body's own."""
LOOKAHEAD_RANGE_S = (0.1, 10.0)
"""A shorter one holds too few periods to help, and a longer one adds nothing."""


class AutoCancellerSettings(TechniqueSettings):
    mains_hz: float | None = None
    """Look for hum within 2 % of this frequency only, such as 16.7 or 400. Default: 50 and 60."""

    lookahead_s: float = 0.0
    """Delay the output by at most this long, and use that time to estimate the hum better."""

    def __post_init__(self) -> None:
        require_positive(self, "mains_hz")
        low, high = MAINS_RANGE_HZ
        fits = self.mains_hz is None or low <= self.mains_hz <= high
        require(fits, "mains_hz", self.mains_hz, f"from {low:g} to {high:g}")
        low, high = LOOKAHEAD_RANGE_S
        fits = self.lookahead_s == 0 or low <= self.lookahead_s <= high
        require(fits, "lookahead_s", self.lookahead_s, f"0, or from {low:g} to {high:g}")


class AutoCancellerTransformer(Technique[AutoCancellerSettings]):
    """Estimates the hum and subtracts only that. `mains` is the latest finding."""

    mains: Mains | None = None

    def make_filter(self, fs: float, channels: list[Channel]) -> Filter:
        self._check_rate(fs)
        mains_hz, lookahead_s = self.settings.mains_hz, self.settings.lookahead_s
        if lookahead_s:
            return Lookahead(fs, len(channels), mains_hz, lookahead_s)
        return Canceller(fs, len(channels), mains_hz)

    def offline(self, source: Rows, fs: float, channels: list[Channel]) -> Iterator[Samples]:
        self._check_rate(fs)
        return clean_offline(source, fs, self.settings.mains_hz)

    def collect(self, live: Canceller | Lookahead, channels: list[Channel]) -> None:
        canceller = live.scout if isinstance(live, Lookahead) else live
        while canceller.reports:
            row, mains = canceller.reports.pop(0)
            self.mains = dataclasses.replace(
                mains,
                labels=tuple(channel.label for channel in channels),
                time_s=self.time_of(row),
                until_s=self.time_of(row + canceller.report_rows),
            )
            self.published.append(("mains", self.mains))

    def _check_rate(self, fs: float) -> None:
        if self.settings.mains_hz is None:
            warn_if_hidden(fs)
        else:
            require_visible(self.settings.mains_hz, fs)


class _WithLookahead(AutoCancellerTransformer):
    """Reaches the smoother's loops too. Only those who use them wait for them to compile."""

    WARM_UP = ({"lookahead_s": 2.0},)


class AutoCanceller(TechniqueUnit[AutoCancellerSettings, AutoCancellerTransformer]):
    """Finds the hum, follows it and subtracts it, with no settings and no delay."""

    SETTINGS = AutoCancellerSettings  # type: ignore[assignment]

    OUTPUT_MAINS = ez.OutputStream(Mains)

    async def initialize(self) -> None:
        await super().initialize()
        if self.processor.settings.lookahead_s:
            _WithLookahead.warm_up()
