"""Hands a kernel its state as one pointer. Unpacking dozens of arrays for each message is slow."""

from __future__ import annotations

from typing import Generic, TypeVar

from numba.core import types
from numba.experimental import structref

from .compiled import kernel

_Value = TypeVar("_Value")


@structref.register
class _BoxType(types.StructRef):  # type: ignore[misc, name-defined]
    pass


class Box(structref.StructRefProxy, Generic[_Value]):  # type: ignore[misc]
    value: _Value


structref.define_proxy(Box, _BoxType, ["value"])


@kernel
def box(value: _Value) -> Box[_Value]:
    return Box(value)
