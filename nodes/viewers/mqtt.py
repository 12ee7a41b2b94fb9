"""Publishes the pack to an MQTT broker, and announces it to Home Assistant. Takes no commands."""

import json
import logging
import re
import time
from collections import deque
from typing import Any

from pydantic import Field

from cellgraph.common.jsonable import jsonable
from cellgraph.common.mqtt import BrokerConnection, BrokerSettings, check_broker_settings
from cellgraph.nodes.viewers.base import Viewer
from cellgraph.nodes.viewers.home_assistant import device_id, discovery
from cellgraph.nodes.viewers.pack_view import View
from cellgraph.runtime import node as base

log = logging.getLogger(__name__)

TOPIC = r"^[^#+$/\x00][^#+\x00]*$"
MAX_STATE_CHARACTERS = 255  # Home Assistant refuses a longer state
DECIMALS = 7


def fault_summary(view: View) -> str:
    names = [f["code"] + (f" (cell {f['cell']})" if f["cell"] else "") for f in view.faults]
    text = ", ".join(names) or "none"
    return text if len(text) <= MAX_STATE_CHARACTERS else text[: MAX_STATE_CHARACTERS - 1] + "…"


class MqttNode(Viewer):
    class Params(BrokerSettings):
        name: str | None = Field(None, pattern=r"^[A-Za-z0-9_-]+$")  # default: the namespace
        prefix: str = Field("cellgraph", pattern=TOPIC)
        period_s: float = Field(5.0, ge=0)
        max_cells: int = Field(128, ge=0)  # a larger pack gets no per-cell topics
        discovery: bool = True
        discovery_prefix: str = Field("homeassistant", pattern=TOPIC)

    @classmethod
    def prepare(cls, params: Any, pack: base.Pack) -> None:
        check_broker_settings(params)
        if pack.cells > params.max_cells > 0:
            log.warning(
                "MQTT carries only pack totals for %d cells; raise max_cells to get each cell",
                pack.cells,
            )

    def start(self, snapshot: Any) -> None:
        namespace = re.sub(r"[^A-Za-z0-9_-]", "_", self.context.namespace)
        self._name = self.params.name or namespace or "pack"
        self._root = f"{self.params.prefix}/{self._name}"
        self._announced: dict[str, Any] = {}
        self._announced_cells: int | None = None
        self._sent: tuple[Any, ...] = ()
        self._due = 0.0
        # paho's thread only leaves notes here; all publishing is done in on_tick.
        self._greeted = False
        self._retained: deque[str] = deque(maxlen=100_000)

        self._connections = 0
        prefix = self.params.discovery_prefix
        filters = f"{prefix}/status", f"{prefix}/+/{device_id(self._name)}/+/config"
        self._broker = BrokerConnection(
            self.params,
            filters if self.params.discovery else (),
            self._on_broker_message,
            client_id=self._root,
            will=(f"{self._root}/availability", "offline", True),
        )

    def _on_broker_message(self, message: Any) -> None:
        if message.topic == f"{self.params.discovery_prefix}/status":
            self._greeted |= message.payload == b"online"
        elif message.retain:
            self._retained.append(message.topic)

    def on_tick(self) -> None:
        self.trouble = self._broker.problem
        if not self._broker.connected:
            return
        # A broker or Home Assistant that has just started may know nothing.
        if self._greeted or self._connections != self._broker.connections:
            self._connections = self._broker.connections
            self._greeted, self._announced_cells, self._sent = False, None, ()
        view = self.latest.view()
        cells = view.count if view.count <= self.params.max_cells else 0
        if self.params.discovery and view.count:
            self._announce(cells)
        urgent = jsonable([view.pack["charge_allowed"], view.pack["discharge_allowed"]])
        urgent = (*urgent, view.live, view.stale, [(f["code"], f["cell"]) for f in view.faults])
        if urgent != self._sent or time.monotonic() >= self._due:
            self._sent, self._due = urgent, time.monotonic() + self.params.period_s
            self._report(view, cells)

    def _announce(self, cells: int) -> None:
        if cells != self._announced_cells:
            self._announced_cells = cells
            self._announced = discovery(self.params.discovery_prefix, self._root, self._name, cells)
            for topic, config in self._announced.items():
                self._broker.publish(topic, json.dumps(config), retain=True)
        while self._retained:  # entities of an earlier launch, which had more cells
            if (topic := self._retained.popleft()) not in self._announced:
                self._broker.publish(topic, "", retain=True)

    def _report(self, view: View, cells: int) -> None:
        faults = {"faults": view.faults, "fault_summary": fault_summary(view)}
        states = {"state": view.pack | faults | {"problem": bool(view.faults)}}
        columns = {key: values for key, values in view.cells.items() if not key.startswith("true_")}
        for index in range(cells):
            states[f"cell/{index + 1}"] = {key: values[index] for key, values in columns.items()}
        for topic, state in states.items():
            self._broker.publish(f"{self._root}/{topic}", json.dumps(jsonable(state, DECIMALS)))
        self._set_availability(view.live)

    def _set_availability(self, online: bool) -> None:
        word = "online" if online else "offline"
        self._broker.publish(f"{self._root}/availability", word, retain=True)

    def close(self) -> None:
        self._due = 0.0
        self.on_tick()  # the last values of a run that has ended
        self._set_availability(False)
        self._broker.close()
