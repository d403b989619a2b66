"""Hands a kernel its state as one pointer. Unpacking forty arrays for each message is slow."""

from __future__ import annotations

from typing import Any, Generic, TypeVar

from numba.core import types
from numba.experimental import structref

from ..compiled import kernel

_Value = TypeVar("_Value")


@structref.register
class _BoxType(types.StructRef):  # type: ignore[misc]
    pass


class Box(structref.StructRefProxy, Generic[_Value]):  # type: ignore[misc]
    """Only kernels can read `value`. Its arrays are the very ones that were put in."""

    value: _Value


structref.define_proxy(Box, _BoxType, ["value"])


@kernel
def box(value: Any) -> Any:
    return Box(value)
