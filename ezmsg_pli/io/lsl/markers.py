"""Sends what the gate reports as a stream of markers."""

from __future__ import annotations

import numpy as np

from ...dsp.records import Quality
from .sender import Sender


class QualityMarkers:
    """A marker for each change. A recorder that connects late is told of the faults that stand."""

    def __init__(self) -> None:
        self.sender: Sender | None = None
        self._early: list[Quality] = []
        self._unheard = False

    def open(self, sender: Sender) -> None:
        self.sender, early, self._early = sender, self._early, []
        for quality in early:
            self.send(quality)

    def send(self, quality: Quality) -> None:
        """Held until `open`: a record may come ahead of the signal that names the stream."""
        if self.sender is None:
            self._early.append(quality)
            return
        texts = list(quality.changes)
        if not self.sender.is_heard:
            self._unheard = True
        elif self._unheard:
            verdicts = zip(quality.labels, quality.reasons, strict=True)
            texts = [f"{label}: {', '.join(reasons)}" for label, reasons in verdicts if reasons]
            self._unheard = False
        if texts:
            self.sender.push(np.array(texts, object)[:, None], np.full(len(texts), quality.start_s))
