import numpy as np
import pytest

import ezmsg_pli as pli


@pytest.mark.parametrize("shape", [(0,), (1,), (7, 1), (0, 3), (600,), (600, 2)])
@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize(("given", "returned"), [("f4", "f4"), ("i2", "f8")])
def test_shape_and_type(shape, causal, given, returned):
    y = pli.clean(np.ones(shape, given), 250, causal=causal)
    assert (y.shape, y.dtype, (y == 1).all()) == (shape, returned, True)


@pytest.mark.parametrize(
    ("x", "fs", "settings", "words"),
    [
        (np.zeros((4, 5000)), 250, {}, r"pass x\.T"),
        (np.zeros((2, 2, 2)), 250, {}, "time × channels"),
        (np.zeros(9, complex), 250, {}, "real numbers"),
        (np.zeros(9), 0, {}, "fs = 0"),
        (np.zeros(9), 250, {"method": "noch"}, "Did you mean 'notch'"),
        (np.zeros(9), 250, {"mains": 50}, "Did you mean 'mains_hz'"),
    ],
)
def test_bad_arguments(x, fs, settings, words):
    with pytest.raises(pli.InputError, match=words):
        pli.clean(x, fs, **settings)
