"""`auto` changes only what is hum, and its record says exactly what it changed."""

import numpy as np
import pytest
from scipy import signal

import ezmsg_pli as pli
from ezmsg_pli.dsp.synthetic import biosignal
from tests.dsp.signals import amplitude, pink, tone
from tests.support import DATA, needs_data

both_ways = pytest.mark.parametrize("causal", [True, False], ids=["live", "offline"])


def series(base_hz, fs, seconds, count):
    return sum(tone(base_hz * n, fs, seconds, n * n) / n for n in range(1, count + 1))


def hum(hz, fs, seconds, sizes):
    return np.hstack([size * tone(hz, fs, seconds, k) for k, size in enumerate(sizes)])


def worst_error(y, truth, fs):
    return (y - truth)[round(4 * fs) :].std(axis=0).max()


def bursts(fs, seconds, rng, make):
    """`make(time)` under a Hann window of 0.15 to 0.3 s, about every 1.5 s."""
    time, total = np.arange(round(fs * seconds)) / fs, 0.0
    for start in np.cumsum(rng.uniform(1, 2, round(seconds))):
        window = np.sin(np.pi * np.clip((time - start) / rng.uniform(0.15, 0.3), 0, 1)) ** 2
        total = total + window * make(time)
    return total[:, None]


def gamma(fs, seconds, rng, centre_hz):
    def wave(time):
        hz = centre_hz + rng.uniform(-3, 3)
        return rng.uniform(2, 5) * np.sin(2 * np.pi * hz * time + rng.uniform(0, 7))

    return bursts(fs, seconds, rng, wave)


def muscle(fs, seconds, channels, rng):
    band = signal.butter(2, [25, min(200, 0.45 * fs)], "bandpass", fs=fs, output="sos")
    noise = signal.sosfilt(band, rng.normal(size=(round(fs * seconds), channels)), axis=0)
    tension = np.repeat(rng.choice([0, 0, 0, 8, 40], 4 * seconds), np.ceil(fs / 4))
    return noise * tension[: len(noise), None]


def assert_untouched(x, fs, causal, **settings):
    y, record = pli.clean(x, fs, causal=causal, return_record=True, **settings)
    np.testing.assert_array_equal(y, x)
    assert not record.removed and "no sample was changed" in str(record)
    return record


# Signals without hum


@both_ways
@pytest.mark.parametrize(("flicker_hz", "line_hz"), [(12, 60), (12.5, 50), (20, 60), (25, 50)])
def test_a_flicker_response_stays_and_the_record_says_why(causal, flicker_hz, line_hz):
    x = pink(600, 30, 3, seed=3) + 1.5 * series(flicker_hz, 600, 30, 7)
    record = assert_untouched(x, 600, causal)
    assert f"{line_hz} Hz" in str(record) and f"a {flicker_hz:g} Hz series" in str(record)


@both_ways
@pytest.mark.parametrize(("seed", "centre_hz"), [(0, 50), (1, 60), (2, 50)])
def test_gamma_bursts_stay(causal, seed, centre_hz):
    x = pink(512, 40, 2, seed) + gamma(512, 40, np.random.default_rng(seed), centre_hz)
    assert_untouched(x, 512, causal)


@both_ways
@pytest.mark.parametrize("hz", [100, 130, 150, 180])
def test_a_stimulator_stays(causal, hz):
    assert_untouched(pink(2400, 15, 2) + 30 * series(hz, 2400, 15, 6), 2400, causal)


@both_ways
@pytest.mark.parametrize("seed", range(3))
def test_muscle_noise_stays(causal, seed):
    x = pink(800, 40, 2, seed) + muscle(800, 40, 2, np.random.default_rng(seed))
    assert_untouched(x, 800, causal)


@both_ways
@pytest.mark.parametrize("rate_hz", [5, 10, 12])
def test_a_train_of_spikes_is_not_mains(causal, rate_hz):
    since = (np.arange(60_000)[:, None] / 3000 * rate_hz % 1 - 0.5) / rate_hz
    x = pink(3000, 20) + 80 * np.exp(-((since / 0.001) ** 2))
    assert not pli.detect(x, 3000).present
    assert_untouched(x, 3000, causal)


# Signals with hum


@both_ways
def test_gamma_bursts_keep_most_of_their_size_beside_hum(causal):
    wanted = gamma(512, 40, np.random.default_rng(4), 60)
    truth = pink(512, 40, 2) + wanted
    y = pli.clean(truth + hum(59.98, 512, 40, [6, 9]), 512, causal=causal)
    assert worst_error(y, truth, 512) < 0.2 * wanted.std()


