"""HackEEG's firmware v0.3, as far as its JSON Lines and MessagePack modes go."""

from __future__ import annotations

import base64
import json
import struct

from ..chip import Register
from ..framing import HACKEEG_HEADER
from .chip_model import ChipModel, Words, to_bytes
from .firmware import Firmware

_MODES = ("text", "jsonlines", "messagepack")
_WITHOUT_EFFECT = ("nop", "ledon", "ledoff", "boardledon", "boardledoff")
_STOP_IS_IGNORED = "stop"
"""The board holds the chip's START pin high."""
LONGEST_LINE = 1024
FIRST_STAMP_US = 2**32 - 500_000
"""The board's microsecond clock wraps every 72 minutes. Here it first does half a second in."""


class HackEegFirmware(Firmware):
    CHIP = "ADS1299"

    def __init__(self, chip: ChipModel) -> None:
        super().__init__(chip)
        self._mode, self._sent = "text", 0
        self._set_up()

    def _set_up(self) -> None:
        self._halt()
        self.chip.write(Register.GPIO, 0x00)
        self.chip.write(Register.CONFIG3, 0xE0)  # on an ADS1298, that is the 4 V reference

    def receive(self, data: bytes) -> bytes:
        *lines, rest = (self._unread + data).split(b"\n")
        self._unread = rest[:LONGEST_LINE]
        return b"".join(self._answer(line.decode("ascii", "replace").strip()) for line in lines)

    def _answer(self, line: str) -> bytes:
        if self._mode == "text":
            if line.lower() in _MODES:
                return self._execute(line.lower())
            return b"406 Error: Unrecognized command.\r\n\r\n" if line else b""
        try:
            request = json.loads(line)
            parameters = [int(value) & 0xFF for value in request.get("PARAMETERS", [])]
            command = str(request.get("COMMAND"))
        except (ValueError, TypeError, AttributeError, OverflowError):
            return self._reply(400, "Bad Request")
        return self._execute(command, *parameters[:2])

    def _execute(self, command: str, address: int = 0, value: int = 0) -> bytes:
        chip = self.chip
        if command == "rreg":
            return self._reply(DATA=chip.read(address))
        if command == "version":
            return self._reply(200, "v0.3.0")
        if command in _MODES:
            self._mode = command
        elif command == "wreg":
            chip.write(address, value)
        elif command == "start":
            self._sent = 0
            chip.start()
        elif command in ("rdatac", "sdatac"):
            chip.continuous = command == "rdatac"
        elif command == "reset":
            chip.reset()
            self._set_up()
        elif command not in (*_WITHOUT_EFFECT, _STOP_IS_IGNORED):
            return self._reply(406, "Unrecognized command")
        return self._reply()

    def _reply(self, code: int = 200, text: str = "Ok", **more: int) -> bytes:
        reply = json.dumps({"STATUS_CODE": code, "STATUS_TEXT": text} | more, separators=(",", ":"))
        return (f"{code} {text}" if self._mode == "text" else reply).encode() + b"\r\n"

    def _encode(self, words: Words, first: int) -> bytes:
        period_us, samples = 1e6 / self.chip.true_rate_hz, []
        for number, frame in enumerate(to_bytes(words), first):
            stamp_us = FIRST_STAMP_US + round(number * period_us)
            samples.append(struct.pack("<II", stamp_us % 2**32, self._sent % 2**32) + frame)
            self._sent += 1
        if self._mode == "messagepack":
            return b"".join(HACKEEG_HEADER + bytes([len(sample)]) + sample for sample in samples)
        line = b"%s\r\n" if self._mode == "text" else b'{"C":200,"D":"%s"}\n'
        return b"".join(line % base64.b64encode(sample) for sample in samples)
