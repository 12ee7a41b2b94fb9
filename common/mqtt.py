"""The connection to an MQTT broker, with its login and TLS, for every node that needs one."""

import logging
import os
import re
import ssl
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import AfterValidator, BaseModel, ConfigDict, field_validator

from cellgraph.common.errors import InputError
from cellgraph.common.imports import import_extra

log = logging.getLogger(__name__)

USERNAME, PASSWORD = "CELLGRAPH_MQTT_USERNAME", "CELLGRAPH_MQTT_PASSWORD"
CA_FILE = "CELLGRAPH_MQTT_CA_FILE"
PORTS = {"mqtt": 1883, "mqtts": 8883}
KEEPALIVE_S = 20
RETRY_S = 0.1, 5.0  # the first wait, which doubles, and the longest


def _is_topic(topic: str) -> str:
    if not topic or re.search(r"^\$|[#+]", topic) or not topic.isprintable():
        raise ValueError(f"{topic!r} cannot be part of a topic; leave out any #, + and leading $")
    return topic


Topic = Annotated[str, AfterValidator(_is_topic)]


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


def own_variable(broker: str, name: str) -> str:
    """The environment variable that gives `name`, such as USERNAME, to this broker alone."""
    host, port, _ = parse_broker(broker)
    return f"{name}_{re.sub(r'[^A-Z0-9]', '_', host.upper())}_{port}"


def _variable_for(broker: str, name: str) -> str:
    """The first that is set of NAME_HOST_PORT, NAME_HOST and NAME."""
    own = own_variable(broker, name)
    return next((one for one in (own, own.rpartition("_")[0]) if one in os.environ), name)


def login_variables(broker: str) -> tuple[str, str]:
    """They go together, so that no broker is sent another's password."""
    user, password = _variable_for(broker, USERNAME), _variable_for(broker, PASSWORD)
    ending = max(user.removeprefix(USERNAME), password.removeprefix(PASSWORD), key=len)
    return user, PASSWORD + ending


class BrokerSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    broker: str
    ca_file: Path | None = None  # default: the environment's, or else the system's

    @field_validator("broker")
    @classmethod
    def _is_address(cls, broker: str) -> str:
        parse_broker(broker)
        return broker


def check_broker_settings(settings: BrokerSettings) -> None:
    """Raise `InputError` for what cannot work, without connecting."""
    import_extra("paho.mqtt.client", "mqtt")
    _tls_context(settings)


def _tls_context(settings: BrokerSettings) -> ssl.SSLContext | None:
    if not parse_broker(settings.broker)[2]:
        if settings.ca_file:
            raise InputError("ca_file is for TLS: write the broker as mqtts://HOST[:PORT]")
        return None
    ca_file = settings.ca_file or os.environ.get(_variable_for(settings.broker, CA_FILE)) or None
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise InputError(f"{ca_file}: ca_file must be a PEM certificate: {error}") from error


class BrokerConnection:
    """Connects, and reconnects, on a thread of its own, which also calls `on_message`."""

    def __init__(
        self,
        settings: BrokerSettings,
        filters: Sequence[str] = (),
        on_message: Callable[[Any], None] = lambda message: None,
        *,
        client_id: str = "",
        will: tuple[str, str, bool] | None = None,
        warns: bool = True,
    ) -> None:
        """`will` is a topic, a payload and whether to retain it. Give it a fixed `client_id`: a
        new connection then replaces a dead one, whose will would otherwise come some time later.
        """
        self.problem = ""  # why there is no connection
        self.connected = False
        self.connections = 0  # how often it has connected
        self._broker, self._filters, self._warns = settings.broker, filters, warns
        paho = import_extra("paho.mqtt.client", "mqtt")
        client = self._client = paho.Client(paho.CallbackAPIVersion.VERSION2, client_id)
        if context := _tls_context(settings):
            client.tls_set_context(context)
        user, password = map(os.environ.get, login_variables(settings.broker))
        if user:
            client.username_pw_set(user, password)
        if will:
            client.will_set(will[0], will[1], qos=1, retain=will[2])
        client.reconnect_delay_set(*RETRY_S)
        client.on_connect = self._on_connect
        client.on_message = lambda _client, _data, message: on_message(message)
        # paho passes no reason, but calls this while it handles the error.
        client.on_connect_fail = lambda *_: self._complain(f"cannot be reached: {sys.exception()}")
        client.on_disconnect = self._on_disconnect
        client.connect_async(*parse_broker(settings.broker)[:2], KEEPALIVE_S)
        client.loop_start()

    def publish(self, topic: str, payload: str, retain: bool = False) -> None:
        """Without a connection the message is dropped, so that nothing old is sent later."""
        if self.connected:
            self._client.publish(topic, payload, retain=retain)

    def close(self, wait: bool = False) -> None:
        """Send what is queued and leave. Only `wait` awaits an attempt to connect, as a process
        must that is about to fork."""
        wait = wait or self.connected
        self._client.disconnect()
        if wait:
            self._client.loop_stop()

    def _complain(self, problem: str) -> None:
        if self._warns and not self.problem:
            log.warning("MQTT broker %s %s; retrying", self._broker, problem)
        self.problem = f"broker {self._broker} {problem}"

    def _on_connect(self, client: Any, _data: Any, _flags: Any, reason: Any, _more: Any) -> None:
        if reason.is_failure:
            login = " and ".join(login_variables(self._broker))
            self._complain(f"refused the connection: {reason} (check {login})")
            return
        for topic_filter in self._filters:
            client.subscribe(topic_filter)
        self.problem = ""
        self.connections += 1
        self.connected = True

    def _on_disconnect(self, _client: Any, _data: Any, _flags: Any, reason: Any, _: Any) -> None:
        self.connected = False
        if reason.is_failure and not self.problem:
            self._complain("closed the connection")
