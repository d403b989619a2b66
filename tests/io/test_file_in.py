import time

import numpy as np
import pylsl
import pytest
import pyxdf

from ezmsg_pli.errors import InputError
from ezmsg_pli.graph.graph import Graph
from ezmsg_pli.graph.runner import run_units
from ezmsg_pli.io.file_in import FileIn, FileInSettings
from ezmsg_pli.units.gaps import GapFinder
from ezmsg_pli.units.messages import channels_of, sample_times, stream_of
from tests.io.files import xdf_bytes as xdf
from tests.io.lsl.support import Keep, Recorder, in_background, unique
from tests.support import ROOT

DATA = np.random.default_rng(0).normal(0, 30, (600, 2)).astype(np.float32)
TRUE = 100 + np.delete(np.arange(610), np.s_[300:310]) / 256
MARKERS = [(99.0, "early"), (100.5, "go"), (200.0, "late")]


@pytest.fixture
def session(tmp_path):
    (tmp_path / "in.xdf").write_bytes(xdf.session(DATA, TRUE.round(3), 256, markers=MARKERS))
    return tmp_path / "in.xdf"


def replay(path, seconds=None, **settings):
    source, keep, markers = FileIn(FileInSettings(path=path, **settings)), Keep(), Keep()
    wires = [(source.OUTPUT_SIGNAL, keep.INPUT_SIGNAL), (source.OUTPUT_STATUS, keep.INPUT_STATUS)]
    wires.append((source.OUTPUT_MARKERS, markers.INPUT_SIGNAL))
    run_units({"file": source, "keep": keep, "markers": markers}, wires, seconds=seconds)
    return keep, markers.messages


def joined(messages):
    return np.concatenate([m.data for m in messages]), np.concatenate(
        list(map(sample_times, messages))
    )


def losses(messages):
    finder = GapFinder()
    found = [finder.missing_before(m, m.axes["time"], len(m.data)) for m in messages]
    return [missing for missing in found if missing != 0]


def test_a_session_is_replayed_with_its_description_gap_and_markers(session):
    keep, markers = replay(session)
    (data, times), first = joined(keep.messages), keep.messages[0]
    np.testing.assert_array_equal(data, DATA, strict=True)
    np.testing.assert_allclose(times, TRUE, rtol=0, atol=5e-5)
    assert losses(keep.messages) == [10]
    assert (keep.state, keep.statuses[-1].lost_samples) == ("ended", 10)
    assert [channel.label for channel in channels_of(first)] == ["E0", "E1"]
    assert "<size>56</size>" in stream_of(first).desc_xml
    texts, marked_s = joined(markers)
    assert list(zip(marked_s, texts[:, 0], strict=True)) == MARKERS


def test_a_clock_that_goes_back_is_a_join(tmp_path):
    table = np.column_stack([np.arange(600) % 300 / 250, DATA])
    np.savetxt(tmp_path / "in.csv", table, delimiter=",", header="time,A,B", comments="")
    keep, _ = replay(tmp_path / "in.csv", speed=20)
    assert losses(keep.messages) == [None]
    np.testing.assert_allclose(joined(keep.messages)[1], table[:, 0], atol=1e-9)


def test_a_paced_replay_is_never_early(session):
    began = time.perf_counter()
    keep, _ = replay(session, speed=4)
    assert time.perf_counter() - began > (TRUE[-1] - TRUE[0]) / 4
    assert keep.count == len(DATA)


def test_a_slow_replay_can_be_stopped(session):
    keep, _ = replay(session, seconds=0.1, speed=1e-4)
    assert (keep.count, keep.state) == (0, "ended")


def test_a_replay_to_lsl_is_on_the_lsl_clock_with_its_markers_in_place(session, tmp_path):
    name = unique("replay")
    nodes = {"file": {"type": "file_in", "path": str(session), "speed": 4}}
    nodes["out"] = {"type": "lsl_out", "name": name}
    nodes["cues"] = {"type": "file_out", "path": "cues.csv", "input": "file.markers"}
    before = pylsl.local_clock()
    with in_background(Graph(nodes, tmp_path).run):
        data, times = Recorder(name).take()
    np.testing.assert_array_equal(data, DATA, strict=True)
    assert before < times[0] < pylsl.local_clock()
    np.testing.assert_allclose(times - times[0], TRUE - TRUE[0], atol=1e-4)
    marked_s = np.loadtxt(tmp_path / "cues.csv", delimiter=",", skiprows=1, usecols=0)
    np.testing.assert_allclose(marked_s - times[0], [-1, 0.5, 100], atol=1e-4)


@pytest.fixture
def two_streams(tmp_path):
    parts = [xdf.START, xdf.header(1, "Mic", 2, 256, kind="Audio"), xdf.header(2, "Amp", 1, 256)]
    parts += [xdf.samples(1, DATA, TRUE), xdf.samples(2, DATA[:, :1], TRUE)]
    (tmp_path / "two.xdf").write_bytes(b"".join([*parts, xdf.footer(1), xdf.footer(2)]))
    return tmp_path / "two.xdf"


@pytest.mark.parametrize(("stream", "name"), [(None, "Amp"), ("audio", "Mic"), (0, "Mic")])
def test_the_biosignal_is_replayed_unless_another_stream_is_named(two_streams, stream, name):
    assert replay(two_streams, stream=stream)[0].messages[0].key == name


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"path": "absent.xdf"}, "no such file"),
        ({"path": "two.xdf", "stream": "Ampp"}, "Did you mean 'Amp'"),
        ({"path": "two.xdf", "speed": -1}, "speed = -1"),
        ({"path": "bare.npy"}, "fs_hz"),
    ],
)
def test_mistakes_show_before_anything_starts(two_streams, tmp_path, settings, cause):
    np.save(tmp_path / "bare.npy", DATA)
    with pytest.raises(InputError, match=cause):
        Graph({"file": {"type": "file_in", **settings}}, tmp_path).check()


def test_the_example_takes_the_hum_out_and_keeps_the_marker(tmp_path):
    out = tmp_path / "out.xdf"
    Graph.load(ROOT / "examples" / "replay.toml", [f"out.path={out.as_posix()}"]).run()
    signal, markers = pyxdf.load_xdf(out)[0]
    raw = np.loadtxt(ROOT / "examples" / "made_up_ecg.tsv", skiprows=2, usecols=1, delimiter="\t")
    before, after = (abs(np.fft.rfft(x[1500:]))[300] for x in (raw, signal["time_series"][:, 0]))
    assert after < before / 30
    assert (markers["time_series"], markers["time_stamps"]) == ([["tone"]], pytest.approx([6]))
