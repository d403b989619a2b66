"""Cuts off the recorders that have stopped reading from an outlet, so that it can close safely.

While liblsl 1.18 closes an outlet it walks a table of connections. One that is blocked in a write
ends during that walk and takes itself out of the table, which can crash the process. It does no
harm if it has ended before. liblsl has no call for that, so the sockets are found by their port.
"""

from __future__ import annotations

import contextlib
import os
import selectors
import socket
import stat
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

OPEN_FILES = Path("/dev/fd")
"""Windows has no such list, and keeps the risk."""


def cut_off_stalled(outlet: Any) -> int:
    """Returns how many there were. Their threads need a moment to end."""
    header = ElementTree.fromstring(outlet.get_info().as_xml().partition("<desc")[0] + "</info>")
    ports = {int(header.findtext(f"v{version}data_port") or 0) for version in (4, 6)} - {0}
    stalled = 0
    for entry in OPEN_FILES.iterdir() if OPEN_FILES.is_dir() else ():
        with contextlib.suppress(OSError):  # not connected, or closed meanwhile
            if stat.S_ISSOCK(os.fstat(int(entry.name)).st_mode):
                with socket.socket(fileno=os.dup(int(entry.name))) as connection:
                    if _is_stalled(connection, ports):
                        connection.shutdown(socket.SHUT_RDWR)
                        stalled += 1
    return stalled


def _is_stalled(connection: socket.socket, ports: set[int]) -> bool:
    is_tcp = connection.type == socket.SOCK_STREAM
    if not is_tcp or connection.family not in (socket.AF_INET, socket.AF_INET6):
        return False
    if connection.getsockname()[1] not in ports or not connection.getpeername():
        return False
    with selectors.DefaultSelector() as selector:
        selector.register(connection, selectors.EVENT_WRITE)
        return not selector.select(0)
