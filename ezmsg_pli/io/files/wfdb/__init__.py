"""PhysioNet's WFDB: a header (.hea), signal files and annotation files."""

from .recording import open_recording
from .writer import write

__all__ = ["open_recording", "write"]
