"""A gateway's MQTT messages in, the latest values of each of its batteries out."""

import math
from collections import ChainMap, defaultdict, deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from cellgraph.common.plausibility import TEMPERATURE_C
from cellgraph.common.samples import Array
from cellgraph.nodes.sensors.drivers.mqtt_map import (
    KINDS,
    SINGLE_KINDS,
    Address,
    TopicMap,
    address_in,
    pattern_of,
    scale_of,
)

HISTORY = 256  # values of the current and the pack's voltage: minutes, at any gateway's pace
MOST_MOVE = 0.1  # of the pack's voltage; more than a load causes, so a contactor has opened


class Channel:
    """One quantity. A value holds until the next one, but for no longer than `stale_s`."""

    def __init__(self, stale_s: float, keep: int) -> None:
        self.stale_s = stale_s
        self.history: deque[tuple[float, float]] = deque(maxlen=keep)  # time and value
        self.was_valid = False
        self.from_list = False  # it came in one message with all of its kind

    @property
    def heard_at(self) -> float:
        return self.history[-1][0]

    def value(self, now_s: float) -> float:
        return self.history[-1][1] if now_s - self.heard_at <= self.stale_s else math.nan

    def nearest(self, time_s: float) -> float:
        return min(self.history, key=lambda heard: abs(heard[0] - time_s))[1]


Channels = Mapping[int, Channel]  # by number, from 1


@dataclass(frozen=True)
class Battery:
    """What has been heard of one battery."""

    address: Address
    topics: TopicMap
    first_heard_at: float
    voltages: Channels
    temperatures: Channels
    balancing: Channels
    current: Channels
    pack_voltage: Channels
    strings: int  # the batteries that its current sensor carries

    @property
    def cells(self) -> int:
        """A BMS with more inputs than cells reports the spare ones as 0 V."""
        return max((n for n, channel in self.voltages.items() if channel.was_valid), default=0)

    @property
    def thermometers(self) -> set[int]:
        """One that has never given a value is not fitted."""
        return {n for n, channel in self.temperatures.items() if channel.was_valid}

    @property
    def interval_s(self) -> float:
        """The longest pause between its usual messages. NaN before the second."""
        usual = self.current or self.pack_voltage or self.voltages
        times_s = [at_s for at_s, _ in usual[min(usual)].history]
        return float(np.diff(times_s).max()) if len(times_s) > 1 else math.nan

    def pack_v(self, now_s: float) -> float:
        return float(values_of(self.pack_voltage, [1], now_s)[0])

    def voltage_v(self, cells: int, now_s: float) -> Array:
        voltage_v = values_of(self.voltages, range(1, cells + 1), now_s)
        pack_v = self.pack_v(now_s)
        if self.topics.follow_pack_voltage and self.pack_voltage:
            # A cell that was read under another load would contradict the present current.
            times = {channel.heard_at for channel in self.voltages.values()}
            moved_v = {at: pack_v - self.pack_voltage[1].nearest(at) for at in times}
            for n, channel in self.voltages.items():
                if n <= cells and abs(moved_v[channel.heard_at]) < MOST_MOVE * pack_v:
                    voltage_v[n - 1] += moved_v[channel.heard_at] / cells
        return voltage_v

    def missing_cells(self, now_s: float) -> float:
        """How many more cells the pack's voltage speaks of. NaN where that cannot be told."""
        total_v = self.voltage_v(self.cells, now_s).sum()
        return float((self.pack_v(now_s) / total_v - 1) * self.cells) if self.cells else math.nan

    def is_counted(self, now_s: float) -> bool:
        """Whether waiting would bring no further cell."""
        waited_s, missing = now_s - self.first_heard_at, self.missing_cells(now_s)
        if abs(missing) < 0.5 or waited_s > self.topics.cells_stale_s:
            return True
        heard = self.voltages.values()
        if self.cells and len(self.topics.voltages) == 1 and all(c.from_list for c in heard):
            return True
        again = all(len(channel.history) > 1 for channel in heard if channel.was_valid)
        return bool(self.cells) and again and waited_s > self.topics.round_s and not missing > 0

    def overdue(self, now_s: float, share: float = 1.0) -> list[Channel]:
        """The channels in use that have been silent for this share of their limit."""
        kinds = self.voltages, self.temperatures, self.current, self.pack_voltage
        used = (channel for kind in kinds for channel in kind.values() if channel.was_valid)
        return [channel for channel in used if now_s - channel.heard_at > share * channel.stale_s]


