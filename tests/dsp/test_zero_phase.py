import numpy as np
import pytest

import ezmsg_pli as pli
from ezmsg_pli.dsp import filter as filters
from tests.dsp.signals import pink, tone


@pytest.mark.parametrize(
    ("method", "settings"), [("notch", {}), ("comb", {}), ("bandpass", {"low_hz": 3})]
)
def test_working_in_blocks_changes_nothing(method, settings, monkeypatch):
    x = pink(250, 30, 2) + 3 * tone(60.1, 250, 30)
    x[3000:3100, 0] = np.nan
    whole = pli.clean(x, 250, method, **settings)
    monkeypatch.setattr(filters, "BLOCK_VALUES", 1400)
    np.testing.assert_allclose(pli.clean(x, 250, method, **settings), whole, atol=1e-9)


@pytest.mark.parametrize("method", ["notch", "comb"])
@pytest.mark.parametrize("settings", [{}, {"mains_hz": 50.02}], ids=["found", "given"])
def test_the_first_and_last_samples_are_clean_too(method, settings):
    wanted = tone(3, 500, 10) + 0.01 * pink(500, 10)
    y = pli.clean(wanted + 10 * tone(50.02, 500, 10), 500, method, **settings)
    assert np.abs(y - wanted).max() < 0.05


@pytest.mark.parametrize("method", ["notch", "comb"])
def test_hum_is_taken_out_from_where_it_starts_and_only_there(method):
    wanted = pink(250, 60)
    x = wanted.copy()
    x[5000:10_000] += 5 * tone(50, 250, 20)
    y = pli.clean(x, 250, method)
    assert (y - wanted)[5200:9800].std() < 0.15
    np.testing.assert_array_equal(y[:4000], x[:4000])
    np.testing.assert_array_equal(y[11_000:], x[11_000:])


@pytest.mark.parametrize("method", ["notch", "comb"])
@pytest.mark.parametrize("causal", [True, False])
def test_without_hum_no_sample_changes(method, causal):
    x = pink(500, 15, 3).astype(np.float32)
    np.testing.assert_array_equal(pli.clean(x, 500, method, causal=causal), x)
