"""Time for sources that could run at any speed: a recording, or made-up data."""

from __future__ import annotations

import asyncio
import time

from ..units.node import Node

PACED_MESSAGE_S = 0.02
"""Length of a paced message: what amplifiers typically send."""
FAST_MESSAGE_S = 0.25
"""Length of a message when nothing paces the source."""
LONGEST_NAP_S = 0.1
"""A sleeping source still notices a stop this soon."""


def feeds_lsl(node: Node) -> bool:
    return any(neighbour.type == "lsl_out" for neighbour in node.wiring.downstream)


class Pace:
    """Holds a source to `speed` times real time, from now; 0 is as fast as possible."""

    def __init__(self, node: Node, speed: float) -> None:
        self._node, self._speed, self._began = node, speed, time.perf_counter()

    async def wait_for(self, elapsed_s: float) -> None:
        """Return when the sample `elapsed_s` into the stream is due, or the run is ending."""
        while self._speed and not self._node.stopping:
            left = self._began + elapsed_s / self._speed - time.perf_counter()
            if left <= 0:
                return
            await asyncio.sleep(min(left, LONGEST_NAP_S))