@both_ways
def test_a_stimulator_keeps_the_harmonic_that_it_shares_with_the_mains(causal):
    truth = pink(2400, 20, 2) + 15 * series(125, 2400, 20, 6)  # 250 and 500 Hz
    x = truth + hum(50.03, 2400, 20, [4, 7])
    y, record = pli.clean(x, 2400, causal=causal, return_record=True)
    assert worst_error(y, truth, 2400) < 0.2
    assert [line.harmonic for line in record.removed] == [1]


@both_ways
def test_a_response_is_not_a_folded_harmonic(causal):
    truth = pink(256, 40, 2) + tone(16, 256, 40)  # where 4 × 60 Hz lands
    x = truth + hum(60.01, 256, 40, [5, 8])
    y, record = pli.clean(x, 256, causal=causal, return_record=True)
    assert worst_error(y, truth, 256) < 0.1
    assert [line.harmonic for line in record.left] == [4] and "16 Hz" in str(record)


@both_ways
def test_alpha_where_a_harmonic_of_the_other_mains_folds_does_not_hide_the_hum(causal):
    band = signal.butter(2, [9.5, 10.5], "bandpass", fs=140, output="sos")  # 150 Hz lands here
    alpha = signal.sosfilt(band, pink(140, 40, 24, seed=1), axis=0)
    truth = pink(140, 40, 24) + 10 * alpha / alpha.std() * (np.arange(24) < 16)
    x = truth + hum(60.02, 140, 40, np.linspace(0, 0.6, 24))
    y = pli.clean(x, 140, causal=causal)
    assert amplitude((y - truth)[700:], 60.02, 140).max() < 0.08


@both_ways
def test_blinks_bring_no_clicks(causal):
    time = np.arange(100_000)[:, None] / 5000
    blinks = 400 * np.exp(-(((time % 1.7 - 1) / 0.04) ** 2))
    band = signal.butter(4, 120, fs=5000, output="sos")
    x = signal.sosfilt(band, pink(5000, 20) + blinks, axis=0) + hum(49.97, 5000, 20, [10])
    removed = x - pli.clean(x, 5000, causal=causal)
    assert amplitude(removed, 49.97, 5000) == pytest.approx(10, rel=0.02)
    slope = 10 * 2 * np.pi * 50 / 5000  # the hum's steepest
    assert np.abs(np.diff(removed, axis=0)).max() < 2 * slope


@both_ways
def test_a_channel_of_noiseless_pulses_is_not_changed(causal):
    x = pink(300, 20, 3) + hum(50, 300, 20, [5, 5, 5])
    x[:, 1] = 5.0 * (np.arange(len(x)) % 12 < 2)
    y, record = pli.clean(x, 300, causal=causal, return_record=True)
    np.testing.assert_array_equal(y[:, 1], x[:, 1])
    assert record.removed[0].channels == (0, 2)


