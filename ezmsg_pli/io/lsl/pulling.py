"""Takes samples out of an inlet: waits briefly for one, and returns all that came with it."""

from __future__ import annotations

import ctypes
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .library import pylsl

PULL_VALUES = 2**19
"""The most that one pull takes: 45 ms of 384 channels at 30 kS/s."""

Pulled = tuple[NDArray[Any], NDArray[np.float64]]


class TextPuller:
    """One sample at a time, as pylsl keeps a buffer for each size of pull."""

    def __init__(self, inlet: Any) -> None:
        self._inlet = inlet

    def pull(self, wait_s: float) -> Pulled:
        data, stamps = self._inlet.pull_chunk(wait_s, 1)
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
        self._wait = ctypes.c_double()
        self._first = self._arguments(slice(0, 1), self._wait)
        self._rest = self._arguments(slice(1, rows), ctypes.c_double(0.0))

    def pull(self, wait_s: float) -> Pulled:
        pull_chunk, self._wait.value = self._inlet.do_pull_chunk, wait_s
        values = pull_chunk(*self._first)
        if values:  # an error now is raised by the next pull, so that this sample isn't lost
            values += pull_chunk(*self._rest)
        else:
            self._check(self._error)
        rows = values // self._inlet.channel_count
        return self._data[:rows].copy(), self._stamps[:rows].copy()

    def _arguments(self, rows: slice, timeout: ctypes.c_double) -> tuple[Any, ...]:
        data, stamps = self._data[rows], self._stamps[rows]
        return (
            self._inlet.obj,
            ctypes.c_void_p(data.ctypes.data),
            ctypes.c_void_p(stamps.ctypes.data),
            ctypes.c_size_t(data.size),
            ctypes.c_size_t(stamps.size),
            timeout,
            ctypes.byref(self._error),
        )
