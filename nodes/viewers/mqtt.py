"""Publishes a pack or a bank to an MQTT broker, and announces it to Home Assistant.

It takes no commands.
"""

import logging
import re
import time
from collections import deque
from pathlib import Path
from typing import Any

from pydantic import Field

from cellgraph.common.errors import InputError
from cellgraph.common.mqtt import BrokerConnection, BrokerSettings, check_broker_settings
from cellgraph.estimation.bank.answer import bank_health
from cellgraph.estimation.health.facts import Health
from cellgraph.msgs import topics
from cellgraph.nodes.bank_as_pack import pack_contexts
from cellgraph.nodes.viewers.base import Viewer, cache_for, in_a_bank
from cellgraph.nodes.viewers.home_assistant.discovery import Device
from cellgraph.nodes.viewers.home_assistant.entities import BANK, PACK
from cellgraph.nodes.viewers.live_health import LiveHealth
from cellgraph.nodes.viewers.mqtt_battery import BatteryTopics
from cellgraph.nodes.viewers.pack_view import View
from cellgraph.runtime import node as base

log = logging.getLogger(__name__)

TOPIC = r"^[^#+$/\x00][^#+\x00]*$"


def _name_of(context: base.Context) -> str:
    return re.sub(r"[^A-Za-z0-9_-]", "_", context.namespace)


class MqttNode(Viewer):
    class Params(BrokerSettings):
        name: str | None = Field(None, pattern=r"^[A-Za-z0-9_-]+$")  # default: the namespace
        prefix: str = Field("cellgraph", pattern=TOPIC)
        period_s: float = Field(5.0, ge=0)
        max_cells: int = Field(128, ge=0)  # a larger pack gets no per-cell topics
        discovery: bool = True
        discovery_prefix: str = Field("homeassistant", pattern=TOPIC)
        state_dir: Path | None = None  # whose history the answer about health draws on

    optional_inputs = (*Viewer.optional_inputs, topics.OPERATOR)
    bank_inputs = in_a_bank(topics.MEASUREMENT, topics.COMMAND, *LiveHealth.topics)
    timeout_s = 30.0  # it reads years of history, perhaps from an SD card

    @classmethod
    def prepare(cls, params: Any, pack: base.Pack) -> None:
        check_broker_settings(params)
        if params.name in getattr(pack, "packs", ()):
            raise InputError(f"name: '{params.name}' is a pack's; give the bank another")
        if pack.cells > params.max_cells > 0:
            log.warning(
                "MQTT carries only pack totals for %d cells; raise max_cells to get each cell",
                pack.cells,
            )

    def start(self, snapshot: Any) -> None:
        params, packs = self.params, pack_contexts(self.context)
        name = params.name or _name_of(self.context) or ("bank" if packs else "pack")
        device = Device(name, params.prefix, BANK if packs else PACK)
        self._health = {
            pack: LiveHealth(params.state_dir, context.namespace)
            for pack, context in (packs or {"": self.context}).items()
        }
        health = self._bank_health if packs else self._health[""].health
        self.whole = BatteryTopics(device, self.latest, health, params)
        self._packs = {
            pack: BatteryTopics(
                Device(_name_of(context), params.prefix, PACK, device),
                *(cache_for(context), self._health[pack].health, params),
            )
            for pack, context in packs.items()
        }
        self._batteries = [self.whole, *self._packs.values()]
        self._due, self._connections = 0.0, 0
        # paho's thread only leaves notes here; all publishing is done in on_tick.
        self._greeted = False
        self._retained: deque[str] = deque(maxlen=100_000)

        prefix = params.discovery_prefix
        configs = [f"{prefix}/+/{one.device.id}/+/config" for one in self._batteries]
        self._broker = BrokerConnection(
            params,
            (f"{prefix}/status", *configs) if params.discovery else (),
            self._on_broker_message,
            client_id=f"{params.prefix}/{name}",
            will=(device.topic("availability"), "offline", True),
        )

    def _bank_health(self, _view: View) -> Health | None:
        views = {name: pack.latest.view(keep_stale=True) for name, pack in self._packs.items()}
        found = {name: self._health[name].health(view) for name, view in views.items()}
        healths = {name: health for name, health in found.items() if health}
        return bank_health(healths) if len(healths) == len(found) else None

    def on_message(self, topic: str, message: Any) -> None:
        pack, own = topics.split_pack(topic)
        if pack in self._packs:
            self._packs[pack].add(own, message)
            self._health[pack].add(own, message)
            self.whole.problems.add(topic, message, self.whole.clock.now_s)
        else:
            self.whole.add(topic, message)
            if not self._packs:
                self._health[""].add(topic, message)

    def _on_broker_message(self, message: Any) -> None:
        if message.topic == f"{self.params.discovery_prefix}/status":
            self._greeted |= message.payload == b"online"
        elif message.retain:
            self._retained.append(message.topic)

    def on_tick(self, last: bool = False) -> None:
        self.trouble = self._broker.problem
        if not self._broker.connected:
            return
        # A broker or Home Assistant that has just started may know nothing.
        if self._greeted or self._connections != self._broker.connections:
            self._greeted, self._connections = False, self._broker.connections
            for battery in self._batteries:
                battery.forget_what_was_sent()
        if due := last or time.monotonic() >= self._due:
            self._due = time.monotonic() + self.params.period_s
        views = [battery.latest.view() for battery in self._batteries]
        if self._packs and not views[0].count:
            return  # Home Assistant must know the bank before it can put the packs beneath it
        for battery, view in zip(self._batteries, views, strict=True):
            if battery.report(view, self._broker.publish, due, last):
                parts = views if battery is self.whole else [view]
                self._set_availability(battery, any(part.live for part in parts))
        if all(battery.announced for battery in self._batteries):
            self._remove_old_entities()

    def _remove_old_entities(self) -> None:
        """Those of an earlier launch, which had more cells."""
        while self._retained:
            topic = self._retained.popleft()
            if not any(topic in battery.announced for battery in self._batteries):
                self._broker.publish(topic, "", retain=True)

    def _set_availability(self, battery: BatteryTopics, online: bool) -> None:
        word = "online" if online else "offline"
        self._broker.publish(battery.device.topic("availability"), word, retain=True)

    def close(self) -> None:
        self.on_tick(last=True)  # the last values of a run that has ended
        for battery in self._batteries:
            self._set_availability(battery, False)
        self._broker.close()
