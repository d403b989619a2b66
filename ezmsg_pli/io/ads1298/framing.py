"""Bytes to frames, for each protocol. Nothing here touches a port or a clock.

A decoder gives the same frames however the bytes are cut, and skips whatever is not a frame.
"""

from __future__ import annotations

import math
import re
import struct
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from .chip import CLOCK_TOLERANCE, STATUS_MARK

PROTOCOL_VERSION = 1
SYNC = b"\xa5\x5a"
SAMPLE = b"D"
PACKET_OVERHEAD = 8
"""Sync, kind, length and CRC."""
LONGEST_PACKET = PACKET_OVERHEAD + 255
_CRC_RESIDUE = 0x2144DF1C
"""The CRC-32 of any bytes followed by their own CRC-32."""

HACKEEG_HEADER = bytes.fromhex("82a143ccc8a144c4")
"""MessagePack for {"C": 200, "D": <bytes>}, up to the number of bytes."""
CYTON_BYTES = 33


@dataclass(frozen=True, eq=False)
class Frames:
    index: NDArray[np.int64]
    """Each frame's number among the chip's conversions since the start. It skips lost ones."""
    codes: NDArray[np.int32]
    """Frames × channels."""
    lead_off: NDArray[np.int32]
    """For each frame: the P inputs that are off in bits 15:8, the N inputs in bits 7:0."""


def packet(kind: bytes, payload: bytes = b"") -> bytes:
    """A packet of this project's protocol."""
    body = SYNC + kind + bytes([len(payload)]) + payload
    return body + zlib.crc32(body).to_bytes(4, "little")


def packets(data: bytes) -> Iterator[tuple[bytes, bytes, int]]:
    """Kind, payload and end position of each intact packet in `data`."""
    start = data.find(SYNC)
    while 0 <= start <= len(data) - PACKET_OVERHEAD:
        end = start + PACKET_OVERHEAD + data[start + 3]
        intact = end <= len(data) and zlib.crc32(data[start:end]) == _CRC_RESIDUE
        if intact:
            yield data[start + 2 : start + 3], data[start + 4 : end - 4], end
        start = data.find(SYNC, end if intact else start + 1)


