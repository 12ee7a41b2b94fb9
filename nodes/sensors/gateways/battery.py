"""A gateway's messages in, the latest values of each of its batteries out."""

import math
from collections import ChainMap, defaultdict, deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cellgraph.common.plausibility import TEMPERATURE_C
from cellgraph.common.samples import Array
from cellgraph.nodes.sensors.gateways.topic_map import (
    HELD_KINDS,
    KINDS,
    SINGLE_KINDS,
    Address,
    Entry,
    TopicMap,
    address_in,
    pattern_of,
    scale_of,
)

HISTORY = 256  # values of the current and the pack's voltage: minutes, at any gateway's pace
RECENT = 12  # values of any other quantity
MOST_MOVE = 0.1  # of the pack's voltage; more than a load causes, so a contactor has opened
TOGETHER_S = 2.0  # longer than a gateway takes to send one reading
CONFIRMING = 3  # valid values in a row, which tell a sensor from a stray message
LEAST_CELL_V = 1.0  # above the noise of a spare input, below any chemistry's empty cell


class Channel:
    """One quantity. A value holds until the next one, but for no longer than `stale_s`."""

    def __init__(self, entry: Entry, stale_s: float, keep: int) -> None:
        self.entry, self.stale_s = entry, stale_s
        self.history: deque[tuple[float, float]] = deque(maxlen=keep)  # time and value
        self.words = ""  # of an alarm
        self.spare = False  # it reads 0 V
        self.was_nonzero = self.confirmed = False
        self.first_valid_at, self.valid_at, self.changed_at = math.inf, -math.inf, -math.inf
        self._in_a_row = 0

    def add(self, at_s: float, value: float) -> None:
        if not math.isnan(value):
            if not self.history or self.history[-1][1] != value:
                self.changed_at = at_s
            self._in_a_row = self._in_a_row + 1 if at_s - self.valid_at <= self.stale_s else 1
            self.confirmed |= self._in_a_row >= CONFIRMING
            self.was_nonzero |= value != 0
            self.first_valid_at, self.valid_at = min(self.first_valid_at, at_s), at_s
        self.history.append((at_s, value))

    def is_alive(self, now_s: float) -> bool:
        return now_s - self.valid_at <= self.stale_s

    @property
    def from_list(self) -> bool:
        """It comes in one message with all of its kind."""
        return "{n}" in (self.entry.key or "")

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
    charge_on: Channels
    discharge_on: Channels
    charge_limit: Channels
    discharge_limit: Channels
    alarms: Channels
    strings: int  # the batteries that its current sensor carries
    has_switches: bool  # its ambiguous names have turned out to be switches

    def cells(self, now_s: float) -> int:
        """The last cells may be invalid just now. A BMS's spare inputs are no cells."""
        valid_at = self.valid_at
        used = (n for n, one in self.voltages.items() if one.confirmed or one.is_alive(valid_at))
        count = max(used, default=0)
        while count and (following := self.voltages.get(count + 1)):
            missing = self._missing(count, now_s)
            if missing < 0.5 or (math.isnan(missing) and following.spare):
                break
            count += 1
        return count

    def reading_cells(self, now_s: float) -> int:
        reading = (n for n, one in self.voltages.items() if one.value(now_s) > LEAST_CELL_V)
        return max((n for n in reading if self._is_real(self.voltages[n])), default=0)

    def _is_real(self, channel: Channel) -> bool:
        """No stray message. What came with the first round need not be confirmed yet."""
        early = channel.first_valid_at - self.first_heard_at < channel.stale_s / 2
        return channel.confirmed or (early and channel.is_alive(self.valid_at))

    @property
    def thermometers(self) -> set[int]:
        """Those on the cells."""
        working = {
            n: channel
            for n, channel in self.temperatures.items()
            if n not in channel.entry.skip and self._is_real(channel)
        }
        # On some boards an input without a probe reads exactly 0.
        return {n for n, channel in working.items() if channel.was_nonzero} or set(working)

    def is_on(self, switches: Channels, now_s: float) -> bool | None:
        """A gateway that has just booted says "off" until it has heard from its BMS."""
        known = (
            one
            for one in switches.values()
            if (self.has_switches or not one.entry.ambiguous)
            and self.valid_at > one.changed_at - TOGETHER_S
        )
        states = [one.value(now_s) != 0 for one in known if not math.isnan(one.value(now_s))]
        return all(states) if states else None

    @cached_property
    def valid_at(self) -> float:
        return max(channel.valid_at for channel in self.measured)

    @property
    def measured(self) -> list[Channel]:
        kinds = self.voltages, self.temperatures, self.current, self.pack_voltage
        return [channel for kind in kinds for channel in kind.values()]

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
        return self._missing(self.cells(now_s), now_s)

    def _missing(self, cells: int, now_s: float) -> float:
        voltage_v = self.voltage_v(cells, now_s)
        valid_v = voltage_v[np.isfinite(voltage_v)]
        return float(self.pack_v(now_s) / valid_v.mean() - cells) if valid_v.size else math.nan

    def is_counted(self, now_s: float) -> bool:
        """Whether waiting would bring no further cell."""
        waited_s, missing = now_s - self.first_heard_at, self.missing_cells(now_s)
        if abs(missing) < 0.5 or waited_s > self.topics.cells_stale_s:
            return True
        if not self.cells(now_s):
            return False
        heard = self.voltages.values()
        if len(self.topics.voltages) == 1 and all(channel.from_list for channel in heard):
            return True
        again = all(len(channel.history) > 1 for channel in heard if channel.is_alive(now_s))
        return again and waited_s > self.topics.round_s and not missing > 0

    def overdue(self, now_s: float, share: float = 1.0) -> list[Channel]:
        """The channels in use that have been silent for this share of their limit."""
        used = (
            one
            for one in self.measured
            if one.confirmed or one.first_valid_at - self.first_heard_at < self.topics.round_s
        )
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
        self._with_switches: set[Address] = set()
        self._leading = ("voltages", "pack_voltage") if topics.has_voltage else ("current",)

    def add(self, topic: str, payload: bytes, retained: bool, at_s: float) -> None:
        announcement = self.topics.announcement
        if announcement and (found := pattern_of(announcement).fullmatch(topic)):
            self.announced.add(address_in(found))
        for pattern, kind, position, entry in self._entries:
            # A retained measurement is the broker's copy, of any age.
            if (retained and kind not in HELD_KINDS) or not (found := pattern.fullmatch(topic)):
                continue
            address, (factor, offset) = address_in(found), scale_of(kind, entry)
            if kind == "alarms":
                for words in entry.alarms(payload):
                    self._channel(kind, address, position, entry).words = words
                continue
            if entry.ambiguous:
                self._look_for_switches(address, at_s)
            for number, raw in entry.values(found, payload, kind.endswith("_on")):
                if number is not None and number < 1:
                    continue
                channel = self._channel(kind, address, number or position, entry)
                valid = _is_reading(kind, value := raw * factor + offset)
                channel.add(at_s, value if valid else math.nan)
                channel.spare = value == 0
                if valid and kind in self._leading:
                    self._first_heard_at.setdefault(address, at_s)

    def _channel(self, kind: str, address: Address, number: int, entry: Entry) -> Channel:
        channels = self._channels[kind, address]
        if number not in channels:
            stale_s = math.inf if kind in HELD_KINDS else max(entry.stale_s, self.topics.stale_s)
            channels[number] = Channel(entry, stale_s, HISTORY if kind in SINGLE_KINDS else RECENT)
        return channels[number]

    def _look_for_switches(self, address: Address, now_s: float) -> None:
        """Current cannot flow both ways for longer than the two messages take to arrive."""

        def has_been_on(kind: str) -> bool:
            return any(
                one.entry.ambiguous and one.value(now_s) > 0 and now_s - one.changed_at > TOGETHER_S
                for one in self._channels.get((kind, address), {}).values()
            )

        if has_been_on("charge_on") and has_been_on("discharge_on"):
            self._with_switches.add(address)

    def found(self, wanted: Address) -> list[Battery]:
        """The batteries at `wanted` that have given a voltage, or a current if that is all."""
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
            address,
            self.topics,
            self._first_heard_at[address],
            strings=strings,
            has_switches=not self._with_switches.isdisjoint(scopes),
            **kinds,
        )


def _covers(wide: Address, address: Address) -> bool:
    return all(given in (None, own) for given, own in zip(wide, address, strict=True))


def _is_reading(kind: str, value: float) -> bool:
    if kind == "temperatures":
        return TEMPERATURE_C[0] <= value <= TEMPERATURE_C[1]
    return value > 0 if "voltage" in kind else not math.isnan(value)
