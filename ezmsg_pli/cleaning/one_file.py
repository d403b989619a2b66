"""Cleans one recording into one output."""

from __future__ import annotations

import contextlib
import math
import shutil
from collections.abc import Mapping
from pathlib import Path

from ..dsp.mains.aliasing import NOMINALS_HZ, hidden_at_zero
from ..errors import PliError
from ..io.files import format_of, open_recording
from ..io.files.recording import NotARecording, Recording, blocks_of
from ..units.channels import pick
from .held_notices import collected_warnings
from .job import Job, Options, Outcome, Progress, StreamResult
from .measured import Measured
from .replay import Replay, replayed
from .staging import check_target, staged
from .streams import Cleaned, clean_streams


def run_job(job: Job, progress: Progress = lambda *_: None) -> Outcome:
    """Whatever goes wrong is in the outcome, so that one bad file doesn't stop the rest."""
    try:
        if job.action != "copy":
            try:
                return _clean(job, progress)
            except NotARecording:
                if job.action == "clean":
                    raise
        with staged(job.target, [job.source], job.options.overwrite) as path:
            shutil.copyfile(job.source, path)
        return Outcome(job, "copied")
    except PliError as error:
        named = error if job.action == "clean" else PliError(_about(job.source, str(error)))
        return Outcome(job, "failed", error=named)
    except Exception as error:
        text = f"{job.source}: it could not be cleaned ({type(error).__name__}: {error})."
        return Outcome(job, "failed", error=PliError(text))


def _clean(job: Job, progress: Progress) -> Outcome:
    options = job.options
    progress("Reading", None)
    with contextlib.ExitStack() as stack:
        warnings = stack.enter_context(collected_warnings())
        source = stack.enter_context(open_recording(job.source, options.fs))
        notes = _unused_rate(source, options)
        if job.report:
            check_target(job.report, source.files(), options.overwrite)
        path = stack.enter_context(staged(job.target, source.files(), options.overwrite))
        replay = None
        if options.graph is not None:
            progress("Replaying the graph", None)
            replay = stack.enter_context(replayed(source, options, path.parent))
        cleaned = _of_replay(replay) if replay else clean_streams(source, options, notes)
        if replay and not replay.fits_source:
            streams, notes = [], notes + _write_anew(replay, path)
        else:
            streams = _write(source, cleaned, path, options, progress, notes)
        if job.report and cleaned:
            progress("Writing the report", None)
            _report(source, cleaned, job.report, options, replay)
            notes.append(f"The report is in {job.report}.")
    # The summary says what each stream's rate hides.
    said = {hidden_at_zero(hz, stream.fs) for stream in source.streams for hz in NOMINALS_HZ}
    warnings = [_about(job.source, text) for text in warnings if text not in said]
    return Outcome(job, "cleaned", streams, notes, warnings)


def _about(path: Path, text: str) -> str:
    """Among many files, each message must say which one it means."""
    return text if f"{path.stem}." in text else f"{path}: {text}"


def _of_replay(replay: Replay) -> dict[int, Cleaned]:
    columns = pick(replay.source.streams[replay.index].channels, None)
    return {replay.index: Cleaned(columns, blocks_of(replay, 0, {}))}


def _write(
    source: Recording,
    cleaned: Mapping[int, Cleaned],
    path: Path,
    options: Options,
    progress: Progress,
    notes: list[str],
) -> list[StreamResult]:
    measured = {index: Measured(source, index, each) for index, each in cleaned.items()}
    blocks = {index: each.blocks(options, progress) for index, each in measured.items()}
    if path.suffix.lower() == source.path.suffix.lower():
        notes += source.rewrite(path, blocks)
    else:
        notes += format_of(path).write(source, path, blocks)
    return [result for each in measured.values() if (result := each.result())]


def _write_anew(replay: Replay, path: Path) -> list[str]:
    return [
        "The graph changes the channels or the rate, so the file is written anew, and its hum is "
        "not measured. `ezmsg-pli report` measures it.",
        *format_of(path).write(replay, path, {}),
    ]


def _unused_rate(source: Recording, options: Options) -> list[str]:
    rates = [stream.fs for stream in source.streams]
    if options.fs is None or not rates or any(math.isclose(fs, options.fs) for fs in rates):
        return []
    return [f"The file states its rate, {max(rates):g} S/s, so --fs {options.fs:g} is not used."]


def _report(
    source: Recording,
    cleaned: Mapping[int, Cleaned],
    target: Path,
    options: Options,
    replay: Replay | None,
) -> None:
    """Of the largest stream that was cleaned."""
    from ..views.report import report_recording  # slow to import

    index = max(cleaned, key=lambda i: source.streams[i].length * len(cleaned[i].columns))
    chosen = {"channels": cleaned[index].columns} if options.channels else {}
    page = report_recording(
        source,
        index,
        method=None if replay else options.method,
        settings={**options.settings, **chosen},
        causal=options.causal,
        cleaned=replay,
    )
    with staged(target, source.files(), options.overwrite) as path:
        page.save(path)
