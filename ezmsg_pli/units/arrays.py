"""Any technique on a whole signal: an array, or a recording read block by block."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import catalog
from ..dsp.account import Record
from ..dsp.filter import Rows, Samples, block_rows, read_rows, run_causally
from ..errors import InputError, nearest
from .channels import Channel, numbered
from .settings import make_settings
from .technique import Technique

log = logging.getLogger(__name__)

MOST_CHANNELS = 2048
"""An array with more columns than this, and than rows, is refused as channels × time. With
fewer, it gets a warning."""


def make_technique(method: str, settings: Mapping[str, Any]) -> Technique[Any]:
    """The transformer of a node type, with checked settings."""
    if method not in catalog.TECHNIQUES:
        advice = nearest(str(method), catalog.TECHNIQUES, "Methods")
        raise InputError(f"'{method}' is not a method. {advice}")
    technique_type = catalog.load(catalog.TECHNIQUES[method] + "Transformer")
    technique: Technique[Any] = technique_type(
        settings=make_settings(technique_type.get_settings_type(), settings)
    )
    return technique


class _Columns:
    """Some columns of a signal, as float64."""

    def __init__(self, source: Rows, columns: list[int]) -> None:
        self._source = source
        self._columns = slice(None) if columns == list(range(source.shape[1])) else columns
        self.shape: tuple[int, ...] = (source.shape[0], len(columns))

    def __getitem__(self, rows: slice) -> Samples:
        return np.ascontiguousarray(self._source[rows][:, self._columns], np.float64)


def clean_rows(
    technique: Technique[Any],
    source: Rows,
    fs: float,
    channels: Sequence[Channel],
    causal: bool,
    start_s: float = 0.0,
) -> Iterator[Samples]:
    """All columns of `source` in blocks, with those that the technique picks cleaned.

    The technique's `record` counts time from `start_s`.
    """
    columns = technique.columns(tuple(channels))
    chosen, picked = [channels[column] for column in columns], _Columns(source, columns)
    if not columns or not source.shape[0]:
        length, step = source.shape[0], block_rows(source.shape[1])
        yield from (read_rows(source, i, min(i + step, length)) for i in range(0, length, step))
        return
    technique.open_account(fs, columns, chosen, start_s)
    if causal:
        blocks = run_causally(technique.make_filter(fs, chosen), picked)
    else:
        blocks = technique.offline(picked, fs, chosen)
    start = 0
    for block in blocks:
        if not len(block):
            continue
        if columns == list(range(source.shape[1])):
            yield block
        else:
            whole = np.array(source[start : start + len(block)], np.float64)
            whole[:, columns] = block
            yield whole
        start += len(block)


def checked_signal(x: ArrayLike, fs: float) -> tuple[NDArray[Any], float]:
    """A user's array as time × channels and its rate, or the reason why they can't be used."""
    try:
        data = np.asarray(x)
    except ValueError:
        raise InputError(
            "The signal's rows differ in length. Give it as time × channels."
        ) from None
    if data.dtype.kind not in "fiub" or data.ndim not in (1, 2):
        raise InputError(
            f"The signal has shape {data.shape} and type {data.dtype}. "
            "Give real numbers as time × channels, or in one dimension."
        )
    rate = np.asarray(fs)  # a rate read from a .npz or .mat file is an array of one
    if rate.size != 1 or rate.dtype.kind not in "fiu" or not 0 < rate.item() < np.inf:
        raise InputError(f"fs = {fs!r} can't work: it must be the samples per second, above 0.")
    if data.ndim == 2 and data.shape[1] > data.shape[0] > 0:
        doubt = (
            f"The signal has {data.shape[0]} samples of {data.shape[1]} channels. "
            "Time must be the first dimension: pass x.T."
        )
        if data.shape[1] > MOST_CHANNELS:
            raise InputError(doubt)
        log.warning("%s", doubt)
    return data[:, None] if data.ndim == 1 else data, float(rate.item())


@overload
def clean(
    x: ArrayLike,
    fs: float,
    method: str = ...,
    *,
    causal: bool = ...,
    return_record: Literal[False] = ...,
    **settings: Any,
) -> NDArray[Any]: ...
@overload
def clean(
    x: ArrayLike,
    fs: float,
    method: str = ...,
    *,
    causal: bool = ...,
    return_record: Literal[True],
    **settings: Any,
) -> tuple[NDArray[Any], Record]: ...
def clean(
    x: ArrayLike,
    fs: float,
    method: str = "auto",
    *,
    causal: bool = False,
    return_record: bool = False,
    **settings: Any,
) -> NDArray[Any] | tuple[NDArray[Any], Record]:
    """Take the mains hum out of a signal. The result has the same shape and no time shift.

    Parameters
    ----------
    x
        Time × channels, or one dimension. float32 stays float32; integers become float64.
    fs
        Samples per second.
    method
        A technique's node type: auto, notch, comb, adaptive, fft_subtractor, bandpass or
        quality_gate.
    causal
        Give exactly what the live unit gives. Otherwise later samples are used too.
    return_record
        Also return a `Record` of which lines were removed, in which channels and when, and which
        were left alone and why. `str(record)` says it in words.
    **settings
        The technique's settings, as in a graph file. `auto` needs none, and takes `keep_hz`: the
        frequencies that you study, which are never removed, nor are their harmonics.

    Examples
    --------
    >>> t = np.arange(5000) / 500
    >>> hum = np.sin(2 * np.pi * 60 * t)
    >>> bool(clean(hum, 500, method="notch", mains_hz=60)[1000:-1000].std() < 1e-3)
    True
    """
    data, fs = checked_signal(x, fs)
    technique = make_technique(method, settings)
    cleaned = np.empty(data.shape, data.dtype if data.dtype.kind == "f" else np.float64)
    start = 0
    for block in clean_rows(technique, data, fs, numbered(data.shape[1]), causal):
        cleaned[start : start + len(block)] = block
        start += len(block)
    cleaned = cleaned.reshape(np.shape(x))
    return (cleaned, technique.record) if return_record else cleaned
