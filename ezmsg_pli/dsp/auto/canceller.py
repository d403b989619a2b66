"""The live canceller: search until there is hum, then track it until it is gone."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..filter import Filter, Samples, block_rows
from ..records import Mains
from ..spectrum import HANN_WIDTH_BINS, WINDOW_S, hidden_at_zero
from .acquire import Search, finding_of, look_for_either, make_search
from .grid import TAU, Flags, make_grid
from .tracker import Tracker, make_tracker, track

NOMINALS_HZ = (50.0, 60.0)
REPORT_S = 1.0
LONGEST_GAP_S = 5.0
"""The phase is carried over gaps up to this long. After that it is quicker to search again."""


class Fix(NamedTuple):
    """The mains phase at a row, what it gains each row, and the lines that are confirmed."""

    row: int
    angle: float
    step: float
    nominal_hz: float
    on: Flags


class Canceller(Filter):
    """Subtracts the hum that it predicts from earlier samples, so it has no delay."""

    def __init__(self, fs: float, channels: int, mains_hz: float | None = None) -> None:
        nominals = NOMINALS_HZ if mains_hz is None else (mains_hz,)
        self._grids = [make_grid(fs, hz) for hz in nominals if not hidden_at_zero(hz, fs)]
        self._fs, self._channels = fs, channels
        self._searches: list[Search] = []
        self.tracker: Tracker | None = None
        self.report_rows = max(1, round(REPORT_S * fs))
        self.reports: list[tuple[int, Mains]] = []
        """What was known at a row, for the caller to take. Each holds for `report_rows`."""
        self.rows = self._rows_to_report = self._reports = self._reports_with_hum = 0

    def process(self, x: Samples) -> Samples:
        done = 0
        while done < len(x):
            if not self._rows_to_report:
                self.reports.append((self.rows + done, self._describe()))
                self._rows_to_report = self.report_rows
            rows = self._advance(x[done : done + self._rows_to_report])
            self._rows_to_report -= rows
            done += rows
        self.rows += done
        return x

    def skip(self, missing: int | None) -> None:
        self._rows_to_report = 0
        if missing is None or missing > LONGEST_GAP_S * self._fs:
            self.tracker, self._searches = None, []
            return
        while missing:
            rows = min(missing, block_rows(self._channels))
            missing -= self._advance(np.full((rows, self._channels), np.nan))

    def fix(self) -> Fix | None:
        """Where the mains is now, if there is hum."""
        if self.tracker is None or not self.tracker.hum.on.any():
            return None
        grid, meter, hum = self.tracker[:3]
        angle, step = hum.clock.item()
        return Fix(self.rows - meter.filled.item()[0], angle, step, grid.nominal_hz, hum.on.copy())

    def _advance(self, x: Samples) -> int:
        """Clean the start of `x` in place, and return how many rows that was."""
        if self.tracker is not None:
            rows = track(self.tracker, x)
            if rows < len(x):
                self.tracker = None
            return rows
        if not self._grids:
            return len(x)
        if not self._searches:
            self._searches = [make_search(grid, self._channels) for grid in self._grids]
        rows = look_for_either(self._searches[0], self._searches[-1], x)
        for search in self._searches:
            if (finding := finding_of(search)) is not None:
                self.tracker = make_tracker(search.grid, search.meter, search.hum, finding)
                self._searches = []
                break
        return rows

    def _describe(self) -> Mains:
        tracker = self.tracker
        present = tracker is not None and bool(tracker.hum.on.any())
        self._reports += 1
        self._reports_with_hum += present
        persistence = self._reports_with_hum / self._reports
        if tracker is None or not present:
            nothing = np.zeros((1, self._channels))
            return Mains(False, None, None, nothing, nothing, (), persistence)
        grid, hum = tracker.grid, tracker.hum
        amplitude = np.hypot(hum.parts[:, 0], hum.parts[:, 1]) * hum.on[:, None]
        # As the line would stand in the detector's spectrum.
        floor = tracker.meter.readings["floor"] * (2 * HANN_WIDTH_BINS * grid.block_s / WINDOW_S)
        height_db = 10 * np.log10(1 + amplitude**2 / (floor + 1e-200))
        frequency_hz = float(hum.clock["step"][0]) * grid.fs / TAU
        harmonics = tuple((np.flatnonzero(hum.on) + 1).tolist())
        return Mains(
            True, grid.nominal_hz, frequency_hz, height_db, amplitude, harmonics, persistence
        )
