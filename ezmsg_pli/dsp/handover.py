"""Fades from one running filter to another, so that a change of settings makes no click."""

from __future__ import annotations

import numpy as np

from .filter import Filter, Samples


class Branch:
    """A filter on some columns, seen as one that returns whole rows."""

    def __init__(self, live: Filter, columns: list[int], held: Samples) -> None:
        """`held` is the input whose output the filter still owes."""
        self.filter, self.columns = live, columns
        self._rows, self.finished = held, 0

    def feed(self, x: Samples) -> None:
        self._rows = np.concatenate([self._rows, x])
        self._store(self.filter.process(np.ascontiguousarray(x[:, self.columns])))

    def flush(self) -> None:
        tail = self.filter.flush()
        if tail is not None:
            self._store(tail)

    def take(self, count: int) -> Samples:
        """The oldest finished rows."""
        taken, self._rows = self._rows[:count], self._rows[count:]
        self.finished -= count
        return taken

    def _store(self, filtered: Samples) -> None:
        self._rows[self.finished : self.finished + len(filtered), self.columns] = filtered
        self.finished += len(filtered)


class Handover(Filter):
    """Runs both on every column. They may differ in their delay and in the columns they change."""

    def __init__(self, old: Branch, new: Branch, owed: int, rows: int, fade: int) -> None:
        """`old` first gives the `owed` rows that it held. Of the next `rows`, `fade` are mixed."""
        self._old, self._new = old, new
        self._done, self._rows, self._fade = -owed, rows, fade

    @property
    def is_over(self) -> bool:
        """Whether the new filter can go on alone: nothing but its own delay is held here."""
        return self._done >= self._rows

    def process(self, x: Samples) -> Samples:
        self._old.feed(x)
        self._new.feed(x)
        return self._blend()

    def flush(self) -> Samples:
        self._old.flush()
        self._new.flush()
        return self._blend()

    def skip(self, missing: int | None) -> None:
        self._old.filter.skip(missing)
        self._new.filter.skip(missing)

    def _blend(self) -> Samples:
        owed = self._old.take(min(max(-self._done, 0), self._old.finished))
        self._done += len(owed)
        count = max(min(self._old.finished, self._new.finished, self._rows - self._done), 0)
        old, new = self._old.take(count), self._new.take(count)
        left = (self._rows - self._done - np.arange(count)[:, None]) / self._fade
        share = np.cos(np.pi / 2 * np.minimum(left, 1)) ** 2
        with np.errstate(invalid="ignore"):
            blended = np.where(np.isfinite(old), old + share * (new - old), new)
        self._done += count
        return np.concatenate([owed, blended, self._new.take(self._new.finished * self.is_over)])
