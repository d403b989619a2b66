"""Loads pylsl, and sizes the buffers that liblsl keeps."""

from __future__ import annotations

from typing import Any

from ...errors import PliError

FORMATS = ("undefined", "float32", "double64", "string", "int32", "int16", "int8", "int64")
"""The names of liblsl's channel formats, by their numbers."""
BUFFER_BYTES = 2**28
"""The most that one buffer may take, however many seconds were asked for."""
SAMPLE_OVERHEAD_BYTES = 64
"""What liblsl keeps with each sample: its stamp, links and its place in the queue."""
IRREGULAR_RATE_HZ = 100.0
"""The rate by which liblsl sizes the buffer of a stream that has none."""


def pylsl() -> Any:
    """The pylsl module. Importing it loads liblsl, which file work must not need."""
    try:
        import pylsl as module
    except (ImportError, RuntimeError, OSError) as error:
        raise PliError(
            "LSL can't be used because its library, liblsl, didn't load. Install it "
            "(conda install -c conda-forge liblsl, or from github.com/sccn/liblsl/releases), "
            "or put the path of the library file in the environment variable PYLSL_LIB."
        ) from error
    return module


def buffer_seconds(wanted_s: float, fs: float, sample_bytes: int) -> float:
    """`wanted_s`, or as much of it as fits into `BUFFER_BYTES`."""
    bytes_per_s = (fs or IRREGULAR_RATE_HZ) * (sample_bytes + SAMPLE_OVERHEAD_BYTES)
    return min(wanted_s, BUFFER_BYTES / bytes_per_s)
