"""Keeps a file's warnings with its outcome: jobs run side by side, or on other machines."""

from __future__ import annotations

import contextlib
import logging
import threading
from collections.abc import Iterator

_LOGGER = logging.getLogger("ezmsg_pli")
_JOB_THREADS: set[int] = set()


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.thread = threading.get_ident()
        self.warnings: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        # A graph has threads of its own, so only what is surely another job's is left out.
        is_ours = record.thread == self.thread or record.thread not in _JOB_THREADS
        if is_ours and record.getMessage() not in self.warnings:
            self.warnings.append(record.getMessage())


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[str]]:
    collector = _Collector()
    _JOB_THREADS.add(collector.thread)
    _LOGGER.addHandler(collector)
    try:
        yield collector.warnings
    finally:
        _LOGGER.removeHandler(collector)
        _JOB_THREADS.discard(collector.thread)


@contextlib.contextmanager
def notices_held() -> Iterator[None]:
    """Show none as they come, since each outcome shows its own."""
    handlers, _LOGGER.handlers = _LOGGER.handlers, [logging.NullHandler()]
    try:
        yield
    finally:
        _LOGGER.handlers = handlers
