"""Settings that are made in Python are read as those of a graph file are."""

import numpy as np
import pytest

import ezmsg_pli as pli


@pytest.mark.parametrize(
    ("kind", "name", "given", "read"),
    [
        (pli.FFTSubtractorSettings, "window", "Hann", "hann"),
        (pli.QualityGateSettings, "action", "Hold", "hold"),
        (pli.AdaptiveCancellerSettings, "algorithm", "RLS", "rls"),
        (pli.AdaptiveCancellerSettings, "reference_channels", np.array([1, 2]), [1, 2]),
        (pli.AutoCancellerSettings, "mains_hz", np.array(50.0), 50.0),
        (pli.BiquadNotchSettings, "channels", np.int64(1), [1]),
        (pli.BiquadNotchSettings, "channels", "Cz", ["Cz"]),
        (pli.BiquadNotchSettings, "channels", range(2), [0, 1]),
        (pli.SyntheticSettings, "signal", "EEG", "eeg"),
    ],
)
def test_other_spellings_are_understood(kind, name, given, read):
    value = getattr(kind(**{name: given}), name)
    assert value == read and type(value) is type(read)


@pytest.mark.parametrize(
    ("kind", "name", "given"),
    [
        (pli.HighQCombSettings, "keep_dc", "no"),
        (pli.HighQCombSettings, "mains_hz", True),
        (pli.AdaptiveCancellerSettings, "taps", 2.5),
        (pli.QualityGateSettings, "bridge_samples", 1.5),
        (pli.QualityGateSettings, "window_s", None),
        (pli.AutoCancellerSettings, "lookahead_s", "1"),
        (pli.BiquadNotchSettings, "channels", [True, False, True]),
        (pli.BiquadNotchSettings, "channels", slice(2)),
    ],
)
def test_a_value_of_the_wrong_type_is_refused_by_name(kind, name, given):
    with pytest.raises(pli.InputError, match=f"^{name} = .* it must be"):
        kind(**{name: given})
