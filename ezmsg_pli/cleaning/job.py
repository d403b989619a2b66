"""What to do with one file, and what came of it. Both travel between processes."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from ..errors import PliError

Action = Literal["clean", "clean or copy", "copy"]
"""The second copies a file that turns out to be no recording."""
Progress = Callable[[str, float | None], None]
"""Is told what is being done, and the share of it that is finished, if that is known."""


@dataclass(frozen=True)
class Options:
    """What all files of a run share."""

    method: str = "auto"
    settings: Mapping[str, Any] = field(default_factory=dict)
    causal: bool = False
    graph: Mapping[str, Mapping[str, Any]] | None = None
    """The tables of a graph file, which then takes the place of the three above."""
    graph_folder: Path = Path()
    channels: tuple[str | int, ...] = ()
    streams: tuple[str, ...] = ()
    fs: float | None = None
    overwrite: bool = False

    @property
    def is_causal(self) -> bool:
        return self.causal or self.graph is not None


@dataclass(frozen=True)
class Job:
    source: Path
    target: Path
    options: Options
    report: Path | None = None
    action: Action = "clean"


@dataclass(frozen=True)
class StreamResult:
    lines: list[str]
    """The summary in words."""
    data: dict[str, Any]
    """The same for JSON."""


@dataclass(frozen=True)
class Outcome:
    job: Job
    status: Literal["cleaned", "copied", "skipped", "failed"]
    streams: list[StreamResult] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    error: PliError | None = None
