"""A signal map: which signals of a DBC file are the cells, the current and the temperatures."""

import difflib
import logging
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from cellgraph.common.errors import InputError, suggest
from cellgraph.common.imports import import_extra
from cellgraph.common.text import excerpt, read_text
from cellgraph.common.yamlfile import read_yaml
from cellgraph.nodes.sensors.drivers.base import ZERO_CELSIUS_K, Sign
from cellgraph.runtime.node import Params

SHIPPED = {path.stem: path for path in (Path(__file__).parents[1] / "maps").glob("*.yaml")}
MAX_DBC_CHARACTERS = 20_000_000
MAX_CHANNELS = 10_000
CURRENT_STALE_S = 3.0  # a held current is counted as charge, so it expires sooner
NUMBER = re.compile(r"\{n(?::0([1-9]))?\}", re.IGNORECASE)

# Factor and offset, by the letters of a unit's name.
VOLTS = {"v": (1.0, 0.0), "mv": (1e-3, 0.0)}
UNITS = {
    "voltages": VOLTS,
    "pack_voltage": VOLTS,
    "current": {"a": (1.0, 0.0), "ma": (1e-3, 0.0)},
    "temperatures": {"c": (1.0, 0.0), "k": (1.0, -ZERO_CELSIUS_K), "f": (5 / 9, -160 / 9)},
}


def _name_or_path(value: str | Path) -> str | Path:
    return str(value) if str(value) in SHIPPED else Path(value)


class CanSettings(Params):
    map: Annotated[str | Path, AfterValidator(_name_or_path)] = "example"
    dbc: Path | None = None  # default: the one that the map names
    cells: int | None = Field(None, ge=1)  # default: all that the map finds
    temperatures: int | None = Field(None, ge=0)
    current_sign: Sign | None = None  # default: the map's


class Validity(Params):
    signal: str
    values: list[int] = Field(min_length=1)  # the raw values that mean valid


class Entry(Params):
    signal: str  # `{n}` or `{n:03}` in it counts up from `first`
    message: str | None = None  # needed where several messages have such a signal
    index: str | None = None  # a signal whose value, counting up from `first`, names the cell
    first: int | None = Field(None, ge=0)
    count: int | None = Field(None, ge=1, le=MAX_CHANNELS)
    unit: str | None = None
    valid: Validity | None = None
    invalid_raw: list[int] = Field(default=[])
    stale_s: float | None = Field(None, gt=0)


class MapFile(Params):
    version: Literal[1]
    dbc: str | None = None
    current_sign: Sign
    stale_s: float = Field(10.0, gt=0)
    voltages: list[Entry] = Field(min_length=1)
    temperatures: list[Entry] = Field(default=[])
    current: Entry | None = None
    pack_voltage: Entry | None = None


@dataclass(frozen=True)
class Channel:
    """One quantity on the bus: `raw * factor + offset`, in volts, amps or degrees Celsius."""

    message: Any  # cantools' Message
    signal: Any  # cantools' Signal
    factor: float
    offset: float
    invalid_raw: frozenset[int]
    stale_s: float
    valid: Validity | None
    index: tuple[str, int] | None  # only frames in which this signal has this value


@dataclass(frozen=True)
class SignalMap:
    current_sign: Sign
    voltages: list[Channel]
    temperatures: list[Channel]
    current: list[Channel]  # one or none, as is pack_voltage
    pack_voltage: list[Channel]

    @property
    def channels(self) -> list[Channel]:
        return self.voltages + self.temperatures + self.current + self.pack_voltage


def load_map(settings: CanSettings) -> SignalMap:
    document = read_yaml(_find_map(settings.map))
    file = document.validate(MapFile)
    if not (settings.dbc or file.dbc):
        raise InputError(f"the map '{settings.map}' needs the BMS's DBC file; give dbc:=FILE")
    resolver = _Resolver(settings.dbc or document.path.parent / str(file.dbc), file.stale_s)
    found: dict[str, list[Channel]] = {kind: [] for kind in UNITS}
    for kind, channels in found.items():
        entries: Any = getattr(file, kind) or []
        listed = isinstance(entries, list)
        for number, entry in enumerate(entries if listed else [entries]):
            try:
                channels += resolver.channels(entry, kind)
                _check_distinct(channels, listed)
            except InputError as error:
                where = document.where((kind, number) if listed else (kind,))
                raise InputError(f"{where}: {error}") from None
    for kind, name in ("voltages", "cells"), ("temperatures", "temperatures"):
        wanted = getattr(settings, name)
        if wanted is not None and wanted > len(found[kind]):
            raise InputError(
                f"{document.where((kind,))}: the map finds {len(found[kind])} {kind}, "
                f"but {name} is {wanted}; lower it or extend the map"
            )
        found[kind] = found[kind][:wanted]
    return SignalMap(settings.current_sign or file.current_sign, **found)


def _find_map(name: str | Path) -> Path:
    path = SHIPPED.get(str(name), Path(name))
    if path.suffix or path.exists():
        return path
    raise InputError(f"the map {excerpt(path.name)} is no file; {suggest(path.name, SHIPPED)}")


