import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import psutil
import pylsl
import pytest

from ezmsg_pli.errors import InputError, PliError
from ezmsg_pli.graph.graph import Graph
from ezmsg_pli.io.lsl import framing, library, receiver, watch
from ezmsg_pli.io.lsl.backlog import Block
from ezmsg_pli.io.lsl.framing import Framer
from ezmsg_pli.units.channels import numbered
from ezmsg_pli.units.gaps import GapFinder
from ezmsg_pli.units.messages import StreamInfo, channels_of, sample_times
from tests.io.lsl.support import push, reading, stream_info, unique
from tests.support import wait_until

SENDER = """
import sys, time, pylsl
name, channels, first = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, "EEG", channels, 100, "int32", f"run{first}"))
outlet.wait_for_consumers(120)
for number in range(first, first + 100):
    outlet.push_sample([number] * channels, 1000 + number / 100)
sys.stdin.read()
"""


def gaps(messages):
    finder = GapFinder()
    found = [finder.missing_before(m, m.axes["time"], len(m.data)) for m in messages if m.data.size]
    return [missing for missing in found if missing != 0]


def times_of(messages):
    return np.concatenate([sample_times(message) for message in messages])


def sender_at(fs):
    """Stands in for a connection."""
    return SimpleNamespace(
        found=SimpleNamespace(fs=fs, is_signal=True, name="far"),
        channels=numbered(1),
        stream=StreamInfo("far"),
        nothing=(np.empty((0, 1)), np.empty(0)),
        offset_s=0.0,
    )


def test_it_waits_and_then_keeps_every_stamp_and_only_real_gaps(caplog):
    name, number = unique("it's Ämp"), np.delete(np.arange(1500), range(700, 725))
    stamps = 500 + number / 252 + np.random.default_rng(0).normal(0, 2e-4, len(number))
    with caplog.at_level("INFO"), reading(name=name) as keep:
        wait_until(lambda: "Waiting for" in caplog.text)
        outlet = pylsl.StreamOutlet(stream_info(name, 1, form="int32"))
        push(outlet, number[:, None] + 2**30, stamps)
        wait_until(lambda: keep.count == len(number))
    assert np.array_equal(np.concatenate([m.data[:, 0] for m in keep.messages]), number + 2**30)
    assert times_of(keep.messages) == pytest.approx(stamps, abs=1e-9)
    assert gaps(keep.messages) == [25]
    assert [keep.statuses[0].state, keep.state] == ["waiting", "ended"]
    assert keep.statuses[-1].lost_samples == 25


def test_a_killed_sender_is_found_again_with_other_channels():
    name = unique("restarts")
    with reading(name=name) as keep:
        for channels, first, total in ((2, 0, 100), (3, 400, 200)):
            command = [sys.executable, "-c", SENDER, name, str(channels), str(first)]
            with subprocess.Popen(command, stdin=subprocess.PIPE) as sender:
                wait_until(lambda total=total: keep.count == total)
                sender.kill()
            wait_until(lambda: keep.state == "reconnecting")
    values = np.concatenate([message.data[:, -1] for message in keep.messages])
    assert values.tolist() == [*range(100), *range(400, 500)]
    assert len(channels_of(keep.messages[-1])) == 3
    assert gaps(keep.messages) == [300] == [keep.statuses[-1].lost_samples]


def test_a_graph_that_cannot_keep_up_says_so_and_counts_what_it_drops(caplog):
    name, number = unique("flood"), np.arange(3000)
    outlet = pylsl.StreamOutlet(stream_info(name, 1, fs=10_000))
    with reading(name=name, buffer_s=0.3) as keep:
        push(outlet, number[:100, None], 9 + number[:100] / 1e4)
        wait_until(lambda: keep.count == 100)
        keep.paused.set()
        for part in np.split(number[100:], 29):
            push(outlet, part[:, None], 9 + part / 1e4)
            time.sleep(0.04)
        keep.paused.clear()
        wait_until(lambda: keep.messages[-1].data[-1, 0] == number[-1])
    lost = keep.statuses[-1].lost_samples
    assert 0 < lost == len(number) - keep.count == sum(gaps(keep.messages))
    assert "can't keep up" in caplog.text


def test_a_stall_is_reported_and_loses_nothing(monkeypatch):
    monkeypatch.setattr(watch, "SILENCE_S", 0.2)
    name, stamps = unique("stalls"), 7 + np.arange(200) / 250
    outlet = pylsl.StreamOutlet(stream_info(name, 1))
    with reading(source_id=name) as keep:
        push(outlet, stamps[:100, None], stamps[:100])
        wait_until(lambda: keep.count == 100 and keep.state == "waiting")
        push(outlet, stamps[100:, None], stamps[100:])
        wait_until(lambda: keep.count == 200)
    assert gaps(keep.messages) == []


