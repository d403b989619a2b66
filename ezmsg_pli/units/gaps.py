"""Finds lost samples between one message and the next."""

from __future__ import annotations

import math

from ezmsg.util.messages.axisarray import AxisArray, LinearAxis

from .messages import TIMING

JITTER_MARGIN = 10.0
"""A step is a gap when it is this many times the usual jitter: about 5 standard deviations."""
JITTER_MEMORY = 0.1
"""Weight of each message in the usual jitter: it is learnt within some ten messages."""


class GapFinder:
    """Follows one regularly sampled stream.

    Our sources say which part of a step is clock correction, so one lost sample is noticed.
    For other sources the usual jitter is learnt, so that it isn't taken for gaps.
    """

    def __init__(self) -> None:
        self._last_s = self._expected_s = math.nan
        self._jitter = 0.0  # samples
        self._last_step = 0.0

    def missing_before(self, message: AxisArray, axis: LinearAxis, length: int) -> int | None:
        """Samples lost before this non-empty message; None if its clock jumped back."""
        expected, self._expected_s = self._expected_s, axis.offset + length * axis.gain
        last_s, self._last_s = self._last_s, axis.offset
        # Messages made by hand often all have the offset 0: such a stream has no clock.
        if axis.offset == last_s or not math.isfinite(axis.offset - expected):
            return 0
        timing = message.attrs.get(TIMING)
        step = (axis.offset - expected - (timing.slew_s if timing else 0.0)) / axis.gain
        size = abs(step)
        if size < 1e-3 and not self._jitter:
            self._last_step = 0.0
            return 0
        limit = 0.5 if timing else max(0.5, JITTER_MARGIN * self._jitter)
        # Jitter moves every message and a gap only one, so the smaller of two steps is learnt.
        # A whole number of samples is a gap however often it comes.
        if size < 0.5 or abs(step - round(step)) > 1e-3 or step < 0:
            self._jitter += JITTER_MEMORY * (min(size, self._last_step, 4 * limit) - self._jitter)
        self._last_step = size
        if size <= limit:
            return 0
        return max(1, round(step)) if step > 0 else None
