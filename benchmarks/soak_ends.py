"""The two ends of the soak: an amplifier that misbehaves on command, and a listener.

Sample number n is due n / FS after the start, and carries n in its last two channels. The
amplifier writes each chunk into a ledger before it sends it, so that a kill hides nothing.
"""

import contextlib
import queue
import sys
import threading
import time
from pathlib import Path

import numpy as np
from lsl_bench import Signal, open_inlet, open_outlet, pylsl

FS = 1000
CHUNK = 10
JUMP_S = 2.0
FAULT_S = 2.0
BURST_S = 0.5
NAN_COLUMN, RAILED_COLUMN = 1, 2
RAIL_UV = 187_500.0
COUNTER_BASE = 2**16
"""float32 can't count for a day in one channel."""
LEDGER = np.dtype([("first", "i8"), ("stamp", "f8"), ("heard", "?"), ("nans", "?")])


def amplifier(name, channels, began, origin, ledger_path):
    """`began` is when sample 0 was due, and `origin` its timestamp. Faults come on stdin."""
    labels = [*(f"E{index}" for index in range(channels - 2)), "Counter high", "Counter low"]
    signal, orders = Signal(channels, FS), _orders()
    outlet = open_outlet(name, channels, FS, labels)
    first, fault, fault_ends = round((pylsl.local_clock() - began) * FS), None, 0
    with Path(ledger_path).open("wb", buffering=0) as ledger:
        while True:
            if not orders.empty():
                fault, fault_ends = orders.get(), first + FAULT_S * FS
                if fault is None:
                    return
                origin -= JUMP_S * (fault == "jump")
            now = fault if first < fault_ends else None
            due = first + CHUNK
            if now == "stall":
                due = fault_ends
            elif now == "bursts":
                due += -due % (BURST_S * FS)
            time.sleep(max(0, began + due / FS - pylsl.local_clock()))
            if now != "dropout":
                rows, numbers = signal.rows(first, CHUNK).copy(), first + np.arange(CHUNK)
                rows[:, -2], rows[:, -1] = divmod(numbers, COUNTER_BASE)
                if now == "nans":
                    rows[:, NAN_COLUMN] = np.nan
                elif now == "rail":
                    rows[:, RAILED_COLUMN] = RAIL_UV
                entry = first, origin + first / FS, outlet.have_consumers(), now == "nans"
                ledger.write(np.array(entry, LEDGER).tobytes())
                outlet.push_chunk(rows, (origin + numbers / FS).tolist())
            first += CHUNK


def _orders():
    """The lines of stdin, and None once the soak has gone."""
    orders = queue.SimpleQueue()

    def read():
        for line in sys.stdin:
            orders.put(line.strip())
        orders.put(None)

    threading.Thread(target=read, daemon=True).start()
    return orders


def digest(data, stamps):
    """For each sample: its number, its stamp, its first channel, and 1 if just the one channel
    that is meant to has a NaN (more if another has)."""
    numbers = data[:, -2].astype(float) * COUNTER_BASE + data[:, -1]
    bad = ~np.isfinite(data) @ np.where(np.arange(data.shape[1]) == NAN_COLUMN, 1, 2)
    return np.column_stack([numbers, stamps, data[:, 0], bad])


class Listener(threading.Thread):
    """A plain inlet that finds its stream again whenever that starts anew."""

    def __init__(self, name):
        super().__init__(daemon=True)
        self._stream, self._blocks, self._over = name, [], threading.Event()
        self.count = 0
        self.start()

    def run(self):
        while not self._over.is_set():
            with contextlib.suppress(pylsl.util.LostError, pylsl.util.TimeoutError):
                inlet = open_inlet(self._stream, timeout=2, buffer_s=120)
                while inlet is not None and not self._over.is_set():
                    data, stamps = inlet.pull_chunk(0.0, 10 * FS)
                    self._blocks.append(digest(data, stamps))
                    self.count += len(stamps)
                    time.sleep(0.05)

    def everything(self):
        self._over.set()
        self.join()
        return np.concatenate(self._blocks)


def idle_consumer(name):
    inlet = open_inlet(name)
    print("connected", flush=True)
    sys.stdin.read()
    inlet.close_stream()


if __name__ == "__main__":
    role, name, *rest = sys.argv[1:]
    if role == "amplifier":
        amplifier(name, int(rest[0]), float(rest[1]), float(rest[2]), rest[3])
    else:
        idle_consumer(name)
