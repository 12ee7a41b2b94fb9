"""The page's view of the history in `state_dir`, read again only when that has changed."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.common.samples import Array
from cellgraph.estimation.health.past import Past
from cellgraph.msgs.types import Message
from cellgraph.nodes.viewers.dashboard.history import with_breaks
from cellgraph.nodes.viewers.pack_view import EVENTS
from cellgraph.storage.history.past import stored_past
from cellgraph.storage.history.reader import HistoryReader, reading

MOST_POINTS = 800  # a month of hours
MOST_CACHED = 32


class Archive:
    """Each call gives None where there is nothing to read; `trouble` then says why."""

    def __init__(self, path: Path) -> None:
        self.trouble = ""
        self._path = path
        self._stamp: Any = None
        self._cache: dict[Any, Any] = {}

    def series(self, span_s: float, cell: int, now_s: float) -> dict[str, Array] | None:
        def read(history: HistoryReader) -> dict[str, Array] | None:
            found = history.cell(
                cell, history.step_for(now_s - span_s, MOST_POINTS), now_s - span_s
            )
            time_s, counted_s = found.pop("unix_s"), found["counted_s"]
            if len(time_s) < 2:
                return None
            moved_ah = found["charged_ah"] - found["discharged_ah"]
            found["current_a"] = 3600 * moved_ah / np.where(counted_s > 0, counted_s, np.nan)
            breaks = np.diff(time_s) > 2.5 * np.median(np.diff(time_s))
            return with_breaks(found, time_s, time_s, breaks)

        return self._read(("series", span_s, cell), now_s, read)

    def past(self, cells: int, now_s: float) -> Past | None:
        return self._read(("past", cells), now_s, lambda history: stored_past(history, cells))

    def events(self) -> list[Message] | None:
        def read(history: HistoryReader) -> list[Message]:
            events = history.events(EVENTS)
            return [
                e._asdict() | {"severity": e.state, "active": e.state != "cleared"} for e in events
            ]

        return self._read("events", math.inf, read)

    def _read(self, key: Any, now_s: float, read: Callable[[HistoryReader], Any]) -> Any:
        if math.isnan(now_s):
            return None
        stamp = [_stamp(Path(f"{self._path}{end}")) for end in ("", "-wal")]
        if stamp != self._stamp or len(self._cache) > MOST_CACHED:
            self._stamp, self._cache = stamp, {}
        if key not in self._cache:
            try:
                with reading(self._path, now_s) as history:
                    self._cache[key], self.trouble = read(history), ""
            except InputError as error:
                self._cache[key], self.trouble = None, str(error)
        return self._cache[key]


def _stamp(path: Path) -> Any:
    try:
        return (status := path.stat()).st_mtime_ns, status.st_size
    except OSError:
        return None
