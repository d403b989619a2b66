"""Runs `clean` in this process, and makes recordings for it."""

from typing import NamedTuple

from typer.testing import CliRunner

from ezmsg_pli.cli import make_app
from ezmsg_pli.dsp.synthetic import biosignal, hum
from ezmsg_pli.errors import InputError, PliError
from tests.io.files.made import Made

FS = 250
NOTCH = ("--method", "notch", "--mains-hz", 60)


class Done(NamedTuple):
    code: int
    text: str


def clean(*args):
    result = CliRunner().invoke(make_app(), ["clean", *map(str, args)])
    error = result.exception
    if isinstance(error, PliError):
        return Done(2 if isinstance(error, InputError) else 1, f"{result.output}Error: {error}")
    if error and not isinstance(error, SystemExit):
        raise error
    return Done(result.exit_code, result.output)


def humming(path, seconds=20, channels=3, seed=0, **more):
    data = biosignal("eeg", FS, seconds, channels, seed) + hum(FS, seconds, channels, 60, 80, seed)
    return Made(data, FS, **more).save(path)


def tree(folder):
    """Every file's bytes, hidden ones included, and every folder."""
    paths = sorted(folder.rglob("*"))
    return {p.relative_to(folder).as_posix(): p.is_file() and p.read_bytes() for p in paths}
