"""Moves a description between liblsl's XML tree and Python's."""

from __future__ import annotations

import re
from typing import Any
from xml.etree.ElementTree import Element, SubElement

from ..description import xml_text


def read_tree(node: Any) -> Element:
    """A copy of a pylsl element. Walked, not parsed: liblsl lets senders write invalid XML."""
    tag = re.sub(r"[^\w.-]", "_", node.name())
    element = Element(tag if re.match(r"[^\W\d]", tag) else f"_{tag}")
    inner = node.first_child()
    while not inner.empty():
        if inner.name():
            element.append(read_tree(inner))
        else:
            element.text = (element.text or "") + xml_text(inner.value())
        inner = inner.next_sibling()
    return element


def write_tree(element: Element, node: Any) -> None:
    """Copy the children of `element` into a pylsl element."""
    for inner in element:
        for name, value in inner.attrib.items():  # liblsl's interface has no attributes
            SubElement(inner, name).text = value
        tag, text = inner.tag.rpartition("}")[2], inner.text or ""
        if text.strip():
            node.append_child_value(tag, text)
        else:
            node.append_child(tag)
        write_tree(inner, node.last_child())
