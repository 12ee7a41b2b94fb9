"""A topic map: which of a gateway's MQTT topics are the cells, the current and the temperatures."""

import json
import math
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from cellgraph.common.errors import InputError, suggest
from cellgraph.common.text import excerpt
from cellgraph.common.yamlfile import read_yaml
from cellgraph.nodes.sensors.drivers.base import Sign
from cellgraph.nodes.sensors.drivers.can_map import UNITS
from cellgraph.runtime.node import Params

PRESETS = {p.stem: p for p in sorted((Path(__file__).parents[1] / "presets").glob("*.yaml"))}
SINGLE_KINDS = ("current", "pack_voltage")
# What the BMS allows is often sent only when it changes. So it holds until the next message.
HELD_KINDS = ("charge_on", "discharge_on", "charge_limit", "discharge_limit", "alarms")
KINDS = ("voltages", "temperatures", "balancing", *SINGLE_KINDS, *HELD_KINDS)
STATES = {"on": 1.0, "true": 1.0, "off": 0.0, "false": 0.0}
NO_ALARM = ("", "none", "ok", "normal", "no errors", "nan", "unknown", "unavailable", "offline")
LONGEST_ALARM = 200
PATTERNS = {
    "{device}": "(?P<device>.*[^/])",
    "{name}": "(?P<part>[^/]*)",
    "{number}": "(?P<part>[0-9]+)",
    "{n}": "(?P<n>[0-9]{1,4})",
    "*": "[^/]*",
}
NEEDS_VOLTAGE = "a map needs 'voltages', or 'pack_voltage' for the pack alone"
_PLACEHOLDER = re.compile(r"(\{[^{}]*\}|\*)")


class Address(NamedTuple):
    """A battery on a broker. None stands for any."""

    device: str | None = None
    part: str | None = None  # its {name} or {number}, among the device's batteries


@cache
def pattern_of(template: str) -> re.Pattern[str]:
    pieces = _PLACEHOLDER.split(template)
    return re.compile("".join(PATTERNS.get(piece) or re.escape(piece) for piece in pieces))


def address_in(found: re.Match[str]) -> Address:
    return Address(*map(found.groupdict().get, Address._fields))


def fill(template: str, address: Address) -> str:
    """`template` with what is known of `address` in it."""
    known = {"{device}": address.device, "{name}": address.part, "{number}": address.part}
    filled = ((known.get(piece), piece) for piece in _PLACEHOLDER.split(template))
    return "".join(piece if value is None else value for value, piece in filled)


def _is_template(template: str) -> str:
    found = _PLACEHOLDER.findall(template)
    for placeholder in found:
        if placeholder not in PATTERNS:
            raise ValueError(f"{excerpt(placeholder)} is unknown; {suggest(placeholder, PATTERNS)}")
    groups = [p.replace("number", "name") for p in found if p != "*"]
    if len(set(groups)) < len(groups):
        raise ValueError("a topic takes {device}, {n} and one of {name} and {number} only once")
    if re.search("[#+{}]", _PLACEHOLDER.sub("", template)) or not template.isprintable():
        raise ValueError(f"{excerpt(template)} is no topic; write * for any text within a level")
    return template


Template = Annotated[str, Field(min_length=1), AfterValidator(_is_template)]


