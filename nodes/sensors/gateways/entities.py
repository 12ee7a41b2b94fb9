"""Finding the batteries among named entities, as ESPHome and Home Assistant have them.

What is found is given topics of one fixed map, so that it is read as an MQTT gateway is.
"""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from cellgraph.common.errors import suggest
from cellgraph.common.text import excerpt
from cellgraph.nodes.sensors.drivers.base import DeviceError
from cellgraph.nodes.sensors.gateways.topic_map import TopicMap, number_in
from cellgraph.storage.logs.names import FREEZING, UNITS, Meaning, meanings, squash

QUANTITIES = ("voltage", "current", "temperature")
USUAL_UNITS = {"voltage": "v", "current": "a", "temperature": "c"}
NOT_ON_THE_CELLS = re.compile(r"amb|env|chamber")
JK_MOSFETS, JK_MOSFETS_NUMBER = "temperature sensor 5", 105  # counts only if the launch names it
SWITCH = re.compile(r"(?:allow )?(?P<out>dis)?charg(?:e|ing)(?P<mos> mos(?:fet)?(?: enabled)?)?")
ALARMS = re.compile("errors|alarms|protections")

Words = tuple[str, ...]
Key = tuple[Any, ...]  # what the source knows an entity by


class Entity(NamedTuple):
    key: Key
    device: str
    name: str
    kind: str = "sensor"  # or switch, binary_sensor, text_sensor
    unit: str = ""
    device_class: str = ""


class Role(NamedTuple):
    """What an entity is to its battery."""

    battery: str
    kind: str  # cell, temperature, current, voltage, alarms, or a switch's
    number: int = 0  # 0 with cells or thermometers: the state is a list of them all
    factor: float = 1.0
    offset: float = 0.0

    def value(self, state: object) -> float:
        return (number_in(state) - self.offset) * self.factor

    def message(self, state: object, listed: bool = False) -> tuple[str, bytes]:
        """`listed` as in `entity_map`."""
        topic = f"{self.battery}/{self.kind}"
        if self.kind in ("cell", "temperature"):
            many = state if isinstance(state, list) else []
            states = {self.number: state} if self.number else dict(enumerate(many, 1))
            values = {number: self.value(one) for number, one in states.items()}
            if listed:
                return topic, json.dumps(values).encode()
            return f"{topic}/{self.number}", str(values[self.number]).encode()
        return topic, str(self.value(state) if self.kind in QUANTITIES else state).encode()


def entity_map(stale_s: float, listed: bool) -> TopicMap:
    """`listed` is for a source that gives all cells at once, so that they need no counting."""

    def numbered(kind: str) -> dict[str, str]:
        topic = f"{{device}}/{kind}"
        return {"topic": topic, "key": "{n}"} if listed else {"topic": topic + "/{n}"}

    def switches(way: str) -> list[dict[str, object]]:
        return [
            {"topic": f"{{device}}/{way}_switch"},
            {"topic": f"{{device}}/{way}_mosfet"},
            {"topic": f"{{device}}/{way}_flag", "ambiguous": True},
        ]

    slow = {"stale_s": 4 * stale_s, "skip": [JK_MOSFETS_NUMBER]}
    return TopicMap.model_validate(
        {"version": 1, "current_sign": "charging", "stale_s": stale_s}
        | {"voltages": numbered("cell"), "temperatures": numbered("temperature") | slow}
        | {"current": {"topic": "{device}/current"}, "pack_voltage": {"topic": "{device}/voltage"}}
        | {"charge_on": switches("charge"), "discharge_on": switches("discharge")}
        | {"alarms": {"topic": "{device}/alarms"}}
    )


def words_of(name: str) -> Words:
    return tuple(re.findall(r"[^\W_]+", name[:200].lower()))


def slug(name: str) -> str:
    return "_".join(words_of(name))


def find_roles(entities: Sequence[Entity], wanted: str | None = None) -> dict[Key, Role]:
    """By the entities' keys. A battery is the entities of a device whose names begin alike."""
    roles: dict[Key, Role] = {}
    for device in dict.fromkeys(entity.device for entity in entities):
        roles |= _roles_in([entity for entity in entities if entity.device == device])
    batteries = {role.battery for role in roles.values()}
    if wanted and slug(wanted) not in batteries:
        raise DeviceError(f"it has no battery {excerpt(wanted)}; {suggest(wanted, batteries)}")
    if not roles:
        raise DeviceError("none of its sensors is named like a cell's voltage or a current")
    own = (
        (key, role) for key, role in roles.items() if role.battery == slug(wanted or role.battery)
    )
    return {key: role._replace(battery=wanted or role.battery) for key, role in own}


