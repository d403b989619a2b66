import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ezmsg_pli.io.files import time_axis

FS, LENGTH = 256, 8000
ROWS = np.arange(LENGTH)
TRUE = 1.7e9 + ROWS / FS * (1 + 5e-5)


def noise(scale, every=1):
    return np.repeat(np.random.default_rng(0).exponential(scale, LENGTH), every)[:LENGTH]


STAMPS = {
    "exact": TRUE,
    "whole milliseconds": np.round(TRUE, 3),
    "hundredths": np.round(TRUE, 2),
    "jitter": TRUE + noise(5e-4),
    "backdated chunks": TRUE + noise(1e-3, 10),
    "bursts": TRUE[ROWS // 20 * 20 + 19] + noise(2e-3, 20),
    "a stall": np.maximum(TRUE, np.where(ROWS > 1000, TRUE[1000] + 0.8, 0)),
    "a stall, backdated": TRUE + np.where((ROWS >= 1000) & (ROWS < 1128), 0.5, 0),
    "a wild stamp": np.where(ROWS == 77, 0, TRUE),
    "most left out": np.where(ROWS % 10, np.nan, TRUE),
}


def fit(stamps, fs=None):
    return time_axis.fit_axis(lambda start, stop: stamps[start:stop], len(stamps), fs)


def wander(axis, true):
    """In samples. A constant delay is no error: the stamps can't show it."""
    return np.ptp(axis.at(0, len(true)) - true) * FS


@pytest.mark.parametrize("kind", STAMPS)
def test_bad_stamps_give_a_regular_axis_and_no_gap(kind):
    axis = fit(STAMPS[kind])
    assert axis.breaks == ()
    assert axis.period_s == pytest.approx(1 / FS, rel=2e-4)
    assert wander(axis, TRUE) < 0.5


@pytest.mark.parametrize("kind", [kind for kind in STAMPS if kind != "most left out"])
def test_a_real_gap_is_kept(kind):
    lost = np.s_[4000:4040]
    axis = fit(np.delete(STAMPS[kind], lost))
    assert axis.breaks == (4000,)
    assert wander(axis, np.delete(TRUE, lost)) < 0.5


@pytest.mark.parametrize("kind", ["exact", "whole milliseconds", "jitter", "backdated chunks"])
def test_one_lost_sample_is_found(kind):
    assert fit(np.delete(STAMPS[kind], 4000)).breaks == pytest.approx((4000,), abs=10)


@given(st.sets(st.integers(1, LENGTH - 2), max_size=30))
def test_exact_stamps_come_back_whatever_is_lost(lost):
    kept = np.delete(ROWS, sorted(lost))
    axis = fit(5 + kept / FS, FS)
    assert list(axis.breaks) == (np.flatnonzero(np.diff(kept) > 1) + 1).tolist()
    np.testing.assert_allclose(axis.at(0, len(kept)), 5 + kept / FS, rtol=0, atol=1e-9)


@pytest.mark.parametrize("error", [-3e-4, 3e-4])
def test_milliseconds_that_skip_or_repeat_at_1000_hz_are_only_rounding(error):
    assert fit(np.round(np.arange(30000) / 1000 * (1 + error), 3)).breaks == ()


def test_a_clock_that_restarts_with_each_trial_makes_joins():
    stamps = ROWS % 500 / FS
    axis = fit(stamps)
    assert axis.breaks == tuple(range(500, LENGTH, 500))
    np.testing.assert_allclose(axis.at(0, LENGTH), stamps, atol=1e-9)


def test_the_axis_follows_a_drifting_clock_across_windows(monkeypatch):
    monkeypatch.setattr(time_axis, "WINDOW_ROWS", 2**13)
    rows = np.delete(np.arange(40960 + 9), np.s_[8192:8201])
    true = rows / FS + 0.004 * np.sin(rows / 15000)
    axis = fit(np.round(true, 3))
    assert axis.breaks == (8192,)
    assert wander(axis, true) < 0.1


@pytest.mark.parametrize("samples", [2, 4, 6])
def test_a_delay_that_grows_slowly_is_no_gap(samples):
    growing = np.interp(ROWS, [4000, 4200], [0, samples / FS])
    assert fit(STAMPS["jitter"] + growing).breaks == ()
