"""Discovery, the Energy dashboard's totals and the blueprint, in the real Home Assistant core."""

import json
from contextlib import closing
from importlib.resources import files

import pytest
from home_assistant_core import running_core
from mosquitto import Listener
from viewing import Clock, bank_sample, fault, feed, sample, start, start_in_bank, until

from cellgraph.nodes.viewers.mqtt import MqttNode
from cellgraph.nodes.viewers.pack_view import TopicCache

BLUEPRINT = files("cellgraph.nodes.viewers.home_assistant") / "blueprint.yaml"
TOTALS = {"charged_wh": 123456.7, "discharged_wh": 111111.1, "time_to_empty_s": 7200.0}


@pytest.fixture(scope="module")
def core(peers, tmp_path_factory):
    with running_core(peers, tmp_path_factory.mktemp("core")) as core:
        yield core


def bridge(core, name):
    node = start(MqttNode, broker=core.broker.address, name=name, period_s=0)
    node.whole.latest = TopicCache(Clock())
    messages = sample()
    messages["pack/state"] |= TOTALS
    feed(node.on_message, messages)
    return closing(node)


def shows(core, node, entity_id, state):
    def found():
        node.on_tick()
        entities = core.entities()
        return (entities.get(entity_id) or [None])[0] == state and entities

    return until(found, 200)


def test_a_new_installation_gets_the_pack_and_totals_for_the_energy_dashboard(core):
    with bridge(core, "shed") as node:
        shows(core, node, "binary_sensor.cellgraph_shed_discharge_allowed", "on")
        shows(core, node, "sensor.cellgraph_shed_faults", "none")
        entities = shows(core, node, "sensor.cellgraph_shed_status", "OK")
        totals = [f"sensor.cellgraph_shed_energy_{way}" for way in ("charged", "discharged")]
        assert [entities[name][0] for name in totals] == ["123.457", "111.111"]
        assert core.order(battery=totals) == [[]]
        assert core.order(battery=[totals[0], "sensor.cellgraph_shed_usable_energy"]) != [[]]
    assert entities["sensor.cellgraph_shed_cell_1_voltage"] is None
    assert float(entities["sensor.cellgraph_shed_time_to_empty"][0]) == 120
    assert "Capacity" in entities["sensor.cellgraph_shed_health"][1]
    assert "mqtt" not in core.complaints()


def test_an_existing_installation_keeps_a_cells_entity_and_its_id(core):
    released = {
        "name": "Cell 3 health",
        "unique_id": "cellgraph_van_cell_3_soh",
        "state_topic": "cellgraph/van/cell/3",
        "availability_topic": "cellgraph/van/availability",
        "device": {"identifiers": ["cellgraph_van"], "name": "cellgraph van"},
        "value_template": "{{ (value_json.soh * 100) | round(4) }}",
        "unit_of_measurement": "%",
        "state_class": "measurement",
    }
    with Listener(core.broker, "none") as other:
        topic = "homeassistant/sensor/cellgraph_van/cell_3_soh/config"
        other.client.publish(topic, json.dumps(released), retain=True)
        until(lambda: core.entities().get("sensor.cellgraph_van_cell_3_health"), 200)
    with bridge(core, "van") as node:
        entities = shows(core, node, "sensor.cellgraph_van_cell_3_health", "80")
    assert "sensor.cellgraph_van_cell_3_health_2" not in entities


def test_the_blueprint_tells_of_a_beginning_an_end_and_a_silence(core):
    status = "sensor.cellgraph_boat_status"
    with bridge(core, "boat") as node:
        shows(core, node, status, "OK")
        core.order(blueprint=[str(BLUEPRINT), {"status": status, "silence_minutes": 0}])
        feed(node.on_message, fault())
        shows(core, node, status, "Cell 2: voltage too high")
        feed(node.on_message, fault(active=False))
        shows(core, node, status, "OK")
    told = until(lambda: len(said := core.order(notifications=True)) >= 3 and said, 200)
    beginnings = "Cell 2: voltage too high. Stop", "Over: Cell 2", "cellgraph reports nothing"
    assert all(text.startswith(first) for text, first in zip(told, beginnings, strict=True)), told


def test_a_bank_is_one_device_with_its_packs_beneath_it(core):
    with closing(start_in_bank(MqttNode, broker=core.broker.address, period_s=0)) as node:
        for battery in node._batteries:
            battery.latest._clock = Clock()
        feed(node.on_message, bank_sample(0))
        shows(core, node, "sensor.cellgraph_bank_packs_on_the_bus", "2")
        shows(core, node, "sensor.cellgraph_left_state_of_charge", "75")
        shows(core, node, "sensor.cellgraph_right_state_of_charge", "75")
    above = core.order(devices=True)
    assert above["cellgraph left"] == above["cellgraph right"] == "cellgraph bank"
    assert "mqtt" not in core.complaints()
