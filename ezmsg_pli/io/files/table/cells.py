"""Cuts a table into lines and cells without losing a character, and reads a cell's number."""

from __future__ import annotations

import functools
import itertools
import math
import re
import unicodedata
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Literal, TextIO

from ....errors import InputError
from ...text import Encoding

SPACES = " "
"""As a separator: any run of spaces."""
COMMENT_STARTS = ("#", "%", "//")
LONGEST_LINE = 2**20
"""Characters. A row of thousands of channels is a tenth of this."""
MOST_QUOTED_LINES = 50
"""A quote that isn't closed within this many lines was a stray one."""

_BLANKS = " \t\r\n\0\x1a\u00a0\ufeff"
_MISSING = re.compile(r"|n/?a|n\.a\.|null|none|missing|[-–—?.]+|#[\w/]+[!?]?", re.IGNORECASE)
_GROUPED = {
    False: re.compile(r"[-+]?[1-9]\d{0,2}([, '’]\d{3})+(\.\d*)?"),
    True: re.compile(r"[-+]?[1-9]\d{0,2}([. '’]\d{3})+(,\d*)?"),
}
_OPENS_QUOTE = re.compile(r'(?:^|[,;\t| ])"(?:[^"]|"")*\Z')
_CLOSES_QUOTE = re.compile(r'(?:[^"]|"")*"(?:[,;\t| \r\n]|\Z)')
_FORMULA = re.compile(r"'(?=[=+\-@])")


def open_text(path: Path, encoding: Encoding, mode: Literal["r", "w"] = "r") -> TextIO:
    """Open so that line ends, and bytes that don't fit the encoding, come back out as they were."""
    errors = "replace" if encoding.codec.startswith(("utf-16", "utf-32")) else "surrogateescape"
    return path.open(mode, encoding=encoding.codec, errors=errors, newline="")


def lines_of(path: Path, encoding: Encoding) -> Generator[str, None, None]:
    """Each line with its end. A line break between quotes stays within its line."""
    with open_text(path, encoding) as file:
        lines: Iterator[str] = iter(functools.partial(file.readline, LONGEST_LINE), "")
        ahead: list[str] = []
        while line := ahead.pop(0) if ahead else next(lines, ""):
            if len(line) >= LONGEST_LINE:
                raise InputError(
                    f"{path}: a line is over a million characters long. "
                    "Save the table with one row for each sample."
                )
            if line.count('"') % 2 and _OPENS_QUOTE.search(line) and not is_comment(line):
                ahead += itertools.islice(lines, MOST_QUOTED_LINES - len(ahead))
                closing = next((i for i, more in enumerate(ahead, 1) if more.count('"') % 2), 0)
                if closing and _CLOSES_QUOTE.match(ahead[closing - 1]):
                    line, ahead = line + "".join(ahead[:closing]), ahead[closing:]
            yield line


def is_comment(line: str) -> bool:
    text = line.lstrip(_BLANKS)
    return text.startswith(COMMENT_STARTS) and not re.match(r"#[A-Z/0]+[!?]|#N/A", text)


@functools.cache
def _cell_pattern(separator: str) -> re.Pattern[str]:
    if separator == SPACES:
        return re.compile(r'\s*(?:"(?:[^"]|"")*"(?!\S)|\S+)(?:\s+\Z)?')
    other = f"[^{re.escape(separator)}]"
    return re.compile(rf'{re.escape(separator)}([ \ufeff]*"(?:[^"]|"")*"{other}*|{other}*)')


def split(line: str, separator: str) -> list[str]:
    """The cells with their quotes and padding: `join` gives the line back."""
    if separator == SPACES:
        return _cell_pattern(separator).findall(line) or [line]
    if '"' not in line:
        return line.split(separator)
    return _cell_pattern(separator).findall(separator + line)


def join(cells: list[str], separator: str) -> str:
    return ("" if separator == SPACES else separator).join(cells)


def text_in(cell: str) -> str:
    """What a cell says, without padding and quotes."""
    text = cell.strip(_BLANKS)
    if len(text) > 1 and text[0] == text[-1] and text[0] in "\"'":
        text = text[1:-1].replace('""', '"').strip(_BLANKS)
    text = text[1:] if _FORMULA.match(text) else text
    return text if text.isascii() else text.encode(errors="replace").decode().replace("\xa0", " ")


def number_in(cell: str, decimal_comma: bool) -> float | None:
    """The cell's number; NaN if it is empty or says that there is none; None if it is text."""
    text = text_in(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-")
    if _GROUPED[decimal_comma].fullmatch(text):
        text = re.sub("[. '’]" if decimal_comma else "[, '’]", "", text)
    try:
        return float(text.replace(",", ".") if decimal_comma else text)
    except ValueError:
        return math.nan if _MISSING.fullmatch(text) else None


def is_number(cell: str) -> bool:
    """With either decimal mark. An empty cell is none, but "NaN" and "n/a" are."""
    return bool(text_in(cell)) and any(number_in(cell, mark) is not None for mark in (False, True))


def with_text(cell: str, text: str, separator: str) -> str:
    """`cell` saying `text` instead, with the padding, quotes and line end that it had."""
    core = cell.strip(_BLANKS)
    start = cell.index(core) if core else len(cell.rstrip("\r\n"))
    if core.startswith('"') or separator in text:
        text = f'"{text}"'
    return cell[:start] + text + cell[start + len(core) :]


def quoted(text: str, separator: str) -> str:
    """A cell that readers give back as this text, and that no spreadsheet runs as a formula."""
    if text.startswith(("=", "+", "-", "@")) and not is_number(text):
        text = f"'{text}"
    plain = not re.search(r'[",;\t\r\n]', text) and separator not in text and not is_comment(text)
    return text if plain else '"{}"'.format(text.replace('"', '""'))
