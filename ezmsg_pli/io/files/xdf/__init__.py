"""XDF, the format of LSL recorders. Read chunk by chunk, so that a file of any length fits."""

from .recording import open_recording
from .writer import XdfWriter, write

__all__ = ["XdfWriter", "open_recording", "write"]
