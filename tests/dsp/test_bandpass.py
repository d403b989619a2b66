import numpy as np
import pytest
from scipy import signal

import ezmsg_pli as pli
from tests.dsp.signals import gain_of, pink, tone

BANDS = [
    ({"low_hz": 1, "high_hz": 40}, ([1, 40], "bandpass")),
    ({"low_hz": 2}, (2, "highpass")),
    ({"high_hz": 30}, (30, "lowpass")),
]


@pytest.mark.parametrize("order", [1, 4, 7])
@pytest.mark.parametrize(("edges", "design"), BANDS)
def test_it_is_scipys_butterworth(edges, design, order):
    x, sos = pink(250, 60, 9), signal.butter(order, *design, fs=250, output="sos")
    expected, _ = signal.sosfilt(sos, x, axis=0, zi=signal.sosfilt_zi(sos)[:, :, None] * x[0])
    live = pli.clean(x, 250, "bandpass", causal=True, order=order, **edges)
    np.testing.assert_allclose(live, expected, atol=1e-9)
    difference = pli.clean(x, 250, "bandpass", order=order, **edges) - signal.sosfiltfilt(sos, x, 0)
    assert np.abs(difference[5000:-5000]).max() < 1e-8


@pytest.mark.parametrize(
    ("preset", "edges"),
    {"ecg": (0.5, 40), "eeg": (0.5, 45), "emg": (20, 450), "ppg": (0.5, 8)}.items(),
)
def test_a_preset_is_3_db_down_at_its_edges(preset, edges):
    gain = gain_of("bandpass", 1000, preset=preset)
    np.testing.assert_allclose(gain(np.array(edges)), 0.5**0.5, atol=1e-5)


def test_an_edge_that_is_given_overrules_the_preset():
    gain = gain_of("bandpass", 100, preset="ppg", high_hz=5)
    np.testing.assert_allclose(gain(np.array([0.5, 5])), 0.5**0.5, atol=1e-5)


def test_a_presets_edge_beyond_nyquist_is_left_out():
    assert gain_of("bandpass", 500, preset="emg")(245) == pytest.approx(1)


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({}, "low_hz, high_hz or a preset"),
        ({"high_hz": 125}, "high_hz = 125.*below 125"),
        ({"low_hz": 200}, "low_hz = 200.*below 125"),
        ({"low_hz": 30, "high_hz": 3}, "low_hz = 30.*below high_hz"),
        ({"preset": "emg", "high_hz": 10}, "high_hz = 10.*above the preset's"),
        ({"preset": "ekg"}, "preset.*ecg"),
        ({"preset": "ecg", "order": 0}, "order"),
    ],
)
def test_a_band_that_cant_work_is_refused(settings, said):
    with pytest.raises(pli.InputError, match=said):
        pli.clean(pink(250, 1), 250, "bandpass", **settings)


def test_a_very_low_edge_is_stable_at_a_high_rate():
    x = tone(10, 30_000, 10, 0)
    y = pli.clean(x + 3e5, 30_000, "bandpass", causal=True, low_hz=0.05, high_hz=7500)
    assert np.abs(y - x).max() < 0.03


def test_an_electrode_that_returns_at_another_offset_does_not_ring():
    x = tone(10, 250, 10, 0)
    x[1000:1500], x[1500:] = np.nan, x[1500:] + 3e5
    assert np.nanmax(np.abs(pli.clean(x, 250, "bandpass", causal=True, preset="eeg"))) < 1.3
