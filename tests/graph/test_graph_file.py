import os

import pytest

import ezmsg_pli as pli
from tests.support import run_cli

GOOD = """\
# Versuch für die Gruppe
[nodes.amp]
type = "synthetic"
seconds = 2

[nodes.det]
type = "detector"

[nodes.hum]
type = "notch"
input = { signal = "amp", mains = "det.mains" }
q = 35

[nodes.out]
type = "file_out"
path = "geräusch.csv"
"""
DRAWN = """\
amp: synthetic (seconds = 2)
├─▶ det: detector
└─▶ hum: notch (q = 35)  [mains ◀ det.mains]
    └─▶ out: file_out (path = "geräusch.csv")"""


@pytest.fixture
def load(tmp_path):
    def load(text=GOOD, *overrides, encoding="utf-8"):
        (tmp_path / "g.toml").write_bytes(text.encode(encoding))
        return pli.Graph.load(tmp_path / "g.toml", overrides)

    return load


def test_wiring_is_drawn_and_paths_are_beside_the_file(load, tmp_path):
    graph = load()
    assert str(graph) == DRAWN
    assert graph.nodes["out"].settings.path == tmp_path / "geräusch.csv"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_is_the_same_graph(load, encoding):
    assert str(load(GOOD.replace("\n", "\r\n"), encoding=encoding)) == DRAWN


@pytest.mark.parametrize(
    "spelt", [r'"C:\temp\new.csv"', r'"C:\\temp\\new.csv"', r"'C:\temp\new.csv'"]
)
def test_backslashes_in_a_path_stay_backslashes(load, spelt):
    graph = load(GOOD.replace('"geräusch.csv"', spelt))
    assert graph.description["out"]["path"] == r"C:\temp\new.csv"


def test_overrides_take_numbers_text_and_lists(load):
    graph = load(GOOD, "hum.mains_hz=60", "amp.signal=EEG", 'hum.channels=["C3", 0]')
    assert graph.nodes["hum"].settings.mains_hz == 60
    assert graph.nodes["amp"].settings.signal == "eeg"
    assert list(graph.nodes["hum"].settings.channels) == ["C3", 0]


@pytest.mark.parametrize(
    ("right", "wrong", "words"),
    [
        ('"notch"', '"noch"', ["node 'hum'", "'noch'", "Did you mean 'notch'?"]),
        ("q = 35", "mains = 50", ["node 'hum'", "'mains'", "Did you mean 'mains_hz'?"]),
        ("q = 35", 'q = "35"', ["node 'hum'", "q = '35'", "a number"]),
        ("q = 35", "q = true", ["node 'hum'", "q = True", "a number"]),
        ("q = 35", "q = -1", ["node 'hum'", "q = -1", "above"]),
        ("q = 35", "q = nan", ["node 'hum'", "q = nan"]),
        ("q = 35", "q = 3,5", ["not valid TOML", "line 12", "q = 3,5"]),
        ("seconds = 2", 'signal = "ekg"', ["node 'amp'", "Did you mean 'ecg'?"]),
        ("seconds = 2", 'input = "det"', ["node 'amp'", "is a source"]),
        ('signal = "amp"', 'signal = "amq"', ["node 'hum'", "no node 'amq'", "mean 'amp'?"]),
        ('signal = "amp", ', "", ["node 'hum'", "nothing is wired to its 'signal' port"]),
        ('signal = "amp"', 'signal = "det.mains"', ["node 'hum'", "carries Mains"]),
        ('signal = "amp"', 'signal = "hum"', ["cycle, hum → hum"]),
        ('signal = "amp"', 'signal = "out"', ["node 'hum'", "has no output"]),
        ("det.mains", "det.main", ["no output 'main'", "Did you mean 'mains'?"]),
        ('type = "detector"', 'typ = "detector"', ["node 'det'", "'type' is missing", "'typ'"]),
        ('"synthetic"\nseconds = 2', '"notch"', ["node 'amp'", "'input' is missing"]),
        ('"detector"', '"no_such.module:Unit"', ["node 'det'", "can't be loaded"]),
        ('"detector"', '"pathlib:Path"', ["node 'det'", "not an ezmsg unit"]),
        ('path = "geräusch.csv"', "", ["node 'out'", "'path' is missing"]),
        ("[nodes.amp]", "[node.amp]", ["'node'", "Did you mean 'nodes'?"]),
        ("[nodes.det]", "[nodes.amp]", ["a name of its own"]),
        (GOOD, "", ["no nodes"]),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_mistake_names_the_node_the_key_and_the_fix(load, right, wrong, words):
    with pytest.raises(pli.InputError) as caught:
        load(GOOD.replace(right, wrong))
    for word in ["g.toml", *words]:
        assert word in str(caught.value)


@pytest.mark.parametrize(
    ("override", "words"),
    [("hmu.q=3", "Did you mean 'hum'"), ("q=3", "NODE.SETTING=VALUE"), ("hum.q=x", "a number")],
)
def test_a_wrong_override_is_refused(load, override, words):
    with pytest.raises(pli.InputError, match=words):
        load(GOOD, override)


def test_a_recording_is_never_the_graphs_own_input(load):
    replay = GOOD.replace('"synthetic"\nseconds = 2', '"file_in"\npath = "./geräusch.csv"')
    with pytest.raises(pli.InputError, match="also the path of 'amp'"):
        load(replay + "overwrite = true")


def test_check_draws_and_starts_nothing_and_a_mistake_exits_with_2(load, tmp_path):
    load()
    done = run_cli("check", tmp_path / "g.toml", env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert done.returncode == 0
    assert "`-> hum: notch (q = 35)  [mains < det.mains]" in done.stdout
    done = run_cli("run", tmp_path / "g.toml", "--set", "hum.Q=3")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert [file.name for file in tmp_path.iterdir()] == ["g.toml"]
