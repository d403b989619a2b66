import numpy as np
import pytest

from ezmsg_pli.errors import InputError
from ezmsg_pli.io.files import format_of, open_recording

DATA = np.random.default_rng(0).integers(0, 100, (500, 3)) * 2


@pytest.mark.parametrize("dtype", ["<f4", ">f8", "<f2", "<i2", "u1", "<i8"])
@pytest.mark.parametrize(
    "arrange",
    [np.array, np.asfortranarray, lambda x: x.T.copy(), lambda x: x[:, 0]],
    ids=["rows", "fortran", "channels first", "1-D"],
)
def test_shape_and_type_survive(tmp_path, dtype, arrange):
    np.save(tmp_path / "in.npy", arrange(DATA).astype(dtype))
    with open_recording(tmp_path / "in.npy", 250) as recording:
        data = recording.read(0, 0, 500)
        np.testing.assert_array_equal(data, DATA[:, : data.shape[1]])
        recording.rewrite(tmp_path / "out.npy", {0: iter(np.array_split(data / 2, 3))})
    written = np.load(tmp_path / "out.npy")
    np.testing.assert_array_equal(written, arrange(DATA // 2).astype(dtype), strict=True)


def test_the_rate_is_asked_for(tmp_path):
    np.save(tmp_path / "in.npy", DATA)
    with pytest.raises(InputError, match="--fs"):
        open_recording(tmp_path / "in.npy")


@pytest.mark.parametrize(
    "array", [np.zeros((2, 3, 4)), np.zeros(5, complex), np.array([{}]), np.zeros((0, 2))]
)
def test_an_array_that_is_no_signal_is_refused(tmp_path, array):
    np.save(tmp_path / "in.npy", array)
    with pytest.raises(InputError, match="numbers"):
        open_recording(tmp_path / "in.npy", 250)


@pytest.mark.parametrize("rows", [500, 10**12, 10**30])
def test_a_header_that_claims_too_much_is_refused(tmp_path, rows):
    with (tmp_path / "in.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (rows, 64)}
        np.lib.format.write_array_header_1_0(file, header)
        file.write(bytes(800))
    with pytest.raises(InputError, match="claims more samples"):
        open_recording(tmp_path / "in.npy", 250)


def test_another_format_under_this_name_is_refused(tmp_path):
    (tmp_path / "in.npy").write_text("time,a\n0,1\n")
    with pytest.raises(InputError, match="can't be read as a NumPy array"):
        open_recording(tmp_path / "in.npy", 250)


def test_a_conversion_says_what_an_array_cannot_hold(tmp_path):
    np.savetxt(tmp_path / "in.txt", DATA)
    with open_recording(tmp_path / "in.txt", 250) as recording:
        notes = format_of(tmp_path / "out.npy").write(recording, tmp_path / "out.npy", {})
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), DATA)
    assert "the rate (250 Hz), labels" in notes[-1]
