"""Results go to standard output; notices, warnings and errors to standard error."""

from __future__ import annotations

import io
import sys

from ..notices import show_notices


def set_up_output() -> None:
    """Show the package's notices, and survive a console that lacks µ or →."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace", line_buffering=True)
    show_notices()


def fail(message: str) -> None:
    print(f"Error: {message}", file=sys.stderr)
