"""The one way in which inner loops are compiled."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

_Function = TypeVar("_Function", bound=Callable[..., Any])

LARGEST = 1e100
"""`abs(x) < LARGEST` tells a usable sample from NaN, infinity and what would overflow."""
TINY = 1e-200
"""Far below the power of any signal, in any unit. It keeps a division finite, and a state that has
decayed below it is set to 0, before it becomes subnormal and slow."""

_INNER = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}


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


def inner(function: _Function) -> _Function:
    """Compiled into each kernel that calls it, and plain Python elsewhere.

    It may not make arrays. In return it counts no references, which would treble the run time.
    """
    return cast(_Function, register_jitable(**_INNER)(function))


def inlined(function: _Function) -> _Function:
    """As `inner`, for the body of a loop that has to run on vectors."""
    return cast(_Function, register_jitable(forceinline=True, **_INNER)(function))