class Entry(Params):
    topic: Template
    key: str | None = None  # in a JSON payload, with dots for nesting; without it, a bare number
    first: int = Field(1, ge=0)  # the {n} of the first cell
    unit: str | None = None
    scale: float = 1.0  # multiplies the number, before its unit is applied
    valid: str | None = None  # a key that is true or 1 while the value counts
    invalid: list[float] = Field(default=[])  # the values that mean "no reading"
    stale_s: float = Field(0.0, ge=0)  # for a topic that is slower than the others
    skip: list[int] = Field(default=[])  # thermometers that count only if the launch names them
    text: str | None = None  # the words of an alarm that is sent as a flag
    # For a switch's name that on other makes means "current flows this way". It counts once the
    # two directions were on together.
    ambiguous: bool = False

    @model_validator(mode="after")
    def _counts_in_one_place(self) -> Self:
        if f"{self.topic} {self.key}".count("{n}") > 1:
            raise ValueError("write {n} once, in the topic or in the key")
        if not self.scale:
            raise ValueError("a scale of 0 would make every value 0")
        if _PLACEHOLDER.search(f"{self.key} {self.valid}".replace("{n}", "", 1)):
            raise ValueError("the only placeholder that a key may hold is {n}")
        return self

    def values(
        self, found: re.Match[str], payload: bytes, is_switch: bool = False
    ) -> Iterator[tuple[int | None, float]]:
        """A message's values, each with its number from 1 if it has one. NaN is invalid."""
        number = int(found["n"]) - self.first + 1 if "n" in found.groupdict() else None
        data = _parse(payload) if self.key or self.valid else payload
        flags = self._at(data, self.valid.split(".")) if self.valid else ()
        if data is None or any(number_in(flag) != 1 for _, flag in flags):
            if "{n}" not in (self.key or ""):
                yield number, math.nan
            return
        for counted, raw in self._at(data, self.key.split(".") if self.key else []):
            value = STATES.get(_text(raw).lower(), number_in(raw)) if is_switch else number_in(raw)
            value = math.nan if value in self.invalid else value
            yield number if counted is None else counted, value

    def alarms(self, payload: bytes) -> Iterator[str]:
        """A message's words of alarm, which are empty for none."""
        path = self.key.split(".") if self.key else []
        for _, raw in self._at(_parse(payload) if path else payload, path):
            words = ", ".join(map(str, raw)) if isinstance(raw, list) else _text(raw)
            quiet = STATES.get(words.lower(), number_in(raw)) == 0 or words.lower() in NO_ALARM
            yield "" if quiet else self.text or " ".join(words.split())[:LONGEST_ALARM]

    def _at(self, data: Any, path: list[str]) -> Iterator[tuple[int | None, Any]]:
        """What lies at `path`. A key that is absent gives nothing: it is no news, good or bad."""
        if not path:
            yield None, data
            return
        listed = isinstance(data, list)
        items = enumerate(data) if listed else data.items() if isinstance(data, dict) else ()
        for key, item in items:
            if found := pattern_of(path[0]).fullmatch(str(key)):
                n = found.groupdict().get("n")
                number = None if n is None else int(n) + 1 - (0 if listed else self.first)
                for inner, value in self._at(item, path[1:]):
                    yield inner if number is None else number, value


class Request(Params):
    """A message without which the gateway does not publish."""

    topic: Template
    payload: str = ""
    # Each round, while values are late, or once for each connection.
    when: Literal["always", "missing", "connected"] = "always"
    if_heard: Template | None = None  # send it only if a topic that begins so has been heard


Entries = Annotated[list[Entry], BeforeValidator(lambda v: [v] if isinstance(v, dict) else v)]


