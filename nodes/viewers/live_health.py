"""The answer about a pack's health, for a viewer of a running graph."""

import math
import threading
import time
from pathlib import Path

import numpy as np

from cellgraph.common.samples import Alert
from cellgraph.estimation.health.assessment import assess
from cellgraph.estimation.health.facts import Health, health_of
from cellgraph.estimation.health.findings import Findings
from cellgraph.estimation.health.past import REPLACED, Past
from cellgraph.estimation.health.sentences import answer
from cellgraph.msgs.topics import FAULT, FINDINGS, OPERATOR, STATE
from cellgraph.msgs.types import Message
from cellgraph.nodes.viewers.pack_view import View
from cellgraph.storage.history.cached import CachedHistory
from cellgraph.storage.history.past import stored_past
from cellgraph.storage.history.schema import history_path

PERIOD_S = 0.04  # of wall time between the states that are remembered, however fast they come


class LiveHealth:
    """Its past is the history in `state_dir`, or else what it has been fed since the graph began.

    `health` may be called on another thread than `add`.
    """

    topics = (STATE, FAULT, FINDINGS, OPERATOR)  # for the viewer's `optional_inputs`

    def __init__(self, state_dir: Path | None = None, namespace: str = "") -> None:
        self._stored = CachedHistory(history_path(state_dir, namespace)) if state_dir else None
        self._past, self._lock = Past(1), threading.Lock()
        self._findings: Findings | None = None
        self._seq, self._due = 0, 0.0

    def add(self, topic: str, message: Message) -> None:
        """Takes any message, and ignores those that it has no use for."""
        with self._lock:
            if topic == STATE:
                self._add_state(message)
            elif topic == FINDINGS:
                self._findings = Findings.from_text(message["findings"])
            elif topic in (FAULT, OPERATOR) and _is_replacement(message):
                self._past.replace_cell(message["cell"], math.inf)

    def _add_state(self, state: Message) -> None:
        if state["seq"] < self._seq or len(state["soc"]) != self._past.cells:
            self._past, self._due = Past(max(1, len(state["soc"]))), 0.0
        self._seq = state["seq"]
        if time.monotonic() < self._due:
            return
        self._due = time.monotonic() + PERIOD_S
        names = "soc", "capacity_ah", "capacity_std_ah"
        cells = {name: np.asarray(state[name], float) for name in names}
        time_s = np.array([state["time_s"]], float)
        if np.isfinite(time_s[0]) and all(len(row) == self._past.cells for row in cells.values()):
            self._past.add(time_s, cells)

    def health(self, view: View) -> Health | None:
        """None until there have been estimates."""
        if STATE not in view.age_s or not view.count:
            return None
        unix_s, cells = view.pack["unix_s"], view.cells
        nameplate_ah = float(np.median(cells["capacity_ah"] / cells["soh"]))
        active = [
            Alert(f["code"], f["cell"], f["severity"], True, f["detail"]) for f in view.faults
        ]
        details = {(alert.code, alert.cell): alert.detail for alert in active}
        stored = self._stored and self._stored.read(
            view.count, lambda history: stored_past(history, view.count), unix_s
        )
        with self._lock:
            past = stored if stored and math.isfinite(stored.last_s) else self._past
            past = past if past.cells == view.count else Past(view.count)
            found = assess(cells, nameplate_ah, past, details, self._findings)
            faulted = any(alert.severity == "fault" for alert in active)
            return health_of(found, answer(found, unix_s, view.pack["series"], faulted), active)


def _is_replacement(message: Message) -> bool:
    return message.get("action", message.get("code")) in REPLACED and message.get("active", True)
