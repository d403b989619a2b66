"""For formats with one stream to a file: further streams go into files beside it."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from .conversion import Conversion


def part_path(path: Path, part: int | str) -> Path:
    """``session.csv``, ``session-2.csv``, ``session-markers.csv`` and so on."""
    return path if part == 1 else path.with_name(f"{path.stem}-{part}{path.suffix}")


def each_stream(conversion: Conversion, target: Path) -> Iterator[tuple[int, Path]]:
    """Each stream and its file, the main one first. Notes the others, and what is left out."""
    streams = conversion.source.streams
    order = sorted(range(len(streams)), key=lambda index: index != conversion.main)
    conversion.leave_out(order, positions=False)
    for part, index in enumerate((index for index in order if streams[index].length), 1):
        path = part_path(target, part)
        if part > 1:
            conversion.notes.append(f"The stream '{streams[index].info.name}' is in {path.name}.")
        yield index, path
