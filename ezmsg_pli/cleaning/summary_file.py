"""The summary as JSON. Later releases may add keys; none is renamed or removed."""

from __future__ import annotations

import contextlib
import dataclasses
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .. import __version__
from ..errors import InputError
from ..units.arrays import make_technique
from .job import Options, Outcome
from .plan import Plan
from .staging import check_target, staged

FORMAT, FORMAT_VERSION = "ezmsg-pli clean", 1


class SummaryFile:
    """A run over many files continues the summary of an earlier one."""

    def __init__(self, path: Path, plan: Plan, overwrite: bool) -> None:
        jobs = [*plan.jobs, *(outcome.job for outcome in plan.skipped)]
        self._path, self._inputs = path, [job.source for job in jobs]
        if any(path.absolute() == p.absolute() for j in jobs for p in (j.target, j.report) if p):
            raise InputError(f"--json {path} is also another output. Choose another name.")
        self._earlier = _earlier_entries(path) if plan.many else None
        self._overwrite = overwrite or self._earlier is not None
        check_target(path, self._inputs, self._overwrite)

    def save(self, outcomes: Sequence[Outcome], options: Options) -> None:
        entries, settings = dict(self._earlier or {}), _settings(options)
        for outcome in outcomes:
            key = str(outcome.job.target)
            if outcome.status != "skipped" or entries.get(key, {}).get("error", "") is not None:
                entries[key] = _entry(outcome, settings)
        document = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "version": __version__,
            "settings": settings,
            "files": [entries[key] for key in sorted(entries)],
        }
        with staged(self._path, self._inputs, self._overwrite) as path:
            path.write_text(json.dumps(document, indent=2, default=str) + "\n", "utf-8")


def _earlier_entries(path: Path) -> dict[str, Any] | None:
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        document = json.loads(path.read_bytes())
        if (document["format"], document["format_version"]) == (FORMAT, FORMAT_VERSION):
            return {entry["output"]: entry for entry in document["files"]}
    return None


def _settings(options: Options) -> dict[str, Any]:
    """With the defaults spelled out, since a later release may change them."""
    by_method = options.graph is None
    chosen = make_technique(options.method, options.settings).settings if by_method else None
    values = dataclasses.asdict(chosen) if chosen else {}
    return {
        "method": options.method if by_method else None,
        "method_settings": {name: value for name, value in values.items() if name != "channels"},
        "causal": options.is_causal,
        "graph": options.graph,
        "channels": list(options.channels) or None,
        "streams": list(options.streams) or None,
        "fs_hz": options.fs,
    }


def _entry(outcome: Outcome, settings: dict[str, Any]) -> dict[str, Any]:
    cleaned = outcome.status == "cleaned"
    return {
        "input": str(outcome.job.source),
        "output": str(outcome.job.target),
        "status": outcome.status,
        "error": outcome.error and str(outcome.error),
        "version": __version__ if cleaned else None,
        "settings": settings if cleaned else None,
        "streams": [stream.data for stream in outcome.streams],
        "notes": outcome.notes,
        "warnings": outcome.warnings,
    }
