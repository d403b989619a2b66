"""Converts any recording to BrainVision, with 32-bit floating-point samples."""

from __future__ import annotations

import math
import re
from pathlib import Path

from ..conversion import Conversion, distinct, in_microvolts
from ..recording import Blocks, Position, Recording
from .recording import DATE, NEW_SEGMENT
from .sections import COMMA

_TYPED = re.compile(r"(Stimulus|Response|Event|SyncStatus|Optic|Scanner)/(.+)")
"""How readers spell a marker of one of the usual types."""


def write(source: Recording, target: Path, blocks: Blocks) -> list[str]:
    job = Conversion(source, blocks, "BrainVision")
    channels, samples = job.stream.channels, target.with_suffix(".eeg")
    labels = distinct([" ".join(channel.label.split()) for channel in channels])
    factors, units = in_microvolts(channels)
    job.leave_out([job.main], positions=True)
    job.rename(channels, labels)
    job.drop_types(channels)
    job.join_gaps()
    job.write_float32(samples, factors)
    common = ["", "[Common Infos]", "Codepage=UTF-8", f"DataFile={samples.name}"]
    header = [
        "Brain Vision Data Exchange Header File Version 1.0",
        *common,
        f"MarkerFile={target.stem}.vmrk",
        "DataFormat=BINARY",
        "DataOrientation=MULTIPLEXED",
        f"NumberOfChannels={len(channels)}",
        f"SamplingInterval={1e6 / job.stream.fs:.17g}",
        *("", "[Binary Infos]", "BinaryFormat=IEEE_FLOAT_32", "", "[Channel Infos]"),
    ]
    for number, (label, unit) in enumerate(zip(labels, units, strict=True), 1):
        header.append(f"Ch{number}={_field(label)},,1,{_field(unit) or 'n/a'}")
    if positions := source.positions():
        header += ["", "[Coordinates]"]
        header += (f"Ch{n}={_polar(positions.get(c.label))}" for n, c in enumerate(channels, 1))
    markers = ["Brain Vision Data Exchange Marker File, Version 1.0", *common, "", "[Marker Infos]"]
    markers += (f"Mk{number}={marker}" for number, marker in enumerate(_markers(job), 1))
    for path, lines in (
        (target, [*header, "", "[Comment]"]),
        (target.with_suffix(".vmrk"), markers),
    ):
        path.write_bytes("".join(f"{line}\r\n" for line in lines).encode(errors="replace"))
    return job.notes


def _markers(job: Conversion) -> list[str]:
    date = f",{job.source.start:{DATE}}" if job.source.start else ""
    markers = [(row, f"{NEW_SEGMENT},,{row + 1},1,0") for row in job.breaks]
    for mark in job.marks():
        typed, row = _TYPED.fullmatch(mark.text), round(mark.row)
        kind, text = typed.groups() if typed else ("Comment", mark.text)
        markers.append((row, f"{kind},{_field(text)},{row + 1},{max(1, round(mark.rows))},0"))
    markers.sort(key=lambda marker: marker[0])
    return [f"{NEW_SEGMENT},,1,1,0{date}", *(marker for _, marker in markers)]


def _field(text: str) -> str:
    return " ".join(text.splitlines()).replace(",", COMMA)


def _polar(position: Position | None) -> str:
    """The radius in mm, the angle from the top, and the angle from the right ear."""
    if position is None:
        return "0,0,0"
    x, y, z = position
    side = -1 if x < 0 else 1  # on the left, the first angle is negative
    theta, phi = side * math.atan2(math.hypot(x, y), z), math.atan2(side * y, side * x)
    return f"{1000 * math.hypot(x, y, z):.7g},{math.degrees(theta):.7g},{math.degrees(phi):.7g}"
