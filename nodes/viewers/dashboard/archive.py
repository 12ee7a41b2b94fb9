"""The page's view of the history in `state_dir`, read again only when that has changed."""

import numpy as np

from cellgraph.common.samples import Array
from cellgraph.msgs.types import Message
from cellgraph.nodes.viewers.dashboard.history import with_breaks
from cellgraph.nodes.viewers.pack_view import EVENTS
from cellgraph.storage.history.cached import CachedHistory
from cellgraph.storage.history.reader import HistoryReader

MOST_POINTS = 800  # a month of hours


class Archive(CachedHistory):
    """Each call gives None where there is nothing to read; `trouble` then says why."""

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

        return self.read(("series", span_s, cell), read, now_s)

    def events(self) -> list[Message] | None:
        def read(history: HistoryReader) -> list[Message]:
            events = history.events(EVENTS)
            return [
                e._asdict() | {"severity": e.state, "active": e.state != "cleared"} for e in events
            ]

        return self.read("events", read)