def _check_distinct(channels: list[Channel], may_be_many: bool) -> None:
    if len(channels) > 1 and not may_be_many:
        raise InputError(f"this names {len(channels)} signals; name one")
    seen = set()
    for channel in channels:
        key = channel.message.name, channel.signal.name, channel.index
        if key in seen:
            raise InputError(f"'{channel.signal.name}' is used twice; name each signal once")
        seen.add(key)


def read_dbc(path: Path) -> list[Any]:
    """The messages of a DBC file. Not strict, since published files often have overlaps."""
    cantools = import_extra("cantools", "can")
    logging.getLogger("cantools").setLevel(logging.ERROR)  # of messages that we do not use
    text = read_text(path, MAX_DBC_CHARACTERS)
    try:
        return list(cantools.database.load_string(text, "dbc", strict=False).messages)
    except Exception as error:  # its parser fails in many ways
        raise InputError(
            f"{path}: not a readable DBC file: {excerpt(str(error), 200)}; mend or export it again"
        ) from None


def _numbered(pattern: str, number: int) -> str:
    return NUMBER.sub(lambda match: str(number).zfill(int(match[1] or 0)), pattern)


def _nearest(name: str, names: list[str]) -> str:
    spelt = {known.lower(): known for known in names}
    close = difflib.get_close_matches(name.lower(), spelt, n=1)
    return f"did you mean '{spelt[close[0]]}'?" if close else "check the name"


def _rails(signal: Any) -> set[int]:
    """The raw values at the ends of a signal's range: 'not available', or clipped."""
    if signal.is_float or signal.length < 8:
        return set()
    top = 1 << (signal.length - signal.is_signed)
    return {-top, top - 1}


class _Resolver:
    def __init__(self, dbc: Path, stale_s: float) -> None:
        self._dbc, self._stale_s = dbc, stale_s
        self._messages = read_dbc(dbc)

    def channels(self, entry: Entry, kind: str) -> Iterator[Channel]:
        owners = self._owners(entry.message)
        for number in self._numbers(entry, owners):
            name = _numbered(entry.signal, number)
            if name not in owners:
                near = _nearest(name, list(owners))
                raise InputError(f"{self._dbc} has no signal {excerpt(name)}; {near}")
            if len(owners[name]) > 1:
                names = ", ".join(message.name for message in owners[name][:5])
                raise InputError(f"'{name}' is in several messages ({names}); add 'message:'")
            yield self._channel(entry, kind, owners[name][0], number)

    def _owners(self, wanted: str | None) -> dict[str, list[Any]]:
        """The messages that have a signal, by its name."""
        messages = [message for message in self._messages if wanted in (None, message.name)]
        if wanted is not None and not messages:
            near = _nearest(wanted, [message.name for message in self._messages])
            raise InputError(f"{self._dbc} has no message {excerpt(wanted)}; {near}")
        owners: dict[str, list[Any]] = {}
        for message in messages:
            for signal in message.signals:
                owners.setdefault(signal.name, []).append(message)
        return owners

    def _numbers(self, entry: Entry, owners: dict[str, list[Any]]) -> range:
        if entry.index:
            if entry.first is None or entry.count is None:
                raise InputError("'index' needs 'first' and 'count'; add them")
            return range(entry.first, entry.first + entry.count)
        first = entry.first
        if first is None:
            first = 0 if _numbered(entry.signal, 0) in owners else 1
        if entry.count or not NUMBER.search(entry.signal):
            return range(first, first + (entry.count or 1))
        present = [n for n in range(first, MAX_CHANNELS) if _numbered(entry.signal, n) in owners]
        return range(first, max(present, default=first) + 1)  # so a hole is reported

    def _channel(self, entry: Entry, kind: str, message: Any, number: int) -> Channel:
        signal = message.get_signal_by_name(_numbered(entry.signal, number))
        valid = entry.valid and entry.valid.model_copy(
            update={"signal": _numbered(entry.valid.signal, number)}
        )
        beside = [other.name for other in message.signals]
        for name in entry.index, valid and valid.signal:
            if name is not None and name not in beside:
                near = _nearest(str(name), beside)
                raise InputError(f"message '{message.name}' has no signal {excerpt(name)}; {near}")
        unit = entry.unit or signal.unit or ""
        letters = re.sub("[^a-z]", "", unicodedata.normalize("NFKC", unit).lower())
        letters = re.sub(
            "^deg(rees?)?|(?<=[vacfk])(olts?|mps?|elsius|elvin|ahrenheit)$", "", letters
        )
        if letters not in UNITS[kind] or re.search(r"\d", unit):
            raise InputError(
                f"'{signal.name}' has the unit {excerpt(unit)}; add 'unit:' with one of "
                + ", ".join(name[:-1] + name[-1].upper() for name in UNITS[kind])
            )
        factor, offset = UNITS[kind][letters]
        if not 0 < abs(signal.scale) < 1e9:
            raise InputError(f"'{signal.name}' has the scale {signal.scale}; mend {self._dbc}")
        usual_s = min(self._stale_s, CURRENT_STALE_S) if kind == "current" else self._stale_s
        return Channel(
            message,
            signal,
            factor=signal.scale * factor,
            offset=signal.offset * factor + offset,
            invalid_raw=frozenset(entry.invalid_raw) | _rails(signal),
            stale_s=entry.stale_s or usual_s,
            valid=valid,
            index=(entry.index, number) if entry.index else None,
        )
