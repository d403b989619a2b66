"""The `file_in` node."""

from __future__ import annotations

import asyncio
import bisect
import logging
import math
import weakref
from collections.abc import AsyncIterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import ezmsg.core as ez
import numpy as np
from ezmsg.util.messages.axisarray import AxisArray, CoordinateAxis

from ..dsp.filter import Samples
from ..errors import InputError, nearest
from ..units.channels import Channel
from ..units.messages import (
    STREAM,
    TIMING,
    SourceStatus,
    StreamInfo,
    Timing,
    channel_axis,
    signal_message,
)
from ..units.node import Node, Published, publisher
from ..units.settings import require, require_positive
from .files import open_recording
from .files.recording import Event, Recording, some, stretches
from .files.time_axis import Times, rate_needed
from .lsl.clock import replay_start
from .pacing import FAST_MESSAGE_S, PACED_MESSAGE_S, Pace, feeds_lsl

log = logging.getLogger(__name__)

READ_VALUES = 2**18
"""Values read at a time: few enough to take a millisecond or two between paced messages."""


class FileInSettings(ez.Settings):
    """Which recording to replay, and how fast."""

    path: Path
    """The recording, in any format that `clean` reads."""
    stream: str | int | None = None
    """Which stream of the file: its name, its type, or its index from 0. Default: the largest."""
    fs_hz: float | None = None
    """Samples per second, for a file that doesn't show its rate."""
    speed: float | None = None
    """Times real time; 0 is as fast as possible. Default: 1 if it feeds LSL, else 0."""

    def __post_init__(self) -> None:
        require_positive(self, "fs_hz")
        require(self.speed is None or 0 <= self.speed < math.inf, "speed", self.speed, "0 or more")


class _Piece(NamedTuple):
    rows: Samples
    times: Times
    after_break: bool


class FileIn(Node, ez.Unit):
    """Replays a recording, with its gaps. Its markers and annotations go to the `markers` port.

    Samples keep the file's times, fitted to a regular axis. If the graph leads to an `lsl_out`,
    they are moved onto the LSL clock, as if the session were happening now.
    """

    SETTINGS = FileInSettings
    OUTPUT_SIGNAL = ez.OutputStream(AxisArray)
    OUTPUT_MARKERS = ez.OutputStream(AxisArray)
    OUTPUT_STATUS = ez.OutputStream(SourceStatus)

    _opened: tuple[Recording, int] | None = None

    def check(self) -> None:
        self._open()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_opened"}

    def _open(self) -> tuple[Recording, int]:
        """Once only: a long table takes a while to read, and a damaged file gets one warning."""
        if self._opened is None:
            recording = open_recording(Path(self.SETTINGS.path), self.SETTINGS.fs_hz)
            weakref.finalize(self, recording.close)  # a graph may be checked and never run
            self._opened = recording, _choose(recording, self.SETTINGS.stream)
        return self._opened

    async def initialize(self) -> None:
        recording, index = await asyncio.to_thread(self._open)
        self._markers = _Markers(recording, index, await asyncio.to_thread(recording.events))
        await asyncio.to_thread(recording.breaks, index)

    async def shutdown(self) -> None:
        if self._opened is not None:
            self._opened[0].close()
            self._opened = None

    @publisher(OUTPUT_SIGNAL)
    @publisher(OUTPUT_MARKERS)
    @publisher(OUTPUT_STATUS)
    async def replay(self) -> Published:
        recording, index = self._open()
        stream, to_lsl, markers = recording.streams[index], feeds_lsl(self), self._markers
        fs, axis, name = stream.fs, channel_axis(stream.channels), recording.path.name
        speed = float(to_lsl) if self.SETTINGS.speed is None else self.SETTINGS.speed
        first_s = float(recording.times(index, 0, 1)[0])
        now_s = 0.0
        if to_lsl:  # empty messages open the outlets, which may then wait for a recorder
            nothing = np.empty((0, len(stream.channels)))
            yield self.OUTPUT_SIGNAL, signal_message(nothing, fs, 0.0, axis, stream.info)
            if markers.waiting:
                yield self.OUTPUT_MARKERS, markers.until(-math.inf, 0.0)
            now_s = await replay_start(self)
        yield self.OUTPUT_STATUS, SourceStatus("streaming", name)
        pace, expected_s, lost, shift_s = Pace(self, speed), first_s, 0, 0.0
        size = max(1, round(fs * (PACED_MESSAGE_S if speed else FAST_MESSAGE_S)))
        async for rows, times, after_break in _pieces(recording, index, size):
            step_s = float(times[0]) - expected_s
            missing = max(round(step_s * fs), 0) if after_break else 0
            # What isn't slew is what a technique sees: lost samples, or a step back for a join.
            seen_s = min(step_s, -1 / fs) if after_break and not missing else missing / fs
            if after_break and step_s < 0:  # neither the pace nor the LSL clock can go back
                first_s += step_s
                step_s, seen_s = (0.0, -1 / fs) if to_lsl else (step_s, seen_s)
            shift_s = now_s - first_s if to_lsl else 0.0
            await pace.wait_for(times[-1] - first_s)
            if self.stopping:
                break
            if missing:
                lost += missing
                yield self.OUTPUT_STATUS, SourceStatus("streaming", name, lost)
            timing = Timing(step_s - seen_s, times - times[0] - np.arange(len(times)) / fs)
            start_s, expected_s = float(times[0]) + shift_s, float(times[0]) + len(times) / fs
            yield (
                self.OUTPUT_SIGNAL,
                signal_message(rows, fs, start_s, axis, stream.info, {TIMING: timing}),
            )
            if markers.waiting and markers.next_s < expected_s:
                yield self.OUTPUT_MARKERS, markers.until(expected_s, shift_s)
        if markers.waiting and not self.stopping:
            yield self.OUTPUT_MARKERS, markers.until(math.inf, shift_s)
        yield self.OUTPUT_STATUS, SourceStatus("ended", name, lost)


