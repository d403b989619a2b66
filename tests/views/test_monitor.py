import base64
import contextlib
import http.client
import json
import socket
from urllib.parse import urlsplit

import numpy as np
import pytest

from ezmsg_pli import Graph, InputError
from ezmsg_pli.views.monitor.frames import state_frame, trace_frame
from ezmsg_pli.views.monitor.server import Server
from ezmsg_pli.views.watch import Watch
from tests.views.support import FS, chunk, eeg, monitored, watching


@pytest.fixture(scope="module")
def server():
    with contextlib.closing(Server(watching(*eeg()), 0)) as running:
        yield running


def answer(server, path="/state", method="GET", **headers):
    with contextlib.closing(http.client.HTTPConnection(urlsplit(server.url).netloc)) as connection:
        connection.request(method, path, headers=headers)
        return connection.getresponse().status


def test_it_answers_only_its_own_page(server):
    assert server.url.startswith("http://127.0.0.1:")
    assert answer(server) == answer(server, Origin=server.url.rstrip("/")) == 200
    assert answer(server, Host="localhost:9000") == 200  # through an SSH tunnel
    for host in ("other.invalid", "127.0.0.1.other.invalid"):
        assert answer(server, Host=host) == 403
    for origin in ("http://other.invalid", "null", "http://127.0.0.1"):
        assert answer(server, Origin=origin) == 403


def test_it_is_read_only_and_serves_no_other_file(server):
    assert {answer(server, method=method) for method in ("POST", "PUT", "DELETE")} == {405}
    assert answer(server, "/server.py") == 404
    assert answer(server, "/state?channels=x") == answer(server, "/traces?seconds=99") == 400
    assert answer(server, "/traces?seconds=1&channels=999") == 200


def test_a_port_that_is_taken_does_not_end_the_run(server):
    with contextlib.closing(Server(Watch(), urlsplit(server.url).port)) as second:
        assert second.url != server.url and answer(second) == 200


def test_an_impossible_port_is_refused():
    with pytest.raises(InputError, match="port = 70000"):
        Graph({"eeg": {"type": "synthetic"}, "view": {"type": "monitor", "port": 70000}})


def test_a_page_that_stops_reading_does_not_hold_up_the_graph(caplog, tmp_path):
    nodes = {
        "eeg": {"type": "synthetic", "n_channels": 1, "seconds": 30, "speed": 10},
        "view": {"type": "monitor"},
        "out": {"type": "file_out", "input": "eeg", "path": str(tmp_path / "out.csv")},
    }
    with monitored(nodes, caplog) as (address, graph), socket.socket() as stalled:
        stalled.connect(("127.0.0.1", urlsplit(address).port))
        stalled.sendall(b"GET /plotly.js HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n" * 8)
        graph.join(120)
        assert not graph.is_alive()
    rows = [line for line in (tmp_path / "out.csv").read_text().splitlines() if line[0].isdigit()]
    assert len(rows) == 30 * 500


def values(frame, side, lane=0):
    return np.frombuffer(base64.b64decode(frame[side]["rows"][lane]), "<f4")


def test_raw_and_cleaned_traces_line_up_behind_a_delay():
    raw, _ = eeg()
    frame = trace_frame(watching(raw, raw[: -FS // 2]), [3], 2)
    wanted = raw[-FS // 2 - 2 * FS : -FS // 2, 3]
    for side in ("raw", "cleaned"):
        np.testing.assert_allclose(values(frame, side), wanted - wanted.mean(), atol=1e-4)


def test_a_derived_channel_has_no_raw_trace():
    raw, clean = eeg(3)
    watch = Watch()
    watch.add(chunk(raw[:, :2], labels=["I", "II"]), raw=True)
    watch.add(chunk(clean, labels=["III", "I", "II"]), raw=False)
    watch.measure()
    frame, hum = trace_frame(watch, [0, 1], 1), state_frame(watch, [0])["hum"]
    assert np.isnan(values(frame, "raw")).all() and np.isfinite(values(frame, "raw", 1)).all()
    assert [size is None for size in hum["before"]["size"]] == [True, False, False]


@pytest.mark.parametrize("filling", [0.0, np.nan, np.inf, 1e300])
@pytest.mark.parametrize("columns", [slice(1), slice(None)])
@pytest.mark.filterwarnings("error")
def test_broken_samples_still_make_valid_frames(filling, columns):
    raw, clean = eeg(3)
    raw[:, columns] = clean[:, columns] = filling
    watch = watching(raw, clean)
    frames = [state_frame(watch, [0, 1]), trace_frame(watch, [0, 1], 8)]
    assert "no signal" in json.dumps(frames, allow_nan=False)
