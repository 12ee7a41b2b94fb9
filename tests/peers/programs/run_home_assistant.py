"""Starts the real Home Assistant core in a folder, and prints a read-only user's token.

Arguments: the folder, the port, and the port of an MQTT broker. Each line of input is a JSON
object with `states` to set, `statistics` to import, or `list`; each is answered with a line.
tests/support/home_assistant_core.py drives it.
"""

import asyncio
import json
import sys
from datetime import UTC, datetime
from pathlib import Path

from homeassistant import auth, bootstrap, config_entries, core, loader
from homeassistant.components import recorder
from homeassistant.components.http.config import async_get_and_load_store
from homeassistant.components.recorder import statistics
from homeassistant.helpers import entity_registry
from homeassistant.helpers.recorder import async_initialize_recorder
from homeassistant.setup import async_setup_component


async def start(folder, port, broker_port):
    Path(folder, "configuration.yaml").touch()
    hass = core.HomeAssistant(folder)
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    hass.auth = await auth.auth_manager_from_config(hass, [{"type": "homeassistant"}], [])
    async_initialize_recorder(hass)
    config = {
        "http": {"server_host": "127.0.0.1", "server_port": port},
        "recorder": {"commit_interval": 1, "auto_purge": False},
    }
    for name in "homeassistant", "http", "websocket_api", "recorder", "history":
        assert await async_setup_component(hass, name, config), name
    # Unless it is confirmed, the port is given up after five minutes.
    await (await async_get_and_load_store(hass)).async_promote_pending()
    for name in "entity_registry", "device_registry":
        __import__(f"homeassistant.components.config.{name}", fromlist=["_"]).async_setup(hass)
    await hass.async_start()
    entry = config_entries.ConfigEntry(
        data={"broker": "127.0.0.1", "port": broker_port, "protocol": "5"},
        domain="mqtt",
        title="broker",
        source="user",
        version=1,
        minor_version=2,
        options={},
        unique_id=None,
        discovery_keys={},
        subentries_data=[],
    )
    await hass.config_entries.async_add(entry)
    return hass


async def obey(hass, order):
    for entity_id, state, attributes, unix_s in order.get("states", ()):
        hass.states.async_set(entity_id, state, attributes, timestamp=unix_s)
    for entity_id, unit, rows in order.get("statistics", ()):
        about = {"statistic_id": entity_id, "source": "recorder", "name": None, "has_sum": False}
        about |= {"unit_of_measurement": unit, "mean_type": 1, "unit_class": None}
        hours = [
            {"start": datetime.fromtimestamp(unix_s, UTC), "mean": mean, "min": low, "max": high}
            for unix_s, mean, low, high in rows
        ]
        statistics.async_import_statistics(hass, about, hours)
    await hass.async_block_till_done()
    await recorder.get_instance(hass).async_block_till_done()
    registry = entity_registry.async_get(hass).entities
    return order.get("list") and {
        entity_id: (state := hass.states.get(entity_id)) and [state.state, dict(state.attributes)]
        for entity_id in registry
    }


async def main(folder, port, broker_port):
    hass = await start(folder, int(port), int(broker_port))
    user = await hass.auth.async_create_user("reader", group_ids=["system-read-only"])
    login = await hass.auth.async_create_refresh_token(user, "http://127.0.0.1/")
    print(json.dumps(hass.auth.async_create_access_token(login)), flush=True)
    while line := await asyncio.to_thread(sys.stdin.readline):
        print(json.dumps(await obey(hass, json.loads(line)), default=str), flush=True)
    await hass.async_stop()


asyncio.run(main(*sys.argv[1:]))
