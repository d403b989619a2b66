"""EDF, EDF+, BDF and BDF+, record by record, so that a file of any length fits in memory."""

from .recording import open_recording
from .writer import write

__all__ = ["open_recording", "write"]
