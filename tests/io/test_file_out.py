import asyncio
import csv
import subprocess
import sys

import ezmsg.core as ez
import numpy as np
import pyedflib
import pytest
import pyxdf
from ezmsg.util.messages.axisarray import AxisArray

from ezmsg_pli.errors import InputError, PliError
from ezmsg_pli.graph.graph import Graph
from ezmsg_pli.graph.runner import run_units
from ezmsg_pli.io.file_out import FileOut, FileOutSettings
from ezmsg_pli.io.files import open_recording
from tests.io.files import xdf_bytes as xdf
from tests.support import COMMAND, message, run_cli, wait_until

DATA = np.random.default_rng(0).normal(0, 30, (1000, 3)).astype(np.float32)
TIMES = 50 + np.arange(1000) / 250
LABELS = ["Fp1", 'a,"b"', "<c>"]


class Send(ez.Unit):
    OUTPUT_SIGNAL = ez.OutputStream(AxisArray)

    def __init__(self, messages):
        super().__init__()
        self.messages = messages

    @ez.publisher(OUTPUT_SIGNAL)
    async def send(self):
        for each in self.messages:
            yield self.OUTPUT_SIGNAL, each


def pieces(start=0, stop=1000, width=3, fs=250):
    rows = range(start, stop, 50)
    return [message(DATA[i : i + 50, :width], fs, TIMES[i], LABELS[:width]) for i in rows]


def record(path, messages, **settings):
    source, sink = Send(messages), FileOut(FileOutSettings(path=path, **settings))
    run_units({"source": source, "sink": sink}, [(source.OUTPUT_SIGNAL, sink.INPUT_SIGNAL)])


def streams_in(path):
    """Labels, samples and times of each stream, by readers that aren't ours."""
    if path.suffix == ".xdf":
        for stream in pyxdf.load_xdf(path, dejitter_timestamps=False)[0]:
            channels = stream["info"]["desc"][0]["channels"][0]["channel"]
            yield [c["label"][0] for c in channels], stream["time_series"], stream["time_stamps"]
        return
    for part in [path, *sorted(path.parent.glob(f"{path.stem}-?.csv"))]:
        with part.open(newline="", encoding="utf-8") as file:
            header, *rows = csv.reader(file)
        numbers = np.array(rows, np.float64)
        yield header[1:], numbers[:, 1:].astype(np.float32), numbers[:, 0]


@pytest.fixture(params=["out.xdf", "out.csv"])
def path(tmp_path, request):
    return tmp_path / "new folder" / request.param


def test_every_sample_is_recorded_with_its_own_time(path):
    record(path, [*pieces(0, 400), message(DATA[:0], 250, 0, LABELS), *pieces(450)])
    ((labels, data, times),) = streams_in(path)
    assert labels == LABELS
    np.testing.assert_array_equal(data, np.delete(DATA, np.s_[400:450], 0), strict=True)
    np.testing.assert_allclose(times, np.delete(TIMES, np.s_[400:450]), rtol=0, atol=1e-9)
    with open_recording(path) as recording:
        assert (recording.streams[0].fs, recording.breaks(0)) == (250, (400,))


def test_other_channels_midway_start_another_stream(path, caplog):
    record(path, pieces(0, 500) + pieces(500, width=2))
    first, second = streams_in(path)
    np.testing.assert_array_equal(first[1], DATA[:500])
    np.testing.assert_array_equal(second[1], DATA[500:, :2])
    assert "changed" in caplog.text


def test_nothing_is_overwritten_unasked(path):
    path.parent.mkdir()
    path.write_text("a session")
    with pytest.raises(InputError, match="overwrite = true"):
        record(path, pieces())
    record(path, [], overwrite=True)
    assert path.read_text() == "a session"
    record(path, pieces(), overwrite=True)
    np.testing.assert_array_equal(next(streams_in(path))[1], DATA)


def test_a_name_that_is_taken_while_waiting_for_samples_costs_neither_file(path):
    def late():
        path.parent.mkdir()
        path.write_text("another run")
        yield from pieces()

    record(path, late())
    assert path.read_text() == "another run"
    np.testing.assert_array_equal(next(streams_in(path.with_stem("out-2")))[1], DATA)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("out.mp3", "which format"), ("folder.csv", "is a folder"), ("file/out.xdf", "because of")],
)
def test_a_path_that_cannot_work_is_refused_before_the_session(tmp_path, name, cause):
    (tmp_path / "folder.csv").mkdir()
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=cause):
        Graph(
            {"a": {"type": "synthetic"}, "b": {"type": "file_out", "path": name}}, tmp_path
        ).check()


