"""The dashboard node: keeps the latest values and a thinned history for the page to ask for."""

import errno
import sys
import time
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import Field

from cellgraph.common.errors import InputError
from cellgraph.common.imports import import_extra
from cellgraph.msgs.topics import COMMAND, MEASUREMENT, OPERATOR, STATE, TRUTH
from cellgraph.msgs.types import Message
from cellgraph.nodes.viewers.base import Viewer
from cellgraph.nodes.viewers.dashboard.archive import Archive
from cellgraph.nodes.viewers.dashboard.history import SPANS_S, History
from cellgraph.nodes.viewers.live_health import LiveHealth
from cellgraph.nodes.viewers.pack_view import EVENTS, View
from cellgraph.runtime import node as base
from cellgraph.storage.history.schema import history_path

if TYPE_CHECKING:
    from cellgraph.nodes.viewers.dashboard.server import Server

HOST = "127.0.0.1"
DEFAULT_PORT = 9880
POINT_PERIOD_S = 0.04  # of wall time between history points, however fast the samples come
MAX_FAULTS = 200  # listed on the page; the rest are counted
WITHOUT_STATE_DIR = "Only since this page's node started: give state_dir to keep months and years."


def server_class() -> "type[Server]":
    import_extra("plotly", "dashboard")
    import_extra("aiohttp.web", "dashboard")
    from cellgraph.nodes.viewers.dashboard.server import Server

    return Server


class DashboardNode(Viewer):
    class Params(base.Params):
        port: int = Field(DEFAULT_PORT, ge=1, le=65535, strict=True)
        state_dir: Path | None = None  # where the history node keeps the months and years

    optional_inputs = (*Viewer.optional_inputs, TRUTH, OPERATOR)
    throttled = (MEASUREMENT, STATE, COMMAND)  # all of the truth, to match any estimate's sample

    @classmethod
    def prepare(cls, params: Any, pack: base.Pack) -> None:
        server_class()

    @classmethod
    def ports(cls, params: Any) -> list[tuple[str, int]]:
        return [(HOST, params.port)]

    def start(self, snapshot: Any) -> None:
        self.history = History()
        folder, namespace = self.params.state_dir, self.context.namespace
        self._archive = Archive(history_path(folder, namespace)) if folder else None
        self._health = LiveHealth(folder, namespace)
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
        self._health.add(topic, message)
        if topic == STATE and time.monotonic() >= self._due:
            self._remember()

    def on_tick(self) -> None:
        self._remember()  # measurements have a history even while the estimators are down

    def _remember(self) -> None:
        self._due = time.monotonic() + POINT_PERIOD_S
        view, is_new = self.latest.view(), self._run != self.latest.run
        if is_new:
            self._run = self.latest.run
            self.history.clear()
        self.history.add(view)

    def _series(self, view: View, span: str, cell: int) -> dict[str, Any]:
        """From memory, unless the stored history begins earlier or has more points."""
        recent = self.history.series(span, cell)
        stored = self._archive and self._archive.series(SPANS_S[span], cell, view.pack["unix_s"])
        if not stored:
            return recent
        ours, theirs = recent["time_s"], stored["time_s"]
        return stored if len(theirs) > len(ours) or theirs[1] < ours[0] else recent

    def _dated(self, view: View, faults: list[Message]) -> list[Message]:
        shift_s = view.pack["unix_s"] - view.pack["time_s"]
        return [{"unix_s": (fault["time_s"] or 0) + shift_s} | fault for fault in faults]

    def _events(self, view: View) -> list[Message]:
        """The stored ones, after those that have not reached the file yet."""
        stored = (self._archive and self._archive.events()) or []
        key = itemgetter("code", "cell", "active", "time_s")
        known = set(map(key, stored))
        unstored = [event for event in view.events if key(event) not in known]
        return [*self._dated(view, unstored), *stored][:EVENTS]

    def frame(self, span: str, cell: int) -> dict[str, Any]:
        """All that the page shows. Cell 0 is the smallest. Called on the server's thread."""
        view = self.latest.view(keep_stale=True)
        if not 1 <= cell <= view.count:
            cells = view.pack["weak_cell"], view.pack["weakest_cell"], 1
            cell = next(number for number in cells if 1 <= number <= max(1, view.count))
        pack, health = self.context.pack, self._health.health(view)
        shown = ("name", "pid", "health", "detail", "lag_s", "missed", "malformed", "restarts")
        return {
            "names": [name for name in (self.context.namespace, pack and pack.cell.name) if name],
            "silent_s": view.age_s[MEASUREMENT] if MEASUREMENT in view.stale else None,
            "estimates_stale": STATE in view.stale,
            "pack": view.pack,
            "cells": view.cells,
            "fault_count": len(view.faults),
            "faults": self._dated(view, view.faults[:MAX_FAULTS]),
            "flagged": {f["cell"]: f["severity"] for f in reversed(view.faults) if f["cell"]},
            "events": self._events(view),
            "nodes": [{key: node[key] for key in shown} for node in view.nodes],
            "answer": list(health.sentences.items()) if health else [],
            "history": self._series(view, span, cell) | {"cell": cell},
            "history_note": self._archive.trouble if self._archive else WITHOUT_STATE_DIR,
        }

    def close(self) -> None:
        self._server.close()
