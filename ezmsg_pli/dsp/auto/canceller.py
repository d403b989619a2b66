"""The live canceller: search until there is hum, then track it until it is gone."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..filter import Filter, Samples, block_rows
from ..records import Mains
from ..search import FOLDED_HARMONICS, NOMINALS_HZ
from ..spectrum import HANN_WIDTH_BINS, WINDOW_S, fold, hidden_at_zero
from .acquire import Finding, Search, finding_of, look_for_either, make_search
from .box import Box, box
from .grid import TAU, Grid, make_grid
from .neighbours import look_for_neighbours
from .state import TINY, Flags, Reals
from .tracker import Tracker, make_tracker, track

REPORT_S = 1.0
CHECK_BLOCKS = 25
"""How often slower questions are asked."""
IDLE_CHECKS = 3
"""While there is no tone beside the line, only one check in this many pays to look for one."""
FAINT = 1.0
"""Hum with less power than this, over one block's noise, might be something else."""
DOUBT_S = 10.0
"""For this long, a line that could be the other mains' folded harmonic is doubted."""
SUDDEN_BLOCKS = 4
"""After a sudden start, the other mains may still claim the hum for this long."""
RIVAL_SIZE, PARENT_SIZE = 2.0, 0.05
"""A line at the other mains takes over if it is this large beside the present one: in general, and
if the present one could be its harmonic."""
LONGEST_GAP_S = 5.0
"""The phase is carried over gaps up to this long. After that it is quicker to search again."""


class Fix(NamedTuple):
    """The mains phase at a row, what it gains each row, and the lines that are confirmed."""

    row: int
    angle: float
    step: float
    nominal_hz: float
    on: Flags


def _amplitudes(tracker: Tracker) -> Reals:
    hum = tracker.hum
    return np.asarray(np.hypot(hum.parts[:, 0], hum.parts[:, 1]) * hum.on[:, None])


def _folds_onto(grid: Grid, other: Grid) -> bool:
    """Whether a harmonic of one mains lands on the other's line, as 300 Hz does at 250 S/s."""
    landings = fold(grid.nominal_hz * np.arange(2.0, FOLDED_HARMONICS + 1), grid.fs)
    return bool((np.abs(landings - fold(other.nominal_hz, grid.fs)) < 1).any())


