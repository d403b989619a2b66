import dataclasses

import numpy as np
import pytest
from scipy import signal

import ezmsg_pli as pli
from ezmsg_pli.dsp.mains.aliasing import fold
from ezmsg_pli.dsp.mains.detector import Detector
from ezmsg_pli.dsp.mains.supply import Question
from ezmsg_pli.dsp.synthetic import biosignal
from tests.dsp.signals import pink, tone
from tests.support import DATA, needs_data


def live(x, fs):
    detector = Detector(Question(fs), x.shape[1])
    detector.process(x.astype(float))
    return list(detector.verdicts)


def assert_no_hum(x, fs):
    found = pli.detect(x, fs)
    assert (found.present, found.nominal_hz, found.frequency_hz) == (False, None, None)
    for causal in (True, False):
        np.testing.assert_array_equal(pli.clean(x, fs, causal=causal), x)


def series(base_hz, fs, orders, seconds=16):
    return sum(tone(base_hz * n, fs, seconds, n) / n for n in orders if base_hz * n < fs / 2)


@needs_data
@pytest.mark.parametrize("path", sorted(DATA.glob("hum/*.npz")), ids=lambda path: path.stem)
def test_real_hum_is_named(path):
    recording = np.load(path)
    found = pli.detect(recording["data"], float(recording["fs"]))
    assert found.present and found.nominal_hz == recording["mains_hz"]
    assert found.frequency_hz == pytest.approx(found.nominal_hz, abs=0.09)
    assert found.persistence > 0.9


@needs_data
@pytest.mark.parametrize("path", sorted(DATA.glob("clean/*.npz")), ids=lambda path: path.stem)
def test_real_recordings_without_hum_have_none(path):
    recording = np.load(path)
    assert_no_hum(recording["data"], float(recording["fs"]))


@needs_data
def test_a_harmonic_far_above_its_fundamental_is_confirmed():
    assert 6 in pli.detect(np.load(DATA / "hum/emg_1ch_1000hz.npz")["data"], 1000).harmonics


def test_pink_noise_has_none_on_100_seeds():
    rigs = [(250, 20, 1), (500, 5, 4), (128, 30, 2), (1000, 10, 1)]
    noises = [(pink(*rigs[seed % 4], seed), rigs[seed % 4][0]) for seed in range(100)]
    assert not any(pli.detect(x, fs).present for x, fs in noises)


@pytest.mark.parametrize("fs", [25, 50, 250])
@pytest.mark.parametrize("width_hz", [0.5, 2])
def test_alpha_is_not_mains_even_where_60_hz_would_fold(fs, width_hz):
    band = signal.butter(2, [10 - width_hz / 2, 10 + width_hz / 2], "band", fs=fs, output="sos")
    alpha = signal.sosfilt(band, pink(fs, 40, seed=1), axis=0)
    assert_no_hum(pink(fs, 40) + 5 * alpha / alpha.std(), fs)


@pytest.mark.parametrize("fs", [25, 50, 64, 100])
@pytest.mark.parametrize("cadence_hz", [1.2, 1.67, 2.0, 3.0])
def test_cadence_is_not_mains(fs, cadence_hz):
    assert_no_hum(pink(fs, 24) + 50 * series(cadence_hz, fs, range(1, 9), 24), fs)


@pytest.mark.parametrize("flicker_hz", [7.5, 10, 12, 15, 17, 20, 25, 30])
@pytest.mark.parametrize("orders", [range(1, 12), range(1, 12, 2)], ids=["all", "odd"])
def test_a_flicker_response_is_not_mains(flicker_hz, orders):
    assert_no_hum(pink(256, 16) + 2 * series(flicker_hz, 256, orders), 256)


def test_hum_is_found_beside_a_flicker_response():
    x = pink(256, 16) + series(10, 256, range(1, 5)) + 2 * tone(50.02, 256, 16)
    assert pli.detect(x, 256).frequency_hz == pytest.approx(50.02, abs=0.005)


@pytest.mark.parametrize("hz", [42, 48.5, 52, 55, 58, 62])
def test_a_tone_elsewhere_is_not_mains(hz):
    assert_no_hum(pink(250, 12) + tone(hz, 250, 12), 250)


@pytest.mark.parametrize("kind", ["ecg", "eeg", "emg", "ppg"])
def test_a_biosignal_is_not_mains(kind):
    assert_no_hum(biosignal(kind, 500, 20, 3), 500)


@pytest.mark.parametrize("beats_hz", [1.0, 1.25, 2.5])
def test_a_perfectly_regular_pulse_is_not_mains(beats_hz):
    phase = (np.arange(10_000)[:, None] / 500 * beats_hz) % 1 - 0.5
    assert_no_hum(0.01 * pink(500, 20) + np.exp(-0.5 * (phase / beats_hz / 0.008) ** 2), 500)


@pytest.mark.parametrize("error", [-0.02, -0.007, 0.0003, 0.02])
@pytest.mark.parametrize(
    ("nominal_hz", "fs"), [(50, 500), (60, 250), (60, 100), (60, 25), (50, 64), (60, 7500)]
)
def test_the_frequency_is_exact_off_nominal_and_folded(nominal_hz, fs, error):
    hz = nominal_hz * (1 + error)
    x = pink(fs, 20) + 3 * tone(hz, fs, 20)
    for found, tolerance_hz in ((pli.detect(x, fs), 0.01), (live(x, fs)[-1].mains, 0.03)):
        assert (found.nominal_hz, found.harmonics) == (nominal_hz, (1,))
        assert found.frequency_hz == pytest.approx(hz, abs=tolerance_hz)
        assert found.amplitude[0, 0] == pytest.approx(3, rel=0.1)


