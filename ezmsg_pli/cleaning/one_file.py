"""Cleans one recording into one output, and measures it on the way."""

from __future__ import annotations

import contextlib
import math
import shutil
from collections.abc import Iterator
from pathlib import Path

from ..dsp.filter import Samples
from ..dsp.findings.survey import Survey
from ..errors import PliError
from ..io.files import format_of, open_recording
from ..io.files.recording import NotARecording, Recording, blocks_of
from ..units.channels import pick
from ..views.summary import summary_data, summary_lines, survey_stream
from .held_notices import collected_warnings
from .job import Job, Options, Outcome, Progress, StreamResult
from .staging import check_target, staged
from .streams import Cleaned, clean_streams


def run_job(job: Job, progress: Progress = lambda *_: None) -> Outcome:
    """Whatever goes wrong is in the outcome, so that one bad file doesn't stop the rest."""
    with collected_warnings() as warnings:
        try:
            if job.action != "copy":
                try:
                    streams, notes = _clean(job, progress)
                    return Outcome(job, "cleaned", streams, notes, warnings)
                except NotARecording:
                    if job.action == "clean":
                        raise
            with staged(job.target, [job.source], job.options.overwrite) as path:
                shutil.copyfile(job.source, path)
            return Outcome(job, "copied")
        except PliError as error:
            return Outcome(job, "failed", error=error)
        except Exception as error:
            text = f"{job.source}: it could not be cleaned ({type(error).__name__}: {error})."
            return Outcome(job, "failed", error=PliError(text))


class _Measured:
    """A stream's cleaned samples, measured as the writer takes them."""

    def __init__(self, recording: Recording, index: int, cleaned: Cleaned) -> None:
        self._recording, self._index, self._cleaned = recording, index, cleaned
        self._stream = recording.streams[index]
        self.survey: Survey | None = None
        """None if the target has no place for this stream."""

    def blocks(self, causal: bool, progress: Progress) -> Iterator[Samples]:
        stream, done = self._stream, 0
        name = f" '{stream.info.name}'" if len(self._recording.streams) > 1 else ""
        progress(f"Looking for hum{name and ' in'}{name}", None)
        self.survey = survey_stream(self._recording, self._index, self._cleaned.columns)
        progress(f"Cleaning{name}", 0.0)
        for block in self.survey.watching(self._cleaned.blocks, causal):
            done += len(block)
            if len(block):
                yield block
            progress(f"Cleaning{name}", done / stream.length)
        if done != stream.length:
            raise PliError(f"{self._recording.path}: {stream.length - done:,} samples got lost.")

    def result(self) -> StreamResult:
        assert self.survey is not None
        stream, found = self._stream, self.survey.findings()
        channels = [stream.channels[column] for column in self._cleaned.columns]
        about = {"name": stream.info.name, "fs_hz": stream.fs, "samples": stream.length}
        return StreamResult(summary_lines(found, channels), about | summary_data(found, channels))


def _clean(job: Job, progress: Progress) -> tuple[list[StreamResult], list[str]]:
    options, notes = job.options, list[str]()
    progress("Reading", None)
    with contextlib.ExitStack() as stack:
        source = stack.enter_context(open_recording(job.source, options.fs))
        writer, inputs = format_of(job.target), source.files()
        notes += _unused_rate(source, options)
        if job.report:
            check_target(job.report, inputs, options.overwrite)
        path = stack.enter_context(staged(job.target, inputs, options.overwrite))
        result, replay = source, None
        if options.graph is None:
            cleaned = clean_streams(source, options, notes)
        else:
            from .replay import replayed  # only this needs the graph runner

            progress("Replaying the graph", None)
            replay = stack.enter_context(replayed(source, options, path.parent))
            index = replay.index
            cleaned = {
                index: Cleaned(pick(source.streams[index].channels, None), blocks_of(replay, 0, {}))
            }
            if not replay.fits_source:
                result, cleaned = replay, {}
                notes.append(
                    "The graph changes the channels or the rate, so the file is written anew, "
                    "and its hum is not measured. `ezmsg-pli report` measures it."
                )
        measured = {index: _Measured(source, index, each) for index, each in cleaned.items()}
        causal = options.causal or replay is not None
        blocks = {index: each.blocks(causal, progress) for index, each in measured.items()}
        if result is source and job.target.suffix.lower() == job.source.suffix.lower():
            notes += source.rewrite(path, blocks)
        else:
            notes += writer.write(result, path, blocks)
        if job.report and (cleaned or replay):
            progress("Writing the report", None)
            _report(job, job.report, source, [replay.index] if replay else list(cleaned), replay)
            notes.append(f"The report is in {job.report}.")
        return [each.result() for each in measured.values() if each.survey], notes


def _unused_rate(source: Recording, options: Options) -> list[str]:
    rates = [stream.fs for stream in source.streams]
    if options.fs is None or not rates or any(math.isclose(fs, options.fs) for fs in rates):
        return []
    return [f"The file states its rate, {max(rates):g} S/s, so --fs {options.fs:g} is not used."]


def _report(
    job: Job, target: Path, source: Recording, streams: list[int], replay: Recording | None
) -> None:
    from ..views.report import report_recording

    options, sizes = job.options, [s.length * len(s.channels) for s in source.streams]
    largest = max(streams, key=sizes.__getitem__)
    if replay is None:
        page = report_recording(
            source, largest, method=options.method, settings=options.settings, causal=options.causal
        )
    else:
        page = report_recording(source, largest, method=None, cleaned=replay)
    with staged(target, source.files(), options.overwrite) as path:
        page.save(path)
