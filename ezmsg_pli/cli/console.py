"""Results go to standard output; notices, warnings and errors to standard error."""

from __future__ import annotations

import io
import logging
import sys


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        # Looked up each time: the live status swaps standard error to print above itself.
        print(prefix + record.getMessage(), file=sys.stderr, flush=True)


def set_up_output() -> None:
    """Show the package's log as plain lines, and survive a console that lacks µ or →."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace", line_buffering=True)
    logger = logging.getLogger("ezmsg_pli")
    logger.handlers, logger.propagate = [_Notices()], False
    logger.setLevel(logging.INFO)


def fail(message: str) -> None:
    print(f"Error: {message}", file=sys.stderr)
