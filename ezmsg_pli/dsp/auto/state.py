"""What the compiled stages share: kinds of array, and how their inner functions are compiled."""

from __future__ import annotations

import functools
import math
import zlib
from collections.abc import Callable
from importlib import resources
from typing import Any, TypeVar, cast

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from ..compiled import kernel

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]
Records = Any
"""A structured array, or one record. Kernels read fields as attributes, which types can't say."""

TINY = 1e-200
"""Keeps a division finite. Far below the power of any signal, in any unit."""

_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
_Function = TypeVar("_Function", bound=Callable[..., Any])


@functools.cache
def _fingerprint() -> int:
    modules = sorted(resources.files(__package__).iterdir(), key=lambda module: module.name)
    return zlib.crc32(b"".join(m.read_bytes() for m in modules if m.name.endswith(".py")))


def entry(function: _Function) -> _Function:
    """A kernel that Python calls.

    Numba renews its cache only when the kernel's own file changes. Ours call functions in other
    files, so each is cached under a name that changes with any of them.
    """
    function.__qualname__ += f"_{_fingerprint():08x}"
    return kernel(function)


def inner(function: _Function) -> _Function:
    """Compiled into each kernel that calls it, and plain Python elsewhere.

    It may not make arrays. In return it counts no references, which would treble the run time.
    """
    return cast(_Function, register_jitable(**_OPTIONS)(function))


def inlined(function: _Function) -> _Function:
    """As `inner`, for the body of a loop that has to run on vectors."""
    return cast(_Function, register_jitable(forceinline=True, **_OPTIONS)(function))


@functools.cache
def _record_type(*fields: tuple[str, Any]) -> np.dtype[np.void]:
    """One object for each kind: numba is slow with a dtype that it hasn't seen, and keeps it."""
    return np.dtype(list(fields), align=True)


def records(shape: int | tuple[int, ...], /, **fields: Any) -> Records:
    """Zeroed state with named fields."""
    return np.zeros(shape, _record_type(*fields.items()))


@inner
def power(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inner
def turn(angle: float) -> complex:
    return complex(math.cos(angle), math.sin(angle))


@inner
def direction(z: complex) -> complex:
    """`z` at length 1."""
    size = math.sqrt(power(z))
    return z * (1 / size) if size > 0 else 1 + 0j
