"""The simulated chip and body, apart from any port."""

import numpy as np
import pytest

from ezmsg_pli import InputError
from ezmsg_pli.io.ads1298.chip import Register
from ezmsg_pli.io.ads1298.simulator import SimulatedBoard
from ezmsg_pli.io.ads1298.simulator.board import FIRMWARES
from ezmsg_pli.io.ads1298.simulator.body import ELECTRODES, Body
from ezmsg_pli.io.ads1298.simulator.chip_model import ChipModel


def converting(clock_error=0.0, **registers):
    chip = ChipModel(0x92, Body(), clock_error)
    chip.continuous = False
    for name, value in registers.items():
        chip.write(Register[name], value)
    chip.start()
    chip.continuous = True
    return chip


def test_after_power_up_the_registers_are_out_of_reach():
    chip = ChipModel(0x92, Body())
    chip.write(Register.CONFIG1, 0x85)
    assert chip.read(Register.ID) == 0
    chip.continuous = False
    assert (chip.read(Register.ID), chip.read(Register.CONFIG1)) == (0x92, 0x06)


@pytest.mark.parametrize(("config1", "error", "count"), [(0x06, 0, 250), (0x85, 0.01, 1010)])
def test_the_rate_follows_config1_and_the_oscillator(config1, error, count):
    chip = converting(error, CONFIG1=config1)
    assert sum(len(chip.run(0.1)) for _ in range(10)) + len(chip.run(1e-6)) == count


def test_one_millivolt_is_20972_counts_at_gain_6():
    words = converting(CONFIG2=0x10, CONFIG3=0xC0, CH1SET=0x05, CH2SET=0x85).run(1)
    assert set(words[:, 0]) == {0xC00000}
    assert set(words[:, 1]) == {20972, -20972}
    assert set(words[:, 2]) == {0}


def test_a_loose_electrode_alone_picks_up_far_more_hum():
    firm, loose, no_hum = Body(), Body(), Body(hum_uv=0)
    loose.loose.add("V3")
    ecg = no_hum.next(500)
    ratio = (loose.next(500) - ecg).std(axis=0) / (firm.next(500) - ecg).std(axis=0)
    np.testing.assert_allclose(ratio, [20 if name == "V3" else 1 for name in ELECTRODES])


@pytest.mark.parametrize("protocol", FIRMWARES)
def test_no_bytes_from_a_client_can_break_a_board(protocol):
    firmware, rng = FIRMWARES[protocol](ChipModel(0x3E, Body())), np.random.default_rng(0)
    firmware.receive(b"jsonlines\n[1]\n" + b'{"COMMAND":"wreg","PARAMETERS":[99,"x"]}\n')
    for _ in range(100):
        firmware.receive(rng.bytes(40))
        firmware.run(0.004)
    assert len(firmware._unread) <= 1024


@pytest.mark.parametrize(
    "arguments",
    [{"protocol": "x"}, {"chip": "ADS1"}, {"chip": 256}, {"clock_error": 1}, {"drop_share": 2}],
)
def test_impossible_boards_are_refused(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        SimulatedBoard(**arguments)
