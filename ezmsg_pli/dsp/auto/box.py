"""Hands a kernel its state as one pointer. Unpacking forty arrays for each message is slow."""

from __future__ import annotations

from typing import Any, Generic, TypeVar

from numba.core import types
from numba.experimental import structref

from .state import entry

_Value = TypeVar("_Value")


@structref.register
class _BoxType(types.StructRef):  # type: ignore[misc, name-defined]
    pass


class Box(structref.StructRefProxy, Generic[_Value]):  # type: ignore[misc]
    """Python and kernels see the same arrays in `value`."""

    value: _Value


structref.define_proxy(Box, _BoxType, ["value"])


@entry
def _wrap(value: Any) -> Any:
    return Box(value)


def box(value: _Value) -> Box[_Value]:
    boxed: Box[_Value] = _wrap(value)
    boxed.value = value
    return boxed
