"""What a node type does and takes, in a user's words, read from its unit and settings."""

from __future__ import annotations

import dataclasses
import inspect
import json
from typing import Any, NamedTuple

from ..units.settings import default_of, describe_type, setting_docs, setting_types
from .node_types import NodeType


class Setting(NamedTuple):
    name: str
    takes: str
    default: str
    """As a graph file would spell it; empty where leaving it out means something else."""
    meaning: str


def summary(kind: NodeType) -> str:
    """The first paragraph of the unit's own docstring."""
    return " ".join(inspect.cleandoc(kind.unit.__doc__ or "").partition("\n\n")[0].split())


def ports(kind: NodeType) -> str:
    sides = (("Inputs", kind.data_inputs), ("Outputs", list(kind.outputs)))
    return " ".join(f"{side}: {', '.join(names) or 'none'}." for side, names in sides)


def settings(kind: NodeType) -> list[Setting]:
    if not kind.setting_names:
        return []
    docs = setting_docs(kind.settings)
    return [
        Setting(
            name, describe_type(hint), _spelt(default_of(kind.settings, name)), docs.get(name, "")
        )
        for name, hint in setting_types(kind.settings).items()
    ]


def _spelt(default: Any) -> str:
    if default is dataclasses.MISSING:
        return "required"
    return "" if default is None else json.dumps(default, ensure_ascii=False, default=str)
