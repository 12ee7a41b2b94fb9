"""Starts the real Home Assistant core in a folder, and prints a read-only user's token.

Arguments: the folder, the port, and the port of an MQTT broker. Each line of input is a JSON
object with `states` to set, `statistics` to import, or one of QUESTIONS; each is answered with a
line.
tests/support/home_assistant_core.py drives it.
"""

import asyncio
import json
import shutil
import sys
from datetime import UTC, datetime
from pathlib import Path

from homeassistant import auth, bootstrap, config_entries, core, loader
from homeassistant.components import persistent_notification, recorder
from homeassistant.components.energy import data as energy
from homeassistant.components.energy import validate
from homeassistant.components.http.config import async_get_and_load_store
from homeassistant.components.recorder import statistics
from homeassistant.helpers import device_registry, entity_registry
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
    for name in QUESTIONS.keys() & order.keys():
        return await QUESTIONS[name](hass, order[name])
    return None


async def entities(hass, _):
    return {
        entity_id: (state := hass.states.get(entity_id)) and [state.state, dict(state.attributes)]
        for entity_id in entity_registry.async_get(hass).entities
    }


async def devices(hass, _):
    """The name of the device that each is beneath, by its own."""
    registry, ours = device_registry.async_get(hass), entity_registry.async_get(hass).entities
    found = {
        one.device_id: registry.async_get(one.device_id) for one in ours.values() if one.device_id
    }
    return {one.name: one.via_device_id and found[one.via_device_id].name for one in found.values()}


async def battery(hass, totals):
    """What the Energy dashboard objects to in a battery with these totals, in and out."""
    assert await async_setup_component(hass, "energy", {})
    source = {"type": "battery", "stat_energy_to": totals[0], "stat_energy_from": totals[1]}
    await (await energy.async_get_manager(hass)).async_update({"energy_sources": [source]})
    sources = (await validate.async_validate(hass)).as_dict()["energy_sources"]
    # Statistics begin only with the next five minutes.
    return [
        [one for one in issues if one["type"] != "statistics_not_defined"] for issues in sources
    ]


async def blueprint(hass, path_and_inputs):
    path, inputs = path_and_inputs
    Path(folder := hass.config.path("blueprints/automation")).mkdir(parents=True)
    shutil.copy(path, Path(folder, "ours.yaml"))
    config = {"automation": [{"use_blueprint": {"path": "ours.yaml", "input": inputs}}]}
    for name in "persistent_notification", "automation":
        assert await async_setup_component(hass, name, config), name
    await hass.async_block_till_done()


async def notifications(hass, _):
    shown = hass.data.get(persistent_notification.DOMAIN, {})
    return [one["message"] for one in shown.values()]


QUESTIONS = {"list": entities} | {
    f.__name__: f for f in (devices, battery, blueprint, notifications)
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
