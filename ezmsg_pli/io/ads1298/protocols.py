"""The conversation with each kind of board: greet it, set it up, start it and stop it."""

from __future__ import annotations

import itertools
import json
import logging
import math
import re
import struct
import time
from abc import ABC, abstractmethod
from typing import Any, ClassVar

from ...errors import InputError, PliError
from . import chip as bits
from .chip import Chip, Register
from .framing import (
    PROTOCOL_VERSION,
    CytonDecoder,
    Decoder,
    HackEegDecoder,
    PliDecoder,
    packet,
    packets,
)
from .plan import Plan, verify
from .port import Port
from .settings import COMB_SHIFTS

log = logging.getLogger(__name__)

BOOT_S = 6.0
"""Opening the port resets an Arduino, whose boot loader and chip then take up to 3 s."""
GREETING_INTERVAL_S = 0.5
REPLY_S = 1.0
ATTEMPTS = 5
REFERENCE_SETTLING_S = 0.15


class Protocol(ABC):
    BAUD: ClassVar[int]
    NATIVE_USB: ClassVar[bool] = False
    """The baud rate means nothing to the board."""
    NAME: ClassVar[str]

    def __init__(self, port: Port) -> None:
        self.port = port

    @staticmethod
    @abstractmethod
    def decoder(chip: Chip, fs: float) -> Decoder: ...

    @abstractmethod
    def _greet(self) -> int | None:
        """One attempt to stop whatever the board is doing and read its chip's ID."""

    @abstractmethod
    def start(self, plan: Plan) -> None:
        """Set the chip up, check that it took, and start the frames."""

    @abstractmethod
    def stop(self) -> None:
        """Tell the board to stop, without waiting."""

    @classmethod
    def transit_s(cls, decoder: Decoder, baud: int) -> float:
        """How long one frame takes on the line, at 10 bits a byte."""
        return 0.0 if cls.NATIVE_USB else 10 * decoder.size / baud

    @classmethod
    def check_line(cls, chip: Chip, fs: int, baud: int) -> None:
        """Refuse a rate whose frames don't fit through the line."""
        frame_bits = cls.transit_s(cls.decoder(chip, fs), 1) * (1 + bits.CLOCK_TOLERANCE)
        if fs * frame_bits <= baud:
            return
        fitting = [rate for rate in chip.rates_hz if rate * frame_bits <= baud]
        lower = f"Lower fs_hz to {fitting[-1]}, or raise" if fitting else "Raise"
        raise InputError(
            f"fs_hz = {fs} needs {math.ceil(fs * frame_bits)} baud, and the line has {baud}. "
            f"{lower} `baud` both here and in the board's firmware."
        )

    def identify(self) -> Chip:
        deadline = time.monotonic() + BOOT_S
        while (chip_id := self._greet()) is None:
            if time.monotonic() > deadline:
                raise self._no_answer()
        chip = bits.identify(chip_id)
        if chip is not None:
            return chip
        if chip_id in (0x00, 0xFF):
            raise PliError(
                f"The board on {self.port.name} answers, but its chip doesn't (ID "
                f"0x{chip_id:02X}). Check the chip's supplies, its PWDN, RESET and CLKSEL pins, "
                "and the SPI wires."
            )
        raise PliError(
            f"The chip on {self.port.name} has the ID 0x{chip_id:02X}, so it is no ADS1294, "
            "ADS1296, ADS1298 (or R version) or ADS1299. If it is one, check the SPI wires."
        )

    def _no_answer(self) -> PliError:
        port = self.port
        if port.heard:
            return PliError(
                f"The board on {port.name} doesn't answer as {self.NAME} does at {port.baud} "
                "baud. Check `protocol` (pli, hackeeg or cyton) and `baud`."
            )
        return PliError(
            f"The board on {port.name} is silent. Check that it has power and runs {self.NAME} "
            "(or set `protocol` to pli, hackeeg or cyton), and that `port` and `baud` are right."
        )


