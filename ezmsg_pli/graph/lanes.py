"""Plain queues between our own units in one process.

They keep ezmsg's order and back pressure. Its own transport, made to cross processes, costs
more for each short message than cleaning it does.
"""

from __future__ import annotations

import asyncio
from collections.abc import Sequence
from typing import Any

from ..units.node import Node
from .plan import Plan

WAITING_MESSAGES = 32
"""A publisher is held up at this many, as in ezmsg."""


class Lanes:
    """Both tables go by the ledger's counters. An output that isn't listed is ezmsg's to send."""

    def __init__(self, plan: Plan, units: Sequence[Any]) -> None:
        self.from_output: dict[int, list[asyncio.Queue[Any]]] = {}
        self.to_inbox: dict[int, asyncio.Queue[Any]] = {}
        inboxes = [(post, inbox) for post in plan.posts.values() for inbox in post.inboxes.values()]
        if any(inbox.leaky for _, inbox in inboxes):  # feedback isn't listed among the feeds
            return
        ours = [plan.posts[unit.address] for unit in units if issubclass(type(unit), Node)]
        for sent in (counter for post in ours for counter in post.sent.values()):
            fed = [(p, box) for p, box in inboxes if any(feed.sent == sent for feed in box.feeds)]
            if fed and all(post in ours and len(inbox.feeds) == 1 for post, inbox in fed):
                for _, inbox in fed:
                    lane = self.to_inbox[inbox.handled] = asyncio.Queue(WAITING_MESSAGES)
                    self.from_output.setdefault(sent, []).append(lane)
