"""What a viewer knows of a running graph. The graph's thread adds; others measure and read."""

from __future__ import annotations

import time
from collections import deque

from ezmsg.util.messages.axisarray import AxisArray

from ..dsp.records import Mains, Quality
from ..units.messages import SourceStatus
from .reading import Reading, Signals, find_mains_in, read
from .trace import Trace

HISTORY = 600
"""Measurements of the mains frequency that are kept: ten minutes or more."""
ARRIVALS = 20_000
"""Raw messages whose arrival is remembered until their cleaned samples follow."""
HELD_READINGS = 5
"""Hum that the viewer found by itself stays on show for this many readings without it."""
DELAY_MEMORY = 0.05
"""Weight of each message in the delay that is shown."""


class Watch:
    def __init__(self) -> None:
        self.raw: Trace | None = None
        self.cleaned: Trace | None = None
        self.source: SourceStatus | None = None
        self.mains: Mains | None = None
        self.quality: Quality | None = None
        self.reading: Reading | None = None
        self.delay_s: float | None = None
        """From a raw sample's arrival here to that of the cleaned one."""
        self.frequencies: deque[tuple[float, float | None]] = deque(maxlen=HISTORY)
        """(seconds of signal, mains frequency) of the last readings."""
        self.last_arrival = time.monotonic()
        self._arrivals: deque[tuple[float, float]] = deque(maxlen=ARRIVALS)
        self._own_mains: Mains | None = None
        self._misses = 0
        self._messages = self._measured = 0

    def add_raw(self, message: AxisArray) -> None:
        self.raw = self._added(self.raw, message)
        if self.raw is not None:
            self._arrivals.append((self.raw.end_s, self.last_arrival))

    def add_cleaned(self, message: AxisArray) -> None:
        self.cleaned = cleaned = self._added(self.cleaned, message)
        if cleaned is None or self.raw is None:
            return
        arrivals, newest_s = self._arrivals, cleaned.end_s - 0.5 / cleaned.fs
        if arrivals and arrivals[0][0] > self.raw.end_s:  # the clock jumped back
            arrivals.clear()
        while arrivals and arrivals[0][0] < newest_s:
            arrivals.popleft()
        delay = self.last_arrival - arrivals[0][1] if arrivals else 0.0
        known = delay if self.delay_s is None else self.delay_s
        self.delay_s = known + DELAY_MEMORY * (delay - known)

    def _added(self, trace: Trace | None, message: AxisArray) -> Trace | None:
        self.last_arrival = time.monotonic()
        if trace is None or not trace.layout.fits(message):
            trace = Trace.of(message)
        if trace is not None:
            trace.add(message)
            self._messages += 1
        return trace

    def signals(self) -> Signals | None:
        """A lone signal counts as raw: nothing says that it was cleaned."""
        raw, cleaned = self.raw, self.cleaned
        first = raw or cleaned
        return Signals(first, cleaned if raw else None) if first else None

    def measure(self) -> None:
        """Take a new `reading` of the last seconds."""
        signals, told = self.signals(), self.mains
        if signals is None or self._measured == self._messages:
            return
        self._measured = self._messages
        reading = None if told is None else read(signals, told)
        # No node looks for hum, or the one that does was given a frequency where there is none.
        if told is None or (told.present and reading and not reading.humming):
            own = self._look_for_mains(signals)
            reading = read(signals, own) if own or told is None else reading
        self.reading = reading
        seconds = signals.raw.seconds
        if self.frequencies and seconds < self.frequencies[-1][0]:  # another stream
            self.frequencies.clear()
        self.frequencies.append((seconds, reading and reading.mains_hz))

    def _look_for_mains(self, signals: Signals) -> Mains | None:
        found = find_mains_in(signals.raw)
        self._misses = 0 if found else self._misses + 1
        if found or self._misses > HELD_READINGS:
            self._own_mains = found
        return self._own_mains
