"""The ADS129x and ADS1299 converters, from TI's data sheets SBAS459 and SBAS499."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

FULL_SCALE = 2**23 - 1
STATUS_MARK = 0xC
"""The top four bits of every frame's status word."""
CLOCK_TOLERANCE = 0.03
"""The internal oscillator is within 2.5 % of its nominal rate over the temperature range."""
ALL_RATES_HZ = (250, 500, 1000, 2000, 4000, 8000, 16000, 32000)


class Register(IntEnum):
    ID = 0x00
    CONFIG1 = 0x01
    CONFIG2 = 0x02
    CONFIG3 = 0x03
    LOFF = 0x04
    CH1SET = 0x05
    CH2SET = 0x06
    CH3SET = 0x07
    CH4SET = 0x08
    CH5SET = 0x09
    CH6SET = 0x0A
    CH7SET = 0x0B
    CH8SET = 0x0C
    RLD_SENSP = 0x0D
    RLD_SENSN = 0x0E
    LOFF_SENSP = 0x0F
    LOFF_SENSN = 0x10
    LOFF_FLIP = 0x11
    LOFF_STATP = 0x12
    LOFF_STATN = 0x13
    GPIO = 0x14
    MISC1 = 0x15  # PACE on the ADS129x
    RESP = 0x16
    CONFIG4 = 0x17
    WCT1 = 0x18
    WCT2 = 0x19


HIGH_RESOLUTION = 0x80  # CONFIG1, ADS129x only
INTERNAL_TEST = 0x10  # CONFIG2
REFERENCE_ON, REFERENCE_4V, RLD_MID_SUPPLY, RLD_ON = 0x80, 0x20, 0x08, 0x04  # CONFIG3
POWER_DOWN, SRB2 = 0x80, 0x08  # CHnSET; SRB2 on the ADS1299 only
ELECTRODE_INPUT, SHORTED_INPUT, TEST_INPUT = 0, 1, 5  # CHnSET bits 2:0
SRB1 = 0x20  # MISC1, ADS1299 only
COMPARATORS_ON = 0x02  # CONFIG4
WCT_A_ON, WCT_B_ON, WCT_C_ON = 0x08, 0x40, 0x80  # WCT1, WCT2, WCT2


@dataclass(frozen=True)
class Chip:
    name: str
    channels: int
    is_1299: bool = False

    @property
    def gains(self) -> tuple[int, ...]:
        """In the order of their register codes."""
        return (1, 2, 4, 6, 8, 12, 24) if self.is_1299 else (6, 1, 2, 3, 4, 8, 12)

    @property
    def rates_hz(self) -> tuple[int, ...]:
        return ALL_RATES_HZ[:-1] if self.is_1299 else ALL_RATES_HZ

    @property
    def reference_uv(self) -> float:
        return 4.5e6 if self.is_1299 else 2.4e6

    @property
    def frame_bytes(self) -> int:
        return 3 + 3 * self.channels


CHIPS = {
    0x90: Chip("ADS1294", 4),
    0x91: Chip("ADS1296", 6),
    0x92: Chip("ADS1298", 8),
    0xD0: Chip("ADS1294R", 4),
    0xD1: Chip("ADS1296R", 6),
    0xD2: Chip("ADS1298R", 8),
    0x3C: Chip("ADS1299-4", 4, is_1299=True),
    0x3D: Chip("ADS1299-6", 6, is_1299=True),
    0x3E: Chip("ADS1299", 8, is_1299=True),
}
"""By the value of the ID register."""


def identify(chip_id: int) -> Chip | None:
    """The chip with this ID. The top three bits of an ADS1299's are its revision."""
    as_1299 = CHIPS.get(0x20 | chip_id & 0x1F)
    return CHIPS.get(chip_id, as_1299)
