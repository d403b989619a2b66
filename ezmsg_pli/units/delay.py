"""Gives the late output of a filter the times and attributes of the input it belongs to."""

from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np
from ezmsg.util.messages.axisarray import AxisArray

from ..dsp.filter import Samples
from .layout import Layout
from .messages import TIMING, Timing, part_of, replaced, sample_count, sample_times, time_dim

SAME_TIME_S = 1e-9
"""Timestamps closer than this differ only by rounding."""


def kept(message: AxisArray) -> AxisArray:
    """A copy that may be held: data from another process sits in memory that is soon reused."""
    attrs, timing = message.attrs, message.attrs.get(TIMING)
    if timing is not None and timing.deviation_s is not None:
        attrs = {**attrs, TIMING: Timing(timing.slew_s, timing.deviation_s.copy())}
    return replaced(message, data=message.data.copy(), attrs=attrs)


class DelayLine:
    """The input messages of one unbroken run whose output is still to come."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.waiting: deque[AxisArray] = deque()
        self._next_s: float | None = None

    def hold(self, message: AxisArray) -> None:
        self.waiting.append(kept(message))

    def release(self, filtered: Samples) -> list[AxisArray]:
        """The oldest held samples, filtered: one message, or more where attributes change."""
        groups: list[list[AxisArray]] = []
        left = len(filtered)
        while left:
            message = self.waiting.popleft()
            length = sample_count(message)
            if length > left:
                self.waiting.appendleft(part_of(message, left, length))
                message, length = part_of(message, 0, left), left
            if not groups or not _same_attrs(groups[-1][0].attrs, message.attrs):
                groups.append([])
            groups[-1].append(message)
            left -= length
        output, start = [], 0
        for group in groups:
            joined = self._join(group)
            stop = start + sample_count(joined)
            output.append(self._layout.put(joined, filtered[start:stop]))
            start = stop
        return output

    def restart(self) -> None:
        """What is held next doesn't follow on from what was released."""
        self._next_s = None

    def _join(self, parts: list[AxisArray]) -> AxisArray:
        first = parts[0]
        axis: Any = first.axes[time_dim(first)]
        data = np.concatenate([part.data for part in parts], self._layout.position)
        times = np.concatenate([sample_times(part) for part in parts])
        deviation = times - (axis.offset + axis.gain * np.arange(len(times)))
        timing = first.attrs.get(TIMING)
        slew = timing.slew_s if timing else 0.0
        if self._next_s is not None:
            slew = axis.offset - self._next_s
        self._next_s = axis.offset + axis.gain * len(times)
        attrs = first.attrs
        rounding = max(SAME_TIME_S, 4 * float(np.spacing(abs(axis.offset))))
        if timing or max(abs(slew), np.abs(deviation).max()) > rounding:
            attrs = {**attrs, TIMING: Timing(slew, deviation)}
        return replaced(first, data=data, attrs=attrs)


def _same_attrs(one: dict[str, Any], other: dict[str, Any]) -> bool:
    if one.keys() != other.keys():
        return False
    return all(
        key == TIMING or value is other[key] or np.array_equal(value, other[key])
        for key, value in one.items()
    )
