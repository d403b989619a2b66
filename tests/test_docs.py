"""The manual and the examples say what the product does."""

import re
import runpy
import shlex
import shutil

import numpy as np
import pytest
import typer.main

import ezmsg_pli as pli
from ezmsg_pli.cli import COMMANDS, make_app
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("hardware/*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*.*"))
NEEDS_A_RIG = {"lsl_in", "lsl_out", "ads1298"}
"""Graphs with these are checked here, and run by the tests of those nodes."""


def blocks(page, language):
    pattern = rf"(<!-- not run -->\s*)?^```{language}\n(.*?)^```"
    found = re.findall(pattern, page.read_text("utf-8"), re.MULTILINE | re.DOTALL)
    return [code for skipped, code in found if not skipped]


def commands(page):
    text = "\n".join(blocks(page, "sh")).replace("\\\n", " ")
    lines = re.findall(r"^(?:uv run )?ezmsg-pli (.*)", text, re.MULTILINE)
    return [shlex.split(line.removesuffix("&"), comments=True) for line in lines]


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda path: str(path.relative_to(ROOT)))


@pytest.fixture
def elsewhere(tmp_path, monkeypatch):
    kept = shutil.ignore_patterns("*.xdf", "*.csv", "*.edf")
    shutil.copytree(ROOT / "examples", tmp_path / "examples", ignore=kept)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@each([page for page in PAGES if blocks(page, "python")])
def test_python_in_the_docs_runs(page, elsewhere):
    names = {"__name__": "__main__"}
    for code in blocks(page, "python"):
        exec(compile(code, str(page), "exec"), names)


@each([page for page in PAGES if "[nodes." in "".join(blocks(page, "toml"))])
def test_graphs_in_the_docs_are_valid(page, tmp_path):
    for text in blocks(page, "toml"):
        if "[nodes." in text:
            (tmp_path / "graph.toml").write_text(text, "utf-8")
            assert pli.Graph.load(tmp_path / "graph.toml").nodes


@each([page for page in PAGES if commands(page)])
def test_commands_in_the_docs_parse(page):
    known = typer.main.get_command(make_app()).commands
    for name, *arguments in commands(page):
        known[name].make_context(name, list(arguments))
        assert all((ROOT / a).exists() for a in arguments if re.match(r"examples/.*\.toml", a))


def test_the_reference_names_every_command_and_flag():
    text, known = (ROOT / "docs/commands.md").read_text("utf-8"), typer.main.get_command(make_app())
    for name in COMMANDS:
        section = text.split(f"\n## {name}\n")[1].split("\n## ")[0]
        flags = [p.opts for p in known.commands[name].params if p.opts[0].startswith("-")]
        assert [opts for opts in flags if not any(flag in section for flag in opts)] == []


@each(PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
    ):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert [page.name for page in ROOT.glob("docs/*.md") if f"docs/{page.name}" not in readme] == []


def test_the_node_reference_is_up_to_date():
    generator = runpy.run_path(str(ROOT / "docs/make_nodes.py"))
    assert generator["PAGE"].read_text("utf-8") == generator["page"](), "python docs/make_nodes.py"


@each([path for path in EXAMPLES if path.suffix == ".toml"])
def test_example_graphs(page, elsewhere):
    graph = pli.Graph.load(elsewhere / "examples" / page.name)
    types = {node.type for node in graph.nodes.values()}
    if types & (NEEDS_A_RIG | {"file_in"}):
        assert any(page.name in test.read_text("utf-8") for test in ROOT.glob("tests/**/*.py"))
        return
    graph.run()
    written = [node.settings.path for node in graph.nodes.values() if node.type == "file_out"]
    assert written and all(path.stat().st_size > 1000 for path in written)


def test_the_hand_written_graph(elsewhere, capsys):
    runpy.run_path("examples/with_sigproc.py", run_name="__main__")
    assert "2500 samples at 250 S/s" in capsys.readouterr().out
    assert (
        pli.detect(np.loadtxt("with_sigproc.csv", delimiter=",", skiprows=1)[500:, 1:], 250).present
        is False
    )
