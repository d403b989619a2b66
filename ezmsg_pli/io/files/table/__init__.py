"""CSV, TSV and text: a row for each sample, read as people and their programs save it."""

from .recording import open_recording
from .writer import TableWriter, write

__all__ = ["TableWriter", "open_recording", "write"]
