"""EEGLAB: a MATLAB file (.set), with the samples in it or beside it (.fdt)."""

from .recording import open_recording
from .writer import write

__all__ = ["open_recording", "write"]
