"""A graph's wiring as a tree of text."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from typing import Any

from .checking import WIRING_KEYS, CheckedNode, signal_path


def draw(nodes: Mapping[str, CheckedNode], tables: Mapping[str, Any]) -> str:
    """Each node stands under the one that feeds it; its other wires follow in brackets."""

    def children(parent: CheckedNode) -> list[CheckedNode]:
        return [n for n in nodes.values() if signal_path(n, nodes)[:1] == [parent]]

    def lines(node: CheckedNode, lead: str, indent: str) -> Iterator[str]:
        yield lead + _describe(node, tables[node.name])
        below = children(node)
        for child in below:
            branch, trunk = ("└─▶ ", "    ") if child is below[-1] else ("├─▶ ", "│   ")
            yield from lines(child, indent + branch, indent + trunk)

    roots = [node for node in nodes.values() if not node.inputs]
    return "\n".join(line for root in roots for line in lines(root, "", ""))


def _describe(node: CheckedNode, table: Mapping[str, Any]) -> str:
    settings = [
        f"{key} = {json.dumps(value, ensure_ascii=False, default=str)}"
        for key, value in table.items()
        if key not in WIRING_KEYS
    ]
    notes = [f"{port} ◀ {output}" for port, output in node.inputs.items() if port != "signal"]
    notes += [f"in process {node.process}"] if node.process else []
    text = f"{node.name}: {node.type}"
    text += f" ({', '.join(settings)})" if settings else ""
    return text + (f"  [{', '.join(notes)}]" if notes else "")
