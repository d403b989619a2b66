"""The unit that the terminal status and the monitor build on."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable
from typing import Any

import ezmsg.core as ez
from ezmsg.util.messages.axisarray import AxisArray

from .. import catalog
from ..dsp.records import Mains, Quality
from ..units.messages import SourceStatus
from ..units.node import Node, subscriber
from .watch import Watch

log = logging.getLogger(__name__)

REFRESH_S = 1.0
"""Steady enough to read, and quick enough to follow a hand on an electrode."""


class Viewer(Node, ez.Unit):
    """Keeps the last seconds of what passes, and measures them in a thread of its own."""

    FINDS_UPSTREAM = ("raw", "mains", "quality", "status")
    CORE_SHARE = 0.01
    """The most that measuring may take of one core. Large streams are measured less often."""

    INPUT_SIGNAL = ez.InputStream(AxisArray)
    INPUT_RAW = ez.InputStream(AxisArray)
    INPUT_MAINS = ez.InputStream(Mains)
    INPUT_QUALITY = ez.InputStream(Quality)
    INPUT_STATUS = ez.InputStream(SourceStatus)

    _thread: threading.Thread | None = None
    _warned = False

    async def initialize(self) -> None:
        self.watch = Watch()
        # Whatever isn't one of ours may be a filter.
        between = [node.type for node in self.wiring.upstream[1:]]
        filtered = any(kind in catalog.FILTERS or kind not in catalog.NODES for kind in between)
        self._has_after = filtered or "raw" not in self.wiring.inputs
        self._closing = threading.Event()
        self._guarded(self.open)
        self._thread = threading.Thread(target=self._keep_measuring, daemon=True)
        self._thread.start()

    async def shutdown(self) -> None:
        thread, self._thread = self._thread, None
        if thread is not None:
            self._closing.set()
            thread.join(timeout=10)  # it may be stuck on a pipe that nobody reads

    def open(self) -> None:
        """Called before data flows."""

    def show(self) -> None:
        """Called in the measuring thread, about once a second."""

    def close(self) -> None:
        """Called in the measuring thread, after the last message."""

    @subscriber(INPUT_SIGNAL)
    async def on_signal(self, message: AxisArray) -> None:
        if self._has_after:
            self._guarded(self.watch.add, message, False)

    @subscriber(INPUT_RAW)
    async def on_raw(self, message: AxisArray) -> None:
        self._guarded(self.watch.add, message, True)

    @subscriber(INPUT_MAINS)
    async def on_mains(self, record: Mains) -> None:
        self.watch.mains = record

    @subscriber(INPUT_QUALITY)
    async def on_quality(self, record: Quality) -> None:
        self.watch.quality = record

    @subscriber(INPUT_STATUS)
    async def on_status(self, status: SourceStatus) -> None:
        self.watch.source = status

    def _keep_measuring(self) -> None:
        due = 0.0
        while not self._closing.wait(REFRESH_S):
            self._guarded(self.watch.catch_up)
            if time.monotonic() >= due:
                began = time.thread_time()
                self._guarded(self.watch.measure)
                due = time.monotonic() + (time.thread_time() - began) / self.CORE_SHARE
            self._guarded(self.show)
        self._guarded(self.close)

    def _guarded(self, action: Callable[..., None], *arguments: Any) -> None:
        try:
            action(*arguments)
        except Exception as error:  # a display must never end a recording
            if not self._warned:
                self._warned = True
                log.warning("The display failed (%r). The signal is not affected.", error)
