import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, signal

import ezmsg_pli as pli
from ezmsg_pli.dsp.following import Tuning
from ezmsg_pli.dsp.notch import Notch
from tests.dsp.signals import amplitude, db, gain_of, pink, tone
from tests.support import DATA, needs_data


def scipy_cascade(mains_hz, q, harmonics, fs):
    orders = range(1, harmonics + 1)
    return np.array([np.concatenate(signal.iirnotch(mains_hz * n, q * n, fs)) for n in orders])


@given(st.floats(45, 65), st.floats(5, 80), st.integers(1, 4), st.floats(550, 30_000))
def test_live_it_is_scipys_notch(mains_hz, q, harmonics, fs):
    x = pink(1000, 2, 9)
    y = pli.clean(x, fs, "notch", causal=True, mains_hz=mains_hz, q=q, harmonics=harmonics)
    expected = signal.sosfilt(scipy_cascade(mains_hz, q, harmonics, fs), x - x[0], axis=0) + x[0]
    np.testing.assert_allclose(y, expected, atol=1e-9)


def test_offline_it_is_scipys_forward_and_backward():
    x = pink(500, 20, 2)
    y = pli.clean(x, 500, "notch", mains_hz=60, harmonics=2)
    expected = signal.sosfiltfilt(scipy_cascade(60, 30, 2, 500), x, axis=0)
    np.testing.assert_allclose(y[2000:-2000], expected[2000:-2000], atol=1e-8)


def test_q_30_at_60_hz_is_2_hz_wide():
    gain = gain_of("notch", 500, mains_hz=60)
    low, high = (optimize.brentq(lambda hz: gain(hz) ** 2 - 0.5, 60, end) for end in (50, 70))
    assert high - low == pytest.approx(2, abs=1e-6)
    assert gain(60) < 1e-9 and gain(120) > 0.999


@pytest.mark.parametrize(
    ("mains_hz", "fs", "lands_hz"), [(60, 100, 40), (60, 25, 10), (50, 100, 50), (50, 64, 14)]
)
def test_a_folded_line_is_notched_where_it_lands(mains_hz, fs, lands_hz):
    gain = gain_of("notch", fs, mains_hz=mains_hz)
    assert gain(lands_hz) < 1e-9 and gain(1.0) > 0.99


def test_harmonics_that_share_a_place_or_land_on_0_hz_are_left_out():
    gain, once = (gain_of("notch", 200, mains_hz=50, harmonics=n) for n in (5, 2))
    np.testing.assert_allclose(gain(np.arange(100.0)), once(np.arange(100.0)))


def test_a_harmonic_that_folds_into_the_bodys_band_is_announced(caplog):
    pli.clean(pink(250, 1), 250, "notch", mains_hz=60, harmonics=4)
    assert "harmonic 4 is notched at 10 Hz" in caplog.text


@pytest.mark.parametrize("method", ["notch", "comb"])
@pytest.mark.parametrize("fs", [25, 50])
def test_a_line_on_0_hz_is_refused(method, fs):
    with pytest.raises(pli.InputError, match="folds onto 0 Hz"):
        pli.clean(pink(fs, 5), fs, method, mains_hz=50)


def test_a_notch_wider_than_the_band_is_refused():
    with pytest.raises(pli.InputError, match=r"q = 2.*above 4.8 at 25 S/s"):
        pli.clean(pink(25, 5), 25, "notch", mains_hz=60, q=2)


def test_a_stream_too_slow_to_show_hum_passes():
    np.testing.assert_array_equal(pli.clean(pink(1, 100), 1, "notch"), pink(1, 100))


def test_only_confirmed_harmonics_are_notched():
    wanted = pink(1000, 12)
    x = wanted + 3 * tone(50.3, 1000, 12) + tone(150.9, 1000, 12)
    y = pli.clean(x, 1000, "notch", causal=True)[5000:]
    assert max(amplitude(y, 50.3, 1000), amplitude(y, 150.9, 1000)) < 0.02
    kept = amplitude(y, 100.6, 1000) / amplitude(wanted[5000:], 100.6, 1000)
    assert kept == pytest.approx(1, abs=0.02)


def test_retuning_makes_no_click_even_on_a_baseline_that_has_moved():
    time = np.arange(6000)[:, None] / 1000
    wanted = 1e4 * np.sin(np.pi / 2 * np.minimum(time / 2, 1)) ** 2
    x, notch, parts = wanted + tone(50, 1000, 6), Notch(1000, 1, 30), []
    tunings = [Tuning(50.0)] * 4 + [Tuning(50.01, (1, 3)), Tuning(49.99)]
    for second, tuning in enumerate(tunings):
        notch.retune(tuning)
        parts.append(notch.process(x[1000 * second :][:1000].copy()))
    assert np.abs(np.concatenate(parts) - wanted)[3900:].max() < 0.02


def test_a_line_that_is_given_up_fades_back_in():
    x, notch = tone(50, 1000, 3), Notch(1000, 1, 30)
    notch.retune(Tuning(50.0))
    notch.process(x[:2000].copy())
    notch.retune(None)
    y = notch.process(x[2000:].copy())
    assert np.abs(y[:10]).max() < 0.05
    np.testing.assert_array_equal(notch.process(x.copy()), x)


@needs_data
def test_real_eeg_is_25_db_down_after_5_s():
    x = np.load(DATA / "hum/eeg_muse_50hz.npz")["data"][: 30 * 256]
    y = pli.clean(x, 256, "notch", causal=True)
    before, after = (signal.welch(z[5 * 256 :], 256, nperseg=1024, axis=0)[1][200] for z in (x, y))
    assert db(before / after).min() / 2 > 25
