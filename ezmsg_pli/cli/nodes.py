"""`ezmsg-pli nodes`."""

from __future__ import annotations

import shutil
import textwrap
from typing import Annotated

import typer

WIDEST_TEXT = 100
"""Columns."""


def nodes(
    kind: Annotated[
        str | None, typer.Argument(metavar="[TYPE]", help="A node type, or package.module:Unit.")
    ] = None,
) -> None:
    """List the node types, or show the ports and settings of one."""
    from .. import catalog
    from ..graph import reference
    from ..graph.node_types import node_type

    if kind is None:
        for name in catalog.NODES:
            _show(reference.summary(node_type(name)), f"{name:<16}")
        print("\nFor the settings of one: ezmsg-pli nodes TYPE")
        return
    found = node_type(kind)
    _show(reference.summary(found), f"{found.name}: ")
    _show(reference.ports(found))
    for setting in reference.settings(found):
        default = setting.default if setting.default == "required" else f"default {setting.default}"
        print(f"\n{setting.name}: {setting.takes}" + (f" ({default})" if setting.default else ""))
        _show(setting.meaning, "    ")


def _show(text: str, lead: str = "") -> None:
    width = min(shutil.get_terminal_size().columns, WIDEST_TEXT)
    print(
        textwrap.fill(text, width, initial_indent=lead, subsequent_indent=" " * len(lead)) or lead
    )