class PliProtocol(Protocol):
    """See docs/serial-protocol.md."""

    BAUD, NAME = 1_000_000, "this project's firmware"

    def __init__(self, port: Port) -> None:
        super().__init__(port)
        self._tags = itertools.cycle(range(256))
        self._comb_cells = 0

    @staticmethod
    def decoder(chip: Chip, fs: float) -> Decoder:
        return PliDecoder(chip.frame_bytes)

    def _greet(self) -> int | None:
        reply = self._try(b"I", b"", GREETING_INTERVAL_S)
        if reply is None:
            return None
        if len(reply) != 4 or reply[0] != PROTOCOL_VERSION:
            raise PliError(
                f"The board on {self.port.name} speaks another version of the protocol than "
                f"{PROTOCOL_VERSION}. Flash it with the firmware that came with this package."
            )
        self._comb_cells = int.from_bytes(reply[2:], "little")
        return reply[1]

    def start(self, plan: Plan) -> None:
        comb, wanted = self._comb(plan), plan.registers()
        self._ask(b"W", bytes(itertools.chain.from_iterable(wanted.items())))
        self.port.pause(REFERENCE_SETTLING_S)
        verify(wanted, dict(zip(wanted, self._ask(b"R", bytes(wanted)), strict=False)))
        self._ask(b"S", struct.pack("<BHB", plan.chip.channels, *comb))

    def stop(self) -> None:
        self.port.write(packet(b"X", bytes([next(self._tags)])))

    def _comb(self, plan: Plan) -> tuple[int, int]:
        """Its delay, which is the fewest samples that span whole mains periods, and its shift."""
        mains_hz, fs = plan.settings.board_comb_hz, plan.settings.rate_hz
        delay = fs // math.gcd(fs, mains_hz) if mains_hz else 0
        if delay * plan.chip.channels > self._comb_cells:
            raise InputError(
                f"board_comb_hz = {mains_hz} at {fs} S/s needs memory for "
                f"{delay * plan.chip.channels} values, and the board has {self._comb_cells}. "
                "Lower fs_hz, or use the `comb` node."
            )
        return delay, COMB_SHIFTS[plan.settings.board_comb_k]

    def _ask(self, kind: bytes, arguments: bytes) -> bytes:
        for _ in range(ATTEMPTS):
            if (reply := self._try(kind, arguments, REPLY_S)) is not None:
                return reply
        raise self._no_answer()

    def _try(self, kind: bytes, arguments: bytes, timeout_s: float) -> bytes | None:
        tag = bytes([next(self._tags)])

        def find(data: bytes) -> tuple[bytes, int] | None:
            for found, payload, end in packets(data):
                if payload[:1] == tag and found == kind.lower():
                    return payload[1:], end
                if payload[:1] == tag and found == b"!":
                    raise PliError(
                        f"The board on {self.port.name} refused the command {kind.decode()}. "
                        "Flash it with the firmware that came with this package."
                    )
            return None

        self.port.write(packet(kind, tag + arguments))
        return self.port.wait_for(find, timeout_s)


class HackEegProtocol(Protocol):
    """Firmware v0.3: commands and replies in JSON Lines, samples in MessagePack."""

    BAUD, NATIVE_USB, NAME = 115_200, True, "HackEEG's firmware"
    _REPLY = re.compile(rb'\{"STATUS_CODE":[ -~]*\}\r?\n')
    _DRAIN_S = 0.2

    @staticmethod
    def decoder(chip: Chip, fs: float) -> Decoder:
        return HackEegDecoder(chip.frame_bytes, fs)

    def _greet(self) -> int | None:
        # The board may be in text or in JSON mode, and refuses the line meant for the other.
        self.port.write(b"\njsonlines\n")
        self.stop()
        self.port.discard(self._DRAIN_S)
        self._send("rreg", Register.ID)
        while (reply := self._reply(GREETING_INTERVAL_S)) is not None:
            if isinstance(reply.get("DATA"), int):
                return int(reply["DATA"])
        return None

    def start(self, plan: Plan) -> None:
        wanted = plan.registers()
        for register, value in wanted.items():
            self._ask("wreg", register, value)
        self.port.pause(REFERENCE_SETTLING_S)
        verify(wanted, {register: self._ask("rreg", register) for register in wanted})
        for command in ("messagepack", "start", "rdatac"):
            self._ask(command)

    def stop(self) -> None:
        self._send("sdatac")
        self._send("stop")

    def _send(self, command: str, *parameters: int) -> None:
        request = {"COMMAND": command, "PARAMETERS": [int(value) for value in parameters]}
        self.port.write(json.dumps(request, separators=(",", ":")).encode() + b"\n")

    def _reply(self, timeout_s: float) -> dict[str, Any] | None:
        def find(data: bytes) -> tuple[dict[str, Any], int] | None:
            match = self._REPLY.search(data)
            try:
                return (json.loads(match[0]), match.end()) if match else None
            except ValueError:
                return None

        return self.port.wait_for(find, timeout_s)

    def _ask(self, command: str, *parameters: int) -> Any:
        self._send(command, *parameters)
        reply = self._reply(ATTEMPTS * REPLY_S)
        if reply is None:
            raise self._no_answer()
        if reply["STATUS_CODE"] != 200:
            raise PliError(
                f"The HackEEG on {self.port.name} refused `{command}` "
                f"({reply.get('STATUS_TEXT')}). Reset it, and check that its firmware is v0.3."
            )
        return reply.get("DATA")


