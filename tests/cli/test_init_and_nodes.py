import pytest
from typer.testing import CliRunner

import ezmsg_pli as pli
from ezmsg_pli import catalog
from ezmsg_pli.cli import make_app
from tests.support import run_cli


def output_of(*arguments):
    return CliRunner().invoke(make_app(), list(map(str, arguments)), catch_exceptions=False).output


def test_the_starter_graph_runs_and_nothing_is_overwritten(tmp_path):
    assert "graph.toml" in output_of("init", tmp_path)
    assert run_cli("run", "graph.toml", cwd=tmp_path).returncode == 0
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    assert tmp_path / "cleaned.xdf" in before
    for arguments in (["init"], ["run", "graph.toml"]):
        done = run_cli(*arguments, cwd=tmp_path)
        assert (done.returncode, "exists" in done.stderr) == (2, True)
    assert before == {file: file.read_bytes() for file in tmp_path.iterdir()}


def test_every_listed_example_can_be_written(tmp_path):
    names = [line.split()[0] for line in output_of("init", "--list").splitlines()]
    assert "starter" in names
    for name in names:
        output_of("init", tmp_path / f"{name}.toml", "--example", name)
        assert pli.Graph.load(tmp_path / f"{name}.toml").nodes
    pli.Graph.load(tmp_path / "replay.toml").check()  # its recording came with it
    with pytest.raises(pli.InputError, match="Did you mean 'starter'"):
        output_of("init", "--example", "startr")
    with pytest.raises(pli.InputError, match="can't be written"):
        output_of("init", tmp_path / "no" / "graph.toml")


def test_nodes_lists_types_and_describes_ours_and_foreign_ones():
    starts = [line.split(" ")[0] for line in output_of("nodes").splitlines()]
    assert set(catalog.NODES) <= set(starts)
    assert "q: a number (default 30" in output_of("nodes", "notch")
    assert "path: a path (required)" in output_of("nodes", "tests.graph.units:Keep")
    with pytest.raises(pli.InputError, match="Did you mean 'comb'"):
        output_of("nodes", "combs")
