"""The thread that waits for a stream, pulls its samples, and finds it again when it has gone."""

from __future__ import annotations

import logging
import math
import threading
import time
from collections.abc import Callable, Sequence
from typing import Literal

from ...errors import InputError, PliError, nearest
from .backlog import Backlog
from .connection import Connection, ConnectionLostError
from .pulling import Pulled
from .search import Found, find_streams, first_named, table
from .watch import Watch

log = logging.getLogger(__name__)

HEAVY_VALUES_PER_S = 1e6
GATHER_S = 0.01
"""A heavy stream is pulled only this often: waking for each few samples costs more than they do."""


class Receiver(threading.Thread):
    """Puts the samples of the one stream that is `wanted` into a backlog."""

    def __init__(
        self,
        wanted: Callable[[Found], bool],
        in_words: str,
        name: str | None,
        backlog: Backlog,
        buffer_s: float,
        timeout_s: float | None,
    ) -> None:
        super().__init__(name="LSL receiver", daemon=True)
        self._wanted, self._in_words, self._wanted_name = wanted, in_words, name
        self._backlog, self._buffer_s, self._timeout_s = backlog, buffer_s, timeout_s or math.inf
        self._last: Found | None = None
        self._namesakes: set[str] = set()
        self.state: tuple[Literal["waiting", "streaming", "reconnecting"], str]
        self.state = "waiting", in_words
        self.stop = threading.Event()
        self.done = False
        """Nothing more will be put into the backlog. The thread may still be in a search."""
        self.connected = False
        self.error: Exception | None = None

    def run(self) -> None:
        try:
            while (connection := self._connect()) is not None:
                try:
                    self._receive(connection)
                finally:
                    self.connected = False
                    connection.close()
        except Exception as error:
            self.error = error
        finally:
            self.done = True

    def _connect(self) -> Connection | None:
        deadline, told = time.monotonic() + self._timeout_s, None
        while not self.stop.is_set():
            seen = self._look()
            found, trouble = self._choose(seen), ""
            if found is not None and not self.stop.is_set():
                try:
                    return Connection(found, self._buffer_s)
                except ConnectionLostError:
                    trouble = f"{found} is there but doesn't answer. Let TCP through its firewall."
            if time.monotonic() > deadline:
                raise PliError(self._gave_up(trouble or self._others(seen)))
            if self._last is None and bool(trouble) != told and not self.stop.is_set():
                log.info("Waiting for %s. %s", self._in_words, trouble or self._others(seen))
                told = bool(trouble)
        return None

    def _look(self) -> list[Found]:
        """A restarted sender is taken as soon as it answers: what it sends until then is lost."""
        if (last := self._last) is not None:
            seen = first_named(last.name)
            if not seen or any(s.resembles(last) and s.device == last.device for s in seen):
                return seen
        return find_streams()

    def _choose(self, seen: Sequence[Found]) -> Found | None:
        matches, last = [stream for stream in seen if self._wanted(stream)], self._last
        if last is not None:  # never slip over to another participant's device
            matches = [s for s in matches if s.resembles(last) and s.device not in self._namesakes]
            # Some senders make up a new source id each time that they start.
            matches = [s for s in matches if s.device == last.device] or matches
            return matches[0] if len(matches) == 1 else None
        matches = [stream for stream in matches if stream.name == self._wanted_name] or matches
        if len(matches) > 1:
            raise InputError(
                f"{len(matches)} streams could be meant by {self._in_words}. "
                f"Choose one by its name, type or source id.\n{table(matches)}"
            )
        return matches[0] if matches else None

    def _others(self, seen: Sequence[Found]) -> str:
        if not seen:
            return "No stream is in sight: start the sender, and check the firewall."
        return nearest(self._wanted_name or "", (stream.name for stream in seen), "In sight")

    def _gave_up(self, advice: str) -> str:
        if self._last is not None:
            return f"The LSL stream {self._last} didn't come back within {self._timeout_s:g} s."
        return f"Gave up waiting for {self._in_words} after {self._timeout_s:g} s. {advice}"

    def _receive(self, connection: Connection) -> None:
        found = connection.found
        log.info("%s %s.", "Reconnected to" if self._last else "Connected to", found)
        self._last, self.connected = found, True
        self.state = "streaming", f"LSL stream '{found.name}'"
        self._backlog.put(connection, *connection.nothing)
        watch, pulled = Watch(found, self._namesakes), list[Pulled]()
        heavy = found.fs * found.channel_count > HEAVY_VALUES_PER_S
        try:
            while not self.stop.is_set():
                pulled.append(connection.pull())
                connection.measure_clock()
                self._look_after(watch, got_samples=len(pulled[-1][1]) > 0)
                if connection.offset_s is not None:  # last, so that the graph has the GIL to itself
                    self._hand_over(connection, pulled)
                if heavy and connection.waiting < found.fs * GATHER_S:
                    time.sleep(GATHER_S)
            left = connection.waiting
            while left > 0:
                pulled.append(connection.pull())
                left -= len(pulled[-1][1]) or left
        except ConnectionLostError:
            log.warning("Lost the LSL stream '%s'. Waiting for it to come back.", found.name)
            self.state = "reconnecting", f"LSL stream '{found.name}'"
        finally:
            self._hand_over(connection, pulled)

    def _hand_over(self, connection: Connection, pulled: list[Pulled]) -> None:
        for data, stamps in pulled:
            if len(stamps):
                self._backlog.put(connection, data, stamps)
        pulled.clear()

    def _look_after(self, watch: Watch, got_samples: bool) -> None:
        name = watch.found.name
        if got_samples:
            watch.heard()
            if self.state[0] == "waiting":
                log.info("'%s' is sending again.", name)
                self.state = "streaming", f"LSL stream '{name}'"
        elif watch.replaced():
            raise ConnectionLostError
        elif watch.away_s() > self._timeout_s:
            raise PliError(self._gave_up(""))
        elif watch.stalled() and self.state[0] == "streaming":
            log.warning("'%s' is connected but sends nothing.", name)
            self.state = "waiting", f"samples from the LSL stream '{name}'"
