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
import importlib.util
import math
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
EXTRAS = {"fif": "mne", "wfdb": "wfdb"}
"""The formats that need a package which comes with the extra of the same name."""
HEADERS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set", ".dat": ".hea"}
"""For a file that is only part of a recording, the ending of the file that stands for it."""


def format_of(path: Path) -> ModuleType:
    """The module for a file's name."""
    suffix = path.suffix.lower()
    if suffix not in FORMATS:
        advice = f"Use a name that ends in one of {', '.join(FORMATS)}."
        if suffix in HEADERS:
            advice = f"If it has a header, such as {path.stem}{HEADERS[suffix]}, give that name."
        raise InputError(f"{path}: the name doesn't say which format this is. {advice}")
    if FORMATS[suffix] in EXTRAS:
        require_extra(EXTRAS[FORMATS[suffix]], f"{path}: this format")
    return importlib.import_module(f"{__name__}.{FORMATS[suffix]}")


def require_extra(extra: str, user: str, package: str | None = None) -> None:
    """Refuse, with the install command, if the package of an extra is missing."""
    if importlib.util.find_spec(package or extra) is None:
        raise InputError(
            f"{user} needs the package {package or extra}. "
            f'Install it with: pip install "ezmsg-pli[{extra}]"'
        )


def open_recording(path: Path, fs: float | None = None) -> Recording:
    """Open a file of any known format, or raise `InputError` with the reason."""
    if fs is not None and not 0 < fs < math.inf:
        raise InputError(f"A rate of {fs:g} can't work: give the samples per second, above 0.")
    try:
        if not path.is_file():
            raise InputError(f"{path}: there is no such file. Check the name and the folder.")
        if not path.stat().st_size:
            raise InputError(f"{path}: the file is empty. Copy or export it again.")
        recording: Recording = format_of(path).open_recording(path, fs)
    except PermissionError as error:
        raise InputError(
            f"{error.filename or path}: it can't be read ({error.strerror}). Check its "
            "permissions, and close any program that has it open."
        ) from None
    return recording