def test_another_format_is_converted_at_the_end(tmp_path):
    record(tmp_path / "out.edf", pieces())
    assert [file.name for file in tmp_path.iterdir()] == ["out.edf"]
    data, headers, _ = pyedflib.highlevel.read_edf(str(tmp_path / "out.edf"))
    assert [(h["label"], h["sample_frequency"]) for h in headers] == [
        (name, 250) for name in LABELS
    ]
    np.testing.assert_allclose(np.transpose(data), DATA, atol=0.01)


def test_a_failed_conversion_keeps_the_whole_recording(tmp_path):
    with pytest.raises(PliError, match=r"whole recording is in .*out\.npy\.xdf"):
        record(tmp_path / "out.npy", [message(np.array([["text"]]), 1.0)])
    assert pyxdf.load_xdf(tmp_path / "out.npy.xdf")[0][0]["time_series"] == [["text"]]


def test_verdicts_and_markers_are_recorded_with_the_data(path, tmp_path):
    data = DATA.copy()
    data[500:, 1] = 0
    (tmp_path / "in.xdf").write_bytes(xdf.session(data, TIMES, markers=[(51.0, "go")]))
    nodes = {"file": {"type": "file_in", "path": "in.xdf"}, "gate": {"type": "quality_gate"}}
    Graph({**nodes, "out": {"type": "file_out", "path": str(path)}}, tmp_path).run()
    if path.suffix == ".xdf":
        marks = [
            (t, *row)
            for _, rows, times in streams_in(path)
            for t, row in zip(times, rows, strict=True)
            if len(row) == 1
        ]
    else:
        lines = [
            path.with_stem(f"out-{part}").read_text().splitlines()
            for part in ("markers", "quality")
        ]
        marks = [(float(t), text) for part in lines for t, text in csv.reader(part[1:])]
    assert sorted(marks) == [(51.0, "go"), (pytest.approx(52.0), "E1: flat")]


def endless(tmp_path, speed):
    """A graph that records made-up data in both formats, at a pace."""
    sinks = (
        f'[nodes.{end}]\ntype = "file_out"\ninput = "ecg"\npath = "out.{end}"\n'
        for end in ("xdf", "csv")
    )
    (tmp_path / "g.toml").write_text(
        f'[nodes.ecg]\ntype = "synthetic"\nn_channels = 12\nspeed = {speed}\n' + "".join(sinks)
    )
    return tmp_path / "g.toml"


def test_what_has_arrived_is_on_the_disk_without_waiting_for_more(path):
    class Pause(Send):
        @ez.publisher(Send.OUTPUT_SIGNAL)
        async def send(self):
            yield self.OUTPUT_SIGNAL, pieces()[0]
            await asyncio.to_thread(wait_until, lambda: path.exists() and path.stat().st_size)
            self.messages.extend(streams_in(path))

    source, sink = Pause([]), FileOut(FileOutSettings(path=path))
    run_units({"source": source, "sink": sink}, [(source.OUTPUT_SIGNAL, sink.INPUT_SIGNAL)])
    np.testing.assert_array_equal(source.messages[0][1], DATA[:50])


def assert_both_readable(tmp_path, least):
    ((_, ours, times),), ((_, text, _),) = (
        streams_in(tmp_path / f"out.{e}") for e in ("xdf", "csv")
    )
    both = min(len(ours), len(text))
    assert both >= least
    np.testing.assert_array_equal(ours[:both], text[:both])
    np.testing.assert_allclose(times, np.arange(len(times)) / 500, atol=1e-9)


def test_a_killed_run_leaves_readable_files(tmp_path):
    def under_way():
        return sum(file.stat().st_size > 100_000 for file in tmp_path.glob("out.*")) == 2

    with subprocess.Popen([*COMMAND, "run", endless(tmp_path, 2)]) as process:
        try:
            wait_until(lambda: process.poll() is not None or under_way())
        finally:
            process.kill()
    assert_both_readable(tmp_path, 500)


@pytest.mark.skipif(sys.platform == "win32", reason="limits the size of files, as only Unix can")
def test_a_full_disk_stops_the_run_and_keeps_what_came_before(tmp_path):
    import resource

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (3_000_000, 3_000_000))  # ezmsg itself needs 2 MB

    done = run_cli("run", endless(tmp_path, 0), preexec_fn=limit)
    assert done.returncode == 1
    assert "Free some space" in " ".join(done.stderr.split())
    assert_both_readable(tmp_path, 10_000)