def test_it_never_slips_over_to_another_device_of_the_same_name(monkeypatch):
    monkeypatch.setattr(watch, "LOOK_EVERY_S", 0.1)
    name, seen = unique("twins"), []
    monkeypatch.setattr(receiver, "Watch", lambda *args: seen.append(args[1]) or watch.Watch(*args))
    mine = pylsl.StreamOutlet(stream_info(name, 1, source_id="mine"))
    with reading(name=name) as keep:
        assert mine.wait_for_consumers(60)
        other = pylsl.StreamOutlet(stream_info(name, 1, source_id="the neighbour's"))
        wait_until(lambda: mine.push_sample([1]) or any(seen))
        mine = None
        wait_until(lambda: keep.state == "reconnecting")
        assert not other.wait_for_consumers(2)
        restarted = pylsl.StreamOutlet(stream_info(name, 1, source_id="mine, made up anew"))
        assert restarted.wait_for_consumers(60)


def test_a_sender_that_vanishes_without_a_word_is_given_up_on(monkeypatch):
    monkeypatch.setattr(watch, "VANISHED_S", 0.2)
    monkeypatch.setattr(watch, "LOOK_EVERY_S", 0.1)
    name = unique("frozen")
    command = [sys.executable, "-c", SENDER, name, "1", "0"]
    with psutil.Popen(command, stdin=subprocess.PIPE) as sender:
        try:
            assert pylsl.resolve_byprop("name", name, timeout=60)
            with pytest.raises(PliError, match="come back within 2 s"):  # noqa: SIM117
                with reading(name=name, timeout_s=2) as keep:
                    wait_until(lambda: keep.count == 100)
                    sender.suspend()
                    wait_until(lambda: keep.state == "ended")
        finally:
            sender.kill()


def test_gaps_in_quick_succession_are_all_told(caplog, monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: 0.0)
    monkeypatch.setattr(framing, "time", clock)
    framer, origin = Framer(), sender_at(100.0)
    for first, clock_s in ((0, 0), (110, 0), (230, 1), (360, 2), (460, 9)):
        clock.monotonic, stamps = lambda s=clock_s: s, (first + np.arange(100)) / 100
        framer.frame(Block(origin, stamps[:, None], stamps, 0.0))
    assert [record.args[2] for record in caplog.records] == [10, 60]


def test_mistakes_name_the_streams_in_sight():
    kind = unique("kind")
    outlets = [pylsl.StreamOutlet(stream_info(f"{side}-{kind}", kind=kind)) for side in "AB"]
    with pytest.raises(InputError, match=rf"(?s)2 streams .*A-{kind}.*B-{kind}"):
        Graph({"amp": {"type": "lsl_in", "stream_type": kind}}).run(60)
    with pytest.raises(PliError, match=rf"Gave up .* Did you mean 'A-{kind}'"):
        Graph({"amp": {"type": "lsl_in", "name": f"A_{kind}", "timeout_s": 0.1}}).run(60)
    del outlets


def test_another_machines_clock_is_followed_without_a_gap():
    far = sender_at(30_000.0)
    framer, messages, rng = Framer(), [], np.random.default_rng(0)
    true = 100 + np.arange(600_000) / far.found.fs
    for index, times in enumerate(np.split(true, 2000)):
        offset = 4000 + 1e-4 * times  # a drift of 100 ppm, measured every 2 s with noise
        if index % 200 == 0:
            far.offset_s = offset[0] + rng.normal(0, 1e-4)
        messages += framer.frame(Block(far, times[:, None], times - offset, 0.0))
    assert times_of(messages) == pytest.approx(true, abs=5e-4)
    assert np.diff(times_of(messages)).min() > 0
    assert gaps(messages) == []


def test_a_missing_liblsl_is_one_clear_message(monkeypatch):
    monkeypatch.setitem(sys.modules, "pylsl", None)
    with pytest.raises(PliError, match=r"liblsl.*PYLSL_LIB"):
        library.pylsl()


@pytest.mark.parametrize(
    "configured", ["nowhere", "LSLAPICFG", "lsl_api.cfg", "lsl_api/lsl_api.cfg"]
)
def test_liblsl_is_quietened_unless_the_lab_has_configured_it(configured, monkeypatch, tmp_path):
    (tmp_path / "pylsl.py").write_text("given = []\nset_config_content = given.append")
    (tmp_path / "lsl_api").mkdir()
    (tmp_path / configured).touch()
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "pylsl")
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setattr(library, "CONFIG_FILES", library.CONFIG_FILES[:2])
    if configured != "LSLAPICFG":
        monkeypatch.delenv("LSLAPICFG")
    assert library.pylsl().given == [library.QUIET_CONFIG] * (configured == "nowhere")
