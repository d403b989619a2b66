"""Runs a causal filter forward and then backward: no phase shift, and the gain squared."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .compiled import LARGEST
from .filter import Filter, Rows, Samples, block_rows, read_rows
from .following import Track, TrackFollower, Tunable, Tuning

LEAD_IN, MIRRORED = 10.0, 3.0
"""Time constants of made-up signal before each end, and of real signal that it is made from."""
LONGEST_LEAD_IN = 4
"""Blocks."""
MOST_FITTED = 40
"""Lines that are carried on beyond an end."""


def lead_in(edge: Samples, rows: int, cycles: Sequence[float] = ()) -> Samples:
    """What might have come before `edge`: its mirror image, but with its tones running on.

    `cycles` are the tones' frequencies, in cycles per sample.
    """
    cycles = cycles[:MOST_FITTED]
    if not cycles or len(edge) < max(4 * len(cycles) + 4, 2 / min(cycles)):
        return np.pad(edge, ((rows, 0), (0, 0)), "reflect")[:rows]
    angles = 2 * np.pi * np.outer(np.arange(-rows, len(edge)), cycles)
    tones = np.hstack([np.cos(angles), np.sin(angles)])
    sizes = _fit(tones[rows:], edge)
    return np.asarray(lead_in(edge - tones[rows:] @ sizes, rows) + tones[:rows] @ sizes)


def _fit(tones: Samples, edge: Samples) -> Samples:
    """The size of each tone in each channel, beside a straight baseline."""
    taper = np.sqrt(np.hanning(len(edge) + 2)[1:-1, None])  # keeps slow waves out of the fit
    basis = np.hstack([tones, np.vander(np.linspace(-1, 1, len(edge)), 2)]) * taper
    good = np.abs(edge) < LARGEST
    first = edge[good.argmax(axis=0), np.arange(edge.shape[1])]
    sizes = np.zeros((basis.shape[1], edge.shape[1]))
    whole = good.all(axis=0)
    groups: list[tuple[Any, Any]] = [(slice(None), np.flatnonzero(whole))]
    groups += [(good[:, c], np.array([c])) for c in np.flatnonzero(~whole & (good.mean(0) > 0.5))]
    for rows, columns in groups:
        values = (edge[rows][:, columns] - first[columns]) * taper[rows]
        sizes[:, columns] = np.linalg.pinv(basis[rows], 1e-2) @ values
    return sizes[:-2]


def _ends(source: Rows, time_constant: float) -> tuple[Samples, Samples, int]:
    """The rows at each end, outermost first, and the length of the lead-ins to make of them."""
    length, most = source.shape[0], LONGEST_LEAD_IN * block_rows(source.shape[1])
    rows = min(math.ceil(MIRRORED * time_constant), length, most)
    head, tail = read_rows(source, 0, rows), read_rows(source, length - rows, length)
    return head, tail[::-1], min(math.ceil(LEAD_IN * time_constant), most)


def _forward_backward(
    forward: Filter, backward: Filter, source: Rows, before: Samples, after: Samples, step: int
) -> Iterator[Samples]:
    """Exact for any length: each filter's state is kept at each block's edge, not its output."""
    length = source.shape[0]
    starts = range(0, length, step)

    def ahead(live: Filter, start: int) -> Samples:
        return live.process(read_rows(source, start, min(start + step, length)))

    def back(live: Filter, rows: Samples) -> Samples:
        return live.process(rows[::-1].copy())[::-1]

    forward.process(before.copy())
    forwards, backwards = [], []
    for start in starts:
        forwards.append(copy.deepcopy(forward))
        block = ahead(forward, start)
    back(backward, forward.process(after[::-1].copy()))
    for start in reversed(starts[1:]):
        backwards.append(copy.deepcopy(backward))
        back(backward, ahead(forwards.pop(), start))
    backwards.append(backward)
    for start in starts:
        yield back(backwards.pop(), block if len(starts) == 1 else ahead(forwards[0], start))


def zero_phase(live: Filter, source: Rows, time_constant: float) -> Iterator[Samples]:
    """A whole signal through an unused fixed filter, whose `time_constant` is in rows."""
    head, tail, rows = _ends(source, time_constant)
    before, after, step = lead_in(head, rows), lead_in(tail, rows), block_rows(source.shape[1])
    return _forward_backward(live, copy.deepcopy(live), source, before, after, step)


def zero_phase_along(
    track: Track,
    live: Tunable,
    source: Rows,
    time_constant: float,
    lines: Callable[[Tuning], Sequence[float]],
    memory_rows: int = 1,
) -> Iterator[Samples]:
    """The same for a filter that follows `track`, and takes out `lines` (cycles per sample).

    Those lines are carried on beyond the ends, so that the first and last samples are clean too.
    `memory_rows` is the size of the filter's state.
    """
    length = source.shape[0]
    head, tail, rows = _ends(source, time_constant)
    before, after = (
        lead_in(edge, rows, lines(tuning) if tuning else ())
        for edge, tuning in ((head, track.at(0)), (tail, track.at(length)))
    )
    backward = TrackFollower(copy.deepcopy(live), track.reversed(length), -rows)
    step = max(block_rows(source.shape[1]), math.isqrt(length * memory_rows))
    return _forward_backward(
        TrackFollower(live, track, -rows), backward, source, before, after, step
    )
