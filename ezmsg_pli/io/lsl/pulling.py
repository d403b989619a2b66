"""Takes samples out of an inlet: waits briefly for one, and returns all that came with it."""

from __future__ import annotations

import ctypes
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .library import pylsl

PULL_S = 0.05
"""The longest that a pull blocks, so that a stop is noticed."""
PULL_VALUES = 2**19
"""The most that one pull takes: 45 ms of 384 channels at 30 kS/s."""

Pulled = tuple[NDArray[Any], NDArray[np.float64]]


class TextPuller:
    """One sample at a time, as pylsl keeps a buffer for each size of pull."""

    def __init__(self, inlet: Any) -> None:
        self._inlet = inlet

    def pull(self) -> Pulled:
        data, stamps = self._inlet.pull_chunk(PULL_S, 1)
        data.flat[:] = [value.decode(errors="replace") for value in data.flat]
        return data, stamps


class NumberPuller:
    """Calls liblsl with arguments made once. pylsl's `pull_chunk` makes them for every call,
    which costs more than cleaning a short chunk does."""

    def __init__(self, inlet: Any) -> None:
        self._inlet, self._check = inlet, pylsl().util.handle_error
        rows = max(2, PULL_VALUES // inlet.channel_count)
        self._data = np.empty((rows, inlet.channel_count), inlet.np_dtype)
        self._stamps, self._error = np.empty(rows), ctypes.c_int()
        self._first = self._arguments(slice(0, 1), PULL_S)
        self._rest = self._arguments(slice(1, rows), 0.0)

    def pull(self) -> Pulled:
        pull_chunk = self._inlet.do_pull_chunk
        values = pull_chunk(*self._first)
        if values:  # an error now is raised by the next pull, so that this sample isn't lost
            values += pull_chunk(*self._rest)
        else:
            self._check(self._error)
        rows = values // self._inlet.channel_count
        return self._data[:rows].copy(), self._stamps[:rows].copy()

    def _arguments(self, rows: slice, timeout_s: float) -> tuple[Any, ...]:
        data, stamps = self._data[rows], self._stamps[rows]
        return (
            self._inlet.obj,
            ctypes.c_void_p(data.ctypes.data),
            ctypes.c_void_p(stamps.ctypes.data),
            ctypes.c_size_t(data.size),
            ctypes.c_size_t(stamps.size),
            ctypes.c_double(timeout_s),
            ctypes.byref(self._error),
        )
