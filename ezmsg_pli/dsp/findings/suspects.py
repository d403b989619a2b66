"""Which electrodes to check, and from when."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..quality import hum_outliers
from .levels import Levels

LASTING_CELLS = 3
"""A fault counts once it fills this many cells in a row: 6 s or more, longer than a twitch."""
OWN_RISE = 3.0
"""A channel came loose, rather than always being the worst, if its own hum grew this much."""
JUMP, JUMP_HEIGHT_DB = 10.0, 20.0
"""Hum that grows tenfold into a tall line is a fault, whatever the other channels do."""
FIRST_CELLS = 5
"""The level from which a jump is measured is the median of this many."""


class Course(NamedTuple):
    """The hum over time, in cells of one or more windows."""

    time_s: NDArray[np.float64]
    """The middle of each cell."""
    cell_s: float
    levels: Levels
    """Cells × channels."""


class Suspect(NamedTuple):
    channel: int
    reason: Literal["hum", "jump", "flat"]
    """Hum far above the others', hum far above its own at the start, or no signal."""
    from_s: float
    """0 if it was so from the start."""
    until_s: float | None
    """None if it lasts to the end."""
    ratio: float | None = None
    """Its hum over the others' median, or for a jump over its own at the start."""


def outliers(levels: Levels, kinds: Sequence[Hashable]) -> NDArray[np.bool_]:
    """The channels whose hum is far above that of the others of their kind."""
    found = np.zeros(len(kinds), bool)
    for kind in set(kinds):
        peers = np.array([other == kind for other in kinds]) & np.isfinite(levels.amplitude)
        if levels.visible[peers].any():
            found[peers] = hum_outliers(levels.amplitude[peers], levels.height_db[peers])
    return found & levels.visible


def find_suspects(course: Course, kinds: Sequence[Hashable]) -> tuple[Suspect, ...]:
    """At most one entry for each channel and for each of hum and flatness."""
    if not len(course.time_s):
        return ()
    amplitude = course.levels.amplitude
    loud = np.array([outliers(course.levels.at(cell), kinds) for cell in range(len(amplitude))])
    found = []
    for channel, kind in enumerate(kinds):
        peers = [i for i, other in enumerate(kinds) if other == kind and i != channel]
        found.append(_loose(course, channel, loud[:, channel], peers) or _jumped(course, channel))
        flat = _lasting(np.isnan(amplitude[:, channel]))
        if len(flat):
            found.append(Suspect(channel, "flat", *_span(course, flat)))
    return tuple(suspect for suspect in found if suspect is not None)


def _loose(
    course: Course, channel: int, loud: NDArray[np.bool_], peers: list[int]
) -> Suspect | None:
    cells, amplitude = _lasting(loud), course.levels.amplitude
    if not len(cells):
        return None
    own = amplitude[:, channel]
    level, others = _median(own[cells]), _median(amplitude[cells][:, peers])
    ratio = level / others if others > 0 else None
    if level > OWN_RISE * _median(own[~loud]):
        return Suspect(channel, "hum", *_hum_span(course, own, cells), ratio)
    return Suspect(channel, "hum", 0.0, None, ratio) if loud.mean() > 0.5 else None


def _jumped(course: Course, channel: int) -> Suspect | None:
    own, height, visible = course.levels.at(np.s_[:, channel])
    first = _median(own[:FIRST_CELLS])
    cells = _lasting(visible & (own > JUMP * first) & (height > JUMP_HEIGHT_DB))
    if not len(cells):
        return None
    span = _hum_span(course, own, cells)
    return Suspect(channel, "jump", *span, _median(own[cells]) / first)


def _lasting(marked: NDArray[np.bool_]) -> NDArray[np.intp]:
    """The marked cells that are part of a long enough run."""
    run = np.ones(min(LASTING_CELLS, len(marked)))
    starts = np.convolve(marked, run, "valid") == len(run)
    return np.flatnonzero(np.convolve(starts, run))


def _hum_span(
    course: Course, own: NDArray[np.float64], cells: NDArray[np.intp]
) -> tuple[float, float | None]:
    """A window that is centred on a step holds half its power, which places the step."""
    start, end = _span(course, cells)
    time_s, power = course.time_s, np.nan_to_num(own) ** 2
    if start:
        start = _half_way(time_s[cells[0] - 1 :], power[cells[0] - 1 :])
    if end is not None:
        end = _half_way(time_s[cells[-1] + 1 :: -1], power[cells[-1] + 1 :: -1])
    return start, end


def _half_way(time_s: NDArray[np.float64], power: NDArray[np.float64]) -> float:
    rising = np.maximum.accumulate(power[: LASTING_CELLS + 1])
    return float(np.interp((rising[0] + rising[-1]) / 2, rising, time_s[: len(rising)]))


def _span(course: Course, cells: NDArray[np.intp]) -> tuple[float, float | None]:
    time_s, half = course.time_s, course.cell_s / 2
    start = float(time_s[cells[0]] - half) if cells[0] else 0.0
    return start, float(time_s[cells[-1]] + half) if cells[-1] < len(time_s) - 1 else None


def _median(values: NDArray[np.float64]) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan
