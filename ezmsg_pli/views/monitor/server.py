"""The monitor's web server. It has its own thread, so no browser can hold up the graph."""

from __future__ import annotations

import asyncio
import importlib.util
import logging
import re
import socket
import threading
from collections.abc import Awaitable, Callable
from pathlib import Path

from aiohttp import web

from ..watch import Watch
from .frames import LONGEST_S, MOST_TRACES, state_frame, trace_frame

log = logging.getLogger(__name__)

HOST = "127.0.0.1"
# Any port, so that an SSH tunnel works. Another name means that a foreign site's DNS points here.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?", re.IGNORECASE)
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src data: blob:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
_Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


def _files() -> dict[str, tuple[Path, str]]:
    """Everything that is served from disk. Windows' own table of types is often wrong."""
    static = Path(__file__).with_name("static")
    plotly = importlib.util.find_spec("plotly")
    assert plotly is not None and plotly.origin is not None
    library = Path(plotly.origin).parent / "package_data" / "plotly.min.js"
    return {
        "/": (static / "index.html", "text/html"),
        "/monitor.css": (static / "monitor.css", "text/css"),
        "/monitor.js": (static / "monitor.js", "text/javascript"),
        "/plots.js": (static / "plots.js", "text/javascript"),
        "/plotly.js": (library, "text/javascript"),
    }


@web.middleware
async def _guard(request: web.Request, handler: _Handler) -> web.StreamResponse:
    host = request.headers.get("Host", "")
    own_origin = f"http://{host}"
    if not _OWN_HOST.fullmatch(host) or request.headers.get("Origin", own_origin) != own_origin:
        raise web.HTTPForbidden(text=f"The monitor only answers its own page, at {HOST}.")
    response = await handler(request)
    response.headers.update(_HEADERS)
    return response


def _make_app(watch: Watch) -> web.Application:
    files = _files()

    async def file(request: web.Request) -> web.StreamResponse:
        path, kind = files[request.path]
        return web.FileResponse(path, headers={"Content-Type": f"{kind}; charset=utf-8"})

    async def state(request: web.Request) -> web.StreamResponse:
        return web.json_response(state_frame(watch, _channels(request)))

    async def traces(request: web.Request) -> web.StreamResponse:
        seconds = request.query.get("seconds", "")
        if not re.fullmatch(r"[1-9]", seconds) or int(seconds) > LONGEST_S:
            raise web.HTTPBadRequest(text=f"seconds must be a whole number from 1 to {LONGEST_S}.")
        return web.json_response(trace_frame(watch, _channels(request), int(seconds)))

    app = web.Application(middlewares=[_guard])
    app.add_routes([web.get(route, file) for route in files])
    app.add_routes([web.get("/state", state), web.get("/traces", traces)])
    return app


def _channels(request: web.Request) -> list[int]:
    items = [item for item in request.query.get("channels", "").split(",") if item]
    if len(items) > MOST_TRACES or not all(re.fullmatch(r"[0-9]{1,6}", item) for item in items):
        raise web.HTTPBadRequest(text=f"channels must be up to {MOST_TRACES} indices, with commas.")
    return [int(item) for item in items]


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((HOST, port))
    except OSError:
        if not port:
            raise
        log.warning("The monitor can't have port %d, so it takes a free one.", port)
        return socket.create_server((HOST, 0))


class Server:
    """Serves the page from when it is made until `close`."""

    def __init__(self, watch: Watch, port: int) -> None:
        app, listener = _make_app(watch), _listen(port)
        self.url = f"http://{HOST}:{listener.getsockname()[1]}/"
        self._loop = asyncio.new_event_loop()
        self._closing = self._loop.create_future()
        self._thread = threading.Thread(target=self._run, args=(app, listener), daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._closing.set_result, None)
        self._thread.join(timeout=2)

    def _run(self, app: web.Application, listener: socket.socket) -> None:
        self._loop.run_until_complete(self._serve(app, listener))
        self._loop.close()

    async def _serve(self, app: web.Application, listener: socket.socket) -> None:
        # A broken request is the browser's business: it must not print into a running session.
        quiet = logging.Logger(__name__, logging.CRITICAL)
        runner = web.AppRunner(app, access_log=None, logger=quiet, shutdown_timeout=0.2)
        await runner.setup()
        await web.SockSite(runner, listener).start()
        await self._closing
        await runner.cleanup()