class Canceller(Filter):
    """Subtracts the hum that it predicts from earlier samples, so it has no delay."""

    def __init__(self, fs: float, channels: int, mains_hz: float | None = None) -> None:
        nominals = NOMINALS_HZ if mains_hz is None else (mains_hz,)
        self._grids = [make_grid(fs, hz) for hz in nominals if not hidden_at_zero(hz, fs)]
        self._fs, self._channels = fs, channels
        self._searches: list[Box[Search]] = []
        self.tracker: Tracker | None = None
        self.report_rows = max(1, round(REPORT_S * fs))
        self.reports: list[tuple[int, Mains]] = []
        """What was known at a row, for the caller to take. Each holds for `report_rows`."""
        self.rows = 0
        """Rows that it was given."""
        self._rows_to_check = self._rows_to_report = 0
        self._reported = self._reported_hum = 0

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
        angle, step, _ = hum.clock.item()
        return Fix(self.rows - meter.filled.item()[0], angle, step, grid.nominal_hz, hum.on.copy())

    def _advance(self, x: Samples) -> int:
        """Clean the start of `x` in place, and return how many rows that was."""
        if self.tracker is None:
            return self._search(x) if self._grids else len(x)
        if not self._rows_to_check:
            self._check(self.tracker)
        x = x[: self._rows_to_check]
        if self._searches:  # a rival has to see the hum that the tracker doesn't
            x = x[: look_for_either(self._searches[0], self._searches[0], x)]
        rows = track(self._boxed, x)
        self._rows_to_check -= rows
        if rows < len(x):
            self.tracker, self._searches = None, []
        elif self._searches and (finding := finding_of(self._searches[0].value)):
            self._weigh_rival(self.tracker, finding)
        return rows

    def _search(self, x: Samples) -> int:
        if not self._searches:
            self._searches = [box(make_search(grid, self._channels)) for grid in self._grids]
        rows = look_for_either(self._searches[0], self._searches[-1], x)
        for search in self._searches:
            if finding := finding_of(search.value):
                others = [other for other in self._searches if not finding_of(other.value)]
                self._lock(search.value, finding)
                if finding.is_sudden:  # its first period may have been mistaken for the other's
                    self._searches, self._rows_to_check = (
                        others,
                        SUDDEN_BLOCKS * search.value.grid.rows,
                    )
                break
        return rows

    def _lock(self, search: Search, finding: Finding) -> None:
        self.tracker = make_tracker(search.grid, search.meter, search.hum, finding)
        self._boxed, self._searches, self._rows_to_check = box(self.tracker), [], 0

    def _check(self, tracker: Tracker) -> None:
        """Now and then: renew the tones beside the line; if that is faint, try the other mains."""
        grid, hum = tracker.grid, tracker.hum
        self._rows_to_check = CHECK_BLOCKS * grid.rows
        offset = hum.clock["step"][0] * grid.rows - TAU * grid.nominal_hz * grid.block_s
        blocks, (history, tones) = tracker.status["blocks"][0], tracker.neighbours
        is_settled = blocks > history.shape[1] + CHECK_BLOCKS and not tones["value"].any()
        if not is_settled or blocks // CHECK_BLOCKS % IDLE_CHECKS == 0:
            look_for_neighbours(tracker.neighbours, grid.block_s, blocks, offset)
        floor = tracker.meter.readings["floor"]
        is_faint = not (_amplitudes(tracker) ** 2 > FAINT * floor)[~hum.mirrored].any()
        is_young = tracker.status["blocks"][0] * grid.block_s < DOUBT_S
        rivals = [
            other
            for other in self._grids
            if other != grid and (is_faint or (is_young and _folds_onto(other, grid)))
        ]
        if not rivals or not self._searches:
            self._searches = [box(make_search(other, self._channels)) for other in rivals]

    def _weigh_rival(self, tracker: Tracker, finding: Finding) -> None:
        rival, grid = self._searches[0].value, tracker.grid
        own = _amplitudes(tracker)[~tracker.hum.mirrored].max(initial=0)
        explains_both = _folds_onto(rival.grid, grid) and not _folds_onto(grid, rival.grid)
        is_larger = (
            np.abs(finding.amplitude).max() > (PARENT_SIZE if explains_both else RIVAL_SIZE) * own
        )
        if is_larger or (finding.is_sudden and tracker.status["blocks"][0] <= SUDDEN_BLOCKS):
            self._lock(rival, finding)
        else:
            self._searches = []

    def _describe(self) -> Mains:
        tracker = self.tracker if self.fix() else None
        self._reported += 1
        self._reported_hum += tracker is not None
        persistence = self._reported_hum / self._reported
        if tracker is None:
            nothing = np.zeros((1, self._channels))
            return Mains(False, None, None, nothing, nothing, (), persistence)
        grid, meter, hum = tracker[:3]
        amplitude, hz = _amplitudes(tracker), float(hum.clock["step"][0]) * grid.fs / TAU
        # As a line would stand in the spectrum of `detect`.
        floor = meter.readings["floor"] * (2 * HANN_WIDTH_BINS * grid.block_s / WINDOW_S)
        height_db = 10 * np.log10(1 + amplitude**2 / (floor + TINY))
        amplitude.flags.writeable = height_db.flags.writeable = False
        harmonics = tuple((np.flatnonzero(hum.on) + 1).tolist())
        return Mains(True, grid.nominal_hz, hz, height_db, amplitude, harmonics, persistence)
