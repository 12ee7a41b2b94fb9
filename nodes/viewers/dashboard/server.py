"""The page's web server, on loopback and on a thread of its own."""

import asyncio
import importlib.util
import threading
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

from aiohttp import web

from cellgraph.common.bounds import SIGMAS
from cellgraph.common.jsonable import jsonable
from cellgraph.nodes.viewers.dashboard.history import SPANS_S

LOCAL_NAMES = ("127.0.0.1", "localhost", "::1")
HEADERS = {
    # Plotly styles its own elements inline; no script but these files may run.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


def page_files() -> dict[str, Path]:
    """Every file that is served, by its name in the URL."""
    here = Path(__file__).parent
    files = {path.name: path for path in here.iterdir() if path.suffix in (".js", ".css")}
    plotly = importlib.util.find_spec("plotly")
    if plotly and plotly.origin:
        files["plotly.js"] = Path(plotly.origin).parent / "package_data" / "plotly.min.js"
    return files | {"": here / "index.html"}


@web.middleware
async def local_only(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Another site can point its own name at loopback, but cannot hide that name from us."""
    host = request.headers.get("Host", "").lower()
    name, colon, port = host.rpartition(":")
    if (name if colon and port.isdigit() else host).strip("[]") not in LOCAL_NAMES:
        raise web.HTTPForbidden(text="Open this page as localhost or 127.0.0.1.\n")
    response = await handler(request)
    response.headers.update(HEADERS)
    return response


class Server:
    """Serves the page, and `frame(span, cell)` as the JSON that the page asks for."""

    def __init__(self, host: str, port: int, frame: Callable[[str, int], dict[str, Any]]) -> None:
        self._frame = frame
        self._files = page_files()
        app = web.Application(middlewares=[local_only])
        app.router.add_get("/frame", self._send_frame)
        app.router.add_get("/bounds.js", self._send_bounds)
        app.router.add_get("/{name:[^/]*}", self._send_file)
        self._loop = asyncio.new_event_loop()
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5)
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        try:
            asyncio.run_coroutine_threadsafe(self._listen(host, port), self._loop).result()
        except OSError:
            self.close()
            raise

    async def _listen(self, host: str, port: int) -> None:
        await self._runner.setup()
        await web.TCPSite(self._runner, host, port).start()

    async def _send_frame(self, request: web.Request) -> web.StreamResponse:
        span, cell = request.query.get("span", "all"), request.query.get("cell", "0")
        if span not in SPANS_S or not (cell.isdecimal() and len(cell) < 10):
            raise web.HTTPBadRequest(text=f"cell is a number, span one of {', '.join(SPANS_S)}\n")
        return web.json_response(jsonable(self._frame(span, int(cell)), decimals=7))

    async def _send_bounds(self, _: web.Request) -> web.StreamResponse:
        return web.Response(
            text=f"export const SIGMAS = {SIGMAS};\n", content_type="text/javascript"
        )

    async def _send_file(self, request: web.Request) -> web.StreamResponse:
        if path := self._files.get(request.match_info["name"]):
            return web.FileResponse(path)
        raise web.HTTPNotFound()

    def close(self) -> None:
        asyncio.run_coroutine_threadsafe(self._runner.cleanup(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
