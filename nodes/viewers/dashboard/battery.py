"""All that the page shows of one pack, or of a bank as a whole."""

import math
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from cellgraph.common.dates import UNIX_S
from cellgraph.common.outages import Outage
from cellgraph.msgs.topics import BANK_STATE, MEASUREMENT, STATE
from cellgraph.msgs.types import Message
from cellgraph.nodes.viewers.dashboard.archive import Archive
from cellgraph.nodes.viewers.dashboard.faults import active_faults, log
from cellgraph.nodes.viewers.dashboard.history import SPANS_S, History
from cellgraph.nodes.viewers.pack_view import TopicCache, View

POINT_PERIOD_S = 0.04  # of wall time between history points, however fast the samples come
MAX_FAULTS = 200  # listed on the page; the rest are counted
WITHOUT_STATE_DIR = "Only since this page's node started: give state_dir to keep months and years."
NODE_FIELDS = ("name", "pid", "health", "detail", "lag_s", "missed", "malformed", "restarts")


class Battery:
    """Until a measurement comes, it stands as its stored history ended."""

    def __init__(self, latest: TopicCache, stored: Path | None) -> None:
        self.latest, self.history = latest, History()
        self.archive = Archive(stored) if stored else None
        self._run, self._due, self._has_news = latest.run, 0.0, False

    def add(self, topic: str, message: Message) -> None:
        self.latest.add(topic, message)
        self._has_news |= topic in (MEASUREMENT, STATE, BANK_STATE)
        if topic in (STATE, BANK_STATE) and time.monotonic() >= self._due:
            self.remember()

    def remember(self) -> None:
        if not self._has_news:
            return
        self._due, self._has_news = time.monotonic() + POINT_PERIOD_S, False
        if self._run != self.latest.run:
            self._run = self.latest.run
            self.history.clear()
        self.history.add(self.latest.view())

    @property
    def is_heard(self) -> bool:
        return self.latest.has_measurement

    def view(self) -> View:
        live = self.latest.view(keep_stale=True)
        if live.count or not (stored := self.archive and self.archive.last_view()):
            return live
        faults = live.faults if live.nodes else stored.faults
        return replace(stored, faults=faults, events=live.events, nodes=live.nodes, stale=[])

    def standing(self, view: View) -> dict[str, Any]:
        """What a bank's page shows of each of its packs, too."""
        is_live = self.is_heard and MEASUREMENT not in view.overdue
        return {
            "stored": bool(view.count) and not self.is_heard,
            "silent_s": view.age_s[MEASUREMENT] if MEASUREMENT in view.overdue else None,
            "estimates_stale": STATE in view.overdue,
            "pack": view.pack,
            "fault_count": len(view.faults),
            "faults": active_faults(view, MAX_FAULTS, is_live),
        }

    def log(self, view: View) -> list[Message]:
        stored = self.archive.events() if self.archive else []
        return log(view, stored, self._outages(view))

    def frame(self, view: View, span: str, cell: int) -> dict[str, Any]:
        """Cell 0, and any that the pack does not have, is the smallest."""
        if not 1 <= cell <= view.count:
            cells = view.pack["weak_cell"], view.pack["weakest_cell"], 1
            cell = next(number for number in cells if 1 <= number <= max(1, view.count))
        return self.standing(view) | {
            "cells": view.cells,
            "flagged": {f["cell"]: f["severity"] for f in reversed(view.faults) if f["cell"]},
            "events": self.log(view),
            "nodes": [{key: node[key] for key in NODE_FIELDS} for node in view.nodes],
            "history": self._series(view, span, cell) | {"cell": cell},
            "history_trouble": self.archive.trouble if self.archive else "",
            "history_note": self.archive.trouble if self.archive else WITHOUT_STATE_DIR,
        }

    def _series(self, view: View, span: str, cell: int) -> dict[str, Any]:
        """From memory, unless the stored history begins earlier, has more points, or has days."""
        recent = self.history.series(span, cell)
        stored = self.archive and self.archive.series(SPANS_S[span], cell, view.pack["unix_s"])
        if not stored:
            return recent
        ours, theirs = recent["time_s"], stored["time_s"]
        is_better = stored["daily"] or len(theirs) > len(ours) or theirs[1] < ours[0]
        return stored if is_better else recent

    def _outages(self, view: View) -> list[Outage]:
        """Those seen here are exact. The stored ones reach further back, and across restarts."""
        seen, first_s = self.history.outages(), self.history.first_unix_s
        now_s = view.pack["unix_s"]
        if not self.archive or math.isnan(now_s):
            return seen
        stored = [
            one
            for one in self.archive.outages(first_s, now_s)
            if not any(own.start_s < one.end_s and one.start_s < own.end_s for own in seen)
        ]
        return sorted(one for one in (*stored, *seen) if UNIX_S[0] < one.end_s <= now_s)