def test_a_line_at_nyquist_is_found():
    assert pli.detect(pink(100, 20) + tone(50, 100, 20), 100).nominal_hz == 50


def test_a_line_that_folds_onto_0_hz_is_explained(caplog):
    assert not pli.detect(pink(25, 30) + tone(50, 25, 30), 25).present
    assert "50 Hz hum folds onto 0 Hz" in caplog.text


def test_heights_and_amplitudes_are_harmonics_by_channels():
    noise = np.random.default_rng(0).normal(size=(60_000, 3))
    x = noise + tone(50.01, 1000, 60) * [2, 0, 0.5] + tone(150.03, 1000, 60) * [0, 1, 0]
    found = pli.detect(x, 1000)
    assert found.harmonics == (1, 3)
    expected = [[2, 0, 0.5], [0, 0, 0], [0, 1, 0]]
    np.testing.assert_allclose(found.amplitude[:3], expected, atol=0.05)
    hz, power = signal.welch(x[:, 0], 1000, nperseg=4000)
    height_db = 10 * np.log10(power.max() / np.median(power[np.abs(hz - 50) < 4]))
    assert found.height_db[0, 0] == pytest.approx(height_db, abs=1)
    with pytest.raises(dataclasses.FrozenInstanceError):
        found.present = False
    assert not found.amplitude.flags.writeable


def test_one_humming_channel_among_many_is_enough():
    x = pink(250, 10, 64)
    x[:, [17]] += tone(60, 250, 10)
    assert pli.detect(x, 250).amplitude[0].argmax() == 17


def test_a_folded_harmonic_is_never_confirmed_on_top_of_alpha():
    x = pink(250, 20) + tone(60, 250, 20) + tone(10, 250, 20)  # 240 Hz would land on 10 Hz
    assert pli.detect(x, 250).harmonics == (1,)


def test_hum_that_comes_and_goes_switches_once_each_way():
    x = pink(250, 90, 2)
    x[7500:15_000] += 3 * tone(50, 250, 30)
    verdicts = live(x, 250)
    present = np.array([verdict.mains.present for verdict in verdicts])
    on, off = (verdicts[i + 1].row / 250 for i in np.flatnonzero(np.diff(present)))
    assert 30 < on <= 33 and 60 < off <= 67
    assert verdicts[-1].mains.persistence == pytest.approx(1 / 3, abs=0.05)
    assert pli.detect(x, 250).persistence == pytest.approx(1 / 3, abs=0.06)


def test_a_weak_line_stays_confirmed_once_it_is():
    x = np.random.default_rng(0).normal(size=(30_000, 1)) + 0.17 * tone(50, 250, 120)
    present = np.array([verdict.mains.present for verdict in live(x, 250)])
    assert np.diff(present).sum() == 1 and present[50:].all()


def test_it_follows_a_generator_that_swings():
    time = np.arange(15_000) / 250
    hz = 50 + 0.3 * np.sin(2 * np.pi * time / 20)
    x = pink(250, 60) + 10 * np.sin(2 * np.pi * np.cumsum(hz) / 250)[:, None]
    for row, _, mains in live(x, 250)[2:]:
        assert mains.frequency_hz == pytest.approx(hz[row - 250], abs=0.02)


def test_a_link_that_drops_samples_every_second_still_shows_its_hum():
    x, detector = pink(250, 10) + 3 * tone(60, 250, 10), Detector(Question(250), 1)
    for start in range(0, len(x), 200):
        detector.process(x[start : start + 193])
        detector.skip(7)
    assert detector.supplies[0].frequency_hz == pytest.approx(60, abs=0.02)


@pytest.mark.parametrize("x", [np.zeros(0), np.ones(3), np.zeros(999), np.full((999, 2), np.nan)])
def test_nothing_to_measure_is_no_hum(x):
    found = pli.detect(x, 250)
    assert not found.present and not found.amplitude.any() and not found.height_db.any()


def test_a_value_that_would_overflow_does_no_lasting_harm():
    x = pink(250, 12) + tone(50, 250, 12)
    x[1000] = 1e300
    assert pli.detect(x, 250).amplitude[0, 0] == pytest.approx(1, rel=0.1)


def test_folding():
    assert [fold(60.0, 100), fold(60.0, 25), fold(50.0, 100), fold(50.0, 50)] == [40, 10, 50, 0]


def test_a_fast_stream_is_measured_truly_after_thinning():
    x = 2 * tone(60, 30_000, 4) + tone(900, 30_000, 4)
    amplitude = pli.detect(x, 30_000).amplitude[:15, 0]
    np.testing.assert_allclose(amplitude, [2, *[0] * 13, 1], atol=0.01)


def test_a_line_that_several_harmonics_fold_onto_is_counted_once():
    found = pli.detect(pink(200, 20) + 3 * tone(50, 200, 20), 200)  # 150 and 250 Hz land there too
    assert found.amplitude.sum() == pytest.approx(3, abs=0.15)


@pytest.mark.parametrize(
    ("shape", "window_s", "said"), [((99, 0), 4, "no channels"), ((99,), 0.1, "window_s.*from")]
)
def test_what_cant_be_measured_is_refused(shape, window_s, said):
    with pytest.raises(pli.InputError, match=said):
        pli.detect(np.zeros(shape), 250, window_s)


@pytest.mark.parametrize("fs", [125, 250, 500])
def test_the_side_lobe_of_a_harmonic_is_no_line(fs):
    """Rounding gives the tone harmonics at 50 and 60 Hz, with no noise around them."""
    assert not pli.detect(
        np.round(1000 * np.sin(2 * np.pi * 10 * np.arange(30 * fs) / fs)), fs
    ).present
