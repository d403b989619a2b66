import io
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.console import Console

from ezmsg_pli import Graph, Mains, Quality
from ezmsg_pli.cli.running import run_with_status
from ezmsg_pli.units.messages import SourceStatus
from ezmsg_pli.views import terminal, words
from ezmsg_pli.views.status import status_of
from ezmsg_pli.views.trace import Trace
from ezmsg_pli.views.watch import Watch
from tests.support import message
from tests.views.support import FS, SITES, chunk, eeg, watching


def drawn(watch, width=80):
    console = Console(file=io.StringIO(), width=width, height=24)
    display = terminal.Panel(console)
    display.close(status_of(watch))
    return console.file.getvalue()


def test_the_panel_has_each_channels_hum_before_and_after():
    clean = eeg()[1]
    raw = clean + 80 * np.sin(2 * np.pi * 60 * np.arange(len(clean)) / FS)[:, None]
    text = drawn(watching(raw, clean, SITES))
    assert "Mains 60.00 Hz" in text and "Lost samples 0" in text and "Delay" in text
    rows = [line.split() for line in text.splitlines()[3 : 3 + len(SITES)]]
    assert [row[0] for row in rows] == SITES
    assert all(abs(int(row[1]) - 80) <= 1 and row[2:4] == ["µV", "<"] for row in rows)


def test_of_many_channels_the_worst_come_first():
    raw, clean = eeg(139, 8, loose=77)
    raw[:, 100] = 0
    lines = drawn(watching(raw, clean)).splitlines()
    assert [line.split()[0] for line in lines[3:5]] == ["E77", "E100"]
    assert len(lines) <= 24 and "! Check electrode E77: hum far above the others." in lines


def test_a_label_cannot_steer_the_terminal():
    text = drawn(watching(*eeg(2), ["[red]a[/b]", "b\x1b[2J\n"]))
    assert "[red]a[/b]" in text and "\x1b" not in text


def test_the_gates_verdicts_are_shown():
    watch = watching(*eeg(2), ["I", "II"])
    advice = ("check electrode LL: lead-off",)
    watch.quality = Quality(0, 1, ("I", "II"), np.array([1.0, 0]), ((), ("lead-off",)), advice)
    status = status_of(watch)
    assert status.faults == {1: "lead-off"} and status.warnings == ["Check electrode LL: lead-off."]


def test_a_technique_at_the_wrong_frequency_is_noticed():
    raw, _ = eeg(2)
    watch = watching(raw, raw)
    watch.mains = Mains(True, 60.0, 60.0, np.zeros((1, 2)), np.zeros((1, 2)), (1,))
    watch.add(chunk(raw, 12.0), raw=True)
    watch.add(chunk(raw, 12.0), raw=False)
    watch.measure()
    assert status_of(watch).warnings[0].startswith("Hum remains at 50")


def test_hum_free_data_says_so():
    status = status_of(watching(*eeg(amplitude=0)))
    assert (status.verdict, status.facts["Mains"]) == ("No mains hum found.", "none")


def test_lost_samples_delay_and_silence(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("time.monotonic", lambda: now[0])
    watch, rows = Watch(), np.ones((25, 1))
    for step in (*range(100), *range(102, 200)):
        now[0] = step / 10
        watch.add(chunk(rows, step / 10), raw=True)
        watch.add(chunk(rows, step / 10 - 0.5), raw=False)
    facts = status_of(watch).facts
    assert facts["Lost samples"] == "50" and int(facts["Delay"][:-3]) == pytest.approx(500, abs=5)
    now[0] += 10
    assert status_of(watch).warnings[0].startswith("No samples are arriving")


def test_plain_lines_come_at_a_calm_rate_and_soon_after_news(monkeypatch, capsys):
    now = [0.0]
    monkeypatch.setattr("time.monotonic", lambda: now[0])
    watch, display, times = watching(*eeg(2)), terminal.PlainLines(), []
    for now[0] in range(60):
        watch.last_arrival = now[0]
        watch.source = SourceStatus("streaming" if now[0] < 35 else "reconnecting")
        display.show(status_of(watch))
        times += [now[0]] * len(capsys.readouterr().out.splitlines())
    assert times == [0, 10, 20, 30, 35]


def test_a_short_run_ends_with_its_figures(capsys):
    nodes = {"ecg": {"type": "synthetic", "seconds": 12, "mains_hz": 60}, "hum": {"type": "notch"}}
    run_with_status(Graph(nodes))
    printed = capsys.readouterr().out
    last = printed.splitlines()[-1]
    assert last.startswith("00:12 ended, mains ") and "µV before" in last and "\x1b" not in printed
    assert float(last.split()[3]) == pytest.approx(60, abs=0.1)


def test_markers_and_triggers_are_not_watched():
    watch = Watch()
    watch.add(message(np.array([["go"]]), 1), raw=True)
    watch.add(message(np.zeros((9, 1)), FS, labels=["Trigger"]), raw=True)
    watch.measure()
    assert status_of(watch).verdict == "No samples yet."


@given(st.sampled_from([100, 6000]), st.lists(st.integers(0, 1500), max_size=8))
def test_a_trace_holds_the_last_rows_however_they_are_cut(fs, cuts):
    x = np.arange(3000.0).reshape(1500, 2)
    trace = Trace.of(message(x[:0], fs))
    for start, stop in itertools.pairwise([0, *sorted(cuts), 1500]):
        trace.add(message(x[start:stop], fs, start / fs))
    wanted = x[-1000:] if fs == 100 else x.reshape(500, 3, 2).mean(axis=1)
    np.testing.assert_array_equal(trace.last(10), wanted)


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [
        (0.00012, "V", "120 µV"),
        (2500, "microvolts", "2.5 mV"),
        (0.0093, "mV", "9.3 µV"),
        (3.2e-14, "T", "32 fT"),
        (17.4, "n/a", "17"),
        (np.nan, "V", "–"),
    ],
)
def test_amounts_read_well(value, unit, text):
    assert words.amount(value, unit) == text


@pytest.mark.parametrize("with_notch", [True, False])
def test_a_detector_is_not_taken_for_a_filter_that_failed(capsys, with_notch):
    nodes = {"ecg": {"type": "synthetic", "seconds": 12}, "det": {"type": "detector"}}
    notch = {"hum": {"type": "notch", "input": {"signal": "ecg", "mains": "det.mains"}}}
    run_with_status(Graph(nodes | notch if with_notch else nodes))
    last = capsys.readouterr().out.splitlines()[-1]
    assert "Hum shows" in last and "remains" not in last and ("after" in last) == with_notch