class CytonProtocol(Protocol):
    """Firmware v2 and v3. It sets the registers itself, from one-letter commands."""

    BAUD, NAME = 115_200, "the Cyton's firmware"
    _DRAIN_S = 0.2
    _REPLY_S = 4.0
    """A reset takes a second, and the register dump crosses the radio line by line."""

    @staticmethod
    def decoder(chip: Chip, fs: float) -> Decoder:
        return CytonDecoder()

    def _greet(self) -> int | None:
        self.stop()
        self.port.discard(self._DRAIN_S)
        banner = self._try("v") or ""
        if "Failure" in banner:
            raise PliError(
                f"The dongle on {self.port.name} can't reach its Cyton. Switch the board to PC "
                "and the dongle to GPIO_6, and check the battery."
            )
        match = re.search(r"ADS1299 Device ID: 0x([0-9A-Fa-f]{1,2})", banner)
        if match is None:
            return None
        if "Firmware" not in banner:
            raise PliError(f"The Cyton on {self.port.name} has firmware v1. Update it to v3.")
        if "Daisy" in banner:
            log.warning("The Cyton's Daisy module is not read: only channels 1 to 8 are.")
            self._ask("c")
        return int(match[1], 16)

    def start(self, plan: Plan) -> None:
        if plan.settings.test_signal:
            self._ask("-")
        wanted = plan.channel_registers()
        for number, (register, value) in enumerate(wanted.items(), 1):
            used = not value & bits.POWER_DOWN
            bias, srb2 = used and plan.settings.right_leg_drive, used and plan.shared_reference
            wanted[register] |= bits.SRB2 * srb2
            self._ask(f"x{number}{not used:d}{value >> 4 & 7}{value & 7}{bias:d}{srb2:d}0X")
        dump = self._ask("?").partition("LIS3DH")[0]
        rows = re.findall(r"^CH([1-8])SET, \w\w, ([0-9A-Fa-f]{2}),", dump, re.MULTILINE)
        verify(wanted, {Register[f"CH{number}SET"]: int(value, 16) for number, value in rows})
        self.port.write(b"b")

    def stop(self) -> None:
        self.port.write(b"s")

    def _try(self, command: str) -> str | None:
        def find(data: bytes) -> tuple[str, int] | None:
            text, end, _ = data.partition(b"$$$")
            return (text.decode("ascii", "replace"), len(text) + len(end)) if end else None

        self.port.write(command.encode())
        return self.port.wait_for(find, self._REPLY_S)

    def _ask(self, command: str) -> str:
        reply = self._try(command)
        if reply is None:
            raise self._no_answer()
        if "Failure" in reply:
            raise PliError(
                f"The Cyton on {self.port.name} refused `{command}` ({reply.strip()}). "
                "Move it nearer to its dongle, and switch it off and on."
            )
        return reply


PROTOCOLS: dict[str, type[Protocol]] = {
    "pli": PliProtocol,
    "hackeeg": HackEegProtocol,
    "cyton": CytonProtocol,
}