def to_codes(triples: NDArray[np.uint8]) -> NDArray[np.int32]:
    """Rows of big-endian 24-bit two's complement values, as integers."""
    wide = np.zeros((len(triples), triples.shape[1] // 3, 4), np.uint8)
    wide[:, :, :3] = triples.reshape(*wide.shape[:2], 3)
    codes: NDArray[np.int32] = wide.view(">i4")[:, :, 0].astype(np.int32) >> 8
    return codes


class Decoder(ABC):
    COUNTER_PERIOD: ClassVar[int] = 2**32
    HELD_FRAMES: ClassVar[int] = 0
    """A frame comes out only when this many more have arrived."""

    def __init__(self, size: int) -> None:
        self.size = size
        """Bytes on the line for each frame."""
        self._rest = b""
        self._index = -1

    def feed(self, data: bytes) -> Frames:
        """The frames that these bytes complete."""
        data = self._rest + data
        found, indices, used = self._scan(data)
        self._rest = data[used:]
        rows = np.frombuffer(b"".join(found), np.uint8).reshape(len(found), self.size)
        words = self._words(rows)
        return Frames(np.array(indices, np.int64), words[:, 1:], words[:, 0] >> 4 & 0xFFFF)

    @abstractmethod
    def _scan(self, data: bytes) -> tuple[list[bytes], list[int], int]:
        """The frames' bytes, their indices, and how much of `data` is done with."""

    @abstractmethod
    def _words(self, rows: NDArray[np.uint8]) -> NDArray[np.int32]:
        """For each frame, the status word and then the channels."""


class PliDecoder(Decoder):
    """This project's protocol, where a CRC-32 vouches for each frame."""

    def __init__(self, frame_bytes: int) -> None:
        super().__init__(PACKET_OVERHEAD + 4 + frame_bytes)
        self._header = SYNC + SAMPLE + bytes([4 + frame_bytes])

    def _scan(self, data: bytes) -> tuple[list[bytes], list[int], int]:
        found, indices = [], []
        size, header, index, last = self.size, self._header, self._index, len(data) - self.size
        position = 0
        while 0 <= (start := data.find(header, position)) <= last:
            frame = data[start : start + size]
            position = start + 1
            # A chip that has lost power or a wire gives frames without the mark.
            if zlib.crc32(frame) == _CRC_RESIDUE and frame[8] >> 4 == STATUS_MARK:
                position += size - 2  # if this frame's last byte was lost, it took the next's first
                step = (int.from_bytes(frame[4:8], "little") - index) % self.COUNTER_PERIOD
                if 0 < step < self.COUNTER_PERIOD // 2:
                    index += step
                    found.append(frame)
                    indices.append(index)
        self._index = index
        return found, indices, max(position, last + 1)

    def _words(self, rows: NDArray[np.uint8]) -> NDArray[np.int32]:
        return to_codes(rows[:, 8:-4])


class _UncheckedDecoder(Decoder):
    """For protocols without a checksum. A frame is believed once the next one starts where it
    should, and a jump in its counter only if the next one goes on from there."""

    HELD_FRAMES = 1

    def __init__(self, size: int, shape: bytes) -> None:
        super().__init__(size)
        self._two_frames = re.compile(b"(%s)" % shape * 2, re.DOTALL)
        self._in_step = False  # the frame in question starts where an accepted one ended

    def _scan(self, data: bytes) -> tuple[list[bytes], list[int], int]:
        found, indices, position, size = [], [], 0, self.size
        while match := self._two_frames.search(data, position):
            start, (frame, following) = match.start(), match.groups()
            if start != position:
                self._in_step = False
            step = self._accept(frame, following)
            position, self._in_step = start + (size if step else 1), bool(step)
            if step:
                self._index += step
                found.append(frame)
                indices.append(self._index)
        used = max(position, len(data) - 2 * size + 1)
        self._in_step &= used == position
        return found, indices, used

    @abstractmethod
    def _accept(self, frame: bytes, following: bytes) -> int:
        """Conversions since the last accepted frame; 0 if this one can't be believed."""


class CytonDecoder(_UncheckedDecoder):
    COUNTER_PERIOD = 256

    def __init__(self) -> None:
        super().__init__(CYTON_BYTES, rb"\xa0.{31}[\xc0-\xcf]")

    def _accept(self, frame: bytes, following: bytes) -> int:
        step = (frame[1] - self._index - 1) % 256 + 1
        goes_on = (following[1] - frame[1]) % 256 == 1  # data, too, can look like the markers
        return step if goes_on or (step == 1 and self._in_step) else 0

    def _words(self, rows: NDArray[np.uint8]) -> NDArray[np.int32]:
        words = np.zeros((len(rows), 9), np.int32)
        words[:, 1:] = to_codes(rows[:, 2:26])
        return words


class HackEegDecoder(_UncheckedDecoder):
    """MessagePack mode. The counter counts frames sent, so a conversion that the board missed
    shows only in the microsecond stamp, which is taken when the board gets round to reading."""

    _STAMP_AND_COUNTER = struct.Struct("<9xII")
    _STAMP_JITTER = 0.1
    """In sample periods: how much earlier than expected a stamp may be."""
    _LONGEST_STEP_US = 1_000_000

    def __init__(self, frame_bytes: int, fs: float) -> None:
        header = HACKEEG_HEADER + bytes([8 + frame_bytes])
        shape = re.escape(header) + rb".{8}[\xc0-\xcf].{%d}" % (frame_bytes - 1)
        super().__init__(len(header) + 8 + frame_bytes, shape)
        self._period_us = 1e6 / fs
        self._counter = -1
        self._slow_period_us = self._period_us * (1 + CLOCK_TOLERANCE)
        self._converted_us = math.inf  # when the last frame's conversion was ready

    def _accept(self, frame: bytes, following: bytes) -> int:
        stamp, counter = self._STAMP_AND_COUNTER.unpack_from(frame)
        if counter == self._counter + 1 and 0 <= stamp - self._converted_us <= self._slow_period_us:
            self._counter, self._converted_us = counter, stamp
            return 1
        return self._accept_unusual(stamp, counter, following)

    def _accept_unusual(self, stamp: int, counter: int, following: bytes) -> int:
        """The first frame, one that was read late, or one after a loss or a wrap."""
        next_stamp, next_counter = self._STAMP_AND_COUNTER.unpack_from(following)
        step: int = (counter - self._counter) % 2**32
        first = self._index < 0
        elapsed = 0.0 if first else (stamp - self._converted_us) % 2**32 / self._period_us
        slowest = step * (1 + CLOCK_TOLERANCE)
        missed = elapsed + self._STAMP_JITTER >= slowest + 1
        if step != 1 or missed or first:
            goes_on = (next_stamp - stamp) % 2**32 < self._LONGEST_STEP_US
            forward = 0 < step < 2**31 and elapsed * self._period_us < 2**31
            if not (goes_on and forward and (next_counter - counter) % 2**32 == 1):
                return 0
        if missed:
            step = int(elapsed + self._STAMP_JITTER)
        read_late = max(0.0, elapsed - step * (1 + CLOCK_TOLERANCE))
        self._counter, self._converted_us = counter, stamp - read_late * self._period_us
        return step

    def _words(self, rows: NDArray[np.uint8]) -> NDArray[np.int32]:
        return to_codes(rows[:, 17:])