class TopicMap(Params):
    version: Literal[1]
    current_sign: Sign
    stale_s: float = Field(20.0, gt=0)
    follow_pack_voltage: bool = False
    voltages: Entries = Field(default=[])
    temperatures: Entries = Field(default=[])
    balancing: Entries = Field(default=[])
    current: Entries = Field(default=[])  # of several, the first that is heard counts
    pack_voltage: Entries = Field(default=[])
    charge_on: Entries = Field(default=[])  # of several, each must be on
    discharge_on: Entries = Field(default=[])
    charge_limit: Entries = Field(default=[])
    discharge_limit: Entries = Field(default=[])
    alarms: Entries = Field(default=[])
    announcement: Template | None = None  # a topic, retained or not, that names the device
    requests: list[Request] = Field(default=[])

    @model_validator(mode="after")
    def _measures_something(self) -> Self:
        if not (self.has_voltage or self.current):
            raise ValueError(NEEDS_VOLTAGE)
        return self

    @property
    def has_voltage(self) -> bool:
        return bool(self.voltages or self.pack_voltage)

    def current_only(self) -> "TopicMap":
        return self.model_copy(update={kind: [] for kind in KINDS if kind != "current"})

    def entries(self) -> Iterator[tuple[str, int, Entry]]:
        """Each entry, with its kind and its position from 1 among that kind."""
        for kind in KINDS:
            yield from ((kind, at, entry) for at, entry in enumerate(getattr(self, kind), 1))

    @property
    def round_s(self) -> float:
        """By then a working gateway has sent each of its usual topics once."""
        return self.stale_s / 3

    @property
    def cells_stale_s(self) -> float:
        return max([self.stale_s, *(entry.stale_s for entry in self.voltages)])

    @property
    def names_a_device(self) -> bool:
        return any("{device}" in entry.topic for _, _, entry in self.entries())

    def filters(self, device: str | None) -> list[str]:
        """What to subscribe to, for all of a device's batteries."""
        if device is None and self.names_a_device:
            return ["#"]
        templates = [entry.topic for _, _, entry in self.entries()]
        levels = ([_PLACEHOLDER.sub(_wildcard, at) for at in t.split("/")] for t in templates)
        topics = ("/".join("+" if "+" in level else level for level in one) for one in levels)
        return sorted({fill(topic, Address(device)) for topic in topics})

    def address(self, device: str | None) -> Address:
        """The battery that a user means by the first part of its topics, or by the device alone."""
        for start in self._starts() if device else ():
            for text in str(device), str(device).rstrip("/"):
                if found := pattern_of(start).fullmatch(text):
                    return address_in(found)
        return Address(device)

    def device_argument(self, address: Address) -> str:
        """The reverse of `address`."""
        starts = self._starts()
        return fill(starts[-1 if address.part is None else 0], address) if starts else ""

    def _starts(self) -> list[str]:
        """The voltages' topic up to each placeholder that tells batteries apart, longest first."""
        topic = (self.voltages or self.pack_voltage or self.current)[0].topic
        ends = [found.end() for found in re.finditer(r"\{(device|name|number)\}", topic)]
        return [topic[:end] for end in reversed(ends)]


def _wildcard(placeholder: re.Match[str]) -> str:
    return placeholder[0] if placeholder[0] == "{device}" else "+"


def _parse(payload: bytes) -> Any:
    try:
        return json.loads(payload)
    except (ValueError, RecursionError):
        return None


def _text(raw: Any) -> str:
    return (raw.decode(errors="replace") if isinstance(raw, bytes) else str(raw)).strip()


def number_in(raw: Any) -> float:
    try:
        value = float(raw)
    except (TypeError, ValueError, OverflowError):
        return math.nan
    return value if math.isfinite(value) else math.nan


def scale_of(kind: str, entry: Entry) -> tuple[float, float]:
    """The factor and offset to volts, amps or degrees Celsius."""
    units = _units(kind)
    factor, offset = units[entry.unit.lower().lstrip("°")] if entry.unit else (1.0, 0.0)
    return factor * entry.scale, offset


def _units(kind: str) -> dict[str, tuple[float, float]]:
    return UNITS.get("current" if kind.endswith("_limit") else kind, {})


def load_map(source: str | Path, stale_s: float | None = None) -> TopicMap:
    path = PRESETS.get(str(source), Path(source))
    if not (path.suffix or path.exists()):
        raise InputError(
            f"the source {excerpt(path.name)} is no file; {suggest(path.name, PRESETS)}"
        )
    document = read_yaml(path)
    topics = document.validate(TopicMap)
    for kind, position, entry in topics.entries():
        where = document.where((kind, position - 1))
        if kind in SINGLE_KINDS and "{n}" in f"{entry.topic} {entry.key}":
            raise InputError(f"{where}: there is one {kind}; leave out {{n}}")
        try:
            scale_of(kind, entry)
        except KeyError:
            units = [name[:-1] + name[-1].upper() for name in _units(kind)]
            fix = f"choose from: {', '.join(units)}" if units else "leave it out"
            raise InputError(
                f"{where}: {excerpt(entry.unit)} is no unit of {kind}; {fix}"
            ) from None
    return topics.model_copy(update={"stale_s": stale_s or topics.stale_s})
