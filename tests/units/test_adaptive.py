import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import ezmsg_pli as pli
from ezmsg_pli.dsp.adaptive.canceller import ReferenceCanceller, Rule
from ezmsg_pli.dsp.adaptive.tones import ToneCanceller
from ezmsg_pli.dsp.following import Tuning
from ezmsg_pli.dsp.synthetic import Walking, biosignal, hum
from tests.support import message

FS = 500
each_algorithm = pytest.mark.parametrize("algorithm", ["lms", "nlms", "rls"])


def tone(seconds, hz=50.0, phase=0.0, fs=FS):
    return np.sin(2 * np.pi * hz * np.arange(round(seconds * fs)) / fs + phase)


def noise(rows, seed=0):
    return np.random.default_rng(seed).standard_normal(rows)


def cancel(x, reference, fs=FS, causal=True, **settings):
    x, both = np.column_stack([x]), np.column_stack([x, reference])
    references = list(range(x.shape[1], both.shape[1]))
    y = pli.clean(both, fs, "adaptive", causal=causal, reference_channels=references, **settings)
    np.testing.assert_array_equal(y[:, references], both[:, references])
    return y[:, : x.shape[1]].squeeze()


def as_published(d, reference, taps, algorithm, step=None, forgetting=None):
    w, u, inverse, e = np.zeros(taps), np.zeros(taps), 1e3 * np.eye(taps), np.empty(len(d))
    for n, value in enumerate(reference):
        u = np.r_[value, u[:-1]]
        e[n] = d[n] - w @ u
        if algorithm == "rls":
            g = inverse @ u / (forgetting + u @ inverse @ u)
            inverse = (inverse - np.outer(g, u @ inverse)) / forgetting
        else:
            g = step * u / (1e-9 + u @ u if algorithm == "nlms" else 1)
        w += g * e[n]
    return e


@pytest.mark.parametrize("causal", [True, False])
@pytest.mark.parametrize(
    ("settings", "tolerance"),
    [
        ({"algorithm": "lms", "step": 0.01}, 1e-12),
        ({"algorithm": "nlms", "step": 0.1}, 3e-3),  # the paper gives neither ε nor the first P
        ({"algorithm": "rls", "forgetting": 0.99}, 3e-3),
    ],
)
def test_textbook_is_the_published_formula(settings, tolerance, causal):
    reference = noise(2000)
    d = signal.lfilter([0.5, -1, 0.3], 1, reference) + noise(2000, 1) / 3 + 0.1
    ours = cancel(d, reference, causal=causal, taps=8, textbook=True, **settings)
    settled = 500 * (settings["algorithm"] != "lms")
    assert np.abs(ours - as_published(d, reference, 8, **settings))[settled:].max() < tolerance


@given(st.integers(0, 1000), st.integers(1, 12), st.integers(1, 3))
def test_rls_finds_any_filter_between_references_and_signal(seed, taps, references):
    rng = np.random.default_rng(seed)
    reference = rng.standard_normal((2000, references))
    d = sum(signal.lfilter(rng.normal(size=taps), 1, column) for column in reference.T)
    units = 10.0 ** rng.integers(-6, 6, references)
    assert cancel(d, reference * units, taps=taps, textbook=True)[-200:].std() < 1e-3 * d.std()


@each_algorithm
def test_many_channels_are_cleaned_as_each_alone(algorithm):
    x = biosignal("eeg", FS, 4, 9) + hum(FS, 4, 9, amplitude=50)
    x[700, 3] = np.nan
    alone = [cancel(column, tone(4), algorithm=algorithm) for column in x.T]
    np.testing.assert_allclose(cancel(x, tone(4), algorithm=algorithm).T, alone, atol=1e-8)


@pytest.mark.parametrize("size", [1.0, 0.0], ids=["pure-tone", "silence"])
@pytest.mark.parametrize("forgetting", [None, 0.99, 1.0])
def test_rls_is_stable_for_hours(forgetting, size):
    fs, canceller = 200, ReferenceCanceller(200, 1, 1, Rule("rls", forgetting=forgetting), taps=8)
    wanted, pickup = noise(600 * fs)[:, None] / 10, tone(600, fs=fs)[:, None]
    mains = tone(600, phase=1, fs=fs)[:, None]
    canceller.cancel(wanted + mains, pickup)
    for _ in range(3 * 6):
        y = canceller.cancel(wanted + size * mains, size * pickup)
    assert np.abs(y - wanted).max() < 0.1
    inverse = canceller.gains.inverse
    assert np.linalg.eigvalsh(inverse).min() > 0
    np.testing.assert_allclose(inverse, inverse.T, atol=1e-6 * inverse.max())
    y = canceller.cancel(wanted + mains, pickup)  # and it still works
    assert (y - wanted)[2 * fs :].std() < 0.03


@each_algorithm
@pytest.mark.parametrize("rest", [0.0, 1e-6, 1e-3])
def test_a_reference_that_wakes_up_makes_no_burst(algorithm, rest):
    awake, wanted = np.arange(20 * FS) >= 10 * FS, noise(20 * FS)
    reference = awake * tone(20) + rest * noise(20 * FS, 1)
    error = cancel(wanted + 5 * awake * tone(20, phase=1), reference, algorithm=algorithm) - wanted
    assert np.abs(error).max() < 30
    assert error[-5 * FS :].std() < 0.3


