"""The transformer and unit that every technique builds on. They keep the shared promises."""

from __future__ import annotations

import asyncio
import logging
from abc import abstractmethod
from collections import deque
from collections.abc import Iterator
from typing import Any, ClassVar, Generic

import ezmsg.core as ez
import numpy as np
from ezmsg.baseproc import BaseTransformer, BaseTransformerUnit, SettingsType
from ezmsg.baseproc.units import TransformerType
from ezmsg.util.messages.axisarray import AxisArray, LinearAxis

from ..dsp.filter import Filter, Rows, Samples, run_causally
from ..errors import InputError
from .channels import Channel, pick
from .delay import DelayLine
from .gaps import GapFinder
from .layout import Layout
from .messages import part_of, replaced
from .node import Node, Published, publisher, subscriber

log = logging.getLogger(__name__)


class _Run:
    """The state that belongs to one layout of the stream."""

    def __init__(self, layout: Layout, channels: list[Channel], live: Filter | None) -> None:
        self.layout, self.channels, self.filter = layout, channels, live
        self.gaps = GapFinder()
        self.delay = DelayLine(layout)
        self.fed = 0
        self.anchor = (0, 0.0)  # a row's number and its stream time


class Technique(BaseTransformer[SettingsType, AxisArray, AxisArray], Generic[SettingsType]):
    """AxisArray in, AxisArray out, through the `Filter` that a subclass makes."""

    WARM_UP: ClassVar[tuple[dict[str, Any], ...]] = ({},)
    """Settings that between them reach every compiled loop."""
    HANDOVER_S: ClassVar[float] = 1.0
    """After a change of settings, the old filter fades into the new one over this time."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.ready: deque[AxisArray] = deque()
        """Finished messages that have not been handed over yet."""
        self.published: list[tuple[str, Any]] = []
        """(port, record) for what the last call found, such as ("mains", Mains)."""
        self.wired: frozenset[str] = frozenset()
        """The input ports known to be wired."""
        self._run: _Run | None = None

    @abstractmethod
    def make_filter(self, fs: float, channels: list[Channel]) -> Filter:
        """The live filter for the chosen columns. Raises `InputError` if `fs` won't do."""

    def columns(self, channels: tuple[Channel, ...]) -> list[int]:
        """The columns that the filter gets, and returns."""
        return pick(channels, getattr(self.settings, "channels", None))

    def offline(self, source: Rows, fs: float, channels: list[Channel]) -> Iterator[Samples]:
        """The chosen columns of a whole signal, cleaned with hindsight, in bounded memory."""
        return run_causally(self.make_filter(fs, channels), source)

    def collect(self, live: Any, channels: list[Channel]) -> None:
        """Called after the filter has run, to move its findings into `published`."""

    @property
    def live(self) -> Filter | None:
        """The filter that `make_filter` made for the current stream and settings."""
        return self._run.filter if self._run else None

    def time_of(self, row: int) -> float:
        """Stream time of a row near the current message. Rows count what the filter was given."""
        assert self._run is not None
        anchor_row, anchor_s = self._run.anchor
        return anchor_s + (row - anchor_row) / self._run.layout.fs

    def accept(self, message: AxisArray) -> None:
        """Filter a message into `ready`. A technique that waits for a second port wraps this."""
        if message.data.dtype.kind not in "fiub":
            self.ready.append(message)  # markers
            return
        run = self._run
        if run is None or not run.layout.fits(message):
            self._flush_filter()
            run = self._run = self._start(Layout(message))
            if not message.data.shape[run.layout.position]:  # a source announces its stream
                self.ready.append(replaced(message, data=message.data.astype(run.layout.dtype)))
        layout, live = run.layout, run.filter
        length = message.data.shape[layout.position]
        if not length:
            return
        if live is None:
            self.ready.append(replaced(message, data=message.data.astype(layout.dtype)))
            return
        axis: Any = message.axes[layout.dim]
        missing = run.gaps.missing_before(message, axis, length)
        if missing != 0:
            self._flush_filter()
            live.skip(missing)
        run.anchor = (run.fed, axis.offset)
        run.fed += length
        filtered = live.process(layout.take(message))
        if len(filtered) == length and not run.delay.waiting:
            run.delay.restart()
            self.ready.append(layout.put(message, filtered))
        else:
            run.delay.hold(message)
            self.ready.extend(run.delay.release(filtered))
        self.collect(live, run.channels)

    def finish(self) -> None:
        """The stream has ended: move everything held back into `ready`."""
        self._flush_filter()
        self._run = None

    def flush(self) -> list[AxisArray]:
        """End the stream and return the samples that are still held back."""
        self.published.clear()
        self.finish()
        return [self.ready.popleft() for _ in range(len(self.ready))]

    def update_settings(self, new_settings: SettingsType) -> None:
        """Go on with other settings. If they can't work, raise and keep the old ones."""
        old, run = self.settings, self._run
        if run is not None and new_settings != old:
            self.settings = new_settings
            try:
                self._plan(run.layout)
            finally:
                self.settings = old
            self._flush_filter()
            self._run = None
        self.settings = new_settings

    @classmethod
    def warm_up(cls) -> None:
        """Compile or load the inner loops now, so that the first message isn't late."""
        fs, time = 500.0, np.arange(2000)[:, None] / 500
        data = np.sin(2 * np.pi * 50 * time) + np.random.default_rng(0).normal(0, 0.1, (2000, 2))
        for settings in cls.WARM_UP:
            technique = cls(**settings)
            for start_s in (0.0, 5.0):
                axes: dict[str, Any] = {"time": LinearAxis(gain=1 / fs, offset=start_s)}
                technique(AxisArray(data, ["time", "ch"], axes))
            technique.flush()

    def _process(self, message: AxisArray) -> AxisArray:
        self.published.clear()
        self.accept(message)
        if self.ready:
            return self.ready.popleft()
        empty = part_of(message, 0, 0)
        return empty if empty.data.dtype.kind == "f" else replaced(empty, data=empty.data * 1.0)

    def _plan(self, layout: Layout) -> tuple[list[int], list[Channel], Filter | None]:
        columns = self.columns(layout.channels)
        channels = [layout.channels[column] for column in columns]
        return columns, channels, self.make_filter(layout.fs, channels) if columns else None

    def _start(self, layout: Layout) -> _Run:
        columns, channels, live = self._plan(layout)
        layout.use_columns(columns)
        return _Run(layout, channels, live)

    def _flush_filter(self) -> None:
        run = self._run
        if run is None or run.filter is None:
            return
        tail = run.filter.flush()
        if tail is not None:
            self.ready.extend(run.delay.release(tail))
        run.delay.restart()
        self.collect(run.filter, run.channels)


