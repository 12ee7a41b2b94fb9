"""A BMS behind an ESPHome node, on its native API."""

import asyncio
import math
import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from pydantic import Field

from cellgraph.common.imports import import_extra
from cellgraph.nodes.sensors.drivers.base import DeviceError
from cellgraph.nodes.sensors.gateways.background import BackgroundConnection
from cellgraph.nodes.sensors.gateways.entities import Entity, Key, entity_map, find_roles
from cellgraph.nodes.sensors.gateways.settings import GatewaySettings, Variable
from cellgraph.nodes.sensors.gateways.subscription import Connection, Deliver
from cellgraph.nodes.sensors.gateways.topic_map import TopicMap

KEY = "CELLGRAPH_ESPHOME_KEY"
STALE_S = 45.0  # the example configurations poll every 2 to 30 s
KEEPALIVE_S = 5.0  # the library gives a connection up after 4.5 of these
KINDS = {
    "SensorInfo": "sensor",
    "SwitchInfo": "switch",
    "BinarySensorInfo": "binary_sensor",
    "TextSensorInfo": "text_sensor",
}


class EsphomeSettings(GatewaySettings):
    host: str = Field(pattern=r"^[\w.:%-]+$")
    port: int = Field(6053, ge=1, le=65535)
    key_env: Variable = KEY  # the variable that holds the API's encryption key

    @property
    def place(self) -> str:
        return f"ESPHome {self.host} {self.device or ''}".strip()

    @property
    def identity(self) -> str:
        return "ESPHome node"

    @property
    def probe(self) -> str:
        return f"esphome host:={self.host} port:={self.port}"

    def topic_map(self) -> TopicMap:
        import_extra("aioesphomeapi", "esphome")
        return entity_map(self.stale_s or STALE_S, listed=False)

    def connect(self, filters: Sequence[str], deliver: Deliver) -> Connection:
        return BackgroundConnection(partial(_session, self, deliver))


async def _session(
    settings: EsphomeSettings, deliver: Deliver, established: Callable[[], None]
) -> None:
    api, stopped = import_extra("aioesphomeapi", "esphome"), asyncio.Event()
    key = os.environ.get(settings.key_env) or None
    client = api.APIClient(
        settings.host,
        settings.port,
        None,
        client_info="cellgraph",
        keepalive=KEEPALIVE_S,
        noise_psk=key,
    )

    async def on_stop(_expected: bool) -> None:
        stopped.set()

    try:
        await client.connect(on_stop=on_stop, login=True)
        roles = find_roles(await _entities(client), settings.device)
        seen: set[Key] = set()

        def on_state(state: Any) -> None:
            key = type(state).__name__.removesuffix("State"), state.device_id, state.key
            if role := roles.get(key):
                value = math.nan if getattr(state, "missing_state", False) else state.state
                deliver(*role.message(value), key not in seen)  # the first is of unknown age
                seen.add(key)

        client.subscribe_states(on_state)
        established()
        await stopped.wait()
    except (api.RequiresEncryptionAPIError, api.InvalidEncryptionKeyAPIError) as error:
        raise DeviceError(f"it needs its encryption key in {settings.key_env}") from error
    except api.EncryptionPlaintextAPIError as error:
        raise DeviceError(f"it does not encrypt; unset {settings.key_env}") from error
    finally:
        await client.disconnect(force=True)


async def _entities(client: Any) -> list[Entity]:
    node = await client.device_info()
    devices = {device.device_id: device.name for device in node.devices}
    return [
        Entity(
            (type(one).__name__.removesuffix("Info"), one.device_id, one.key),
            devices.get(one.device_id, node.name),
            one.name,
            KINDS[type(one).__name__],
            getattr(one, "unit_of_measurement", ""),
            getattr(one, "device_class", ""),
        )
        for one in (await client.list_entities_services())[0]
        if type(one).__name__ in KINDS
    ]
