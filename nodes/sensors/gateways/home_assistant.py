"""Any BMS that Home Assistant knows, from its live states."""

import asyncio
import os
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any
from urllib.parse import urlsplit

from pydantic import field_validator

from cellgraph.common.errors import InputError
from cellgraph.common.imports import import_extra
from cellgraph.nodes.sensors.gateways.background import BackgroundConnection
from cellgraph.nodes.sensors.gateways.entities import Key, Role, entity_map
from cellgraph.nodes.sensors.gateways.home_assistant_api import logged_in
from cellgraph.nodes.sensors.gateways.settings import GatewaySettings, Variable
from cellgraph.nodes.sensors.gateways.subscription import Connection, Deliver
from cellgraph.nodes.sensors.gateways.topic_map import TopicMap

TOKEN = "CELLGRAPH_HA_TOKEN"
STALE_S = 45.0
# Silence means unchanged, so a state is said again before it ages out. Not sooner, since the
# guard takes each one for a new reading.
RESTATE = 0.7  # of stale_s
LOOK_AGAIN_S = 2.0, 300.0  # for new entities: the first wait, which doubles, and the longest


class HomeAssistantSettings(GatewaySettings):
    url: str
    token_env: Variable = TOKEN  # the variable that holds a long-lived access token

    @field_validator("url")
    @classmethod
    def _is_address(cls, url: str) -> str:
        url = url if "://" in url else f"http://{url}" + ("" if ":" in url else ":8123")
        parts = urlsplit(url)
        if "@" in url or parts.query:
            raise ValueError(f"give the token in the environment, as {TOKEN}")
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
            raise ValueError("expected an address such as http://homeassistant.local:8123")
        return url.rstrip("/")

    @property
    def place(self) -> str:
        return f"Home Assistant {self.device or self.url}"

    @property
    def identity(self) -> str:
        return "Home Assistant"

    @property
    def probe(self) -> str:
        return f"home_assistant url:={self.url}"

    def topic_map(self) -> TopicMap:
        import_extra("aiohttp", "home_assistant")
        if not os.environ.get(self.token_env):
            raise InputError(
                f"set {self.token_env} to a long-lived access token; Home Assistant makes one "
                "on your profile's Security page"
            )
        return entity_map(self.stale_s or STALE_S, listed=True)

    def connect(self, filters: Sequence[str], deliver: Deliver) -> Connection:
        return BackgroundConnection(partial(_session, self, deliver))


class States:
    """Passes on each change, and the states that have not changed for long."""

    def __init__(self, roles: dict[Key, Role], deliver: Deliver) -> None:
        self._roles, self._deliver = roles, deliver
        self._said: dict[Key, tuple[float, Any]] = {}  # when, and what

    def take(self, event: Any) -> None:
        changed = {key: change.get("+", {}) for key, change in event.get("c", {}).items()}
        removed = {key: {"s": "unavailable"} for key in event.get("r", ())}
        for entity_id, new in (event.get("a", {}) | changed | removed).items():
            if "s" in new:
                self._say((entity_id, ""), new["s"])
            for attribute, value in new.get("a", {}).items():
                self._say((entity_id, attribute), value)
            if new.get("s") == "unavailable":
                for key, (_, values) in list(self._said.items()):
                    if isinstance(values, list) and key[0] == entity_id:
                        self._say(key, [None] * len(values))

    async def restate(self, after_s: float) -> None:
        while True:
            await asyncio.sleep(after_s / 10)
            for key, (at_s, state) in list(self._said.items()):
                if time.monotonic() - at_s > after_s:
                    self._say(key, state)

    def _say(self, key: Key, state: Any) -> None:
        if role := self._roles.get(key):
            self._said[key] = time.monotonic(), state
            self._deliver(*role.message(state, listed=True), False)


async def _session(
    settings: HomeAssistantSettings, deliver: Deliver, established: Callable[[], None]
) -> None:
    async with logged_in(settings.url, settings.token_env) as client:
        roles = await client.roles(settings.device)
        states = States(roles, deliver)
        await client.ask("subscribe_entities", entity_ids=sorted({key[0] for key in roles}))
        established()

        async def listen() -> None:
            while True:
                states.take((await client.receive()).get("event", {}))

        restating = states.restate(RESTATE * (settings.stale_s or STALE_S))
        jobs = listen(), restating, _until_more_entities(settings, roles)
        tasks = [asyncio.create_task(job) for job in jobs]
        try:
            await next(asyncio.as_completed(tasks))
        finally:
            for task in tasks:
                task.cancel()


async def _until_more_entities(settings: HomeAssistantSettings, known: dict[Key, Role]) -> None:
    """Home Assistant answers before its integrations have found their devices."""
    wait_s = LOOK_AGAIN_S[0]
    while True:
        await asyncio.sleep(wait_s)
        wait_s = min(2 * wait_s, LOOK_AGAIN_S[1])
        with suppress(Exception):  # if it matters, the session's own connection fails too
            async with logged_in(settings.url, settings.token_env) as client:
                if (await client.roles(settings.device)).keys() - known.keys():
                    return
