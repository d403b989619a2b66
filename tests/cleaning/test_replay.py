import numpy as np
import pyxdf

from ezmsg_pli.dsp.synthetic import biosignal, hum
from ezmsg_pli.graph.graph import Graph
from ezmsg_pli.io.files import open_recording
from ezmsg_pli.io.files.recording import Event, Stream
from ezmsg_pli.units.channels import Channel
from ezmsg_pli.units.messages import StreamInfo
from tests.cleaning.support import FS, clean, humming
from tests.io.files.made import Made, samples

EXPERIMENT = """
[nodes.amp]
{source}

[nodes.hum]
type = "auto"

[nodes.band]
type = "bandpass"
preset = "eeg"

[nodes.out]
{sink}

[nodes.raw_copy]
type = "file_out"
input = "amp"
path = "raw.xdf"
overwrite = true
"""


def test_it_gives_what_the_graph_gave_live_and_leaves_its_files(here):
    graph = here / "g.toml"
    source, sink = (
        'type = "synthetic"\nseconds = 12\nspeed = 0',
        'type = "file_out"\npath = "live.xdf"',
    )
    graph.write_text(EXPERIMENT.format(source=source, sink=sink))
    Graph.load(graph).run()
    raw = (here / "raw.xdf").read_bytes()
    source, sink = 'type = "lsl_in"\nname = "long gone"', 'type = "lsl_out"\nprocess = "net"'
    graph.write_text(EXPERIMENT.format(source=source, sink=sink))
    done = clean("raw.xdf", "-o", "again.xdf", "--graph", graph)
    assert done.code == 0 and "mains hum" in done.text
    live, again = (pyxdf.load_xdf(name)[0][0] for name in ("live.xdf", "again.xdf"))
    np.testing.assert_array_equal(again["time_series"], live["time_series"])
    assert (here / "raw.xdf").read_bytes() == raw
    assert {p.name for p in here.iterdir()} == {"g.toml", "raw.xdf", "live.xdf", "again.xdf"}


def test_set_reaches_a_node_and_the_format_is_kept(here):
    (here / "g.toml").write_text('[nodes.amp]\ntype = "lsl_in"\n[nodes.hum]\ntype = "notch"\n')
    humming(here / "a.edf", 8, events=[Event(1.0, "go")])
    words = "a.edf -o b.edf --graph g.toml --set hum.mains_hz=60 --report b.html"
    assert not clean(*words.split()).code and (here / "b.html").stat().st_size
    assert not clean("a.edf", "-o", "c.edf", "--method=notch", "--mains-hz=60", "--causal").code
    assert (here / "b.edf").read_bytes() == (here / "c.edf").read_bytes()


def test_a_graph_that_adds_channels_keeps_the_events(here):
    (here / "g.toml").write_text(
        '[nodes.amp]\ntype = "lsl_in"\n[nodes.leads]\ntype = "limb_leads"\n'
    )
    x = biosignal("ecg", FS, 4, 2) + hum(FS, 4, 2)
    Made(x, FS, [Channel("I", "uV"), Channel("II", "uV")], [Event(1.0, "go")]).save(here / "a.bdf")
    assert "written anew" in clean("a.bdf", "-o", "b.bdf", "--graph", "g.toml").text
    np.testing.assert_allclose(samples(here / "b.bdf")[:, 2], x[:, 1] - x[:, 0], atol=1e-3)
    assert open_recording(here / "b.bdf").events() == [Event(1.0, "go")]


def test_of_several_streams_it_takes_the_one_that_the_source_names(here):
    session = Made(hum(FS, 4, 1, 60, 80), FS)
    channels = session.streams[0].channels
    session.streams = [Stream(StreamInfo(name), FS, channels, 4 * FS) for name in ("ECG", "EEG")]
    session.save(here / "a.xdf")
    nodes = '[nodes.amp]\ntype = "lsl_in"\n[nodes.hum]\ntype = "notch"\nmains_hz = 60\n'
    (here / "g.toml").write_text(nodes)
    words = ("a.xdf", "-o", "b.xdf", "--graph", "g.toml")
    assert "Choose one with --stream: ECG, EEG" in clean(*words).text
    assert not clean(*words, "--set", "amp.name=EEG").code
    changed = [(samples(here / "b.xdf", i) != samples(here / "a.xdf", i)).any() for i in (0, 1)]
    assert changed == [False, True]
