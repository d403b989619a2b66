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
from .intake import Intake
from .search import Found, find_named, find_streams, table
from .watch import Watch

log = logging.getLogger(__name__)

PULL_S = 0.04
"""The longest that a pull blocks, and that samples wait in liblsl while the graph is busy."""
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
        self.shares = False
        """Set before the start if the graph's thread will pull too."""
        self.shared: Intake | None = None
        """What that thread may pull from now."""
        self.error: Exception | None = None

    def run(self) -> None:
        watch = None
        try:
            while (connection := self._connect()) is not None:
                log.info(
                    "%s to %s.", "Reconnected" if self._last else "Connected", connection.found
                )
                self.connected, intake = True, Intake(connection, self._backlog)
                watch = Watch(connection.found, self._namesakes)
                watch.start()
                try:
                    self._receive(connection, intake, watch)
                except ConnectionLostError:
                    name = connection.found.name
                    log.warning("Lost the LSL stream '%s'. Waiting for it to come back.", name)
                    self.state = "reconnecting", f"LSL stream '{name}'"
                finally:
                    self.shared = None
                    watch.over.set()
                    intake.close()
                    self.connected = False
        except Exception as error:
            self.error = error
        finally:
            self.done = True
            if watch is not None:
                watch.join()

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
            seen = find_named(last.name, enough=1)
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

    def _receive(self, connection: Connection, intake: Intake, watch: Watch) -> None:
        found = connection.found
        self._last, self.state = found, ("streaming", f"LSL stream '{found.name}'")
        pulls = 0
        heavy = found.fs * found.channel_count > HEAVY_VALUES_PER_S
        self.shared = intake if self.shares and found.is_signal and not heavy else None
        nap_s = PULL_S if self.shared else GATHER_S * heavy
        while not self.stop.is_set():
            intake.pull(0.0 if self.shared else PULL_S)
            if intake.lost:
                raise ConnectionLostError
            connection.measure_clock()
            before, pulls = pulls, intake.pulls
            self._look_after(watch, got_samples=pulls > before)
            if nap_s and connection.waiting < found.fs * nap_s:
                time.sleep(nap_s)

    def _look_after(self, watch: Watch, got_samples: bool) -> None:
        name = watch.found.name
        if got_samples:
            watch.heard_s = time.monotonic()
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
