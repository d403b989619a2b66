import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, signal

import ezmsg_pli as pli
from ezmsg_pli.dsp.comb import Comb
from ezmsg_pli.dsp.following import Tuning
from ezmsg_pli.dsp.period_delay import period_delay
from ezmsg_pli.dsp.synthetic import biosignal
from tests.dsp.signals import amplitude, db, gain_of, pink, tone

PUBLISHED = {"mains_hz": 50, "keep_dc": False}


def published(x, **settings):
    return pli.clean(x, 2000, "comb", causal=True, **PUBLISHED, **settings)


def corner_hz(k):
    gain = gain_of("comb", 2000, 15, k=k, **PUBLISHED)
    return optimize.brentq(lambda hz: gain(hz) ** 2 - 0.5, 0, 25)


@pytest.mark.parametrize("k", [0, 0.5, 0.875, 0.95])
def test_at_a_whole_period_it_is_the_published_filter(k):
    x, delay = pink(2000, 3, 9), np.eye(41)
    expected = signal.lfilter(
        (1 + k) / 2 * (delay[0] - delay[40]), delay[0] - k * delay[40], x - x[0], 0
    )
    np.testing.assert_allclose(published(x, k=k), expected, atol=1e-9)


@pytest.mark.parametrize(("k", "hz"), [(0, 12.50), (0.5, 5.121), (0.875, 1.0595), (0.95, 0.408)])
def test_the_corner_is_the_published_one(k, hz):
    assert corner_hz(k) == pytest.approx(hz, abs=5e-4)
    assert (1 - k) * (1 - 0.36 * k) * 50 / 4 == pytest.approx(hz, rel=0.012)


def test_the_published_figures_at_k_0_875():
    assert 50 / (2 * corner_hz(0.875)) == pytest.approx(23, abs=0.7)
    assert db(gain_of("comb", 2000, 15, **PUBLISHED)(50.1)) == pytest.approx(-20.55, abs=0.005)
    step = np.concatenate([np.zeros((40, 1)), tone(50, 2000, 1, 0)])
    assert np.abs(published(step)[1040:1080]).max() == pytest.approx(0.033, abs=5e-4)


def test_the_published_ecg_test():
    ecg = biosignal("ecg", 2000, 6)
    hum = 1000 * tone(50, 2000, 6) * (np.arange(12_000)[:, None] >= 3000)
    high_pass = signal.butter(1, 1.0595, "highpass", fs=2000)
    wanted = signal.lfilter(*high_pass, ecg - ecg[0], axis=0)
    assert np.abs(published(ecg + hum) - published(ecg))[4000:].max() < 35  # settled in 0.5 s
    peaks = signal.find_peaks(ecg[6000:, 0], height=500, distance=1000)[0] + 6000
    error = np.abs(published(ecg + hum) - wanted)[peaks].max()
    average = signal.lfilter(np.ones(40) / 40, 1, ecg, axis=0)
    assert error < 5 < (ecg[peaks] - average[peaks + 20]).min() / 10


@pytest.mark.parametrize("keep_dc", [True, False])
@pytest.mark.parametrize(
    ("mains_hz", "fs"),
    [(60, 250), (60, 256), (60, 500), (60, 1000), (50, 128), (50.03, 2048), (60, 100), (60, 25)],
)
def test_every_notch_is_on_its_harmonic(mains_hz, fs, keep_dc):
    gain = gain_of("comb", fs, 40 if fs < 2000 else 10, mains_hz=mains_hz, keep_dc=keep_dc)
    lines = mains_hz * np.arange(1, max(fs / 2 // mains_hz, 1) + 1)
    assert db(gain(lines)).max() < -80
    assert gain(0.0) == pytest.approx(float(keep_dc), abs=1e-6)


def test_at_a_high_rate_the_harmonics_up_to_a_third_of_it_are_notched():
    gain = gain_of("comb", 30_000, 3, mains_hz=60.05)
    assert db(gain(60.05 * np.array([1, 2, 15, 100, 166]))).max() < -40


@given(st.floats(2, 130))
def test_the_delay_is_stable_at_any_period(period):
    assert np.abs(np.roots(period_delay(period).a)).max(initial=0) < 1


@pytest.mark.parametrize(("mains_hz", "fs"), [(50, 2000), (60, 250), (60, 500)])
def test_keep_dc_leaves_the_band_below_the_first_notch_flat(mains_hz, fs):
    gain = gain_of("comb", fs, 10, mains_hz=mains_hz)
    np.testing.assert_allclose(gain(np.array([0, 0.05, 0.5, 1, 2, 10, 30])), 1, atol=0.005)


def test_keep_dc_keeps_the_st_segment():
    ecg = biosignal("ecg", 500, 10)
    kept, lost = (
        pli.clean(ecg, 500, "comb", causal=True, mains_hz=60, keep_dc=k) for k in (True, False)
    )
    st_rows = signal.find_peaks(ecg[:-100, 0], height=500, distance=250)[0] + 45
    assert np.abs(kept - ecg)[st_rows].max() < 10 < np.abs(lost - ecg)[st_rows].mean()


def test_it_follows_the_detected_frequency():
    x = pink(500, 15) + sum(tone(59.4 * n, 500, 15) * 3 / n for n in (1, 2, 3, 4))
    y = pli.clean(x, 500, "comb", causal=True)[2500:]
    assert max(amplitude(y, 59.4 * n, 500) for n in (1, 2, 3, 4)) < 0.02


@pytest.mark.parametrize("fs", [200, 250, 2000, 30_000])
def test_retuning_across_a_whole_period_makes_no_click(fs):
    time = np.arange(8 * fs)[:, None] / fs
    wanted = 1e3 * np.sin(np.pi / 2 * np.minimum(time / 2, 1)) ** 2
    x, comb, parts = wanted + tone(50, fs, 8), Comb(fs, 1, 0.875, True), []
    for second, hz in enumerate([50, 50, 50, 50, 49.98, 50.02, 49.99, 50]):
        comb.retune(Tuning(hz))
        parts.append(comb.process(x[fs * second :][:fs].copy()))
    assert np.abs(np.concatenate(parts) - wanted)[4 * fs - 10 :].max() < 0.05


def test_without_keep_dc_no_offset_comes_or_goes_with_the_hum():
    x = 3e5 + pink(250, 10) + 3 * tone(50, 250, 10)
    assert np.abs(pli.clean(x, 250, "comb", causal=True, keep_dc=False)).max() < 15


def test_a_wired_line_that_lands_on_0_hz_is_left():
    x, comb = pink(50, 2), Comb(50, 1, 0.875, True)
    comb.retune(Tuning(50.0))
    np.testing.assert_array_equal(comb.process(x.copy()), x)
