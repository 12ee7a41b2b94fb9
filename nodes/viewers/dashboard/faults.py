"""Faults and the log as the page lists them: dated, and in an owner's words."""

import math
from operator import itemgetter

from cellgraph.common.fault_advice import advice_for, headline
from cellgraph.common.outages import Outage
from cellgraph.msgs.types import Message
from cellgraph.nodes.viewers.pack_view import EVENTS, View

SHORTEST_LOGGED_S = 60.0  # of an outage
# The factor to the unit, the unit, and the decimals.
READINGS = {
    "voltage_v": (1, "V", 3),
    "current_a": (1, "A", 1),
    "min_temperature_c": (1, "°C", 1),
    "max_temperature_c": (1, "°C", 1),
    "capacity_ah": (1, "Ah", 2),
    "resistance_ohm": (1000, "mΩ", 2),
    "soc": (100, "%", 0),
}


def active_faults(view: View, most: int, live: bool) -> list[Message]:
    """`now` is the present value of what each one is about, or empty."""
    return [
        _titled(view, _dated(view, fault))
        | {"action": advice_for(fault["code"]).action, "now": _now(view, fault) if live else ""}
        for fault in view.faults[:most]
    ]


def log(view: View, stored: list[Message], outages: list[Outage]) -> list[Message]:
    """The newest first: the stored events, those that have not reached the file, and outages."""
    key = itemgetter("code", "cell", "active", "time_s")
    known = set(map(key, stored))
    unstored = [_dated(view, event) for event in view.events if key(event) not in known]
    rows = [_titled(view, event) for event in stored]
    outage = {"code": "outage", "title": "No readings", "severity": "outage", "active": True}
    added = [_titled(view, event) for event in reversed(unstored)] + [
        outage | {"time_s": start_s, "end_s": end_s}
        for start_s, end_s in outages
        if end_s - start_s >= SHORTEST_LOGGED_S
    ]
    for row in added:  # not sorted by date: the file's own order holds through a wrong clock
        older = (index for index, one in enumerate(rows) if when(one) <= when(row))
        rows.insert(next(older, len(rows)), row)
    return rows[:EVENTS]


def when(event: Message) -> float:
    """Its date, or else its sample time."""
    times = (event.get(name) for name in ("unix_s", "time_s"))
    return next((time_s for time_s in times if time_s and math.isfinite(time_s)), 0.0)


def _dated(view: View, fault: Message) -> Message:
    return {"unix_s": (fault["time_s"] or 0) + view.pack["unix_s"] - view.pack["time_s"]} | fault


def _titled(view: View, fault: Message) -> Message:
    code, cell = fault["code"], fault["cell"]
    if 0 < cell <= len(view.packs):
        return fault | {"title": advice_for(code).title, "pack": view.packs[cell - 1]}
    return fault | {"title": headline(code, cell), "pack": ""}


def _now(view: View, fault: Message) -> str:
    name, cell = advice_for(fault["code"]).reading, fault["cell"]
    own = view.cells.get(name.removeprefix("min_").removeprefix("max_"))
    is_own = own is not None and 0 < cell <= view.count
    value = own[cell - 1] if own is not None and is_own else view.pack.get(name, math.nan)
    if name not in READINGS or not math.isfinite(value):
        return ""
    factor, unit, decimals = READINGS[name]
    return f"{factor * value:.{decimals}f} {unit}"
