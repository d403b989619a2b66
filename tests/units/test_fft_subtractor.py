import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

import ezmsg_pli as pli
from ezmsg_pli.dsp.fft_subtractor import sliding
from ezmsg_pli.dsp.fft_subtractor.subtractor import Subtractor
from ezmsg_pli.dsp.following import Tuning
from ezmsg_pli.dsp.synthetic import biosignal, hum
from tests.support import message

live_and_offline = pytest.mark.parametrize("causal", [True, False], ids=["live", "offline"])


def subtract(x, fs, **settings):
    return pli.clean(x, fs, "fft_subtractor", **settings)


def lines(fs, seconds, mains_hz, orders=(1,)):
    time = np.arange(round(seconds * fs)) / fs
    return sum(np.cos(2 * np.pi * h * mains_hz * time + h) for h in orders)


def fft_for_each_sample(x, length, window, bins):
    """The published method, word for word. It gives the samples from `length` / 2 on."""
    taper = signal.get_window({"rectangular": "boxcar"}.get(window, window), length)
    spectra = np.fft.rfft(sliding_window_view(x, length) * taper)
    y = x[length // 2 :][: len(spectra)].copy()
    for k in bins:
        amplitude = np.abs(spectra[:, k]) / taper.sum() * (1 if 2 * k == length else 2)
        y -= amplitude * np.cos(np.pi * k + np.angle(spectra[:, k]))
    return y


@live_and_offline
@pytest.mark.parametrize("window", ["hann", "rectangular"])
@pytest.mark.parametrize(
    ("fs", "mains_hz", "window_s", "bins"),
    [(300, 50, 1.0, [50, 100, 150]), (300, 50, 0.5, [25, 50, 75]), (256, 60, 1.0, [60, 120])],
)
def test_it_equals_an_fft_for_each_sample(fs, mains_hz, window_s, bins, window, causal):
    x = np.random.default_rng(0).normal(3, 1, 12 * fs) + lines(fs, 12, mains_hz, (1, 2, 3))
    length = round(window_s * fs)
    expected = fft_for_each_sample(x, length, window, bins)
    y = subtract(x, fs, mains_hz=mains_hz, window_s=window_s, window=window, causal=causal)
    np.testing.assert_allclose(y[length // 2 :][: len(expected)], expected, atol=1e-10)


@given(
    st.sampled_from([100, 125, 199.7, 250, 256, 300, 1017.25, 2048]),
    st.sampled_from([50, 50.13, 59.9, 60]),
    st.floats(0.3, 2),
    st.sampled_from(["hann", "rectangular"]),
)
def test_at_any_rate_steady_lines_go_and_an_offset_stays(fs, mains_hz, window_s, window):
    orders = range(1, max(int(fs / 2 / mains_hz), 1) + 1)[:4]
    x = 1e5 + lines(fs, 5, mains_hz, orders)
    error = subtract(x, fs, mains_hz=mains_hz, window_s=window_s, window=window) - 1e5
    assert np.abs(error[round(1.1 * fs) : -round(1.1 * fs)]).max() < 5e-3
    assert np.abs(error).max() < 0.1


def test_the_work_for_each_sample_does_not_grow_with_the_window(monkeypatch):
    slide, work = sliding._slide, []

    def counting(x, rows, terms, *others):
        work[-1] += (rows[1] - rows[0]) * len(terms[0])
        slide(x, rows, terms, *others)

    monkeypatch.setattr(sliding, "_slide", counting)
    for window_s in (0.2, 20):
        work.append(0)
        subtract(lines(300, 400, 50), 300, mains_hz=50, window_s=window_s, causal=True)
    assert work[1] == pytest.approx(work[0], rel=0.1)


@live_and_offline
@pytest.mark.parametrize("window_s", [None, 0.5, 2.0])
def test_the_first_and_last_half_window_are_cleaned(window_s, causal):
    ecg = biosignal("ecg", 500, 10)[:, 0]
    x = ecg + 500 * lines(500, 10, 50.02, (1, 3))
    error = subtract(x, 500, mains_hz=50, harmonics=3, window_s=window_s, causal=causal) - ecg
    assert max(np.abs(error[:250]).max(), np.abs(error[-250:]).max()) < 50


def test_a_signal_shorter_than_the_window_is_cleaned():
    assert np.abs(subtract(lines(500, 0.3, 50), 500, mains_hz=50, window_s=2)).max() < 1e-9


def test_output_comes_half_a_window_late_with_its_own_time():
    transformer = pli.FFTSubtractorTransformer(mains_hz=50, window_s=1)
    first, second = (transformer(message(np.ones((600, 1)), 300, 7.0 + s)) for s in (0, 2))
    (tail,) = transformer.flush()
    assert [len(output.data) for output in (first, second, tail)] == [451, 600, 149]
    starts_s = [output.axes["time"].offset for output in (first, second, tail)]
    assert starts_s == pytest.approx([7, 7 + 451 / 300, 7 + 1051 / 300])


def test_missing_samples_cost_their_neighbours_little():
    x = 1000 + 100 * lines(500, 6, 50)
    x[[3, 900, 901]], x[1500:1700] = np.nan, np.inf
    y = subtract(x, 500, mains_hz=50, window_s=1, harmonics=1)
    assert np.abs(y[np.isfinite(x)] - 1000).max() < 3


def test_a_huge_glitch_leaves_no_lasting_error():
    x = lines(300, 20, 50)
    x[600] = 1e30
    assert np.abs(subtract(x, 300, mains_hz=50, window_s=1)[-2000:]).max() < 1e-9


@live_and_offline
@pytest.mark.parametrize(("fs", "mains_hz"), [(300, 50), (300, 60), (500, 59.3), (100, 60)])
def test_it_finds_the_mains_by_itself(fs, mains_hz, causal):
    eeg = biosignal("eeg", fs, 15, 2)
    error = subtract(eeg + hum(fs, 15, 2, mains_hz, amplitude=100), fs, causal=causal) - eeg
    assert error[5 * fs * causal :].std() < 2.5


@live_and_offline
@pytest.mark.parametrize("kind", ["ecg", "eeg", "emg", "ppg"])
def test_without_hum_nothing_changes(kind, causal):
    x = biosignal(kind, 500, 12, 2)
    np.testing.assert_array_equal(subtract(x, 500, causal=causal), x)


def test_when_hum_ends_the_delay_ends():
    subtractor, x = Subtractor(300, 1, "hann", 1.0), lines(300, 4, 50)[:, None]
    subtractor.retune(Tuning(50.0))
    early = subtractor.process(x[:900].copy())
    subtractor.retune(None)
    y = np.vstack([early, subtractor.process(x[900:].copy())])
    assert np.abs(y[:900]).max() < 1e-9
    np.testing.assert_array_equal(y[900:], x[900:])


@live_and_offline
@pytest.mark.parametrize("swell_hz", [0, 0.1, 0.5, 1.5])
@pytest.mark.parametrize("kind", ["ecg", "eeg"])
def test_the_chosen_window_is_about_as_good_as_the_best(kind, swell_hz, causal):
    clean = biosignal(kind, 300, 40)[:, 0]
    swell = 1 + 0.5 * np.sin(2 * np.pi * swell_hz * np.arange(len(clean)) / 300)
    x = clean + 50 * swell * lines(300, 40, 50)

    def error(window_s):
        y = subtract(x, 300, mains_hz=50, harmonics=1, window_s=window_s, causal=causal)
        return (y - clean)[2400:-600].std()

    fixed = [error(window_s) for window_s in (0.2, 0.5, 1, 2, 2 if causal else 4)]
    assert error(None) < 1.25 * min(fixed) < 0.9 * max(fixed)


def test_live_the_window_follows_hum_that_starts_to_change():
    subtractor, chosen = Subtractor(300, 1, "hann", None), []
    subtractor.retune(Tuning(50.0))
    for seed, swell_hz in enumerate((0, 1)):
        swell = 1 + 0.5 * np.sin(2 * np.pi * swell_hz * np.arange(3000) / 300)
        mains = 100 * swell * lines(300, 10, 50)
        subtractor.process(biosignal("eeg", 300, 10, seed=seed) + mains[:, None])
        chosen.append(subtractor.window_s)
    assert chosen[0] == 2 and chosen[1] <= 0.3


@pytest.mark.parametrize(
    ("fs", "settings", "words"),
    [
        (300, {"window_s": 0.01}, "window_s.*at least 0.08"),
        (300, {"window_s": 1000}, "window_s.*at most 60"),
        (300, {"window": "han"}, "window.*'hann'"),
        (25, {"mains_hz": 50}, "folds onto 0 Hz"),
        (25, {"mains_hz": 60, "window_s": 0.2}, "window_s.*at least 0.4"),
    ],
)
def test_settings_that_cannot_work_are_refused(fs, settings, words):
    with pytest.raises(pli.InputError, match=words):
        subtract(np.zeros(10), fs, **settings)


def test_the_window_changes_while_it_runs_and_no_sample_moves():
    ramp = np.arange(3000)[:, None] / 300
    x, outputs = ramp + lines(300, 10, 50)[:, None], []
    transformer = pli.FFTSubtractorTransformer(mains_hz=50, window_s=1)
    for start in range(0, len(x), 30):
        if window_s := {900: 2.0, 2100: 0.5}.get(start):
            transformer.update_settings(pli.FFTSubtractorSettings(50, window_s))
        outputs.append(transformer(message(x[start : start + 30], 300, start / 300)))
    y = np.concatenate([output.data for output in outputs + transformer.flush()])
    np.testing.assert_allclose(y, ramp, atol=1e-6)


def test_messages_that_each_have_their_own_attributes_dont_pile_up():
    subtractor, times = pli.FFTSubtractorTransformer(mains_hz=50, window_s=0.2), []
    for start in range(0, 6000, 30):
        output = subtractor(message(np.zeros((30, 1)), 500, start / 500, number=start))
        rows = np.rint(500 * output.axes["time"].offset) + np.arange(len(output.data))
        assert (rows // 30 * 30 == output.attrs["number"]).all()
        times += rows.tolist()
    assert times == list(range(len(times))) and len(times) > 5800
