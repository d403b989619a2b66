"""Keeps a connected stream in sight, with any others of its name."""

from __future__ import annotations

import threading
import time

from .search import Found, find_named

SILENCE_S = 2.0
"""A regular stream that sends nothing for this long, and for ten samples' time, has stalled."""
VANISHED_S = 5.0
"""A silent stream that hasn't answered a search for this long has lost its power or cable."""
LOOK_EVERY_S = 2.0
"""Between searches. liblsl's own continuous search would hold up to ten of its 32 ports."""


class Watch(threading.Thread):
    """Tells a sender that pauses from one that is gone without closing its connection.

    A stream of its name with another source id, there while this one sends, is another device
    and no restart of it. It is added to `namesakes`.
    """

    def __init__(self, found: Found, namesakes: set[str]) -> None:
        super().__init__(name="LSL watch", daemon=True)
        self.found, self._namesakes = found, namesakes
        self.over = threading.Event()
        self._seen_s = self._looked_s = time.monotonic()
        self.heard_s = self._seen_s + SILENCE_S  # a replay first waits for other recorders
        self._others: set[str] = set()

    def run(self) -> None:
        found = self.found
        while not self.over.wait(LOOK_EVERY_S):
            # Only those of the search before, or a sender's last samples could brand its successor.
            if self.heard_s > self._looked_s + LOOK_EVERY_S / 2:
                self._namesakes |= self._others - {found.device}
            seen = [stream for stream in find_named(found.name) if stream.resembles(found)]
            self._others = {stream.device for stream in seen if stream.uid != found.uid}
            if any(stream.uid == found.uid for stream in seen):
                self._seen_s = time.monotonic()
            self._looked_s = time.monotonic()

    def stalled(self) -> bool:
        fs = self.found.fs
        return fs > 0 and time.monotonic() - self.heard_s > max(SILENCE_S, 10 / fs)

    def away_s(self) -> float:
        """For how long it has neither sent nor answered; 0 until that means something."""
        away_s = self._looked_s - max(self.heard_s, self._seen_s)
        return away_s if away_s > VANISHED_S else 0.0

    def replaced(self) -> bool:
        """Only once a successor is in sight: a link that comes back still has the samples."""
        return bool(self.away_s() and self._others - self._namesakes)
