"""The compiled firmware in simavr, between a stand-in chip and the real driver."""

import contextlib
import os
import shutil
import subprocess
import threading
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

import ezmsg_pli as pli
from ezmsg_pli.dsp.synthetic import biosignal, hum
from ezmsg_pli.io.ads1298.framing import packet, packets
from ezmsg_pli.io.ads1298.port import Port
from ezmsg_pli.io.ads1298.simulator.body import Body
from ezmsg_pli.io.ads1298.simulator.chip_model import ChipModel
from ezmsg_pli.io.ads1298.simulator.firmware import IntegerComb, PliFirmware
from ezmsg_pli.units.messages import LEAD_OFF
from tests.io.ads1298.support import UV_PER_COUNT, chip_frame, random_codes, read
from tests.support import ROOT, stream_through

MCUS = {"uno": "atmega328p", "mega": "atmega2560"}
TOOLS = {"avr-gcc": "gcc-avr", "gcc": "gcc", "make": "make"}
FILES = {
    "/usr/lib/avr/include/avr/io.h": "avr-libc",
    "/usr/share/arduino/hardware/arduino/avr/boards.txt": "arduino-core-avr",
    "/usr/include/simavr/sim_avr.h": "libsimavr-dev",
}
COMB_BOUND = 0.77
"""Counts: 1/2 from rounding the output, 1/4 from the cells at k = 0.96875, 1/64 from a shift."""


@pytest.fixture(scope="module")
def run_firmware(tmp_path_factory):
    missing = [package for tool, package in TOOLS.items() if not shutil.which(tool)]
    missing += [package for file, package in FILES.items() if not Path(file).exists()]
    if missing:
        reason = f"the firmware tool chain is missing: apt-get install {' '.join(missing)}"
        (pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip)(reason)
    folder = tmp_path_factory.mktemp("firmware")
    stand_in, source = folder / "stand_in", Path(__file__).with_name("stand_in.c")
    subprocess.run(["gcc", "-O2", source, "-lsimavr", "-o", stand_in], check=True)

    @contextlib.contextmanager
    def run(codes, board="uno", flags=0):
        """Gives {"port": …}, to which the stand-in's findings are added at the end."""
        build, frames = folder / board, folder / "frames"
        make = ["make", "-s", "-C", ROOT / "hardware/firmware", f"BOARD={board}", f"BUILD={build}"]
        subprocess.run(make, check=True)
        frames.write_bytes(b"".join(chip_frame(row, flags) for row in codes))
        command = [stand_in, MCUS[board], build / "firmware.elf", frames]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen(command, text=True, **pipes) as process:
            seen = {"port": next(s.split()[1] for s in process.stdout if s.startswith("port "))}
            yield seen
            lines = process.communicate(timeout=60)[0].splitlines()
        assert process.returncode == 0
        seen.update((name, int(value)) for name, value in map(str.split, lines))

    return run


def counts(received):
    return np.rint(received.data / UV_PER_COUNT).astype(int)


@pytest.mark.parametrize(("board", "frames"), [("uno", 5000), ("mega", 1000)])
def test_every_frame_arrives_right_to_the_count(run_firmware, board, frames):
    codes = random_codes(frames)
    assert {2**23 - 1, -(2**23), -1} <= set(codes.flat)
    with run_firmware(codes, board, flags=0x0400) as seen:
        received = read(seen["port"], frames, fs_hz=1000)
    np.testing.assert_array_equal(counts(received), codes)
    assert received.statuses[-1].lost_samples == 0
    assert received.messages[-1].attrs[LEAD_OFF] == {"ch3": ("ch3+",)}
    assert (seen["missed"], seen["converting"], seen["baud"]) == (0, 0, 1_000_000)


@pytest.mark.parametrize(("mains_hz", "delay", "shift"), [(50, 20, 3), (60, 50, 5)])
def test_its_comb_agrees_with_the_comb_unit(run_firmware, mains_hz, delay, shift):
    k, offsets_uv = 1 - 2**-shift, np.linspace(-300e3, 300e3, 8)
    microvolts = biosignal("ecg", 1000, 2.5, 8) + hum(1000, 2.5, 8, mains_hz, 1000) + offsets_uv
    codes = np.rint(microvolts / UV_PER_COUNT).astype(np.int32)
    with run_firmware(codes) as seen:
        settings = {"fs_hz": 1000, "board_comb_hz": mains_hz, "board_comb_k": k}
        combed = counts(read(seen["port"], len(codes), **settings))
    unit = pli.HighQCombTransformer(mains_hz=1000 / delay, k=k, keep_dc=False)
    assert np.abs(combed - stream_through(unit, codes, 1000, 500)).max() <= COMB_BOUND
    np.testing.assert_array_equal(combed, IntegerComb(delay, shift).apply(codes, 0))
    assert seen["missed"] == 0
    assert seen["spare_bytes"] >= 32, "the stack is about to reach the comb's memory"


def test_its_comb_clips_and_never_wraps(run_firmware):
    codes = random_codes(1000).astype(np.int32)
    codes[500:] = np.where(np.arange(500) // 130 % 2, 2**23 - 1, -(2**23))[:, None]
    with run_firmware(codes) as seen:
        combed = counts(read(seen["port"], len(codes), fs_hz=500, board_comb_hz=50))
    comb = np.r_[1, np.zeros(9), -1] * 1.875 / 2, np.r_[1, np.zeros(9), -0.875]
    exact = lfilter(*comb, codes - codes[0], axis=0)
    assert np.abs(exact).max() > 2**23
    assert np.abs(combed - exact.clip(-(2**23), 2**23 - 1)).max() <= COMB_BOUND


def test_frames_that_it_is_too_slow_for_are_counted_and_never_mixed(run_firmware):
    codes = random_codes(1500)
    with run_firmware(codes) as seen:
        received = read(seen["port"], fs_hz=4000, baud=2_000_000)
    assert received.statuses[-1].lost_samples > 0
    np.testing.assert_array_equal(counts(received), codes[received.numbers])


def test_it_answers_as_the_simulated_board_does(run_firmware):
    damaged = bytearray(packet(b"I", b"\x01"))
    damaged[-1] ^= 1
    requests = [
        b"\xa5\xa5noise" + bytes(damaged) + packet(b"I", b"\x02"),
        packet(b"W", b"\x03\x01\x85\x05\x10\x00\x00"),
        packet(b"R", b"\x04\x00\x01\x05"),
        packet(b"W", b"\x05\x01"),
        packet(b"S", b"\x06\x09\x00\x00\x03"),
        packet(b"S", b"\x07\x08\x33\x00\x03"),
        packet(b"?", b"\x08"),
        packet(b"X", b"\x09"),
    ]
    simulated = PliFirmware(ChipModel(0x92, Body()))

    def whole(data):
        return next(((data[:end], end) for _, _, end in packets(data)), None)

    with run_firmware([]) as seen:
        port = Port(seen["port"], 1_000_000, threading.Event())
        for request in requests:
            port.write(request)
            assert port.wait_for(whole, 60) == simulated.receive(request)
        port.close()