class TechniqueUnit(
    Node,
    BaseTransformerUnit[SettingsType, AxisArray, AxisArray, TransformerType],
    Generic[SettingsType, TransformerType],
):
    """Runs a `Technique`. A subclass names its settings and declares any further ports."""

    INPUT_SETTINGS = ez.InputStream(ez.Settings)
    INPUT_SIGNAL = ez.InputStream(AxisArray)
    OUTPUT_SIGNAL = ez.OutputStream(AxisArray)

    processor: Any

    async def initialize(self) -> None:
        self.create_processor()  # type: ignore[no-untyped-call]
        self.processor.wired = self.wiring.inputs
        self.processor.warm_up()
        self._publishing = asyncio.Lock()

    async def drain(self) -> Published:
        """Publish whatever the transformer has finished: records first, then samples."""
        technique = self.processor
        async with self._publishing:  # each input port has its own task; order must hold
            while technique.published or technique.ready:
                if technique.published:
                    port, record = technique.published.pop(0)
                    yield self.streams[f"OUTPUT_{port.upper()}"], record
                else:
                    yield self.OUTPUT_SIGNAL, technique.ready.popleft()

    @subscriber(INPUT_SIGNAL)
    @publisher(OUTPUT_SIGNAL)
    async def on_signal(self, message: AxisArray) -> Published:
        self.processor.accept(message)
        async for output in self.drain():
            yield output

    @subscriber(INPUT_SETTINGS)
    async def on_settings(self, msg: Any) -> None:
        try:
            self.processor.update_settings(msg)
        except InputError as error:  # a slip of the hand must not end a recording
            log.warning("%s keeps its settings: %s", self.name, error)
        else:
            self.apply_settings(msg)

    async def finish(self) -> Published:
        self.processor.finish()
        async for output in self.drain():
            yield output