def _choose(recording: Recording, wanted: str | int | None) -> int:
    streams = {i: stream for i, stream in enumerate(recording.streams) if stream.length}
    names = [stream.info.name for stream in streams.values()]
    if not streams:
        raise rate_needed(recording.path, "it has no stream of numbers with a regular rate")
    if wanted is None:
        index = max(streams, key=lambda i: streams[i].length * len(streams[i].channels))
        if len(streams) > 1:
            log.info(
                "Replaying '%s', the largest of %s. Set `stream` for another.",
                *(streams[index].info.name, some(names)),
            )
        return index
    word = str(wanted).lower()
    found = [i for i, stream in streams.items() if wanted in (i, stream.info.name)]
    found = found or [
        i for i, s in streams.items() if word in (s.info.name.lower(), s.info.type.lower())
    ]
    if len(found) == 1:
        return found[0]
    advice = f"Give its index: {some([str(i) for i in found])}." if found else ""
    raise InputError(
        f"{recording.path}: it has {len(found) or 'no'} streams {wanted!r} with samples. "
        f"{advice or nearest(str(wanted), names, 'Streams')}"
    )


async def _pieces(recording: Recording, index: int, size: int) -> AsyncIterator[_Piece]:
    """A stream in messages of up to `size` rows, none of which runs across a break."""

    def read(start: int, stop: int) -> tuple[Samples, Times]:
        return recording.read(index, start, stop), recording.times(index, start, stop)

    first = 0
    for stretch in stretches(recording, index):
        length, width = stretch.shape
        end, step = first + length, size * max(1, READ_VALUES // (size * width))
        for start in range(first, end, step):
            rows, times = await asyncio.to_thread(read, start, min(start + step, end))
            for row in range(0, len(rows), size):
                part = slice(row, row + size)
                yield _Piece(rows[part].copy(), times[part], start + row == first > 0)
        first = end


class _Markers:
    """A recording's events, handed out in order as messages of text."""

    def __init__(self, recording: Recording, index: int, events: Sequence[Event]) -> None:
        self._events = sorted(events, key=lambda event: event.time_s)
        self._sent = 0
        self._info = StreamInfo(
            f"{recording.streams[index].info.name}-markers", "Markers", live=False
        )
        self._axis = channel_axis([Channel("marker", type="Marker")])

    @property
    def waiting(self) -> bool:
        return self._sent < len(self._events)

    @property
    def next_s(self) -> float:
        return float(self._events[self._sent].time_s)

    def until(self, time_s: float, shift_s: float) -> AxisArray:
        end = bisect.bisect_left(self._events, time_s, self._sent, key=lambda event: event.time_s)
        due, self._sent = self._events[self._sent : end], end
        texts = np.array([event.text for event in due], object).reshape(-1, 1)
        times = np.array([event.time_s for event in due], np.float64) + shift_s
        axes: dict[str, Any] = {"time": CoordinateAxis(data=times, dims=["time"], unit="s")}
        axes["ch"] = self._axis
        return AxisArray(texts, ["time", "ch"], axes, {STREAM: self._info}, self._info.name)
