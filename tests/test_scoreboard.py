"""A quick part of the scoreboard: `auto` beside the best of 20 notches, chosen in hindsight."""

import numpy as np
import pytest
from scipy import signal
from scoreboard_cases import SCENARIOS, Signal, make_case
from scoreboard_field import on_background

import ezmsg_pli as pli
from ezmsg_pli.dsp.mains.aliasing import fold
from ezmsg_pli.dsp.synthetic import biosignal

BACKGROUNDS = [
    Signal("ECG", biosignal("ecg", 500, 30, 2), 500.0, 60.0),
    Signal("EEG", biosignal("eeg", 256, 30, 4), 256.0, 50.0),
]
WAITING = ("on-off", "steps", "weak")
"""Live, hum passes until it is proved."""
each_way = pytest.mark.parametrize("causal", [True, False], ids=["live", "offline"])


def lead(case, causal):
    x, fs, run = case.noisy, case.truth.fs, signal.sosfilt if causal else signal.sosfiltfilt
    scores = [case.score(x)]
    for orders in ([1], [1, 3], [1, 2, 3], [1, 2, 3, 5, 7]):
        for width_hz in (0.2, 0.5, 1.7, 4, 10):
            lines = fold(case.true_hz * np.array(orders, float), fs)
            sos = [np.concatenate(signal.iirnotch(hz, hz / width_hz, fs)) for hz in lines]
            scores.append(case.score(run(np.array(sos), x - x[0], axis=0) + x[0]))
    return case.score(pli.clean(x, fs, causal=causal)) - max(scores)


@each_way
def test_auto_leads_the_tuned_notch(causal):
    cases = [make_case(one, name, 1) for one in BACKGROUNDS for name in SCENARIOS[:-1]]
    leads = np.array([lead(case, causal) for case in cases])
    waits = [causal and case.scenario in WAITING for case in cases]
    assert leads.mean() > 7 and (leads > np.where(waits, -6, -3)).all()


@each_way
def test_what_labs_study_is_kept_at_least_as_well(causal):
    for case in on_background(BACKGROUNDS[1], 1):
        if case.scenario.endswith("no hum"):
            np.testing.assert_array_equal(pli.clean(case.noisy, 256, causal=causal), case.noisy)
        else:
            assert lead(case, causal) > (2 if case.scenario == "gamma" else -3), case.scenario
