import json

import edfio
import numpy as np
import pytest

import ezmsg_pli as pli
from ezmsg_pli.dsp.synthetic import biosignal, hum
from ezmsg_pli.units.channels import Channel
from tests.cleaning.support import FS, NOTCH, clean, humming, tree
from tests.io.files.made import Made, samples
from tests.support import message


def test_hum_goes_and_the_summary_says_so(here):
    done = clean(humming(here / "a.edf"), "-o", "b.edf", "--json", "b.json")
    assert done.code == 0 and "60 Hz mains hum" in done.text and "Warning" not in done.text
    assert (samples(here / "b.edf") - biosignal("eeg", FS, 20, 3)).std() < 2
    summary = json.loads((here / "b.json").read_text())
    assert (summary["format_version"], summary["version"]) == (1, pli.__version__)
    assert summary["settings"]["method"] == "auto"
    (stream,) = summary["files"][0]["streams"]
    assert stream["mains"]["nominal_hz"] == 60 and not stream["remaining"]
    for channel in stream["channels"]:
        assert 55 < channel["before"]["amplitude"] < 105 and channel["after"]["amplitude"] < 2


def test_a_file_without_hum_keeps_every_byte(here):
    Made(biosignal("eeg", FS, 20, 3), FS).save(here / "a.edf")
    assert "No mains hum" in clean("a.edf", "-o", "b.edf").text
    assert (here / "a.edf").read_bytes() == (here / "b.edf").read_bytes()


def test_the_wrong_frequency_gets_a_warning_even_when_quiet(here):
    done = clean(
        humming(here / "a.edf"), "-o", "b.edf", "--method=notch", "--mains-hz=50", "--quiet"
    )
    assert done.code == 0 and done.text.startswith("Warning: b.edf: Hum remains at 60")


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize("words", [("--q", "9"), ("--q=9",), ("--set", "q=9")])
def test_it_gives_what_the_function_gives(here, causal, words):
    x = samples(humming(here / "a.npy"), fs=FS)
    assert not clean(
        "a.npy", *words, "-o", "b.npy", "--fs", FS, *NOTCH, *["--causal"] * causal
    ).code
    expected = pli.clean(x, FS, "notch", causal=causal, mains_hz=60, q=9)
    np.testing.assert_array_equal(np.load("b.npy"), expected)


def test_causal_crosses_a_gap_as_the_live_unit_does(here):
    x = samples(humming(here / "a.bdf", gaps={3000: 0.4}))
    clean("a.bdf", "-o", "b.npy", "--causal")
    live = pli.AutoCancellerTransformer()
    parts = [live(message(x[:3000], FS)), live(message(x[3000:], FS, 12.4)), *live.flush()]
    np.testing.assert_allclose(np.load("b.npy"), np.vstack([p.data for p in parts]), atol=1e-9)


def test_triggers_stay_and_channels_choose(here):
    channels = [Channel("C3", "uV"), Channel("7", "uV"), Channel("Trigger")]
    x = samples(Made(hum(FS, 10, 3, 60, 80), FS, channels).save(here / "a.edf"))
    for words, changed in [
        ((), [1, 1, 0]),
        (("--channels", "c3"), [1, 0, 0]),
        (("--channels", "7, 2"), [0, 1, 1]),
    ]:
        assert not clean("a.edf", "-o", "b.edf", "--overwrite", *NOTCH, *words).code
        assert (samples(here / "b.edf") != x).any(axis=0).tolist() == changed


def test_a_reference_channel_is_not_said_to_be_badly_cleaned(here):
    words = ("--method", "adaptive", "--reference-channels", "C2")
    done = clean(humming(here / "a.edf"), "-o", "b.edf", *words)
    assert done.code == 0 and "Hum shows" in done.text and "C2" not in done.text