def values_of(channels: Channels, numbers: Iterable[int], now_s: float) -> Array:
    return np.array([channels[n].value(now_s) if n in channels else math.nan for n in numbers])


def times_of(channels: Channels, numbers: Iterable[int]) -> Array:
    return np.array([channels[n].heard_at if n in channels else math.nan for n in numbers])


class Batteries:
    """All that one map finds. No battery is forgotten, so that none can take another's place."""

    def __init__(self, topics: TopicMap) -> None:
        self.topics = topics
        self.announced: set[Address] = set()
        self._entries = [(pattern_of(item[2].topic), *item) for item in topics.entries()]
        self._channels: dict[tuple[str, Address], dict[int, Channel]] = defaultdict(dict)
        self._first_heard_at: dict[Address, float] = {}

    def add(self, topic: str, payload: bytes, retained: bool, at_s: float) -> None:
        announcement = self.topics.announcement
        if announcement and (found := pattern_of(announcement).fullmatch(topic)):
            self.announced.add(address_in(found))
        if retained:  # the broker's copy, of any age
            return
        for pattern, kind, position, entry in self._entries:
            if not (found := pattern.fullmatch(topic)):
                continue
            address, (factor, offset) = address_in(found), scale_of(kind, entry)
            for number, raw in entry.values(found, payload):
                if number is not None and number < 1:
                    continue
                channels, value = self._channels[kind, address], raw * factor + offset
                if (number := number or position) not in channels:
                    keep = HISTORY if kind in SINGLE_KINDS else 2
                    channels[number] = Channel(max(entry.stale_s, self.topics.stale_s), keep)
                    channels[number].from_list = "{n}" in (entry.key or "")
                valid = _is_reading(kind, value)
                channels[number].history.append((at_s, value if valid else math.nan))
                channels[number].was_valid |= valid
                if valid and kind in ("voltages", "pack_voltage"):
                    self._first_heard_at.setdefault(address, at_s)

    def found(self, wanted: Address) -> list[Battery]:
        """The batteries at `wanted` that have given a voltage."""
        heard = list(self._first_heard_at)
        # A topic that leaves part of the address open belongs to the batteries that fill it.
        whole = [a for a in heard if not any(a != b and _covers(a, b) for b in heard)]
        return [self._battery(address, whole) for address in whole if _covers(wanted, address)]

    def _battery(self, address: Address, everyone: list[Address]) -> Battery:
        scopes = address, Address(address.device), Address(None, address.part), Address()
        kinds = {
            kind: dict(ChainMap(*(self._channels.get((kind, scope), {}) for scope in scopes)))
            for kind in KINDS
        }
        for kind in filter(kinds.get, SINGLE_KINDS):
            kinds[kind] = {1: kinds[kind][min(kinds[kind])]}
        meter = next((scope for scope in scopes if ("current", scope) in self._channels), address)
        strings = sum(_covers(meter, other) for other in everyone)
        return Battery(
            address, self.topics, self._first_heard_at[address], strings=strings, **kinds
        )


def _covers(wide: Address, address: Address) -> bool:
    return all(given in (None, own) for given, own in zip(wide, address, strict=True))


def _is_reading(kind: str, value: float) -> bool:
    if kind == "temperatures":
        return TEMPERATURE_C[0] <= value <= TEMPERATURE_C[1]
    return value > 0 if "voltage" in kind else not math.isnan(value)
