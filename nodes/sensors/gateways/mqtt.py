"""A BMS behind an MQTT gateway."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator

from cellgraph.common.errors import InputError
from cellgraph.common.mqtt import BrokerConnection, BrokerSettings, check_broker_settings
from cellgraph.nodes.sensors.gateways.settings import GatewaySettings
from cellgraph.nodes.sensors.gateways.subscription import Connection, Deliver
from cellgraph.nodes.sensors.gateways.topic_map import PRESETS, TopicMap, load_map


def _preset_or_path(value: str | Path) -> str | Path:
    return str(value).lower() if str(value).lower() in PRESETS else Path(value)


Source = Annotated[str | Path, AfterValidator(_preset_or_path)]


def subscribe(settings: BrokerSettings, filters: Sequence[str], deliver: Deliver) -> Connection:
    def on_message(message: Any) -> None:
        deliver(message.topic, message.payload, message.retain)

    return BrokerConnection(settings, filters, on_message, warns=False)


class MqttSettings(BrokerSettings, GatewaySettings):
    source: Source

    silence_hint: ClassVar[str] = ", and retained values do not count"

    @property
    def place(self) -> str:
        return f"MQTT {self.device or self.source}"

    @property
    def identity(self) -> str:
        return f"{Path(self.source).stem} gateway"

    @property
    def probe(self) -> str:
        return f"mqtt broker:={self.broker}"

    def topic_map(self) -> TopicMap:
        check_broker_settings(self)
        topics = load_map(self.source, self.stale_s)
        if topics.names_a_device and not self.device:
            raise InputError(
                "give device:=, the first part of the topics; "
                f"'cellgraph probe {self.probe}' lists the batteries"
            )
        return topics

    def connect(self, filters: Sequence[str], deliver: Deliver) -> Connection:
        return subscribe(self, filters, deliver)
