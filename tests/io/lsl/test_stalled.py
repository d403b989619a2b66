import socket
import uuid
from xml.etree import ElementTree

import numpy as np
import pylsl
import pytest

from ezmsg_pli.io.lsl.stalled import OPEN_FILES, cut_off_stalled
from tests.support import wait_until


@pytest.mark.skipif(not OPEN_FILES.is_dir(), reason="open sockets can't be listed here")
def test_only_a_recorder_that_has_stopped_reading_is_cut_off():
    name = uuid.uuid4().hex
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, "EEG", 1000, 100, "float32", name))
    header = ElementTree.fromstring(outlet.get_info().as_xml())
    with socket.create_connection(("127.0.0.1", int(header.findtext("v4data_port")))) as frozen:
        request = f"LSL:streamfeed/110 {header.findtext('uid')}\r\nMax-Buffer-Length: 9999\r\n\r\n"
        frozen.sendall(request.encode())
        wait_until(outlet.have_consumers)
        reader = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=60)[0], recover=False)
        reader.open_stream(60)
        assert cut_off_stalled(outlet) == 0
        outlet.push_chunk(np.zeros((5000, 1000), np.float32))  # more than TCP can hold
        wait_until(lambda: reader.samples_available() == 5000)
        wait_until(lambda: cut_off_stalled(outlet) == 1)
        reader.flush()
        outlet.push_sample([7.0] * 1000)
        assert reader.pull_sample(60)[0][0] == 7