@both_ways
@pytest.mark.parametrize("filler", ["zeros", "held"])
def test_samples_that_stand_for_a_lost_packet_are_not_changed(causal, filler):
    truth = 50 + pink(500, 30, 3)
    x, row = truth + hum(50.02, 500, 30, [8, 10, 12]), np.arange(15_000)
    lost = row % 777 >= 757
    x[lost] = 0 if filler == "zeros" else x[row[lost] // 777 * 777 + 756]
    y = pli.clean(x, 500, causal=causal)
    np.testing.assert_array_equal(y[lost], x[lost])
    assert worst_error(y[~lost], truth[~lost], 500) < 0.15


@both_ways
@pytest.mark.parametrize("kind", ["average reference", "limb leads", "low rank"])
def test_linear_relations_between_channels_survive(causal, kind):
    mixing = {
        "average reference": np.eye(9) - 1 / 9,
        "limb leads": np.array([[1, 0, -1, -0.5, 1, -0.5], [0, 1, 1, -0.5, -0.5, 1]]),
        "low rank": np.random.default_rng(0).normal(size=(12, 30)),
    }[kind]
    count, time = len(mixing), np.arange(8000)[:, None] / 400
    truth = pink(400, 20, count)
    swell = 1 + 0.1 * np.sin(time * np.linspace(0.3, 2, count))
    x = (truth + swell * hum(60.02, 400, 20, np.linspace(2, 9, count))) @ mixing
    y = pli.clean(x, 400, causal=causal)
    assert np.linalg.matrix_rank(y, 1e-6) == np.linalg.matrix_rank(mixing)
    assert worst_error(y, truth @ mixing, 400) < 0.03 * x.std(axis=0).max()


# Frequencies that are kept


@both_ways
def test_a_lone_tone_at_the_other_mains_is_kept_when_it_is_named(causal):
    truth = pink(500, 20, 2) + tone(50, 500, 20)
    x = truth + hum(59.99, 500, 20, [4, 6])
    assert worst_error(pli.clean(x, 500, causal=causal, keep_hz=[50]), truth, 500) < 0.1
    assert_untouched(truth, 500, causal, keep_hz=[50])


@both_ways
def test_hum_on_a_kept_harmonic_is_left_and_named(causal):
    x = pink(500, 20, 2) + hum(50.01, 500, 20, [4, 6]) + hum(150.03, 500, 20, [2, 1])
    found = pli.detect(x, 500, keep_hz=[30])
    assert found.harmonics == (1,) and [line.harmonic for line in found.left] == [3]
    y, record = pli.clean(x, 500, causal=causal, keep_hz=[30], return_record=True)
    assert amplitude(y[1000:], 50.01, 500).max() < 0.05
    np.testing.assert_allclose(amplitude(y, 150.03, 500), [2, 1], rtol=0.02)
    assert "150 Hz was left alone: it lies on 30 Hz" in str(record)


# The record


@both_ways
def test_the_record_says_what_where_and_when(causal):
    x, time = pink(256, 60, 3), np.arange(15_360) / 256
    lines = hum(50.02, 256, 60, [9, 0, 6]) + hum(150.06, 256, 60, [3, 0, 2])
    x += lines * (time >= 25)[:, None]
    y, record = pli.clean(x, 256, causal=causal, return_record=True)
    assert [(line.harmonic, round(line.landing_hz)) for line in record.removed] == [
        (1, 50),
        (3, 106),
    ]
    changed = y != x
    assert record.removed[0].channels == tuple(np.flatnonzero(changed.any(axis=0)))
    assert changed[:, [0, 2]].any(axis=0).all() and (y - x)[:, 1].std() < 0.01
    told = [(time >= a) & (time < b) for line in record.removed for a, b in line.spans_s]
    assert not changed[~np.any(told, axis=0)].any()
    assert record.removed[0].spans_s[0][0] == pytest.approx(time[changed[:, 0]][0], abs=0.5)
    assert "150 Hz (folded onto 105.9 Hz)" in str(record)


def random_recording(seed):
    """The signal, its hum, and their rate."""
    rng = np.random.default_rng(seed)
    fs, channels = round(np.exp(rng.uniform(np.log(125), np.log(5000)))), rng.choice([1, 2, 5, 20])
    seconds = int(rng.integers(2, 14))
    truth = biosignal(rng.choice(["ecg", "eeg", "emg", "ppg"]), fs, seconds, channels, seed)
    extras = [
        lambda: series(rng.choice([10, 12, 15, 25, 130]), fs, seconds, 6),
        lambda: gamma(fs, seconds, rng, rng.choice([50, 60])),
        lambda: muscle(fs, seconds, channels, rng),
        lambda: 0,
    ]
    truth = truth + truth.std() * rng.choice(extras)()
    hz, time = rng.choice([50, 60]) + rng.normal(0, 0.05), np.arange(len(truth))[:, None] / fs
    sizes = rng.choice([0, 0.03, 1, 30]) * truth.std() * rng.uniform(0.3, 1, channels)
    pickup = sum(hum(h * hz, fs, seconds, sizes * rng.random() / h**2) for h in (1, 2, 3))
    pickup = pickup * np.where(time > rng.uniform(0, 2 * seconds), rng.choice([0, 0.3, 3]), 1)
    return truth, pickup, fs


@pytest.mark.parametrize("way", [{"causal": True}, {}, {"causal": True, "lookahead_s": 1}], ids=str)
@pytest.mark.parametrize("seed", range(40))
def test_hum_is_reported_if_and_only_if_samples_change_and_the_output_is_bounded(seed, way):
    truth, pickup, fs = random_recording(seed)
    x = truth + pickup
    y, record = pli.clean(x, fs, return_record=True, **way)
    told = {channel for line in record.removed for channel in line.channels}
    assert told == set(np.flatnonzero((y != x).any(axis=0)))
    size = np.abs(pickup).max(axis=0)
    size += 0.02 * truth.std(axis=0) * size.any()  # by which faint hum is overestimated
    assert (y.max(axis=0) <= x.max(axis=0) + size).all()
    assert (y.min(axis=0) >= x.min(axis=0) - size).all()


@pytest.mark.parametrize("method", ["notch", "comb", "adaptive", "fft_subtractor"])
@both_ways
@pytest.mark.parametrize("seed", range(6))
def test_filters_that_follow_the_detector_report_hum_if_and_only_if_they_act(seed, causal, method):
    truth, pickup, fs = random_recording(seed)
    y, record = pli.clean(truth + pickup, fs, method, causal=causal, return_record=True)
    assert bool(record.removed) == (y != truth + pickup).any()


@needs_data
def test_real_spike_trains_at_10_hz_are_not_50_hz_mains():
    recording = np.load(DATA / "field/patch_opto_10hz_spikes.npz")
    assert pli.detect(recording["data"], float(recording["fs"])).nominal_hz != 50
