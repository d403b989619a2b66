import edfio
import numpy as np
import pyedflib
import pytest

from ezmsg_pli.errors import InputError
from ezmsg_pli.io.files import format_of, open_recording
from ezmsg_pli.io.files.recording import Event, NotARecording
from ezmsg_pli.units.channels import Channel
from tests.io.files.made import Made, rewritten, samples

RNG = np.random.default_rng(1)
COUNT = slice(236, 244)


@pytest.fixture
def edf(tmp_path):
    signals = [
        edfio.EdfSignal(RNG.uniform(-90, 90, 10 * fs), fs, label=label, physical_range=(-100, 100))
        for label, fs in (("EEG Fz", 200), ("Resp", 10), ("EEG Cz", 200))
    ]
    notes = [edfio.EdfAnnotation(1.5, 2.0, "eyes → closed"), edfio.EdfAnnotation(7, None, "go")]
    patient = edfio.Patient(code="P1", name="Doe")
    edfio.Edf(signals, patient=patient, annotations=notes).write(tmp_path / "a.edf")
    return tmp_path / "a.edf"


def edited(path, place, text):
    data = bytearray(path.read_bytes())
    data[place] = text.ljust(place.stop - place.start).encode()
    path.write_bytes(data)


def test_reads_what_edfio_wrote(edf):
    recording, theirs = open_recording(edf), edfio.read_edf(edf)
    assert [(s.fs, len(s.channels)) for s in recording.streams] == [(200, 2), (10, 1)]
    np.testing.assert_allclose(recording.read(0, 133, 777)[:, 1], theirs.signals[2].data[133:777])
    assert recording.events() == [Event(1.5, "eyes → closed", 2.0), Event(7, "go")]


def test_only_the_samples_change(edf, tmp_path):
    new, notes = rewritten(edf, tmp_path / "b.edf", lambda x: x * [0.5, 1])
    before, after = edfio.read_edf(edf), edfio.read_edf(tmp_path / "b.edf")
    assert not notes and after.annotations == before.annotations
    assert edf.read_bytes()[:1280] == (tmp_path / "b.edf").read_bytes()[:1280]
    assert np.abs(after.signals[0].data - new[:, 0]).max() < 200 / 65535
    for signal in (1, 2):
        np.testing.assert_array_equal(after.signals[signal].digital, before.signals[signal].digital)


@pytest.mark.parametrize("change", [lambda x: x * [3, 1], lambda x: x + np.array([500, 0])])
def test_values_beyond_the_range_widen_it_and_never_wrap(edf, tmp_path, change):
    new, notes = rewritten(edf, tmp_path / "b.edf", change)
    first, _, last = edfio.read_edf(tmp_path / "b.edf").signals
    assert np.abs(first.data - new[:, 0]).max() <= np.ptp(first.physical_range) / 65535
    assert last.physical_range == (-100, 100)
    assert "EEG Fz" in notes[0]


def test_hum_under_one_step_is_not_put_back_by_rounding(edf, tmp_path):
    wave = np.sin(2 * np.pi * 50 * np.arange(2000) / 200 + 0.4)[:, None]
    step = 200 / 65535
    rewritten(edf, tmp_path / "b.edf", lambda x: x - 0.4 * step * wave)
    removed = (samples(edf) - samples(tmp_path / "b.edf")) / step
    np.testing.assert_allclose(2 * (removed * wave).mean(axis=0), 0.4, atol=0.05)


def test_a_record_count_of_minus_one_is_read_and_kept(edf, tmp_path):
    edited(edf, COUNT, "-1")
    new, _ = rewritten(edf, tmp_path / "b.edf", lambda x: x)
    assert len(new) == 2000 and (tmp_path / "b.edf").read_bytes() == edf.read_bytes()


def test_a_cut_file_keeps_its_whole_records(edf, tmp_path, caplog):
    edf.write_bytes(edf.read_bytes()[:-1000])
    rewritten(edf, tmp_path / "b.edf", lambda x: x)
    assert "cut short" in caplog.text
    with pyedflib.EdfReader(str(tmp_path / "b.edf")) as reader:
        assert reader.datarecords_in_file == 8


@pytest.mark.parametrize(
    ("place", "text", "words"),
    [
        (COUNT, "99999999", "claims 99,999,999 records"),
        (COUNT, "many", "record count is 'many'"),
        (slice(244, 252), "0", "record duration"),
        (slice(252, 256), "9999", "claims 9999 signals"),
        (slice(256 + 4 * 216, 264 + 4 * 216), "99999999", "nothing to recover"),
        (slice(0, 8), "XDF:", "no EDF file"),
    ],
)
def test_a_bad_header_is_named(edf, place, text, words):
    edited(edf, place, text)
    with pytest.raises(InputError, match=words):
        open_recording(edf)


def test_a_hypnogram_is_no_recording(tmp_path):
    edfio.Edf([], annotations=[edfio.EdfAnnotation(0, 30, "W")]).write(tmp_path / "h.edf")
    with pytest.raises(NotARecording):
        open_recording(tmp_path / "h.edf")


def test_gaps_are_written_read_and_kept(tmp_path):
    path = Made(RNG.normal(size=(1000, 2)), 100, gaps={400: 7.5}).save(tmp_path / "d.edf")
    assert edfio.read_edf(path).reserved == "EDF+D" and not edfio.read_edf(path).is_continuous
    rewritten(path, tmp_path / "e.edf", lambda x: x / 2)
    recording = open_recording(tmp_path / "e.edf")
    assert recording.breaks(0) == [400]
    np.testing.assert_allclose(recording.times(0, 399, 401), [3.99, 11.5])


def test_a_join_that_mne_marked_is_a_break(tmp_path):
    signal, join = edfio.EdfSignal(RNG.normal(size=500), 100), (2.37, 0, "EDGE boundary")
    edfio.Edf([signal], annotations=[edfio.EdfAnnotation(*join)]).write(tmp_path / "a.edf")
    assert open_recording(tmp_path / "a.edf").breaks(0) == [237]


def test_status_keeps_every_bit_in_bdf(tmp_path):
    status = RNG.integers(-(2**23), 2**23, 512)
    channels = [Channel("Cz", "uV"), Channel("Status", "Boolean")]
    path = Made(np.c_[RNG.normal(size=512), status], 256, channels).save(tmp_path / "a.bdf")
    rewritten(path, tmp_path / "b.bdf", lambda x: x * [0.5, 1])
    with pyedflib.EdfReader(str(tmp_path / "b.bdf")) as reader:
        np.testing.assert_array_equal(reader.readSignal(1, digital=True), status)


def test_edf_to_bdf_keeps_rates_patient_and_annotations(edf, tmp_path):
    target = tmp_path / "b.bdf"
    format_of(target).write(open_recording(edf), target, {})
    with pyedflib.EdfReader(str(target)) as reader:
        assert reader.getPatientCode() == "P1"
        assert sorted(reader.getSampleFrequencies()) == [10, 200, 200]
        assert list(reader.readAnnotations()[2]) == ["eyes → closed", "go"]
        np.testing.assert_allclose(reader.readSignal(0), samples(edf)[:, 0], atol=1e-4)
