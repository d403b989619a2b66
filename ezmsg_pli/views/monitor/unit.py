"""The `monitor` node."""

from __future__ import annotations

import logging
import os
import sys
import threading
import webbrowser
from typing import TYPE_CHECKING

import ezmsg.core as ez

from ...units.settings import require
from ..viewer import Viewer

if TYPE_CHECKING:
    from .server import Server

log = logging.getLogger(__name__)


class MonitorSettings(ez.Settings):
    """Where the monitor's page is served."""

    port: int = 0
    """The port on 127.0.0.1. With 0, or if the port is taken, a free one is chosen and printed."""
    open_browser: bool = False
    """Open the page in the default browser at the start, if there is a desktop."""

    def __post_init__(self) -> None:
        require(0 <= self.port <= 65535, "port", self.port, "from 0 to 65535")


def _has_desktop() -> bool:
    """Without one, `webbrowser` starts a text browser, which takes over the terminal."""
    return sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))


class Monitor(Viewer):
    """Serves a live page: raw and cleaned traces, spectra, hum by channel and verdicts.

    Put it after the last technique; it finds the raw signal and the findings by itself. Only
    browsers on the same machine can reach the page, and they can't change or slow the graph.
    """

    SETTINGS = MonitorSettings  # type: ignore[assignment]
    CORE_SHARE = 0.05  # someone is looking

    server: Server | None = None

    def open(self) -> None:
        from .server import Server  # aiohttp takes a while to import

        settings = self.settings_as(MonitorSettings)
        self.server = Server(self.watch, settings.port)
        log.info("The monitor is at %s", self.server.url)
        if settings.open_browser and _has_desktop():
            # Some browsers' launchers don't return until the window is closed.
            threading.Thread(target=webbrowser.open, args=(self.server.url,), daemon=True).start()

    def close(self) -> None:
        if self.server is not None:
            self.server.close()
