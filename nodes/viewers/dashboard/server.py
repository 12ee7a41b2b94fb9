"""The page's web server, on a thread of its own."""

import asyncio
import importlib.util
import math
import threading
from collections.abc import Callable
from pathlib import Path
from string import Template
from typing import Any

from aiohttp import web

from cellgraph.common.bounds import SIGMAS
from cellgraph.common.jsonable import jsonable
from cellgraph.nodes.viewers.dashboard.access import LOGIN_S, Logins, is_local_name
from cellgraph.nodes.viewers.dashboard.history import SPANS_S

HERE = Path(__file__).parent
HEADERS = {
    # Plotly styles its own elements inline; no script but these files may run.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; frame-ancestors 'self'; form-action 'self'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "private, no-cache",
}
BEFORE_LOGIN = "page.css"
Frame = Callable[[str, int, str], dict[str, Any]]  # of a span, a cell and a pack


def page_files() -> dict[str, Path]:
    """Every file that is served, by its name in the URL."""
    files = {path.name: path for path in HERE.iterdir() if path.suffix in (".js", ".css")}
    plotly = importlib.util.find_spec("plotly")
    if plotly and plotly.origin:
        files["plotly.js"] = Path(plotly.origin).parent / "package_data" / "plotly.min.js"
    return files | {"": HERE / "index.html"}


class Server:
    """Serves the page, and `frame` as the JSON that the page asks for.

    Only a path's last part counts, and the page's links are relative: so any prefix works.
    `proxy` is an address that has done the login itself.
    """

    def __init__(
        self, host: str, port: int, frame: Frame, logins: Logins | None, proxy: str | None
    ) -> None:
        self._frame, self._logins, self._proxy = frame, logins, proxy
        self._files = page_files()
        self._cookie = f"cellgraph-{port}"  # a browser shares cookies between a host's ports
        app = web.Application(client_max_size=4096)
        app.router.add_get("/{path:.*}", self._get)
        app.router.add_post("/{path:.*}", self._log_in)
        app.on_response_prepare.append(_add_headers)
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

    def _needs_login(self, request: web.Request) -> bool:
        """Raises where no login would help."""
        if self._proxy and request.remote == self._proxy:
            return False
        if self._logins:
            return not self._logins.is_valid(request.cookies.get(self._cookie, ""))
        if self._proxy:
            raise web.HTTPForbidden(text="Open this page through its proxy.\n")
        if not is_local_name(request.headers.get("Host", "")):
            raise web.HTTPForbidden(text="Open this page as localhost or 127.0.0.1.\n")
        return False

    async def _get(self, request: web.Request) -> web.StreamResponse:
        name = request.rel_url.raw_name
        needs_login = self._needs_login(request)
        if name and name != "frame" and "." not in name:  # a prefix without its last slash
            raise web.HTTPFound(f"./{name}/")
        if needs_login and name != BEFORE_LOGIN:
            return _login_form(401)
        if name == "frame":
            return self._send_frame(request)
        if name == "bounds.js":
            text = f"export const SIGMAS = {SIGMAS};\n"
            return web.Response(text=text, content_type="text/javascript")
        if name in self._files:
            return web.FileResponse(self._files[name])
        raise web.HTTPNotFound()

    def _send_frame(self, request: web.Request) -> web.StreamResponse:
        span, cell = request.query.get("span", "all"), request.query.get("cell", "0")
        if span not in SPANS_S or not (cell.isdecimal() and len(cell) < 10):
            raise web.HTTPBadRequest(text=f"cell is a number, span one of {', '.join(SPANS_S)}\n")
        frame = self._frame(span, int(cell), request.query.get("pack", ""))
        return web.json_response(jsonable(frame, decimals=7))

    async def _log_in(self, request: web.Request) -> web.StreamResponse:
        if not self._logins:
            raise web.HTTPMethodNotAllowed(request.method, ["GET"])
        try:
            password = str((await request.post()).get("password", ""))
        except (ValueError, LookupError):
            raise web.HTTPBadRequest(text="Send the password as a form.\n") from None
        # Nothing is awaited from here on, so attempts at the same moment are counted in turn.
        peer = request.remote or ""
        if token := self._logins.attempt(peer, password):
            # Without a Path, the cookie belongs to whatever prefix the browser sees.
            cookie = f"{self._cookie}={token}; Max-Age={LOGIN_S}; HttpOnly; SameSite=Lax"
            return web.Response(status=303, headers={"Location": "./", "Set-Cookie": cookie})
        if wait_s := self._logins.wait_s(peer):
            minutes = math.ceil(wait_s / 60)
            return _login_form(429, f"Too many wrong passwords. Try again in {minutes} min.")
        return _login_form(401, "Wrong password.")

    def close(self) -> None:
        asyncio.run_coroutine_threadsafe(self._runner.cleanup(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)


def _login_form(status: int, problem: str = "") -> web.Response:
    text = Template((HERE / "login.html").read_text("utf-8")).substitute(problem=problem)
    return web.Response(status=status, text=text, content_type="text/html")
