"""Keeps a connected stream in sight, with any others of its name."""

from __future__ import annotations

import time

from .library import pylsl
from .search import Found, as_found, has_name

SILENCE_S = 2.0
"""A regular stream that sends nothing for this long, and for ten samples' time, has stalled."""
VANISHED_S = 5.0
"""A silent stream that hasn't answered a search for this long has lost its power or cable."""
LOOK_EVERY_S = 1.0
"""liblsl asks around about this often."""


class Watch:
    """Tells a sender that pauses from one that is gone without closing its connection.

    A stream of its name with another source id, there while this one sends, is another device
    and no restart of it. It is added to `namesakes`.
    """

    def __init__(self, found: Found, namesakes: set[str]) -> None:
        self.found, self._namesakes = found, namesakes
        self._resolver = pylsl().ContinuousResolver(
            pred=has_name(found.name), forget_after=VANISHED_S
        )
        self._others: set[str] = set()
        self._heard_s = self._seen_s = self._looked_s = time.monotonic()

    def heard(self) -> None:
        """Samples have arrived."""
        self._heard_s, before = time.monotonic(), self._others
        if self._look():
            # Seen twice, or a sender's last samples could brand its successor.
            self._namesakes |= (before & self._others) - {self.found.device}

    def stalled(self) -> bool:
        fs = self.found.fs
        return fs > 0 and time.monotonic() - self._heard_s > max(SILENCE_S, 10 / fs)

    def away_s(self) -> float:
        """For how long it has neither sent nor answered; 0 until that means something."""
        self._look()
        silent_s = self._looked_s - self._heard_s
        return silent_s if self._seen_s < self._looked_s and silent_s > VANISHED_S else 0.0

    def replaced(self) -> bool:
        """Only once a successor is in sight: a link that comes back still has the samples."""
        return bool(self.away_s() and self._others - self._namesakes)

    def _look(self) -> bool:
        now = time.monotonic()
        if now < self._looked_s + LOOK_EVERY_S:
            return False
        seen = [s for s in as_found(self._resolver.results()) if s.resembles(self.found)]
        self._others = {stream.device for stream in seen if stream.uid != self.found.uid}
        self._looked_s = now
        if any(stream.uid == self.found.uid for stream in seen):
            self._seen_s = now
        return True
