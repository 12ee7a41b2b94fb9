"""The page's view of the history in `state_dir`."""

import math
from typing import Any

import numpy as np

from cellgraph.common.outages import Outage, breaks_at
from cellgraph.msgs.topics import FAULT, MEASUREMENT, STATE
from cellgraph.msgs.types import Message
from cellgraph.nodes.viewers.dashboard.history import with_breaks
from cellgraph.nodes.viewers.dashboard.resistance import at_room_temperature
from cellgraph.nodes.viewers.pack_view import EVENTS, TopicCache, View
from cellgraph.storage.history.cached import CachedHistory
from cellgraph.storage.history.reader import HistoryReader, has_readings
from cellgraph.storage.history.schema import CELL_COLUMNS, DAY_S, PACK_COLUMNS

MOST_POINTS = 800  # a month of hours


class Archive(CachedHistory):
    """Each call gives nothing where there is nothing to read; `trouble` then says why."""

    def series(self, span_s: float, cell: int, now_s: float) -> dict[str, Any] | None:
        """With `daily`, a point is a whole day, and the resistance is that at 25 °C."""

        def read(history: HistoryReader) -> dict[str, Any] | None:
            step_s = history.step_for(now_s - span_s, MOST_POINTS)
            found = history.cell(cell, step_s, now_s - span_s)
            heard = has_readings(found)
            found = {name: column[heard] for name, column in found.items()}
            time_s, counted_s = found.pop("unix_s"), found["counted_s"]
            if len(time_s) < 2:
                return None
            moved_ah = found["charged_ah"] - found["discharged_ah"]
            found["current_a"] = 3600 * moved_ah / np.where(counted_s > 0, counted_s, np.nan)
            referred = at_room_temperature(time_s, found) if step_s == DAY_S else {}
            breaks = breaks_at(history.outages(), time_s)
            kind = {"daily": step_s == DAY_S, "referred": bool(referred)}
            return {**with_breaks(found | referred, time_s, time_s, breaks), **kind}

        return self.read(("series", span_s, cell), read, now_s)

    def events(self) -> list[Message]:
        def read(history: HistoryReader) -> list[Message]:
            return [
                event._asdict() | {"severity": event.state, "active": event.state != "cleared"}
                for event in history.events(EVENTS)
            ]

        return self.read("events", read) or []

    def outages(self, resumed_s: float, now_s: float) -> list[Outage]:
        key = "outages", resumed_s if math.isfinite(resumed_s) else None
        return self.read(key, lambda history: history.outages(resumed_s)[-EVENTS:], now_s) or []

    def last_view(self) -> View | None:
        """The battery as it stood when the history ended."""
        return self.read("view", _last_view)


def _last_view(history: HistoryReader) -> View | None:
    if not (last := history.last_estimated()):
        return None
    cells = dict(zip(CELL_COLUMNS, last.cells, strict=True))
    pack = dict(zip(PACK_COLUMNS, last.pack.tolist(), strict=True))
    message = {"seq": 0, "time_s": last.unix_s, **pack, **cells}
    message["soh"] = cells["capacity_ah"] / history.about["nameplate_ah"]
    message["pack_soh"] = pack["usable_capacity_ah"] / history.about["nameplate_ah"]
    message["weakest_cell"] = int(cells["capacity_ah"].argmin()) + 1
    cache = TopicCache(series=history.about["series"])
    for topic in MEASUREMENT, STATE:
        cache.add(topic, message)
    for event in history.active():
        cache.add(FAULT, event._asdict() | {"severity": event.state, "active": True})
    return cache.view(keep_stale=True)
