import numpy as np
import pytest
from ezmsg.util.messages.axisarray import AxisArray

from ezmsg_pli import InputError, LimbLeadsTransformer
from ezmsg_pli.units.channels import Channel
from ezmsg_pli.units.messages import LEAD_OFF, StreamInfo, channel_axis, channels_of, signal_message
from tests.support import message

SIX = ["I", "II", "III", "aVR", "aVL", "aVF"]


def labels(output):
    return [channel.label for channel in channels_of(output)]


def test_the_leads_are_those_that_the_electrodes_define():
    ra, la, ll, v1 = np.random.default_rng(0).normal(size=(4, 100))
    given = message(np.c_[la - ra, ll - ra, v1], 500, 3.0, ["I", "II", "V1"], note="kept")
    before = given.data.copy()
    output = LimbLeadsTransformer()(given)
    augmented = ra - (la + ll) / 2, la - (ra + ll) / 2, ll - (ra + la) / 2
    np.testing.assert_allclose(output.data.T, [la - ra, ll - ra, ll - la, *augmented, v1])
    assert labels(output) == [*SIX, "V1"]
    assert (output.axes["time"].offset, output.attrs) == (3.0, {"note": "kept"})
    np.testing.assert_array_equal(given.data, before)
    assert labels(given) == ["I", "II", "V1"]


@pytest.mark.parametrize(("given", "made"), [("f4", "f4"), ("i2", "f8"), ("u1", "f8")])
@pytest.mark.parametrize("count", [0, 1, 5])
def test_any_layout_type_and_length(given, made, count):
    data = np.tile(np.array([[200], [100]], given), count)
    axes = {"time": AxisArray.TimeAxis(500)}
    output = LimbLeadsTransformer(lead_i=0, lead_ii=1)(AxisArray(data, ["ch", "time"], axes))
    assert output.data.dtype == made
    np.testing.assert_array_equal(
        output.data.T, np.tile([200, 100, -100, -150, 150, 0], (count, 1))
    )
    assert labels(output) == ["ch0", "ch1", *SIX[2:]]


def test_units_types_and_lead_off_flags_carry_over():
    axis = channel_axis([Channel("I", "uV", "E"), Channel("II", "uV", "E"), Channel("T")])
    flags = {LEAD_OFF: {"II": ("LL",)}}
    given = signal_message(np.zeros((3, 3)), 500, 0, axis, StreamInfo("x"), flags)
    output = LimbLeadsTransformer()(given)
    assert channels_of(output) == (*((name, "uV", "E") for name in SIX), ("T", "", ""))
    assert output.attrs[LEAD_OFF] == dict.fromkeys(SIX[1:], ("LL",))
    assert given.attrs[LEAD_OFF] == {"II": ("LL",)}


def test_a_measured_lead_is_kept_and_a_change_of_channels_is_followed():
    transformer = LimbLeadsTransformer()
    output = transformer(message([[1.0, 2, 9]], 500, labels=["i", "ii", "AVR"]))
    assert labels(output) == ["i", "ii", "III", "aVL", "aVF", "AVR"]
    assert output.data.tolist() == [[1, 2, 1, 0, 1.5, 9]]
    output = transformer(message([[9.0, 2, 1]], 500, labels=["V1", "II", "I"]))
    assert output.data.tolist() == [[9, 2, 1, 1, -1.5, 0, 1.5]]


def test_a_nan_stays_in_its_sample():
    output = LimbLeadsTransformer()(message([[np.nan, 1], [1, 1]], 500, labels=SIX[:2]))
    assert np.isnan(output.data).tolist() == [[True, False, True, True, True, True], [False] * 6]


@pytest.mark.parametrize(
    ("channels", "settings", "text"),
    [
        ([("MLII",), ("V5",)], {}, "lead_i: there is no channel 'I'"),
        ([("I",), ("I",), ("II",)], {}, "2 have that name"),
        ([("I",), ("II",)], {"lead_ii": 0}, "another channel"),
        ([("I", "mV"), ("II", "uV")], {}, "in mV"),
    ],
)
def test_leads_that_cannot_be_told_are_refused(channels, settings, text):
    axis = channel_axis([Channel(*channel) for channel in channels])
    given = signal_message(np.zeros((1, len(channels))), 500, 0, axis, StreamInfo("x"))
    with pytest.raises(InputError, match=text):
        LimbLeadsTransformer(**settings)(given)
