import pytest

from ezmsg_pli import InputError
from ezmsg_pli.units.channels import Channel, is_signal, pick


@pytest.mark.parametrize(
    "label", ["Status", "STI 014", "STI101", "TRIGGER", "Marker0", "Sample Index", "nSeq", "trig_1"]
)
def test_bookkeeping_channels_are_not_signals(label):
    assert not is_signal(Channel(label))


@pytest.mark.parametrize("label", ["T7", "aVR", "Right AUX", "EXG Channel 0", "Triceps", "V1", "0"])
def test_electrodes_are(label):
    assert is_signal(Channel(label))
    assert not is_signal(Channel(label, type="stim"))


def test_channels_are_picked_by_name_in_any_case_or_by_index():
    channels = [Channel(label) for label in ("Fz", "Cz", "Status")]
    assert pick(channels, None) == [0, 1]
    assert pick(channels, ["cz", 0, -1]) == [0, 1, 2]
    with pytest.raises(InputError, match="Did you mean 'Status'"):
        pick(channels, ["Stats"])
    with pytest.raises(InputError, match="from 0 to 2"):
        pick(channels, [3])


@pytest.mark.parametrize("label", ["Index finger", "EMG_Index", "Left index", "ECG (ADC counts)"])
def test_a_finger_and_a_unit_are_no_counters(label):
    assert is_signal(Channel(label))
    assert not is_signal(Channel(label, type="index"))
