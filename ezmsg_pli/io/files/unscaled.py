"""Cleaned samples for formats that store numbers as they are, with no gain that could change."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...dsp.filter import Samples
from .rounding import to_steps


def replace_samples(
    blocks: Iterator[Samples],
    dtype: np.dtype[Any],
    get: Callable[[int, int], NDArray[Any]],
    put: Callable[[int, NDArray[Any]], None],
) -> list[str]:
    """Put each block in place of the rows that `get` returns. Says what didn't fit `dtype`."""
    start = clipped = missing = 0
    for block in blocks:
        if dtype.kind == "f":
            put(start, np.ascontiguousarray(block, dtype))
        else:
            values = get(start, start + len(block))
            steps, known = to_steps(block, start), np.isfinite(block)
            changed = known & (block != values)  # the rest keep digits that a float can't hold
            low, high = np.iinfo(dtype).min, np.floor(np.nextafter(np.iinfo(dtype).max + 1.0, 0))
            clipped += int((changed & ((steps < low) | (steps > high))).sum())
            missing += int((~known).sum())
            np.copyto(values, np.clip(steps, low, high), "unsafe", changed)
            put(start, values)
        start += len(block)
    notes = {
        f"{clipped:,} cleaned values are held at the limits of {dtype.name}.": clipped,
        f"{dtype.name} has no missing value: {missing:,} samples stay as they were.": missing,
    }
    return [note for note, count in notes.items() if count]
