"""A recording in memory, and a way to rewrite a file with other samples."""

from datetime import datetime
from pathlib import Path

import numpy as np

from ezmsg_pli.io.files import format_of, open_recording
from ezmsg_pli.io.files.recording import Recording, Stream
from ezmsg_pli.units.channels import Channel
from ezmsg_pli.units.messages import StreamInfo


class Made(Recording):
    """`gaps` maps a row to the seconds that are missing before it."""

    path, start = Path("made"), datetime(2021, 3, 4, 5, 6, 7)

    def __init__(self, data, fs, channels=None, events=(), gaps=None, positions=None):
        channels = channels or [Channel(f"C{i}", "uV") for i in range(data.shape[1])]
        self.streams = [Stream(StreamInfo("made"), fs, tuple(channels), len(data))]
        self.data, self._events, self._gaps = data, events, gaps or {}
        self._positions = positions or {}

    def read(self, stream, start, stop):
        return np.array(self.data[start:stop], float)

    def times(self, stream, start, stop):
        rows = np.arange(start, stop)
        return rows / self.streams[0].fs + sum(s * (rows >= r) for r, s in self._gaps.items())

    def breaks(self, stream):
        return sorted(self._gaps)

    def events(self):
        return self._events

    def positions(self):
        return self._positions

    def rewrite(self, target, blocks):
        return format_of(target).write(self, target, blocks)

    def save(self, path):
        path.parent.mkdir(parents=True, exist_ok=True)
        self.notes = self.rewrite(path, {})
        return path


def samples(path, stream=0, fs=None):
    with open_recording(path, fs) as recording:
        return recording.read(stream, 0, recording.streams[stream].length)


def rewritten(path, target, change, stream=0):
    """Writes `change(samples)` in uneven blocks. Returns the new samples and the notes."""
    target.parent.mkdir(exist_ok=True)
    new = change(samples(path, stream))
    with open_recording(path) as recording:
        return new, recording.rewrite(target, {stream: iter(np.split(new, [1, 38, 39]))})
