"""The `auto` node's settings and its `mains` port."""

import itertools

import numpy as np
import pytest

import ezmsg_pli as pli
from ezmsg_pli.dsp.synthetic import biosignal
from tests.support import message

FS = 500.0
TRUTH = biosignal("eeg", FS, 8, 2)
ANGLE = 2 * np.pi * 59.9 * np.arange(len(TRUTH))[:, None] / FS
X = TRUTH + np.sin(ANGLE) * [100, 40] + 10 * np.sin(3 * ANGLE)


def records_of(transformer, messages):
    found = []
    for one in messages:
        transformer(one)
        found += [record for port, record in transformer.published if port == "mains"]
    return found


def pieces(x, start_s=0.0):
    return [
        message(x[i : i + 37], FS, start_s + i / FS, ["Fz", "Cz"]) for i in range(0, len(x), 37)
    ]


@pytest.mark.parametrize("lookahead_s", [0.0, 0.5])
def test_records_tile_the_stream_and_describe_the_hum(lookahead_s):
    found = records_of(pli.AutoCancellerTransformer(lookahead_s=lookahead_s), pieces(X, 100.0))
    assert (found[0].time_s, found[0].present) == (100.0, False)
    assert found[-1].until_s == pytest.approx(108)
    for one, after in itertools.pairwise(found):
        assert one.until_s == pytest.approx(after.time_s)
    last = found[-1]
    assert (last.nominal_hz, last.harmonics, last.labels) == (60, (1, 3), ("Fz", "Cz"))
    assert last.frequency_hz == pytest.approx(59.9, abs=0.01)
    np.testing.assert_allclose(last.amplitude[:3], [[100, 40], [0, 0], [10, 10]], atol=1)
    np.testing.assert_allclose(last.height_db[0], pli.detect(X, FS).height_db[0], atol=4)


def test_without_hum_the_records_say_so():
    found = records_of(pli.AutoCancellerTransformer(), pieces(TRUTH))
    assert [record.present for record in found] == [False] * 8


def test_a_record_starts_where_the_stream_resumes():
    found = records_of(pli.AutoCancellerTransformer(), pieces(X[:1700]) + pieces(X[2111:], 4.222))
    assert [record.present for record in found if abs(record.time_s - 4.222) < 1e-9] == [True]


@pytest.mark.parametrize("lookahead_s", [0.1, 0.5, 2.0])
def test_no_sample_waits_longer_than_the_lookahead(lookahead_s):
    transformer, waiting = pli.AutoCancellerTransformer(lookahead_s=lookahead_s), 0
    for start in range(0, 1500, 5):
        waiting += 5 - len(transformer(message(X[start : start + 5], FS, start / FS)).data)
        assert waiting <= lookahead_s * FS


@pytest.mark.parametrize("setting", [{"mains_hz": 5}, {"lookahead_s": 0.01}, {"lookahead_s": 60}])
def test_settings_out_of_range_are_refused(setting):
    with pytest.raises(pli.InputError, match=f"{next(iter(setting))}.*must be"):
        pli.AutoCancellerSettings(**setting)


@pytest.mark.parametrize("causal", [True, False])
def test_hum_that_folds_onto_zero_is_named(causal, caplog):
    with pytest.raises(pli.InputError, match="folds onto 0 Hz"):
        pli.clean(TRUTH, 50, mains_hz=50, causal=causal)
    np.testing.assert_array_equal(pli.clean(TRUTH, 10, causal=causal), TRUTH)
    assert "folds onto 0 Hz" in caplog.text
