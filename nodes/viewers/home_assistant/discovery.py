"""The discovery messages that make MQTT topics appear as a device in Home Assistant."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

from cellgraph.nodes.viewers.home_assistant.entities import CELL, Entity


@dataclass(frozen=True)
class Device:
    name: str
    prefix: str  # of its topics
    entities: Sequence[Entity]
    bank: "Device | None" = None  # that it is part of

    @property
    def id(self) -> str:
        return f"cellgraph_{self.name}"

    def topic(self, end: str) -> str:
        return f"{self.prefix}/{self.name}/{end}"

    def states_topic(self, cell: int = 0) -> str:
        return self.topic(f"entities/cell/{cell}" if cell else "entities")

    def discovery(self, prefix: str, cells: int) -> dict[str, dict[str, Any]]:
        """The configuration of every entity, by its topic."""
        about = {"identifiers": [self.id], "name": f"cellgraph {self.name}"}
        shared: dict[str, Any] = {"device": about | {"sw_version": version("cellgraph")}}
        if self.bank:  # the connection's will is the bank's
            shared["device"]["via_device"] = self.bank.id
            shared["availability"] = [
                {"topic": one.topic("availability")} for one in (self, self.bank)
            ]
            shared["availability_mode"] = "all"
        else:
            shared["availability_topic"] = self.topic("availability")
        entities = [(entity, entity.field, entity.name, 0) for entity in self.entities]
        entities += [
            (entity, f"cell_{cell}_{entity.field}", f"Cell {cell} {entity.name}", cell)
            for cell in range(1, cells + 1)
            for entity in CELL
        ]
        # Home Assistant heeds `enabled_by_default` only for an entity that is new to it.
        of_a_cell = {"entity_category": "diagnostic", "enabled_by_default": False}
        return {
            f"{prefix}/{entity.platform}/{self.id}/{key}/config": {
                "name": label,
                "unique_id": f"{self.id}_{key}",
                **shared,
                **_reading(entity, self.states_topic(cell)),
                **(of_a_cell if cell else {}),
            }
            for entity, key, label, cell in entities
        }


def _reading(entity: Entity, topic: str) -> dict[str, Any]:
    config = {
        "state_topic": topic,
        "value_template": f"{{{{ value_json.{entity.field} }}}}",  # None is "unknown"
        "unit_of_measurement": entity.unit,
        "device_class": entity.device_class,
        "suggested_display_precision": entity.decimals,
        "state_class": None if entity.decimals is None else entity.state_class,
    }
    if entity.has_attributes:
        config["json_attributes_topic"] = topic
        config["json_attributes_template"] = (
            f"{{{{ value_json.{entity.field}_attributes | tojson }}}}"
        )
    if entity.platform == "binary_sensor":
        config |= {"payload_on": "True", "payload_off": "False"}
    return {key: setting for key, setting in config.items() if setting is not None}
