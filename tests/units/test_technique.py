import dataclasses

import numpy as np
import pytest
from ezmsg.util.messages.axisarray import AxisArray, CoordinateAxis

import ezmsg_pli as pli
from ezmsg_pli.units.arrays import make_technique
from ezmsg_pli.units.gaps import GapFinder
from ezmsg_pli.units.messages import TIMING, Timing, sample_times
from tests.dsp.signals import pink, tone
from tests.support import message

FS = 250
WANTED = 3e5 + 0.01 * pink(FS, 16, 3) + tone(3, FS, 16)
X = WANTED + 5 * tone(50, FS, 16)
CHANGE = 8 * FS


def run(method, first, changes, data=X, size=20):
    """`changes` maps a row to the settings that change there."""
    technique, outputs = make_technique(method, first), []
    for start in range(0, len(data), size):
        if start in changes:
            technique.update_settings(dataclasses.replace(technique.settings, **changes[start]))
        outputs.append(technique(message(data[start : start + size], FS, start / FS)))
    outputs += technique.flush()
    times = np.concatenate([sample_times(output) for output in outputs])
    np.testing.assert_allclose(times, np.arange(len(data)) / FS, atol=1e-9)
    return np.concatenate([output.data for output in outputs])


@pytest.mark.parametrize(
    ("method", "first", "change"),
    [
        ("notch", {}, {"q": 15}),
        ("notch", {}, {"mains_hz": 50}),
        ("notch", {"mains_hz": 50}, {"mains_hz": None}),
        ("comb", {}, {"k": 0.8}),
        ("adaptive", {}, {"algorithm": "nlms"}),
        ("fft_subtractor", {"window_s": 1}, {"window_s": 2}),
        ("fft_subtractor", {"window_s": 2}, {"window_s": 0.5}),
    ],
)
def test_a_change_of_settings_loses_no_sample_and_lets_little_hum_back(method, first, change):
    y = run(method, first, {CHANGE: change})
    assert np.abs(y - WANTED)[6 * FS :].max() < 0.5
    settled = run(method, {**first, **change}, {})
    np.testing.assert_allclose(y[-2 * FS :], settled[-2 * FS :], atol=0.02, rtol=0)


def test_a_change_that_takes_the_offset_away_is_a_smooth_fade():
    y = run("comb", {"mains_hz": 50}, {CHANGE: {"keep_dc": False}})
    assert np.abs(np.diff(y, axis=0)).max() < 3e5 * 2 / FS
    assert np.abs(y[CHANGE + FS :]).max() < 2


def test_channels_can_change_while_a_delayed_filter_holds_samples():
    first = {"mains_hz": 50, "window_s": 1, "channels": [0, 1]}
    y = run("fft_subtractor", first, {CHANGE: {"channels": [1, 2]}})
    np.testing.assert_array_equal(y[:CHANGE, 2], X[:CHANGE, 2])
    np.testing.assert_array_equal(y[CHANGE + FS :, 0], X[CHANGE + FS :, 0])
    assert (
        np.abs(y - WANTED)[FS:, 1].max() < 0.2 and np.abs(y - WANTED)[CHANGE + FS :, 2].max() < 0.2
    )


def test_of_many_quick_changes_the_last_holds_and_bad_samples_stay_put():
    data = X.copy()
    data[CHANGE + 50, 0], data[CHANGE + 90, 1] = np.nan, np.inf
    changes = {CHANGE + 20 * i: {"high_hz": 100 - 4 * i} for i in range(21)}
    y = run("bandpass", {"high_hz": 110}, changes, data)
    np.testing.assert_array_equal(np.isfinite(y), np.isfinite(data))
    np.testing.assert_allclose(
        y[-FS:], run("bandpass", {"high_hz": 20}, {})[-FS:], rtol=0, atol=1e-6
    )


def test_settings_that_dont_fit_the_stream_leave_the_old_ones_running():
    bandpass = pli.BandpassTransformer(high_hz=40)
    first = bandpass(message(X[:500], FS)).data
    with pytest.raises(pli.InputError, match="high_hz"):
        bandpass.update_settings(pli.BandpassSettings(high_hz=200))
    y = np.concatenate([first, bandpass(message(X[500:], FS, 2.0)).data])
    np.testing.assert_array_equal(y, pli.clean(X, FS, "bandpass", causal=True, high_hz=40))


def test_only_the_empty_message_that_announces_a_stream_is_passed_on():
    notch = pli.BiquadNotchTransformer()
    for _ in range(3):
        notch.accept(message(np.zeros((0, 3), np.int16), FS))
    assert [(one.data.shape, one.data.dtype) for one in notch.ready] == [((0, 3), np.float64)]


def test_text_passes_and_numbers_without_a_rate_are_refused():
    axes = {"time": CoordinateAxis(data=np.array([1.0]), dims=["time"])}
    marker = AxisArray(np.array([["go"]]), ["time", "ch"], axes)
    assert pli.BiquadNotchTransformer()(marker) is marker
    with pytest.raises(pli.InputError, match="no regular 'time' axis"):
        pli.BiquadNotchTransformer()(AxisArray(np.ones((1, 1)), ["time", "ch"], axes))


def test_new_labels_are_a_new_stream_and_a_copy_of_the_old_ones_is_not():
    notch = pli.BiquadNotchTransformer(mains_hz=50)
    for second in range(3):
        y = notch(message(X[second * FS :][:FS], FS, second, ["a", "b", "c"])).data
    assert np.abs(y - WANTED[2 * FS : 3 * FS]).max() < 0.1
    y = notch(message(X[3 * FS :], FS, 3, ["a", "b", "Trigger"])).data
    np.testing.assert_array_equal(y[:, 2], X[3 * FS :, 2])


@pytest.mark.parametrize("method", ["notch", "comb"])
@pytest.mark.parametrize("lost", [1, 13, 400])
def test_no_hum_comes_back_after_a_short_gap(method, lost):
    technique = make_technique(method, {"mains_hz": 50})
    technique(message(X[:1000], FS))
    y = technique(message(X[1000 + lost :], FS, (1000 + lost) / FS)).data
    assert np.abs(y - WANTED[1000 + lost :]).max() < 0.25


def gaps_in(offsets, **attrs):
    """What is found before each message of 10 samples that starts at these rows."""
    finder, messages = (
        GapFinder(),
        [message(np.zeros((10, 1)), FS, o / FS, **attrs) for o in offsets],
    )
    return [finder.missing_before(one, one.axes["time"], 10) for one in messages]


def test_gaps_are_counted_however_often_they_come():
    assert gaps_in([0, 10, 21, 32, 43, 1053, 5, 15]) == [0, 0, 1, 1, 1, 1000, None, 0]


def test_a_correction_of_the_clock_is_no_gap():
    assert gaps_in([0, 13, 26], **{TIMING: Timing(3 / FS)}) == [0, 0, 0]


@pytest.mark.parametrize("offset", [0.0, np.nan])
def test_a_stream_without_a_clock_has_no_gaps(offset):
    assert gaps_in([offset] * 4) == [0] * 4


def test_a_foreign_sources_jitter_is_learnt_and_a_gap_still_shows():
    offsets = 10.0 * np.arange(200) + np.random.default_rng(0).uniform(-1, 1, 200)
    offsets[150:] += 50
    found = gaps_in(offsets)
    assert found[150] == pytest.approx(50, abs=2)
    assert set(found[20:150] + found[151:]) == {0}
