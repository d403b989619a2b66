"""NumPy's `.npy`: one array of one or two dimensions, the longer of which is time."""

from __future__ import annotations

import shutil
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ...dsp.filter import Samples
from ...errors import InputError
from ...units.channels import numbered
from ...units.messages import StreamInfo
from .conversion import Conversion
from .parts import each_stream
from .recording import Blocks, NotARecording, Recording, Stream
from .time_axis import rate_needed
from .unscaled import replace_samples


class NpyRecording(Recording):
    def __init__(self, path: Path, fs: float | None) -> None:
        self.path = path
        array = _mapped(path)
        length, width = array.shape
        if fs is None:
            raise rate_needed(path, "a NumPy file doesn't state its sample rate")
        dtype = array.dtype.name if array.dtype.name in ("float32", "int16", "int32") else "float64"
        info = StreamInfo(path.stem, live=False)
        self.streams = [Stream(info, fs, numbered(width), length, dtype)]

    def read(self, stream: int, start: int, stop: int) -> Samples:
        return np.array(_mapped(self.path)[start:stop], np.float64, order="C")

    def rewrite(self, target: Path, blocks: Blocks) -> list[str]:
        def get(start: int, stop: int) -> NDArray[Any]:
            return np.array(_mapped(target)[start:stop])

        def put(start: int, values: NDArray[Any]) -> None:
            _mapped(target, "r+")[start : start + len(values)] = values

        shutil.copyfile(self.path, target)
        return replace_samples(blocks.get(0, iter(())), _mapped(target).dtype, get, put)


def _mapped(path: Path, mode: Literal["r", "r+"] = "r") -> NDArray[Any]:
    """Time × channels. Mapped anew for each block, or every page touched would stay in memory."""
    try:
        with np.errstate(over="ignore"):  # a header can claim more than can be counted
            array: NDArray[Any] = np.lib.format.open_memmap(path, mode)
    except OSError:
        raise
    except Exception as error:  # numpy's header parser lets several kinds through
        reason = str(error).rstrip(".")
        if "mmap length" in reason or isinstance(error, OverflowError) or "too big" in reason:
            reason = "its header claims more samples than there are"
        raise InputError(
            f"{path}: this can't be read as a NumPy array of numbers ({reason}). "
            "Check the file's name, or save it again with numpy.save."
        ) from None
    if array.dtype.kind not in "fiu" or array.ndim not in (1, 2) or not array.size:
        raise NotARecording(
            f"{path}: the array has shape {array.shape} and type {array.dtype}. "
            "Save real numbers as time × channels, or in one dimension."
        )
    array = array.reshape(len(array), -1) if array.ndim == 1 else array
    return array.T if array.shape[1] > array.shape[0] else array


def open_recording(path: Path, fs: float | None) -> Recording:
    return NpyRecording(path, fs)


def write(source: Recording, target: Path, blocks: Blocks) -> list[str]:
    conversion = Conversion(source, blocks, "NumPy")
    for index, path in each_stream(conversion, target):
        stream = source.streams[index]
        shape = (stream.length, len(stream.channels))
        with path.open("wb") as file:
            header = {"descr": "<f8", "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(file, header)
            for block in conversion.blocks(index):
                file.write(np.ascontiguousarray(block, "<f8").data)
    lost = [f"the rate ({conversion.stream.fs:g} Hz)", "labels", "units", "times"]
    lost += ["gaps"] * bool(conversion.breaks) + ["events"] * bool(source.events())
    conversion.cant_hold(", ".join(lost))
    return conversion.notes
