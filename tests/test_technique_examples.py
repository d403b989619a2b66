"""What the example graphs of the techniques make of their signals."""

import shutil

import numpy as np
import pytest
import pyxdf
from scipy import signal

import ezmsg_pli as pli
from ezmsg_pli import catalog
from ezmsg_pli.dsp.synthetic import HEART_HZ, STEP_HZ, biosignal
from tests.support import ROOT


@pytest.fixture
def run(tmp_path):
    def run_example(name):
        graph = pli.Graph.load(shutil.copy(ROOT / "examples" / name, tmp_path))
        graph.run()
        return graph

    return run_example


def read(path):
    if path.suffix == ".csv":
        return np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:]
    streams, _ = pyxdf.load_xdf(path)
    return next(s["time_series"] for s in streams if float(s["info"]["nominal_srate"][0]))


def strongest_hz(x, fs):
    return np.argmax(np.abs(np.fft.rfft(x - x.mean()))) * fs / len(x)


def test_the_ppg_chain_leaves_the_pulse(run, tmp_path):
    graph = run("ppg_chain.toml")
    order = [node.type for node in graph.nodes.values()][1:-1]
    assert order == ["quality_gate", "notch", "bandpass", "adaptive", "quality_gate"]
    y = read(tmp_path / "ppg_chain.xdf")
    pulse = pli.clean(biosignal("ppg", 250, 60), 250, "bandpass", preset="ppg", causal=True)
    assert y.shape == (15_000, 4)
    assert np.corrcoef(y[5000:, 0], pulse[5000:, 0])[0, 1] > 0.97
    assert strongest_hz(y[5000:, 0], 250) == pytest.approx(HEART_HZ, abs=0.05)
    steps = strongest_hz(y[5000:, 1], 250) / STEP_HZ  # the accelerometer still shows the walk
    assert min(abs(steps - multiple) for multiple in (0.5, 1, 2)) < 0.05


def test_the_reference_channel_cleans_the_ecg(run, tmp_path):
    run("ecg_reference.toml")
    y = read(tmp_path / "ecg_reference.csv")
    error = (y[:, :2] - biosignal("ecg", 2000, 10, 2))[2000:]
    assert error.std(axis=0).max() < 8  # µV, from some 140
    assert y[:, 2].std() > 90


def test_the_fan_out_cleans_with_every_technique(run, tmp_path):
    graph = run("fan_out.toml")
    assert {node.type for node in graph.nodes.values()} >= set(catalog.TECHNIQUES)
    raw = read(tmp_path / "fan_out_raw.csv")

    def hum(x):
        hz, power = signal.welch(x[3000:], 500, nperseg=2000, axis=0)
        return np.sqrt(power[hz == 50])

    least_db = dict.fromkeys(["auto", "notch", "comb", "adaptive", "fft_subtractor"], 25)
    for method, db in {**least_db, "bandpass": 8}.items():
        y = read(tmp_path / f"fan_out_{method}.csv")
        assert y.shape == raw.shape == (10_000, 2)
        assert (hum(y) < hum(raw) / 10 ** (db / 20)).all()
    np.testing.assert_allclose(read(tmp_path / "fan_out_quality_gate.xdf"), raw, atol=1e-3)
