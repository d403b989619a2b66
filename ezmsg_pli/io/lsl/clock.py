"""The LSL clock, and the moment on it at which a replay starts."""

from __future__ import annotations

import asyncio
from typing import Any

from ...units.node import Node
from .library import pylsl

POLL_S = 0.02
QUIET_POLLS = 5
"""Turns of the event loop in which an announcement reaches the outlets at the graph's end."""

waiting_outlets: set[Any] = set()
"""The outlets of this process that hold up a replay until a recorder connects."""


def local_clock() -> float:
    """Seconds on the clock that LSL stamps samples with on this machine."""
    return float(pylsl().local_clock())


async def replay_start(source: Node) -> float:
    """The LSL time once no outlet waits for a recorder any more.

    A source that can wait publishes an empty message, which opens the outlets, and then starts
    its clock from this. Otherwise its first samples would be as old as the wait was long.
    """
    quiet = 0
    while quiet < QUIET_POLLS and not source.stopping:
        await asyncio.sleep(POLL_S)
        quiet = 0 if waiting_outlets else quiet + 1
    return local_clock()
