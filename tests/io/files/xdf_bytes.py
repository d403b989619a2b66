"""XDF put together from its specification, with none of the package's code."""

import struct

import numpy as np

BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
FORMATS = {"float32": "<f4", "double64": "<f8", "int8": "i1", "int16": "<i2", "int32": "<i4"}
FORMATS["int64"] = "<i8"


def count(n):
    return struct.pack("<BB", 1, n) if n < 256 else struct.pack("<BI", 4, n)


def chunk(tag, content, stream=None):
    body = struct.pack("<H", tag) + (b"" if stream is None else struct.pack("<I", stream)) + content
    return count(len(body)) + body


START = b"XDF:" + chunk(1, b'<?xml version="1.0"?><info><version>1.0</version></info>')


def header(stream, name, channels, fs, form="float32", kind="EEG", desc=""):
    fields = {"name": name, "type": kind, "channel_count": channels, "nominal_srate": fs}
    fields |= {"channel_format": form, "desc": desc}
    xml = "".join(f"<{tag}>{text}</{tag}>" for tag, text in fields.items())
    return chunk(2, f'<?xml version="1.0"?><info>{xml}</info>'.encode(), stream)


def samples(stream, rows, stamps, form="float32"):
    """A stamp that is NaN is left out."""
    parts = [count(len(rows))]
    for row, stamp in zip(rows, stamps, strict=True):
        parts.append(b"\0" if np.isnan(stamp) else struct.pack("<Bd", 8, stamp))
        if form == "string":
            parts += [count(len(row.encode())), row.encode()]
        else:
            parts.append(np.asarray(row, FORMATS[form]).tobytes())
    return chunk(3, b"".join(parts), stream)


def offset(stream, time, value):
    return chunk(4, struct.pack("<dd", time, value), stream)


def footer(stream):
    return chunk(6, b'<?xml version="1.0"?><info></info>', stream)


def session(data, stamps, fs=250, form="float32", size=100, markers=(), shift=0.0):
    """A signal in chunks of `size`, with boundaries, clock offsets and (time, text) markers."""
    labels = "".join(f"<channel><label>E{i}</label></channel>" for i in range(data.shape[1]))
    desc = f"<channels>{labels}</channels><cap><size>56</size></cap>"
    parts = [START, header(1, "Amp", data.shape[1], fs, form, desc=desc)]
    parts += [header(2, "Cues", 1, 0, "string", "Markers"), offset(2, 0, 0)]
    for row in range(0, len(data), size):
        parts += [samples(1, data[row : row + size], stamps[row : row + size], form)]
        parts += [offset(1, stamps[0] + row / fs, shift), chunk(5, BOUNDARY)]
    parts += [samples(2, [text], [time], "string") for time, text in markers]
    return b"".join([*parts, footer(1), footer(2)])
