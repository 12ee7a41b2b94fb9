"""The MQTT topics of one pack, or of a bank as a whole."""

import json
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from cellgraph.common.jsonable import jsonable
from cellgraph.estimation.health.assessment import is_learnt
from cellgraph.estimation.health.facts import Health
from cellgraph.msgs.types import Message
from cellgraph.nodes.viewers.clock import PackClock
from cellgraph.nodes.viewers.home_assistant import words
from cellgraph.nodes.viewers.home_assistant.discovery import Device
from cellgraph.nodes.viewers.home_assistant.entities import CELL, SLOW_S
from cellgraph.nodes.viewers.home_assistant.states import States
from cellgraph.nodes.viewers.pack_view import TopicCache, View
from cellgraph.nodes.viewers.problems import Problems

DECIMALS = 7

Publish = Callable[[str, str, bool], None]  # the topic, the payload, and whether to retain it


class BatteryTopics:
    """`state` and `cell/N` are for programs, in full. `entities` is for Home Assistant."""

    def __init__(
        self,
        device: Device,
        latest: TopicCache,
        health: Callable[[View], Health | None],
        params: Any,
    ) -> None:
        self.device, self.latest = device, latest
        self.announced: dict[str, Any] = {}  # the discovery messages, by their topics
        self.clock, self.problems = PackClock(), Problems()
        self._ask_health, self._params = health, params
        self._health: Health | None = None
        self._health_due_s = 0.0
        self.forget_what_was_sent()

    def forget_what_was_sent(self) -> None:
        self._states: dict[int, States] = {}  # by cell; 0 is the whole
        self._announced_cells: int | None = None
        self._urgent: tuple[Any, ...] = ()
        self._flowing: tuple[Any, ...] = ()

    def add(self, topic: str, message: Message) -> None:
        self.latest.add(topic, message)
        self.problems.add(topic, message, self.clock.now_s)

    def report(self, view: View, publish: Publish, due: bool, last: bool = False) -> bool:
        """Publish if it is `due`, or if there is urgent news. Returns whether it has."""
        pack, params = view.pack, self._params
        cells = 0 if view.packs or view.count > params.max_cells else view.count
        if params.discovery and view.count and cells != self._announced_cells:
            self._announced_cells = cells
            self.announced = self.device.discovery(params.discovery_prefix, cells)
            for topic, config in self.announced.items():
                publish(topic, json.dumps(config), True)
        problems = self.problems.standing(self.clock.advance(pack["time_s"]))
        flowing = view.live, view.stale, sorted(view.age_s)
        allowed = jsonable([pack["charge_allowed"], pack["discharge_allowed"]])
        urgent = flowing, allowed, [(f["code"], f["cell"]) for f in view.faults], list(problems)
        if not due and urgent == self._urgent:
            return False
        at_once, self._urgent, self._flowing = last or flowing != self._flowing, urgent, flowing

        whole = pack | {"faults": view.faults, "fault_summary": words.fault_summary(view)}
        whole |= {"problem": bool(view.faults or problems)} | words.status([*problems.values()])
        whole |= words.health(self._renewed_health(view, last))
        if view.packs:
            whole |= {"packs": view.packs, "packs_on_bus": float(np.sum(view.cells["on_bus"]))}
        columns = {key: values for key, values in view.cells.items() if not key.startswith("true_")}
        parts: list[dict[str, Any]] = [
            whole,
            *({key: columns[key].item(i) for key in columns} for i in range(cells)),
        ]
        for cell, values in enumerate(parts):
            topic = self.device.topic(f"cell/{cell}" if cell else "state")
            publish(topic, json.dumps(jsonable(values, DECIMALS)), False)
        if params.discovery:
            self._report_entities(_only_what_is_known(parts), publish, at_once)
        return True

    def _renewed_health(self, view: View, last: bool) -> Health | None:
        if math.isnan(view.pack["soc"]):
            return None
        if last or self._health is None or self.clock.now_s >= self._health_due_s:
            self._health, self._health_due_s = self._ask_health(view), self.clock.now_s + SLOW_S
        return self._health

    def _report_entities(
        self, parts: list[dict[str, Any]], publish: Publish, at_once: bool
    ) -> None:
        now_s = self.clock.now_s
        for cell, values in enumerate(parts):
            if cell not in self._states:
                self._states[cell] = States(CELL if cell else self.device.entities, now_s)
            if (states := self._states[cell]).update(values, now_s, at_once):
                # Retained, since Home Assistant subscribes only once it has read the discovery.
                publish(self.device.states_topic(cell), json.dumps(jsonable(states.shown)), True)


def _only_what_is_known(parts: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """An entity has no bounds beside it, so a guess would pass for a measurement."""
    whole, *cells = parts
    unlearnt = dict.fromkeys(("usable_capacity_ah", "capacity_ah", "soh"), math.nan)
    named = {"weakest_cell": whole["weak_cell"] or "none"}  # some cell is always the smallest
    return [
        whole | named | ({} if whole["learnt"] else unlearnt),
        *(
            cell | ({} if is_learnt(cell["capacity_ah"], cell["capacity_std_ah"]) else unlearnt)
            for cell in cells
        ),
    ]
