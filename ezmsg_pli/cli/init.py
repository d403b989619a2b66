"""`ezmsg-pli init`."""

from __future__ import annotations

import shutil
from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError, nearest

PACKAGE = Path(__file__).resolve().parent.parent


def init(
    path: Annotated[Path, typer.Argument(metavar="[GRAPH.toml]", help="The file to write.")] = Path(
        "graph.toml"
    ),
    example: Annotated[
        str, typer.Option(metavar="NAME", help="The example to start from.")
    ] = "starter",
    list_examples: Annotated[bool, typer.Option("--list", help="List the examples.")] = False,
) -> None:
    """Write a commented graph file to start from."""
    examples = _examples()
    if list_examples:
        for name, file in examples.items():
            print(f"{name:<20}{file.read_text('utf-8').splitlines()[0].lstrip('# ')}")
        return
    name = example.removesuffix(".toml")
    if name not in examples:
        raise InputError(f"There is no example '{name}'. {nearest(name, examples, 'Examples')}")
    target = path / "graph.toml" if path.is_dir() else path
    try:
        with target.open("xb") as written:
            written.write(examples[name].read_bytes())
        _copy_inputs(examples[name], target.parent)
    except FileExistsError:
        raise InputError(f"{target} exists already. Give another name, or remove it.") from None
    except OSError as error:
        raise InputError(
            f"{target} can't be written: {error.strerror}. Choose a folder that exists and that "
            "you may write to."
        ) from None
    print(f"Wrote {target}. Edit it, then: ezmsg-pli run {target}")


def _copy_inputs(example: Path, folder: Path) -> None:
    """The recordings that come with an example."""
    for recording in example.parent.glob("*.tsv"):
        wanted = f'"{recording.name}"' in example.read_text("utf-8")
        if wanted and not (folder / recording.name).exists():
            shutil.copyfile(recording, folder / recording.name)


def _examples() -> dict[str, Path]:
    # A wheel has them inside the package, and a checkout beside it.
    folder = (
        PACKAGE / "examples" if (PACKAGE / "examples").is_dir() else PACKAGE.parent / "examples"
    )
    return {file.stem: file for file in sorted(folder.glob("*.toml"))}
