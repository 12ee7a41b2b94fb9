"""Finding batteries among the entities of ESPHome and Home Assistant."""

import pytest

from cellgraph.nodes.sensors.drivers.base import DeviceError
from cellgraph.nodes.sensors.gateways.entities import Entity, find_roles

JK = {"cell voltage 1": "V", "cell voltage 2": "V", "total voltage": "V", "current": "A"}
JK |= {"temperature sensor 1": "°C", "temperature sensor 2": "°C"}
OTHERS = {"min cell voltage": "V", "balancing current": "A", "cell resistance 1": "Ω"}
OTHERS |= {"mosfet temperature": "°C", "environment temperature": "°C", "max voltage cell": ""}
KINDS = [("cell", 1), ("cell", 2), ("voltage", 0), ("current", 0)]
KINDS += [("temperature", 1), ("temperature", 2)]


def entities(units, device="", prefix=""):
    return [
        Entity((device, prefix, name), device, f"{prefix} {name}", unit=unit)
        for name, unit in units.items()
    ]


def of(battery, roles):
    return {key[2]: role[1:3] for key, role in roles.items() if role.battery == battery}


@pytest.mark.parametrize(
    ("device", "prefix", "battery"),
    [
        ("jk-bms", "", "jk_bms"),
        ("JK BMS", "jk-bms", "jk_bms"),
        ("", "Shed battery", "shed_battery"),
    ],
)
def test_a_bms_is_found_and_its_other_sensors_are_left_out(device, prefix, battery):
    roles = find_roles(entities(JK | OTHERS, device, prefix))
    assert of(battery, roles) == dict(zip(JK, KINDS, strict=True))


def test_batteries_are_told_apart_by_device_and_by_name():
    found = entities(JK, "left") + entities(JK, "node", "bms 1") + entities(JK, "node", "bms 10")
    roles = find_roles(found)
    assert [len(of(name, roles)) for name in ("left", "node_bms_1", "node_bms_10")] == [6, 6, 6]
    assert {role.battery for role in find_roles(found, "left").values()} == {"left"}
    with pytest.raises(DeviceError, match=r"no battery 'lefft'.*left"):
        find_roles(found, "lefft")


def test_units_are_converted_and_a_shunt_stands_alone():
    units = {"Cell 1 Voltage": "mV", "Battery Temperature": "°F"}
    roles = find_roles(entities(units, "daly") + entities({"Current": "mA"}, "shunt"))
    values = [role.value(68) for role in roles.values()]
    assert values == pytest.approx([0.068, 20, 0.068])
    assert [role.battery for role in roles.values()] == ["daly", "daly", "shunt"]


def test_a_second_entity_of_the_same_name_is_no_twelfth_cell():
    roles = find_roles(entities({"cell_voltage_1": "V", "cell_voltage_1_2": "V"}))
    assert [role.number for role in roles.values()] == [1]