def test_streams_of_several_rates(here):
    signals = [
        edfio.EdfSignal(hum(fs, 10, 1, 60, 80)[:, 0] + np.arange(10 * fs), fs, label=label)
        for label, fs in (("EEG", 250), ("EMG", 500), ("Temp", 1))
    ]
    edfio.Edf(signals).write("a.edf")

    def changed(*words):
        done = clean("a.edf", "-o", "b.edf", "--overwrite", *NOTCH, *words)
        pairs = zip(edfio.read_edf("a.edf").signals, edfio.read_edf("b.edf").signals, strict=True)
        return [a.label for a, b in pairs if (a.data != b.data).any()], done.text

    labels, text = changed()
    assert labels == ["EEG", "EMG"] and "'1 Hz' is left as it is" in text
    assert changed("--stream", "500 Hz")[0] == changed("--channels", "EMG")[0] == ["EMG"]
    assert "ambiguous" in changed("--channels", "0")[1]
    assert "Left out, since BrainVision has one clock" in clean("a.edf", "-o", "b.vhdr").text


def test_the_report_is_written(here):
    assert not clean(humming(here / "a.edf", channels=1), "-o", "b.edf", "--report", "b.html").code
    assert "60 Hz" in (here / "b.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("a.edf -o a.edf --overwrite", "is an input"),
        ("a.edf -o . --overwrite", "is an input"),
        ("a.edf -o old.edf", "--overwrite"),
        ("a.edf -o old.vhdr", "old.eeg exists"),
        ("a.edf -o b.edf --json a.edf --overwrite", "is an input"),
        ("a.edf -o b.edf --json old.eeg", "--overwrite"),
        ("a.edf -o b.edf --json b.edf", "another output"),
        ("a.edf -o b.edf --report b.pdf", ".html"),
        ("a.edf -o b.doc", "which format"),
        ("a.edf -o old.edf/b.edf", "is a file"),
        ("old.eeg -o b.vhdr", "old.vhdr"),
        ("lost.edf -o new/b.edf", "no such file"),
        ("a.edf -o b.edf --method noch", "Did you mean 'notch'"),
        ("a.edf -o b.edf --method notch --qq 3", "Did you mean '--q'"),
        ("a.edf -o b.edf --overwite", "Did you mean '--overwrite'"),
        ("a.edf -o new/b.edf --method notch --mains-hz 250", "0 Hz"),
        ("a.edf -o b.edf --channels C9", "no channel 'C9'"),
        ("a.edf -o b.edf --stream ecg", "no streams 'ecg'"),
        ("a.edf -o b.edf --fs 0", "above 0"),
        ("a.edf -o b.edf --graph g.toml --method notch", "--set"),
        ("a.edf old.edf -o b.edf", "Give a folder"),
    ],
)
def test_a_mistake_gets_one_message_and_changes_nothing(here, words, said):
    humming(here / "a.edf", 4)
    for name in ("old.edf", "old.eeg"):
        (here / name).write_text("precious")
    before, done = tree(here), clean(*words.split())
    assert done.code == 2 and said in done.text and done.text.count("\n") == 0, done.text
    assert tree(here) == before


def test_a_companion_of_the_input_is_never_replaced(here):
    humming(here / "a.vhdr", 4).rename("renamed.vhdr")
    before, done = tree(here), clean("renamed.vhdr", "-o", "a.vhdr", "--overwrite", *NOTCH)
    assert "a.eeg is an input" in done.text or "a.vmrk is an input" in done.text
    assert tree(here) == before


def test_the_summary_and_its_json_say_what_was_removed_and_what_was_kept(here):
    done = clean(humming(here / "in.edf"), "-o", "out.edf", "--keep-hz", 40, "--json", "s.json")
    assert "Removed 60 Hz from" in done.text and "120 Hz was left alone" in done.text, done.text
    stream = json.loads((here / "s.json").read_text())["files"][0]["streams"][0]
    assert [(line["harmonic"], len(line["channels"])) for line in stream["removed"]] == [(1, 3)]
    assert "lies on 40 Hz" in stream["left"][0]["reason"]
