"""From the names on the command line to jobs: one file, or a tree that is mirrored."""

from __future__ import annotations

import contextlib
import glob
import itertools
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError
from ..io.files import FORMATS, HEADERS, format_of, open_recording
from .job import Action, Job, Options, Outcome
from .staging import check_folder

_MAGIC = re.compile(r"[*?[]")
_BIDS_TABLES = (".tsv", ".csv", ".txt", ".npy")
"""In BIDS, these are never the recordings."""
_BIDS_UNTOUCHED = {"derivatives", "sourcedata", "stimuli", "code"}


@dataclass(frozen=True)
class Plan:
    jobs: list[Job]
    skipped: list[Outcome]
    """What an earlier run has done."""
    many: bool
    """The output is a folder."""


def make_plan(names: Sequence[str], output: str, options: Options, report: Path | None) -> Plan:
    target = Path(output).expanduser()
    paths = [Path(name).expanduser() for name in names]
    into_folder = output.endswith(("/", os.sep)) or not target.suffix or target.is_dir()
    is_page = report is not None and report.suffix.lower() in (".html", ".htm")
    if len(paths) == 1 and not paths[0].is_dir() and not _is_pattern(paths[0]):
        target = target / paths[0].name if into_folder else target
        if paths[0].is_file():
            format_of(paths[0])
            format_of(target)
        if report is not None and not is_page:
            if report.suffix and not report.is_dir():
                raise InputError(f"--report {report}: the page's name must end in .html.")
            report /= f"{paths[0].name}.html"
        return Plan([Job(paths[0], target, options, report)], [], many=False)
    if not into_folder and target.suffix.lower() in FORMATS:
        raise InputError(f"-o {output} names a file, but there are several inputs. Give a folder.")
    if is_page:
        raise InputError(f"--report {report}: each input gets a page of its own. Give a folder.")
    check_folder(target)
    jobs, skipped = [], []
    for job in _mirror(paths, target, options, report):
        if job.target.is_file() and not options.overwrite:
            skipped.append(_skipped(job))
        else:
            jobs.append(job)
    return Plan(jobs, skipped, many=True)


def _is_pattern(path: Path) -> bool:
    return bool(_MAGIC.search(str(path))) and not os.path.lexists(path)


def _mirror(paths: list[Path], output: Path, options: Options, report: Path | None) -> list[Job]:
    root, files = _find_files(paths, [output, *filter(None, [report])])
    candidates = {path for path in files if _may_be_recording(path, root)}
    parts, jobs = _parts_of_others(candidates), []
    inputs = {os.path.realpath(path) for path in files}
    for path in (path for path in files if _absolute(path) not in parts):
        relative = _absolute(path).relative_to(root)
        if os.path.realpath(output / relative) in inputs:
            raise InputError(
                f"-o {output} would put files in place of their inputs. Choose another folder."
            )
        page = report and report / f"{relative}.html"
        action: Action = "clean or copy" if path in candidates else "copy"
        jobs.append(Job(path, output / relative, options, page, action))
    if all(job.action == "copy" for job in jobs):
        raise InputError(
            f"There are no recordings in {', '.join(map(str, paths[:3]))}. "
            f"Their names end in one of {', '.join(FORMATS)}."
        )
    return jobs


def _find_files(paths: list[Path], outputs: list[Path]) -> tuple[Path, list[Path]]:
    """The folder that holds all inputs, and their files."""
    roots: list[Path] = []
    files: dict[Path, Path] = {}
    ours = {os.path.realpath(output) for output in outputs}
    for path in paths:
        if _is_pattern(path):  # Windows' shells leave patterns to the program
            roots.append(Path(*itertools.takewhile(lambda p: not _MAGIC.search(p), path.parts)))
            matches = _matches(path, roots[-1], outputs)
        elif os.path.lexists(path):
            matches = [path]
            roots.append(path if path.is_dir() else path.parent)
        else:
            raise InputError(f"{path}: there is no such file or folder. Check the name.")
        for match in matches:
            files |= {_absolute(file): file for file in _walk(match, ours)}
    try:
        return Path(os.path.commonpath([_absolute(root) for root in roots])), list(files.values())
    except ValueError:
        raise InputError("The inputs are on different drives. Clean each by itself.") from None


def _matches(pattern: Path, root: Path, outputs: list[Path]) -> list[Path]:
    """Without what an earlier run has written below `root`."""
    ours = {output.resolve() for output in outputs if root.resolve() in output.resolve().parents}
    found = sorted(map(Path, glob.glob(str(pattern), recursive=True)))  # noqa: PTH207
    found = [path for path in found if ours.isdisjoint(p.resolve() for p in (path, *path.parents))]
    if not found:
        raise InputError(f"{pattern}: no file matches this. Check the pattern and the folder.")
    return found


def _walk(path: Path, left_out: set[str]) -> Iterator[Path]:
    """Follows links. Hidden folders (.git) and macOS's ._ files are no part of the data."""
    try:
        children = sorted(path.iterdir())
    except OSError:  # a file; or a folder that can't be read, which then fails as a job of its own
        yield path
        return
    left_out = left_out | {os.path.realpath(path)}
    for child in children:
        hidden = child.name.startswith("." if child.is_dir() else "._")
        is_special = child.exists() and not (child.is_dir() or child.is_file())
        if not hidden and not is_special and os.path.realpath(child) not in left_out:
            yield from _walk(child, left_out)


def _parts_of_others(candidates: set[Path]) -> set[Path]:
    """Files that are written with the recording that they belong to, or else not at all."""
    parts: set[Path] = set()
    for path in candidates:
        suffix = path.suffix.lower()
        if suffix in HEADERS.values() or suffix == ".fif":
            # If the header is damaged, its raw samples mustn't be copied as if they were clean.
            own = [path.with_suffix(part) for part, header in HEADERS.items() if header == suffix]
            with contextlib.suppress(Exception), open_recording(path) as recording:
                own = list(recording.files())[1:]
            parts.update(map(_absolute, own))
    return parts


def _may_be_recording(path: Path, root: Path) -> bool:
    suffix, path = path.suffix.lower(), _absolute(path)
    if suffix not in FORMATS or path.name.startswith("."):
        return False
    if not any((folder / "dataset_description.json").is_file() for folder in path.parents):
        return True
    # Whoever names a folder inside derivatives means it to be cleaned.
    return suffix not in _BIDS_TABLES and _BIDS_UNTOUCHED.isdisjoint(path.relative_to(root).parts)


def _skipped(job: Job) -> Outcome:
    changed = job.source.exists() and job.source.stat().st_mtime > job.target.stat().st_mtime
    text = f"{job.source} is newer than {job.target}. Delete that to have it made again."
    return Outcome(job, "skipped", warnings=[text] * changed)


def _absolute(path: Path) -> Path:
    """Without `..`, but with links kept, since the tree is mirrored as the user sees it."""
    return Path(os.path.abspath(path))  # noqa: PTH100
