"""Real files of every format, cleaned by the command and opened by other packages' readers."""

import re

import edfio
import mne
import numpy as np
import pytest
import pyxdf
import scipy.signal
import wfdb

from tests.cleaning.support import clean
from tests.support import DATA, needs_data

pytestmark = needs_data


def read_edf(path):
    edf = (edfio.read_bdf if path.suffix == ".bdf" else edfio.read_edf)(path)
    fs = max(signal.sampling_frequency for signal in edf.signals)
    signals = [s.data for s in edf.signals if s.sampling_frequency == fs and s.label != "Status"]
    status = [signal.digital for signal in edf.signals if signal.label == "Status"]
    header = path.read_bytes()[: edf.bytes_in_header_record]
    return np.array(signals), fs, [header, edf.annotations, status, path.stat().st_size]


def read_mne(path):
    raw = mne.io.read_raw(path, verbose="error")
    is_trigger = np.array(raw.get_channel_types()) == "stim"
    info = [raw.info[key] for key in ("chs", "meas_date", "bads", "sfreq")]
    rest = [info, [dict(a) for a in raw.annotations], raw.get_data()[is_trigger], raw.first_samp]
    return raw.get_data()[~is_trigger], raw.info["sfreq"], rest


def read_wfdb(path):
    record = wfdb.rdrecord(str(path.with_suffix("")))
    names = ("fmt", "adc_gain", "baseline", "units", "sig_name", "comments", "sig_len")
    beats = [file.read_bytes() for file in path.parent.glob(f"{path.stem}.atr")]
    return record.p_signal.T, record.fs, [[getattr(record, name) for name in names], beats]


def read_xdf(path):
    streams, header = pyxdf.load_xdf(path, synchronize_clocks=False, dejitter_timestamps=False)
    return None, None, [header, [dict(stream) for stream in streams]]  # they have no hum


def table(fs, columns):
    def read(path):
        rows = [re.split("[,\t]", line) for line in path.read_bytes().decode().split("\n")]
        numeric = [row for row in rows if row[0][:1].isdigit()]
        data = np.array([[float(row[column]) for row in numeric] for column in columns])
        for row in numeric:
            row[columns[0] : columns[-1] + 1] = []
        return data, fs, repr(rows)

    return read


def height_db(data, fs, mains_hz):
    """Of the highest bin within 0.25 Hz over the median 1 to 4 Hz away; the median channel."""
    hz, power = scipy.signal.welch(data[data.std(axis=1) > 0], fs, nperseg=round(4 * fs))
    away = abs(hz - mains_hz)
    floor = np.median(power[:, (away >= 1) & (away <= 4)], axis=1)
    return np.median(10 * np.log10(power[:, away <= 0.25].max(axis=1) / floor))


FILES = {
    "xdf/minimal.xdf": (read_xdf, None),
    "xdf/clock_resets.xdf": (read_xdf, None),
    "xdf/empty_streams.xdf": (read_xdf, None),
    "edf/uneven_rates.edf": (read_edf, None),
    "edf/S001R02.edf": (read_edf, 60),
    "edf/mixed_rates_plus.edf": (read_edf, 50),
    "bdf/biosemi_16ch.bdf": (read_edf, 50),
    "bdf/openbci_annotations.bdf": (read_edf, None),
    "brainvision/test.vhdr": (read_mne, 60),
    "eeglab/eeglab_data.set": (read_mne, 60),
    "fif/meg_3ch_raw.fif": (read_mne, 50),
    "wfdb/100.hea": (read_wfdb, 60),
    "wfdb/s0010_re.hea": (read_wfdb, 50),
    "openbci/gui_v6.txt": (table(250, range(1, 9)), 60),
    "openbci/gui_old.txt": (table(250, range(1, 9)), 60),
    "muse/muselsl.csv": (table(256, range(1, 6)), 50),
    "opensignals/bitalino_ecg.txt": (table(1000, [5]), None),
    "opensignals/plux_ppg.txt": (table(1000, [2]), 50),
}


@pytest.mark.filterwarnings("ignore:.*data records")
@pytest.mark.parametrize("name", FILES)
def test_the_line_goes_and_all_else_is_equal(tmp_path, name):
    (read, mains_hz), source = FILES[name], DATA / "formats" / name
    target = tmp_path / f"cleaned{source.suffix}"
    done = clean(source, "-o", target)
    assert done.code == 0, done.text
    (raw, fs, kept), (cleaned, _, still) = read(source), read(target)
    np.testing.assert_equal(still, kept)
    if mains_hz:
        limit_db = 6 if raw.shape[1] < 10 * fs else 4
        limit_db = height_db(raw, fs, mains_hz) - 35 if "ppg" in name else limit_db
        print(
            f"{name}: {height_db(raw, fs, mains_hz):.1f} → {height_db(cleaned, fs, mains_hz):.1f}"
        )
        assert height_db(cleaned, fs, mains_hz) < limit_db
    elif raw is not None:
        assert (np.std(cleaned - raw, axis=1) <= 0.02 * np.std(raw, axis=1)).all()
