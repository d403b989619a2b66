"""Recordings, one module for each format.

A format's module has two functions:

``open_recording(path: Path, fs: float | None) -> Recording``
    `fs` is the user's word on the rate, for files that don't state one.
``write(source: Recording, target: Path, blocks: Blocks) -> list[str]``
    Converts another format to this one. Streams not in `blocks` are read from `source`.
    Returns what this format couldn't hold, in words.
"""

from __future__ import annotations

import importlib
from pathlib import Path
from types import ModuleType

from ...errors import InputError
from .recording import Recording

FORMATS = {
    ".xdf": "xdf",
    ".edf": "edf",
    ".bdf": "edf",
    ".csv": "table",
    ".tsv": "table",
    ".txt": "table",
    ".hea": "wfdb",
    ".vhdr": "brainvision",
    ".fif": "fif",
    ".set": "eeglab",
    ".npy": "npy",
}


def format_of(path: Path) -> ModuleType:
    """The module for a file's name."""
    if path.suffix.lower() not in FORMATS:
        raise InputError(
            f"{path}: the name doesn't say which format this is. "
            f"Use a name that ends in one of {', '.join(FORMATS)}."
        )
    return importlib.import_module(f"{__name__}.{FORMATS[path.suffix.lower()]}")


def open_recording(path: Path, fs: float | None = None) -> Recording:
    """Open a file of any known format, or raise `InputError` with the reason."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Check the name and the folder.")
    if not path.stat().st_size:
        raise InputError(f"{path}: the file is empty. Copy or export it again.")
    recording: Recording = format_of(path).open_recording(path, fs)
    return recording
