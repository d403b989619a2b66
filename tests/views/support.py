"""Made-up streams for the views."""

import contextlib
import logging
import re
import threading

from ezmsg_pli.dsp.synthetic import biosignal, hum
from ezmsg_pli.graph.graph import Graph
from ezmsg_pli.units.channels import Channel
from ezmsg_pli.units.messages import StreamInfo, channel_axis, signal_message
from ezmsg_pli.views.watch import Watch
from tests.support import wait_until

FS = 250
SITES = ["Fp1", "Fp2", "C3", "C4", "T7", "T8", "O1", "O2"]


def eeg(channels=8, seconds=12, amplitude=15, loose=None, from_s=0):
    """The signal with hum, and without."""
    clean, pickup = (
        biosignal("eeg", FS, seconds, channels),
        hum(FS, seconds, channels, 50, amplitude),
    )
    if loose is not None:
        pickup[from_s * FS :, loose] *= 15
    return clean + pickup, clean


def chunk(rows, start_s=0.0, labels=None, name="amp"):
    labels = labels or [f"E{index}" for index in range(rows.shape[1])]
    axis = channel_axis([Channel(label, "microvolts") for label in labels])
    return signal_message(rows, FS, start_s, axis, StreamInfo(name))


def watching(raw, cleaned, labels=None, name="amp"):
    watch = Watch()
    watch.add(chunk(raw, 0.0, labels, name), raw=True)
    watch.add(chunk(cleaned, 0.0, labels, name), raw=False)
    watch.measure()
    return watch


@contextlib.contextmanager
def monitored(nodes, caplog):
    """Runs a graph that has a monitor. Yields the page's address and the graph's thread."""
    stop = threading.Event()
    thread = threading.Thread(target=Graph(nodes).run, kwargs={"stop": stop})
    logger = logging.getLogger("ezmsg_pli.views")
    with caplog.at_level(logging.INFO, logger.name):
        logger.addHandler(caplog.handler)
        thread.start()
        try:
            wait_until(lambda: "http://" in caplog.text)
            yield re.search(r"http://\S+", caplog.text)[0], thread
        finally:
            stop.set()
            thread.join()
            logger.removeHandler(caplog.handler)
    assert "display failed" not in caplog.text