@pytest.mark.parametrize("causal", [True, False])
def test_a_diverging_lms_is_caught_and_explained(caplog, causal):
    ecg = biosignal("ecg", FS, 10)[:, 0]
    x = ecg + 300 * tone(10, phase=1)
    y = cancel(x, 1000 * tone(10), causal=causal, algorithm="lms", step=0.01, taps=10)
    (record,) = caplog.records
    assert "LMS diverges with step = 0.01" in record.message and "nlms" in record.message
    assert np.abs(y).max() < 2 * np.abs(x).max() and (y - ecg)[-5 * FS :].std() < 10
    limit = float(record.message.split("below ")[-1].split(",")[0])
    assert limit == pytest.approx(2 / (10 * 1000**2 / 2), rel=0.3)
    caplog.clear()
    cancel(x, 1000 * tone(10), algorithm="lms", step=limit / 2, taps=10)
    assert not caplog.records


@pytest.mark.parametrize(("algorithm", "least_db"), [("lms", 9), ("nlms", 9), ("rls", 14)])
@pytest.mark.parametrize("fs", [25, 100, 500])
def test_an_accelerometer_takes_walking_out_of_ppg(fs, algorithm, least_db):
    ppg = biosignal("ppg", fs, 60)[:, 0]
    acceleration, artefact = Walking(fs, seed=1).next(len(ppg))
    artefact = np.roll(artefact[:, 0], round(0.04 * fs))
    error = cancel(ppg + artefact, acceleration, fs, algorithm=algorithm) - ppg
    assert 20 * np.log10(artefact.std() / error[30 * fs :].std()) > least_db


@pytest.mark.parametrize("fs", [250, 1000, 30_000])
def test_default_taps_take_out_harmonics_at_any_rate(fs):
    ecg, mains = biosignal("ecg", fs, 6)[:, 0], hum(fs, 6, 2, amplitude=200)
    error = cancel(ecg + mains[:, 0], mains[:, 1], fs) - ecg
    assert error[3 * fs :].std() < 0.05 * mains[:, 0].std()


@each_algorithm
@pytest.mark.parametrize("causal", [True, False])
@pytest.mark.parametrize(("fs", "mains_hz"), [(500, 50.4), (256, 59.7), (100, 60.0)])
def test_without_a_reference_it_makes_tones_at_the_hum_it_finds(fs, mains_hz, algorithm, causal):
    eeg = biosignal("eeg", fs, 15, 2)
    x = eeg + hum(fs, 15, 2, mains_hz, amplitude=100)
    error = pli.clean(x, fs, "adaptive", algorithm=algorithm, causal=causal) - eeg
    assert error[6 * fs * causal :].std() < 3


@pytest.mark.parametrize("causal", [True, False])
@pytest.mark.parametrize("kind", ["ecg", "eeg", "emg", "ppg"])
def test_without_hum_or_a_reference_nothing_changes(kind, causal):
    x = biosignal(kind, FS, 12, 2)
    np.testing.assert_array_equal(pli.clean(x, FS, "adaptive", causal=causal), x)


def test_offline_tones_do_not_ring_at_ends_that_lie_on_a_steep_slope():
    pulse = 10_000 * tone(6, 2.0)
    error = np.abs(pli.clean(pulse + 20 * tone(6), FS, "adaptive", mains_hz=50) - pulse)
    assert error.max() < 10


def test_offline_tones_leave_no_seam_between_blocks(monkeypatch):
    x = biosignal("eeg", FS, 20) + hum(FS, 20, amplitude=100)
    whole = pli.clean(x, FS, "adaptive", mains_hz=50)
    monkeypatch.setattr("ezmsg_pli.dsp.filter.BLOCK_VALUES", 1000)
    np.testing.assert_allclose(pli.clean(x, FS, "adaptive", mains_hz=50), whole, atol=0.01)


@each_algorithm
def test_a_newly_confirmed_harmonic_lets_no_hum_back(algorithm):
    canceller, x = ToneCanceller(FS, 1, Rule(algorithm), None), 100 * tone(8)[:, None]
    canceller.retune(Tuning(50.0, (1,)))
    canceller.process(x[:3003])
    canceller.retune(Tuning(50.0, (1, 3)))
    assert np.abs(canceller.process(x[3003:])).max() < 0.1


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"algorithm": "rsl"}, "algorithm.*'rls'"),
        ({"algorithm": "nlms", "step": 2}, "step.*below 2"),
        ({"forgetting": 1.1}, "forgetting.*to 1"),
        ({"taps": 10**6}, "taps.*at most"),
        ({"reference_channels": []}, "reference_channels.*one channel"),
        ({"reference_channels": ["RF"]}, "reference_channels.*'REF'"),
        ({"reference_channels": [0, 1]}, "no channel to clean"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, words):
    with pytest.raises(pli.InputError, match=words):
        pli.AdaptiveCancellerTransformer(**settings)(
            message(np.zeros((1, 2)), FS, labels=["II", "REF"])
        )


def test_a_setting_of_another_algorithm_is_pointed_out(caplog):
    assert pli.AdaptiveCancellerSettings(step=0.1).rule.algorithm == "nlms"
    pli.AdaptiveCancellerTransformer(algorithm="rls", step=0.1)
    assert '"rls" takes no step' in caplog.text


def test_settings_change_while_it_runs():
    x = np.column_stack([noise(10 * FS) + 50 * tone(10, phase=1), tone(10)])
    transformer, outputs = pli.AdaptiveCancellerTransformer(mains_hz=50), []
    for start in range(0, len(x), 50):
        if start == 4 * FS:
            transformer.update_settings(pli.AdaptiveCancellerSettings(reference_channels=[1]))
        outputs.append(transformer(message(x[start : start + 50], FS, start / FS)).data)
    y = np.concatenate(outputs)
    assert np.abs(y[FS:, 0]).max() < 6
    np.testing.assert_array_equal(y[-FS:, 1], x[-FS:, 1])