def _roles_in(entities: list[Entity]) -> dict[Key, Role]:
    roles: dict[Key, Role] = {}
    prefixes: dict[Words, None] = {}
    for entity in entities:
        for prefix, meaning in _endings(entity):
            if meaning.kind == "cell" and meaning.role == "voltage":
                number = int(re.sub(r"\D", "", meaning.number) or 0)
                roles[entity.key] = _role(entity, prefix, "cell", number)
                prefixes[prefix] = None
                break
    _gather(entities, list(prefixes), roles)
    # What is left may be a shunt, or a BMS that gives only the pack's voltage.
    left = [entity for entity in entities if entity.key not in roles]
    currents = (next(_endings(one), None) for one in left if _quantity(one) == "current")
    meters = {found[0] for found in currents if found}
    taken = {_battery_name(entities[0].device, prefix) for prefix in prefixes}
    for prefix in sorted(meters):
        if _battery_name(entities[0].device, prefix) not in taken:
            roles |= dict(_members(left, prefix, prefix))
    return roles


def _gather(entities: list[Entity], prefixes: list[Words], roles: dict[Key, Role]) -> None:
    """Give each battery its other entities. They may lack the end of the cells' prefix."""
    for prefix in prefixes:
        others = [other for other in prefixes if other != prefix]
        kinds: set[str] = set()
        for length in range(len(prefix), -1, -1):
            start = prefix[:length]
            if start != prefix and (
                any(other[:length] == start for other in others)
                or not (entities[0].device or start)
            ):
                break
            free = [entity for entity in entities if entity.key not in roles]
            found = {k: r for k, r in _members(free, start, prefix) if r.kind not in kinds}
            roles |= found
            kinds |= {role.kind for role in found.values()}


def _members(entities: Iterable[Entity], start: Words, prefix: Words) -> Iterator[tuple[Key, Role]]:
    ranked: dict[str, list[tuple[float, str, Entity]]] = {quantity: [] for quantity in QUANTITIES}
    for entity in entities:
        words = words_of(entity.name)
        if words[: len(start)] != start:
            continue
        rest = " ".join(words[len(start) :])
        if meaning := _meaning(entity, rest):
            ranked[meaning.role].append((meaning.rank, rest, entity))
        elif entity.kind in ("switch", "binary_sensor") and (found := SWITCH.fullmatch(rest)):
            kind = "switch" if entity.kind == "switch" else "mosfet" if found["mos"] else "flag"
            yield entity.key, _role(entity, prefix, f"{found['out'] or ''}charge_{kind}")
        elif entity.kind in ("sensor", "text_sensor") and ALARMS.fullmatch(rest):
            yield entity.key, _role(entity, prefix, "alarms")
    for quantity in "current", "voltage":
        whole = [one for one in ranked[quantity] if not re.search(r"\d|cell", one[1])]
        for _, _, entity in sorted(whole, key=lambda one: one[:2])[:1]:
            yield entity.key, _role(entity, prefix, quantity)
    probes = [one[1:] for one in ranked["temperature"] if not NOT_ON_THE_CELLS.search(one[1])]
    probes.sort(key=lambda one: (not re.search(r"\d", one[0]), len(one[0]), one[0]))
    for number, (rest, entity) in enumerate(probes, 1):
        number = JK_MOSFETS_NUMBER if rest == JK_MOSFETS else number
        yield entity.key, _role(entity, prefix, "temperature", number)


def _endings(entity: Entity) -> Iterator[tuple[Words, Meaning]]:
    """Each way to read the end of its name as a known one, the shortest first."""
    words = words_of(entity.name)
    for length in range(len(words) - 1, -1, -1):
        if meaning := _meaning(entity, " ".join(words[length:])):
            yield words[:length], meaning


def _meaning(entity: Entity, name: str) -> Meaning | None:
    if re.search(r"\d \d", name):  # Home Assistant's second cell_voltage_1 is no cell 12
        return None
    return next((one for one in meanings(name) if one.role == _quantity(entity)), None)


def _quantity(entity: Entity) -> str:
    if entity.kind != "sensor":
        return ""
    if not entity.unit:
        return entity.device_class if entity.device_class in QUANTITIES else ""
    return next((one for one in QUANTITIES if squash(entity.unit) in UNITS[one]), "")


def _battery_name(device: str, prefix: Words) -> str:
    """The device's name is not repeated, if the entities' names begin with it."""
    words = words_of(device)
    rest = prefix[len(words) :] if prefix[: len(words)] == words else prefix
    return "_".join(words + rest) or "battery"


def _role(entity: Entity, prefix: Words, kind: str, number: int = 0) -> Role:
    role = Role(_battery_name(entity.device, prefix), kind, number)
    if not (quantity := _quantity(entity)):
        return role
    unit = squash(entity.unit) or USUAL_UNITS[quantity]
    return role._replace(factor=UNITS[quantity][unit], offset=FREEZING.get(unit, 0.0))
