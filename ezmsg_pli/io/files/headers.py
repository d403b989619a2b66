"""Headers that are text, and the files that they name."""

from __future__ import annotations

import math
import re
from pathlib import Path, PureWindowsPath

from ...errors import InputError
from ..text import MOST_BYTES, Encoding, encoding_of


class HeaderText:
    """A header's lines. Saved again, it differs only in the lines that were changed."""

    def __init__(self, path: Path, encoding: Encoding | None = None) -> None:
        self.path = path
        self._codec, self._mark = encoding or encoding_of(path)
        if path.stat().st_size > MOST_BYTES:
            raise self.damaged(f"it is over {MOST_BYTES >> 20} MB")
        try:
            text = path.read_bytes()[len(self._mark) :].decode(self._codec, "surrogateescape")
        except UnicodeDecodeError:
            raise self.damaged("it ends in the middle of a character") from None
        parts = re.split(r"(\r*\n|\r|\x1a\Z)", text)
        self.lines, self._ends = parts[0::2], [*parts[1::2], ""]

    def save(self, target: Path, changed: dict[int, str]) -> None:
        lines = (changed.get(number, line) for number, line in enumerate(self.lines))
        text = "".join(line + end for line, end in zip(lines, self._ends, strict=True))
        try:
            target.write_bytes(self._mark + text.encode(self._codec, "surrogateescape"))
        except UnicodeEncodeError:
            raise InputError(
                f"The name {target.name} can't stand in a header that is in {self._codec}. "
                "Choose a name in plain letters."
            ) from None

    def number(self, text: str, what: str, *, positive: bool = False) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value) or (positive and value <= 0):
            raise self.damaged(f"{what} is {text[:40]!r}")
        return value

    def count(self, text: str, what: str, least: int = 0) -> int:
        value = self.number(text, what)
        if value < least or value % 1:
            raise self.damaged(f"{what} is {text[:40]!r}")
        return int(value)

    def damaged(self, reason: str) -> InputError:
        return InputError(
            f"{self.path}: this header can't be used: {reason}. Correct that, or export it again."
        )


def readable(text: str) -> str:
    """Text from a header, with any bytes that weren't in its encoding taken as Latin-1."""
    return re.sub("[\udc80-\udcff]", lambda byte: chr(ord(byte[0]) - 0xDC00), text).strip()


def beside(header: Path, name: str, *, or_renamed: bool = True) -> Path:
    """The file that a header names. It lies beside it, whatever folder the header says.

    People rename a recording's files without editing the header, and move them to systems that
    mind letter case.
    """
    named = PureWindowsPath(name)
    for wanted in [named.name, header.stem + named.suffix][: 1 + or_renamed]:
        if (header.parent / wanted).is_file():
            return header.parent / wanted
        for path in header.parent.iterdir():
            if path.name.lower() == wanted.lower() and path.is_file():
                return path
    raise InputError(f"{header}: its file '{named.name}' is missing. Put it in the same folder.")
