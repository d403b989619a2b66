import codecs

import pytest

from ezmsg_pli.errors import InputError
from ezmsg_pli.io.text import read_text

TEXT = 'name = "Gerät µV"\nq = 30\n'


@pytest.mark.parametrize(
    "saved",
    [
        TEXT.encode(),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.encode("utf-16-le"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("utf-32"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
    ],
)
def test_every_way_of_saving_gives_the_same_text(tmp_path, saved):
    (tmp_path / "a").write_bytes(saved)
    assert read_text(tmp_path / "a") == TEXT


def test_a_code_page_is_not_assumed_silently(tmp_path, caplog):
    (tmp_path / "a").write_bytes(TEXT.encode("cp1252"))
    read_text(tmp_path / "a")
    assert "not UTF-8" in caplog.text


@pytest.mark.parametrize(
    ("saved", "cause"),
    [(bytes(range(256)), "not a text file"), (TEXT.encode("utf-16")[:-1], "not utf-16")],
)
def test_what_is_no_text_is_refused(tmp_path, saved, cause):
    (tmp_path / "a").write_bytes(saved)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "a")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match="absent"):
        read_text(tmp_path / "absent")
