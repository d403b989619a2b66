import mne
import numpy as np
import pytest

import ezmsg_pli as pli
from ezmsg_pli.dsp.synthetic import biosignal, hum

FS, TYPES = 250, ["eeg", "mag", "ecg", "stim", "misc"]
SIZES = np.array([1e-6, 1e-14, 1e-5, 1, 1])


def made_raw(seed=0):
    data = (biosignal("eeg", FS, 20, 5, seed) + hum(FS, 20, 5, 60, 80, seed)) * SIZES
    raw = mne.io.RawArray(data.T, mne.create_info(5, FS, TYPES), first_samp=70, verbose="error")
    return raw.set_annotations(mne.Annotations([3], [1], ["blink"]))


def test_only_data_channels_of_a_copy_change():
    raw = made_raw()
    before = raw.get_data()
    cleaned = pli.clean_raw(raw)
    np.testing.assert_array_equal(raw.get_data(), before)
    np.testing.assert_array_equal(cleaned.get_data()[3:], before[3:])
    error = cleaned.get_data().T / SIZES - biosignal("eeg", FS, 20, 5)
    assert (error[:, :3].std(axis=0) < 3).all()
    assert list(cleaned.annotations) == list(raw.annotations) and cleaned.first_samp == 70
    assert not mne.utils.object_diff(cleaned.info, raw.info)


def test_no_filter_runs_across_a_join(tmp_path):
    settings = {"method": "notch", "mains_hz": 60, "causal": True}
    apart = [pli.clean_raw(made_raw(seed), **settings).get_data() for seed in (1, 2)]
    joined = mne.concatenate_raws([made_raw(1), made_raw(2)], verbose="error")
    joined.save(tmp_path / "a_raw.fif", fmt="double", verbose="error")
    on_disk = mne.io.read_raw_fif(tmp_path / "a_raw.fif", verbose="error")
    np.testing.assert_array_equal(pli.clean_raw(on_disk, **settings).get_data(), np.hstack(apart))
    assert not on_disk.preload


def test_channels_picks_others():
    raw = made_raw()
    cleaned = pli.clean_raw(raw, "notch", mains_hz=60, channels=["4"])
    assert (cleaned.get_data() != raw.get_data()).any(axis=1).tolist() == [0, 0, 0, 0, 1]


def test_what_cannot_be_cleaned_is_named():
    with pytest.raises(pli.InputError, match="takes an MNE Raw, not ndarray"):
        pli.clean_raw(np.zeros(5))
    with pytest.raises(pli.InputError, match="set_channel_types"):
        pli.clean_raw(made_raw().pick(["misc"]))
