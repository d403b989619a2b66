"""Cleans an MNE-Python Raw."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from ..units.arrays import clean_rows, make_technique
from ..units.channels import Channel

DATA_TYPES = frozenset(
    ("eeg", "csd", "seeg", "ecog", "dbs", "mag", "grad", "ref_meg", "ecg", "eog", "emg", "bio")
)
"""The channel types whose sensors pick up hum."""

_BOOKKEEPING_TYPES = {"stim": "trigger"} | dict.fromkeys(
    ("chpi", "exci", "ias", "syst", "gof", "dipole"), "status"
)
_UNITS = {107: "V", 112: "T", 201: "T/m"}
"""By their codes in FIF."""


def clean_raw(
    raw: Any,
    method: str = "auto",
    *,
    causal: bool = False,
    return_record: bool = False,
    **settings: Any,
) -> Any:
    """A copy of an MNE Raw with the mains hum taken out of its data channels.

    Those are the EEG, MEG, intracranial, ECG, EOG and EMG channels, bad ones included; the
    setting `channels` picks others. No filter runs across a join between concatenated
    recordings, or across a skip in acquisition. Annotations and `info` stay as they are.
    `method`, `causal`, `return_record` and the settings are those of `clean`.

    >>> import mne
    >>> hum = 1e-5 * np.sin(2 * np.pi * 50 * np.arange(5000) / 500)
    >>> raw = mne.io.RawArray([hum], mne.create_info(["Cz"], 500, "eeg"), verbose=False)
    >>> bool(clean_raw(raw, "notch", mains_hz=50).get_data()[:, 1000:-1000].std() < 1e-8)
    True
    """
    if not all(hasattr(raw, name) for name in ("info", "first_samp", "annotations")):
        raise InputError(
            f"clean_raw takes an MNE Raw, not {type(raw).__name__}. Clean before cutting epochs; "
            "for an array, use clean(x, fs)."
        )
    technique, fs = make_technique(method, settings), float(raw.info["sfreq"])
    channels = tuple(
        channel if kind in DATA_TYPES else channel._replace(type="status")
        for channel, kind in zip(channels_in(raw.info), raw.get_channel_types(), strict=True)
    )
    if not technique.columns(channels):
        raise InputError(
            "This Raw has no EEG, MEG, ECG, EOG or EMG channels. Give its channels their types "
            "with set_channel_types, or name them with channels=[...]."
        )
    cleaned = raw.copy().load_data(verbose="error")
    for start, stop in itertools.pairwise([0, *joins_in(raw), int(raw.n_times)]):
        rows = cleaned.get_data(start=start, stop=stop).T
        if np.iscomplexobj(rows):
            raise InputError("This Raw is complex. Clean it before apply_hilbert.")
        for block in clean_rows(technique, rows, fs, channels, causal, start / fs):
            cleaned[:, start : start + len(block)] = block.T
            start += len(block)
    return (cleaned, technique.record) if return_record else cleaned


def channels_in(info: Any) -> tuple[Channel, ...]:
    channels = []
    for channel, kind in zip(info["chs"], info.get_channel_types(), strict=True):
        unit = "" if kind in _BOOKKEEPING_TYPES else _UNITS.get(channel["unit"], "")
        channels.append(
            Channel(channel["ch_name"], unit, _BOOKKEEPING_TYPES.get(kind, kind.upper()))
        )
    return tuple(channels)


def is_join(annotation: Mapping[str, Any]) -> bool:
    """MNE marks each join with both of these."""
    return str(annotation["description"]).lower() in ("edge boundary", "bad boundary")


def joins_in(raw: Any) -> list[int]:
    """The rows at which MNE's own filters start anew."""
    edges_s = [
        annotation["onset"] - raw.first_time + offset_s
        for annotation in raw.annotations
        if annotation["description"].lower().startswith(("edge", "bad_acq_skip"))
        for offset_s in (0, annotation["duration"])
    ]
    rows = {round(edge_s * raw.info["sfreq"]) for edge_s in edges_s}
    return sorted(row for row in rows if 0 < row < raw.n_times)
