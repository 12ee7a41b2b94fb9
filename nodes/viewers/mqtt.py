"""Publishes the pack to an MQTT broker, and announces it to Home Assistant. Takes no commands."""

import json
import logging
import os
import re
import ssl
import sys
import time
from collections import deque
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from pydantic import Field, field_validator

from cellgraph.common.errors import InputError
from cellgraph.common.imports import import_extra
from cellgraph.nodes.viewers.base import Viewer
from cellgraph.nodes.viewers.home_assistant import device_id, discovery
from cellgraph.nodes.viewers.pack_view import View, plain
from cellgraph.runtime import node as base

log = logging.getLogger(__name__)

USERNAME, PASSWORD = "CELLGRAPH_MQTT_USERNAME", "CELLGRAPH_MQTT_PASSWORD"
PORTS = {"mqtt": 1883, "mqtts": 8883}
TOPIC = r"^[^#+$/\x00][^#+\x00]*$"
KEEPALIVE_S = 20
MAX_STATE_CHARACTERS = 255  # Home Assistant refuses a longer state


def parse_broker(broker: str) -> tuple[str, int, bool]:
    """Host, port and whether to use TLS."""
    if "@" in broker:
        raise ValueError(f"give the login in the environment, as {USERNAME} and {PASSWORD}")
    try:
        url = urlsplit(broker if "://" in broker else f"mqtt://{broker}")
        port = PORTS[url.scheme] if url.port is None else url.port
        if url.scheme in PORTS and port and url.path in ("", "/"):
            host = (url.hostname or "").encode("idna").decode()
            if re.fullmatch(r"[\w.:%-]+", host):
                return host, port, url.scheme == "mqtts"
    except (ValueError, KeyError):
        pass
    raise ValueError("expected HOST, HOST:PORT or mqtts://HOST[:PORT]")


def tls_context(ca_file: Path | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise InputError(f"{ca_file}: ca_file must be a PEM certificate: {error}") from error


def fault_summary(view: View) -> str:
    names = [f["code"] + (f" (cell {f['cell']})" if f["cell"] else "") for f in view.faults]
    text = ", ".join(names) or "none"
    return text if len(text) <= MAX_STATE_CHARACTERS else text[: MAX_STATE_CHARACTERS - 1] + "…"


class MqttNode(Viewer):
    class Params(base.Params):
        broker: str
        name: str | None = Field(None, pattern=r"^[A-Za-z0-9_-]+$")  # default: the namespace
        prefix: str = Field("cellgraph", pattern=TOPIC)
        period_s: float = Field(5.0, ge=0)
        max_cells: int = Field(128, ge=0)  # a larger pack gets no per-cell topics
        discovery: bool = True
        discovery_prefix: str = Field("homeassistant", pattern=TOPIC)
        ca_file: Path | None = None

        @field_validator("broker")
        @classmethod
        def _is_address(cls, broker: str) -> str:
            parse_broker(broker)
            return broker

    @classmethod
    def prepare(cls, params: Any, pack: base.Pack) -> None:
        import_extra("paho.mqtt.client", "mqtt")
        if params.ca_file:
            if not parse_broker(params.broker)[2]:
                raise InputError("ca_file is for TLS: write the broker as mqtts://HOST[:PORT]")
            tls_context(params.ca_file)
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

        paho = import_extra("paho.mqtt.client", "mqtt")
        # A fixed client id makes a new connection replace a dead one, whose last will
        # would otherwise mark the pack offline some time after it has come back.
        client = self._client = paho.Client(paho.CallbackAPIVersion.VERSION2, self._root)
        host, port, tls = parse_broker(self.params.broker)
        if tls:
            client.tls_set_context(tls_context(self.params.ca_file))
        if os.environ.get(USERNAME):
            client.username_pw_set(os.environ[USERNAME], os.environ.get(PASSWORD))
        client.will_set(f"{self._root}/availability", "offline", qos=1, retain=True)
        client.reconnect_delay_set(1, 30)
        client.on_connect = self._on_connect
        client.on_message = self._on_broker_message
        # paho passes no reason, but calls this while it handles the error.
        client.on_connect_fail = lambda *_: self._complain(f"cannot be reached: {sys.exception()}")
        client.on_disconnect = self._on_disconnect
        client.connect_async(host, port, KEEPALIVE_S)
        client.loop_start()

    def _complain(self, problem: str) -> None:
        if not self.trouble:
            log.warning("MQTT broker %s %s; retrying", self.params.broker, problem)
        self.trouble = f"broker {self.params.broker} {problem}"

    def _on_connect(self, client: Any, _data: Any, _flags: Any, reason: Any, _more: Any) -> None:
        if reason.is_failure:
            self._complain(f"refused the connection: {reason} (check {USERNAME} and {PASSWORD})")
            return
        self.trouble = ""
        self._greeted = True
        if self.params.discovery:
            prefix = self.params.discovery_prefix
            client.subscribe(f"{prefix}/status")
            client.subscribe(f"{prefix}/+/{device_id(self._name)}/+/config")

    def _on_disconnect(self, _client: Any, _data: Any, _flags: Any, reason: Any, _: Any) -> None:
        if reason.is_failure and not self.trouble:
            self._complain("closed the connection")

    def _on_broker_message(self, _client: Any, _data: Any, message: Any) -> None:
        if message.topic == f"{self.params.discovery_prefix}/status":
            self._greeted |= message.payload == b"online"
        elif message.retain:
            self._retained.append(message.topic)

    def on_tick(self) -> None:
        if not self._client.is_connected():
            return
        if self._greeted:  # a broker or Home Assistant that has just started may know nothing
            self._greeted, self._announced_cells, self._sent = False, None, ()
        view = self.latest.view()
        cells = view.count if view.count <= self.params.max_cells else 0
        if self.params.discovery and view.count:
            self._announce(cells)
        urgent = plain([view.pack["charge_allowed"], view.pack["discharge_allowed"]])
        urgent = (*urgent, view.live, view.stale, [(f["code"], f["cell"]) for f in view.faults])
        if urgent != self._sent or time.monotonic() >= self._due:
            self._sent, self._due = urgent, time.monotonic() + self.params.period_s
            self._report(view, cells)

    def _announce(self, cells: int) -> None:
        if cells != self._announced_cells:
            self._announced_cells = cells
            self._announced = discovery(self.params.discovery_prefix, self._root, self._name, cells)
            for topic, config in self._announced.items():
                self._client.publish(topic, json.dumps(config), retain=True)
        while self._retained:  # entities of an earlier launch, which had more cells
            if (topic := self._retained.popleft()) not in self._announced:
                self._client.publish(topic, b"", retain=True)

    def _report(self, view: View, cells: int) -> None:
        faults = {"faults": view.faults, "fault_summary": fault_summary(view)}
        states = {"state": view.pack | faults | {"problem": bool(view.faults)}}
        columns = {key: values for key, values in view.cells.items() if not key.startswith("true_")}
        for index in range(cells):
            states[f"cell/{index + 1}"] = {key: values[index] for key, values in columns.items()}
        for topic, state in states.items():
            self._client.publish(f"{self._root}/{topic}", json.dumps(plain(state)))
        self._set_availability(view.live)

    def _set_availability(self, online: bool) -> None:
        word = "online" if online else "offline"
        self._client.publish(f"{self._root}/availability", word, retain=True)

    def close(self) -> None:
        if self._client.is_connected():
            self._due = 0.0
            self.on_tick()  # the last values of a run that has ended
            self._set_availability(False)
            self._client.disconnect()
            self._client.loop_stop()
        else:  # not waited for: its thread may be held up in a connection attempt
            self._client.disconnect()
