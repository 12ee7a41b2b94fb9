"""The discovery messages that make a pack's MQTT topics appear as a device in Home Assistant."""

from dataclasses import dataclass
from importlib.metadata import version
from typing import Any


@dataclass(frozen=True)
class Entity:
    field: str  # in the JSON of the state topic
    name: str
    unit: str | None = None
    device_class: str | None = None
    decimals: int | None = None  # shown; None for what is not a measurement
    scale: float = 1  # from the topic's unit to `unit`
    platform: str = "sensor"
    template: str | None = None  # for a state that is not the field as it stands


WEAK_CELL = "'none' if value_json.weak_cell == 0 else value_json.weak_cell"
IS_WEAK = "none if value_json.significantly_weak is none else value_json.significantly_weak == 1"
PACK = (
    Entity("soc", "State of charge", "%", "battery", 1, scale=100),
    Entity("voltage_v", "Voltage", "V", "voltage", 2),
    Entity("current_a", "Current", "A", "current", 2),
    Entity("power_w", "Power", "W", "power", 0),
    Entity("usable_energy_wh", "Usable energy", "Wh", "energy_storage", 0),
    Entity("usable_capacity_ah", "Usable capacity", "Ah", None, 2),
    Entity("min_cell_voltage_v", "Lowest cell voltage", "V", "voltage", 3),
    Entity("max_cell_voltage_v", "Highest cell voltage", "V", "voltage", 3),
    Entity("min_temperature_c", "Lowest temperature", "°C", "temperature", 1),
    Entity("max_temperature_c", "Highest temperature", "°C", "temperature", 1),
    Entity("charge_power_w", "Charge power limit", "W", "power", 0),
    Entity("discharge_power_w", "Discharge power limit", "W", "power", 0),
    Entity("charge_limit_a", "Charge current limit", "A", "current", 1),
    Entity("discharge_limit_a", "Discharge current limit", "A", "current", 1),
    Entity("charge_limit_v", "Charge voltage limit", "V", "voltage", 2),
    Entity("balancing_cells", "Cells balancing", decimals=0),
    # Some cell is always the smallest; one is named only when that is beyond doubt.
    Entity("weakest_cell", "Weakest cell", template=WEAK_CELL),
    Entity("fault_summary", "Faults"),
    Entity("problem", "Problem", device_class="problem", platform="binary_sensor"),
    Entity("charge_allowed", "Charge allowed", platform="binary_sensor"),
    Entity("discharge_allowed", "Discharge allowed", platform="binary_sensor"),
)
CELL = (
    # Not of class "battery": Home Assistant takes the first of those as the device's own level.
    Entity("soc", "state of charge", "%", None, 1, scale=100),
    Entity("voltage_v", "voltage", "V", "voltage", 3),
    Entity("capacity_ah", "capacity", "Ah", None, 2),
    Entity("soh", "health", "%", None, 1, scale=100),
    Entity("resistance_ohm", "resistance", "mΩ", None, 2, scale=1000),
    Entity(
        "significantly_weak", "weak", None, "problem", platform="binary_sensor", template=IS_WEAK
    ),
)


def device_id(name: str) -> str:
    return f"cellgraph_{name}"


def discovery(prefix: str, root: str, name: str, cells: int) -> dict[str, dict[str, Any]]:
    """The configuration of every entity of the pack published under `root`, by its topic."""
    device = {
        "identifiers": [device_id(name)],
        "name": f"cellgraph {name}",
        "sw_version": version("cellgraph"),
    }
    entities = [(entity, entity.field, entity.name, "state") for entity in PACK]
    entities += [
        (entity, f"cell_{cell}_{entity.field}", f"Cell {cell} {entity.name}", f"cell/{cell}")
        for cell in range(1, cells + 1)
        for entity in CELL
    ]
    return {
        f"{prefix}/{entity.platform}/{device_id(name)}/{key}/config": {
            "name": label,
            "unique_id": f"{device_id(name)}_{key}",
            "state_topic": f"{root}/{topic}",
            "availability_topic": f"{root}/availability",
            "device": device,
            **_reading(entity),
        }
        for entity, key, label, topic in entities
    }


def _reading(entity: Entity) -> dict[str, Any]:
    value = entity.template or f"value_json.{entity.field}"
    if entity.scale != 1:  # a template that gives None makes the state "unknown"
        value = f"none if {value} is none else ({value} * {entity.scale}) | round(4)"
    config = {
        "value_template": f"{{{{ {value} }}}}",
        "unit_of_measurement": entity.unit,
        "device_class": entity.device_class,
        "suggested_display_precision": entity.decimals,
        "state_class": None if entity.decimals is None else "measurement",
    }
    if entity.platform == "binary_sensor":
        config |= {"payload_on": "True", "payload_off": "False"}
    return {key: setting for key, setting in config.items() if setting is not None}
