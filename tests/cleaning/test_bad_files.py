"""In every format: one message, and no partial output."""

import os
import re
import sys

import pytest
import scipy.io

from ezmsg_pli.io.files import FORMATS
from tests.cleaning.support import FS, NOTCH, clean, humming, tree

every_format = pytest.mark.parametrize("suffix", FORMATS)

CLAIMS = {
    ".edf": (rb"^(.{236}).{8}", rb"\g<1>99999999"),
    ".bdf": (rb"^(.{236}).{8}", rb"\g<1>99999999"),
    ".hea": (rb" 250 500 ", b" 250 5000000000000 "),
    ".vhdr": (rb"DataFormat", b"DataPoints=5000000000000\nDataFormat"),
    ".npy": (rb"\(500, 3\), } {10}", b"(5000000000000, 3), }"),
    ".xdf": (rb"<channel_count>3<", b"<channel_count>3000000000000<"),
    ".fif": (rb"(\0\0\x01\x2c\0\0\0\x04).{4}", b"\\1\x7f\xff\xff\xff"),
    ".set": None,
}


def refused(here, suffix, code=2, output="new/b"):
    before = tree(here)
    done = clean(f"a{suffix}", "-o", output + suffix, *NOTCH, *["--fs", FS] * (suffix == ".npy"))
    assert done.code == code and done.text.startswith("Error: ") and "\n" not in done.text, done
    assert tree(here) == before
    return done.text


@every_format
def test_empty(here, suffix):
    (here / f"a{suffix}").touch()
    assert "empty" in refused(here, suffix)


@every_format
def test_cut_before_the_first_sample(here, suffix):
    path = humming(here / f"a{suffix}", 2)
    for size in (12, 3):
        os.truncate(path, size)
        refused(here, suffix)


@every_format
def test_another_format_under_this_name(here, suffix):
    for other in (".edf", ".xdf", ".csv", ".set"):
        if FORMATS[other] != FORMATS[suffix]:
            humming(here / f"other{other}", 2).replace(f"a{suffix}")
            refused(here, suffix)


@pytest.mark.parametrize("suffix", CLAIMS)
def test_a_header_that_claims_terabytes(here, suffix):
    path = humming(here / f"a{suffix}", 2)
    if suffix == ".set":
        fields = {"data": "a.fdt", "srate": FS, "nbchan": 3, "pnts": 1e13}
        scipy.io.savemat(path, fields, appendmat=False)
    else:
        path.write_bytes(re.sub(*CLAIMS[suffix], path.read_bytes(), count=1, flags=re.DOTALL))
    refused(here, suffix)


@every_format
def test_an_unwritable_folder(here, suffix, monkeypatch):
    humming(here / f"a{suffix}", 2)
    (here / "locked").mkdir(0o555)
    if os.access("locked", os.W_OK):  # root, or Windows
        monkeypatch.setattr(os, "access", lambda path, mode: "locked" not in str(path))
    assert "locked can't be written" in refused(here, suffix, output="locked/b")


@pytest.mark.skipif(sys.platform == "win32", reason="it has no limit on the size of files")
@every_format
def test_a_disk_that_fills_up(here, suffix):
    import resource

    humming(here / f"a{suffix}", 8)
    clean(f"a{suffix}", "-o", f"compiled{suffix}", *NOTCH, "--fs", FS)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (5000, limits[1]))
    try:
        text = refused(here, suffix, code=1)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "Free some space" in text
