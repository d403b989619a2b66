"""Turns pulled blocks into messages on this machine's clock, and counts what is missing."""

from __future__ import annotations

import logging
import time

import numpy as np
from ezmsg.util.messages.axisarray import AxisArray, CoordinateAxis

from ...units.messages import STREAM, TIMING, Timing, channel_axis, signal_message
from ..timeline import Piece, Timeline
from .backlog import Block
from .connection import Connection

log = logging.getLogger(__name__)

SLEW_RATE = 5e-4
"""Seconds a second by which the clock offset is followed: above any drift, below its noise."""
CLOCK_STEP_S = 0.05
"""A larger change of the offset is a clock that was set, and is followed at once."""
NOTICE_EVERY_S = 5.0
"""A lossy link must not flood the terminal."""


class Framer:
    """Lasts through reconnections, so that it can count what was missed between them."""

    def __init__(self) -> None:
        self.lost_samples = self._untold = 0
        self._connection: Connection | None = None
        self._timeline: Timeline | None = None
        self._offset_s: float | None = None
        self._next_s: float | None = None
        self._quiet_until_s = 0.0

    def frame(self, block: Block) -> list[AxisArray]:
        """The first message of each connection is empty: it announces the stream."""
        messages = []
        if block.origin is not self._connection:
            messages = [*self.flush(), self._start(block.origin)]
        if self._timeline is None:
            self.lost_samples += block.dropped_before
            return [*messages, self._irregular(block)] if len(block.stamps) else messages
        pieces = []
        if block.dropped_before and self._offset_s is not None:  # else it is part of the break
            pieces = self._timeline.skip(block.dropped_before)
        elif self._next_s is None:
            self.lost_samples += block.dropped_before
        pieces += self._timeline.push(block.data, block.stamps)
        return messages + [self._regular(piece) for piece in pieces]

    def flush(self) -> list[AxisArray]:
        return [self._regular(piece) for piece in self._timeline.flush()] if self._timeline else []

    def _start(self, connection: Connection) -> AxisArray:
        self._connection, self._offset_s = connection, None
        self._channels, fs = channel_axis(connection.channels), connection.found.fs
        self._timeline = Timeline(fs, hasty=True) if connection.found.is_signal else None
        if self._timeline is None:
            return self._irregular(Block(connection, *connection.nothing, 0.0))
        start_s = self._next_s or 0.0
        return signal_message(connection.nothing[0], fs, start_s, self._channels, connection.stream)

    def _irregular(self, block: Block) -> AxisArray:
        stream = block.origin.stream
        times = block.stamps + (block.origin.offset_s or 0.0)
        axis, dims = CoordinateAxis(data=times, dims=["time"], unit="s"), ["time", "ch"]
        return AxisArray(
            block.data, dims, {"time": axis, "ch": self._channels}, {STREAM: stream}, stream.name
        )

    def _regular(self, piece: Piece) -> AxisArray:
        connection, timing, missing = self._connection, piece.timing, piece.missing
        assert connection is not None
        fs, measured_s = connection.found.fs, connection.offset_s or 0.0
        duration_s = len(piece.data) / fs
        if self._offset_s is None:
            self._offset_s = measured_s
            if self._next_s is not None:
                steps = round((piece.start_s + measured_s - self._next_s) * fs)
                missing = steps if steps >= 0 else None
        elif change_s := measured_s - self._offset_s:
            if abs(change_s) < CLOCK_STEP_S:
                change_s = float(np.clip(change_s, -SLEW_RATE * duration_s, SLEW_RATE * duration_s))
            self._offset_s += change_s
            timing = Timing(timing.slew_s + change_s, timing.deviation_s)
        start_s = piece.start_s + self._offset_s
        self._next_s = start_s + duration_s
        if missing != 0 or self._untold:
            self._note(missing, fs, connection.found.name)
        attrs = {TIMING: timing}
        return signal_message(piece.data, fs, start_s, self._channels, connection.stream, attrs)

    def _note(self, missing: int | None, fs: float, name: str) -> None:
        """Gaps that come too close together to be told one by one are told as one, later."""
        self.lost_samples += missing or 0
        self._untold += missing or 0
        if time.monotonic() < self._quiet_until_s:
            return
        self._quiet_until_s = time.monotonic() + NOTICE_EVERY_S
        if missing is None:
            log.warning("The timestamps of '%s' jumped back. They are passed on as they are.", name)
        else:
            text = "%.3g s of '%s' are missing. Samples lost so far: %d."
            log.warning(text, self._untold / fs, name, self.lost_samples)
            self._untold = 0
