"""Files from links that drop samples all the time."""

import numpy as np
import pytest

from ezmsg_pli.io.files import open_recording
from ezmsg_pli.io.files.runs import runs, with_gaps, without_gaps
from tests.cleaning.support import clean
from tests.dsp.signals import pink, tone

FS = 800


def lossy_table(path, timed=False, seconds=15):
    rows, truth = np.arange(seconds * FS), 10 * pink(FS, seconds, 2)
    kept = rows % 13 != 5
    table = np.c_[rows % 256, truth + 80 * tone(50.03, FS, seconds), rows / FS][kept]
    names = ["Sample Index", "C3", "C4", "time"][: 3 + timed]
    np.savetxt(path, table[:, : len(names)], "%.6g", ",", header=",".join(names), comments="")
    return truth[kept], kept


@pytest.mark.parametrize("options", [[], ["--causal"], ["--method", "notch"]], ids=str)
@pytest.mark.parametrize("timed", [False, True])
def test_a_tables_counter_places_the_gaps(tmp_path, timed, options):
    truth, _ = lossy_table(tmp_path / "in.csv", timed)
    done = clean(tmp_path / "in.csv", "-o", tmp_path / "out.csv", "--fs", FS, *options)
    assert done.code == 0 and "There is 50 Hz mains hum" in done.text, done.text
    y = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1)[:, 1:3]
    assert (y - truth)[4 * FS :].std() < 2


@pytest.mark.parametrize("size", [1, 12, 13, 1000])
def test_rows_come_back_from_their_places_in_a_run(tmp_path, size):
    _, kept = lossy_table(tmp_path / "in.csv", seconds=1)
    with open_recording(tmp_path / "in.csv", FS) as recording:
        (run,), x = runs(recording, 0), recording.read(0, 0, kept.sum())
        padded = np.concatenate([run[row : row + size] for row in range(0, FS, size)])
        spread = list(with_gaps([run], (x[row : row + size] for row in range(0, len(x), size))))
    np.testing.assert_array_equal(np.isfinite(padded).all(axis=1), kept)
    np.testing.assert_array_equal(np.concatenate(spread), padded)
    np.testing.assert_array_equal(np.concatenate(list(without_gaps([run], spread))), x)
