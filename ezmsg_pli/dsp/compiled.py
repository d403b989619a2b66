"""The one way in which inner loops are compiled."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

LARGEST = 1e100
"""`abs(x) < LARGEST` tells a usable sample from NaN, infinity and what would overflow."""
TINY = 1e-200
"""A state that has decayed below this is set to 0, before it becomes subnormal and slow."""


def _compile(function: _Function, fastmath: set[str]) -> _Function:
    options = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # nowhere to write the cache: a read-only install and home
        return cast(_Function, numba.njit(**options)(function))


def kernel(function: _Function) -> _Function:
    """Compile with numba, cached on disk. NaN and infinity keep their meaning.

    Pass writable C-ordered float64 arrays: any other kind compiles the function again.
    Give each part of the state its own array: a loop that writes to two rows of one array may
    not be vectorised, as the compiler can't tell that they don't overlap.
    """
    return _compile(function, {"contract"})


def summing_kernel(function: _Function) -> _Function:
    """As `kernel`, but sums may be reordered, which lets a reduction use vector instructions."""
    return _compile(function, {"contract", "reassoc", "nsz"})
