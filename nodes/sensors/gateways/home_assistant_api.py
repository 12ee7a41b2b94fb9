"""Home Assistant's websocket: the login, requests, and which of its entities are batteries."""

import asyncio
import os
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

from cellgraph.common.imports import import_extra
from cellgraph.nodes.sensors.drivers.base import DeviceError
from cellgraph.nodes.sensors.gateways.entities import Entity, Key, Role, find_roles

ANSWER_S = 120.0  # a Raspberry Pi's recorder takes its time
LOGIN_S = HEARTBEAT_S = 10.0
LONGEST_MESSAGE = 256 * 2**20
CELL_LIST = "cell_voltages"  # the attribute in which the BMS_BLE integration has the cells
OURS = "cellgraph"


class RefusedRequest(DeviceError):
    pass


class Client:
    def __init__(self, socket: Any) -> None:
        self._socket, self._id = socket, 0

    async def receive(self, timeout_s: float | None = None) -> Any:
        async with asyncio.timeout(timeout_s):
            message = await self._socket.receive()
        if message.type.name != "TEXT":
            raise DeviceError("it closed the connection")
        return message.json()

    async def ask(self, kind: str, **fields: Any) -> Any:
        self._id += 1
        await self._socket.send_json({"id": self._id, "type": kind} | fields)
        while (answer := await self.receive(ANSWER_S)).get("id") != self._id:
            pass
        if not answer.get("success"):
            raise RefusedRequest(f"it refused {kind}: {answer.get('error', {}).get('message')}")
        return answer.get("result")

    async def roles(self, wanted: str | None) -> dict[Key, Role]:
        """By entity id and attribute; the attribute is empty for the state itself."""
        states, devices = await self.ask("get_states"), await self._devices()
        entities = [entity for state in states for entity in _entities(state, devices)]
        roles = find_roles(entities, wanted)
        return {key: role._replace(number=0) if key[1] else role for key, role in roles.items()}

    async def _devices(self) -> dict[str, str]:
        """A name of its own for each entity's device."""
        with suppress(RefusedRequest):
            listed = await self.ask("config/entity_registry/list_for_display")
            devices = await self.ask("config/device_registry/list")
            names = {one["id"]: one.get("name_by_user") or one.get("name") or "" for one in devices}
            names |= {one["id"]: OURS for one in devices if one.get("manufacturer") == OURS}
            counts = Counter(names.values())
            for key, name in names.items():
                names[key] = f"{name} {key[:6]}" if counts[name] > 1 else name
            return {one["ei"]: names.get(one.get("di"), "") for one in listed["entities"]}
        return {}


def _entities(state: Any, devices: dict[str, str]) -> list[Entity]:
    entity_id, attributes = state["entity_id"], state.get("attributes", {})
    kind, _, object_id = entity_id.partition(".")
    device, name = devices.get(entity_id, ""), str(attributes.get("friendly_name") or object_id)
    if device.startswith(OURS) or object_id.startswith(OURS):
        return []
    if CELL_LIST in attributes:  # on an entity that is called "<device> Delta cell voltage"
        prefix = name.lower().partition("delta")[0]
        return [Entity((entity_id, CELL_LIST), device, f"{prefix} cell 1", unit="V")]
    unit, device_class = attributes.get("unit_of_measurement"), attributes.get("device_class")
    return [Entity((entity_id, ""), device, name, kind, str(unit or ""), str(device_class or ""))]


@asynccontextmanager
async def logged_in(url: str, token_env: str) -> AsyncIterator[Client]:
    aiohttp = import_extra("aiohttp", "home_assistant")
    async with aiohttp.ClientSession() as session:
        async with asyncio.timeout(LOGIN_S):
            try:
                socket = await session.ws_connect(
                    f"{url}/api/websocket", heartbeat=HEARTBEAT_S, max_msg_size=LONGEST_MESSAGE
                )
            except aiohttp.WSServerHandshakeError as error:
                raise DeviceError(f"no Home Assistant answers there ({error.status})") from error
            client = Client(socket)
            await client.receive()
            await socket.send_json({"type": "auth", "access_token": os.environ.get(token_env, "")})
            if (await client.receive()).get("type") != "auth_ok":
                raise DeviceError(f"it refused the token in {token_env}")
        async with socket:
            yield client
