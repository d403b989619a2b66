"""Dates and times of day in a table's cells, as seconds."""

from __future__ import annotations

import contextlib
import math
import re
from datetime import date, datetime, timedelta

from .cells import text_in

DAY_S = 86400
_EPOCH = datetime(1970, 1, 1)
_CLOCK = re.compile(
    r"(?P<date>.*?\d(?: days?)?)??[T\s,_]*(?:(?P<h>\d{1,2}):)?(?P<m>\d{1,2}):(?P<s>\d{1,2})"
    r"(?:[.,:](?P<fraction>\d+))?\s*(?P<half>[AP]M)?\s*(?:Z|UTC|(?P<zone>[+-]\d\d):?(?P<zm>\d\d)?)?",
    re.IGNORECASE,
)
_DATE_FORMS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%Y%m%d", "%d %m %y", "%m %d %y"),
    *("%d %b %Y", "%b %d %Y", "%d %B %Y", "%B %d %Y", "%d %b %y"),
)


def _parts(cell: str) -> re.Match[str] | None:
    text = text_in(cell).strip("[]")
    return _CLOCK.fullmatch(text) if ":" in text and len(text) < 64 else None


def _readings(text: str) -> set[int]:
    """Every day since 1970 that a date can mean: 01/02/2024 has two."""
    if counted := re.fullmatch(r"(\d{1,3}) days?", text):  # a duration, as pandas writes it
        return {int(counted[1])}
    words, days = " ".join(re.findall(r"[^\W_]+", text)), set()
    for form in _DATE_FORMS:
        with contextlib.suppress(ValueError):
            day = datetime.strptime(words, form).date()
            if not ("." in text and form.startswith("%m")):  # with points, the day comes first
                days.add((day - date(1970, 1, 1)).days)
    return days


def is_clock(cell: str) -> bool:
    parts = _parts(cell)
    return parts is not None and (not parts["date"] or bool(_readings(parts["date"])))


class ClockReader:
    """Reads a column in order, as seconds since the midnight before its first cell."""

    def __init__(self) -> None:
        self.start: datetime | None = None
        """The first cell, if it has a date that can be read in only one way."""
        self._date = ""
        self._readings: set[int] = set()
        self._first_zone_s: int | None = None
        self._days_s, self._last_s = 0, math.nan

    def __call__(self, cell: str) -> float | None:
        parts = _parts(cell)
        if parts is None:
            return None
        hours = int(parts["h"] or 0)
        if parts["half"]:
            hours = hours % 12 + 12 * (parts["half"].upper() == "PM")
        seconds = (
            3600 * hours + 60 * int(parts["m"]) + float(f"{parts['s']}.{parts['fraction'] or 0}")
        )
        if parts["date"] and parts["date"] != self._date:
            self._next_date(parts["date"], seconds)
        elif not parts["date"]:
            wrap_s = DAY_S if parts["h"] else 3600
            self._days_s += wrap_s * (seconds < self._last_s - 0.9 * wrap_s)
        self._last_s = seconds
        zone = parts["zone"] or "+0"
        zone_s = 3600 * int(zone) + 60 * int(zone[0] + (parts["zm"] or "0"))
        self._first_zone_s = zone_s if self._first_zone_s is None else self._first_zone_s
        return self._days_s + seconds - (zone_s - self._first_zone_s)

    def _next_date(self, text: str, seconds: float) -> None:
        readings = _readings(text)
        if len(readings) == 1 and not self._date and "day" not in text:
            self.start = _EPOCH + timedelta(days=min(readings), seconds=seconds)
        # Whichever of day and month comes first, a recording goes on to the nearest day.
        steps = [new - old for new in readings for old in self._readings]
        self._days_s += DAY_S * min(steps, key=abs, default=0)
        self._date, self._readings = text, readings or self._readings
