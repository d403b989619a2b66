import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal

from ezmsg_pli.dsp.synthetic import Biosignal, Hum, biosignal, hum


@given(st.sampled_from(["ecg", "eeg", "emg", "ppg", "hum"]), st.integers(1, 299))
def test_samples_do_not_depend_on_how_many_are_asked_for(kind, cut):
    whole, parts = (Hum(250, 3) if kind == "hum" else Biosignal(kind, 250, 3) for _ in range(2))
    assert_allclose(np.vstack([parts.next(cut), parts.next(300 - cut)]), whole.next(300), atol=1e-8)


def test_ecg_beats_72_times_a_minute_and_obeys_einthoven():
    ecg = biosignal("ecg", 500, 60, 12)
    assert len(signal.find_peaks(ecg[:, 1], height=600, distance=100)[0]) == pytest.approx(
        72, abs=2
    )
    assert_allclose(ecg[:, 0] + ecg[:, 2], ecg[:, 1], atol=1e-9)


def test_hum_has_its_frequency_size_and_third_harmonic():
    hz, power = signal.welch(
        hum(1000, 20, 1, 60, 100)[:, 0], 1000, "flattop", 2000, scaling="spectrum"
    )
    amplitude = np.sqrt(2 * power)
    assert hz[amplitude.argmax()] == 60
    assert 68 < amplitude.max() < 132
    assert 9 < amplitude[hz == 180][0] < 21
