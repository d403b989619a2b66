"""BrainVision: a header (.vhdr), markers (.vmrk) and samples (.eeg)."""

from .recording import open_recording
from .writer import write

__all__ = ["open_recording", "write"]
