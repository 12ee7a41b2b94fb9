"""The dashboard node: keeps the latest values and a thinned history for the page to ask for."""

import errno
import sys
import time
from typing import TYPE_CHECKING, Any

from pydantic import Field

from cellgraph.common.errors import InputError
from cellgraph.common.imports import import_extra
from cellgraph.msgs.topics import COMMAND, MEASUREMENT, STATE, TRUTH
from cellgraph.nodes.viewers.base import Viewer
from cellgraph.nodes.viewers.dashboard.history import History
from cellgraph.runtime import node as base

if TYPE_CHECKING:
    from cellgraph.nodes.viewers.dashboard.server import Server

HOST = "127.0.0.1"
DEFAULT_PORT = 9880
POINT_PERIOD_S = 0.04  # of wall time between history points, however fast the samples come
MAX_FAULTS = 200  # listed on the page; the rest are counted


def server_class() -> "type[Server]":
    import_extra("plotly", "dashboard")
    import_extra("aiohttp.web", "dashboard")
    from cellgraph.nodes.viewers.dashboard.server import Server

    return Server


class DashboardNode(Viewer):
    class Params(base.Params):
        port: int = Field(DEFAULT_PORT, ge=1, le=65535, strict=True)

    optional_inputs = (*Viewer.optional_inputs, TRUTH)
    throttled = (MEASUREMENT, STATE, COMMAND)  # all of the truth, to match any estimate's sample

    @classmethod
    def prepare(cls, params: Any, pack: base.Pack) -> None:
        server_class()

    @classmethod
    def ports(cls, params: Any) -> list[tuple[str, int]]:
        return [(HOST, params.port)]

    def start(self, snapshot: Any) -> None:
        self.history = History()
        self._run = self.latest.run
        self._due = 0.0
        port = self.params.port
        try:
            self._server = server_class()(HOST, port, self.frame)
        except OSError as error:
            why = "it is in use" if error.errno == errno.EADDRINUSE else error.strerror
            raise InputError(f"cannot serve on port {port}: {why}; choose another") from error
        print(f"dashboard: http://{HOST}:{port}/", file=sys.stderr, flush=True)

    def on_message(self, topic: str, message: Any) -> None:
        self.latest.add(topic, message)
        if topic == STATE and time.monotonic() >= self._due:
            self._remember()

    def on_tick(self) -> None:
        self._remember()  # measurements have a history even while the estimators are down

    def _remember(self) -> None:
        self._due = time.monotonic() + POINT_PERIOD_S
        if self._run != self.latest.run:
            self._run = self.latest.run
            self.history.clear()
        self.history.add(self.latest.view())

    def frame(self, span: str, cell: int) -> dict[str, Any]:
        """All that the page shows. Cell 0 stands for the weakest. Called on the server's thread."""
        view = self.latest.view(keep_stale=True)
        if not 1 <= cell <= view.count:
            weakest = view.pack["weakest_cell"]
            cell = weakest if 1 <= weakest <= view.count else 1
        pack = self.context.pack
        shown = ("name", "pid", "health", "detail", "lag_s", "missed", "malformed", "restarts")
        return {
            "names": [name for name in (self.context.namespace, pack and pack.cell.name) if name],
            "silent_s": view.age_s[MEASUREMENT] if MEASUREMENT in view.stale else None,
            "estimates_stale": STATE in view.stale,
            "pack": view.pack,
            "cells": view.cells,
            "fault_count": len(view.faults),
            "faults": view.faults[:MAX_FAULTS],
            "flagged": {f["cell"]: f["severity"] for f in reversed(view.faults) if f["cell"]},
            "events": view.events,
            "nodes": [{key: node[key] for key in shown} for node in view.nodes],
            "history": self.history.series(span, cell),
        }

    def close(self) -> None:
        self._server.close()
