"""Decodes text files as people save them: UTF-8, UTF-16, UTF-32 or a Windows code page."""

from __future__ import annotations

import codecs
import locale
import logging
import re
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError

log = logging.getLogger(__name__)

_MARKS = (  # UTF-32's mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
SAMPLE_BYTES = 2**20
"""How much of a file is looked at to tell its encoding."""
MOST_BYTES = 2**26
"""No file that is read whole (a graph, a header) comes near 64 MB."""


class Encoding(NamedTuple):
    codec: str
    mark: bytes = b""
    """The byte-order mark that the file starts with."""


def encoding_of(path: Path) -> Encoding:
    """A text file's encoding. A code page can't be told from its bytes, so that is said."""
    head = _read(path, SAMPLE_BYTES)
    for mark, codec in _MARKS:
        if head.startswith(mark):
            return Encoding(codec, mark)
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 8 * min(even, odd):  # mostly ASCII, two bytes each
        return Encoding("utf-16-be" if even > odd else "utf-16-le")
    written = head.rstrip(b"\0")  # a crash can leave zeros at the end
    if not written or len(_CONTROL.findall(written)) > 1 + len(written) / 100:
        raise InputError(
            f"{path}: this is not a text file. Check that the name ends as its format asks, "
            "or export it again as text."
        )
    if _is_mostly_utf8(head):
        return Encoding("utf-8")
    pages = (locale.getpreferredencoding(False), "cp1252", "latin-1")
    codec = next(page for page in pages if _decodes(head, page))
    log.warning(
        "%s is not UTF-8, so it is read as %s. If names look wrong, save it as UTF-8.", path, codec
    )
    return Encoding(codec)


def read_text(path: Path) -> str:
    """The whole text of a file, without a byte-order mark, and with every line ending in \\n."""
    codec, mark = encoding_of(path)
    data = _read(path, MOST_BYTES + 1)
    if len(data) > MOST_BYTES:
        raise InputError(
            f"{path}: this is over {MOST_BYTES >> 20} MB. Check that it is the right file."
        )
    try:
        text = data[len(mark) :].decode(codec)
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path}: byte {len(mark) + error.start} is not {codec} like the rest. "
            "Save the file again as UTF-8."
        ) from None
    return re.sub(r"\r\r?\n|\r", "\n", text).lstrip("\ufeff").removesuffix("\x1a")


def _read(path: Path, size: int) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise InputError(
            f"{path}: it can't be read ({error.strerror}). Check the name and the folder."
        ) from None


def _is_mostly_utf8(head: bytes) -> bool:
    """A stray byte doesn't make a code page of the rest, whose bytes rarely pass for UTF-8."""
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(head, len(head) < SAMPLE_BYTES)
    return 2 * text.count("\ufffd") <= len(text) - len(text.encode("ascii", "ignore"))


def _decodes(head: bytes, codec: str) -> bool:
    try:
        codecs.getincrementaldecoder(codec)().decode(head, final=len(head) < SAMPLE_BYTES)
    except UnicodeDecodeError:
        return False
    return True
