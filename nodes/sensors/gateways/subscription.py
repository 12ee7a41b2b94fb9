"""Listening to the gateways behind a connection, and asking those that publish only on request."""

import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from cellgraph.nodes.sensors.drivers.base import Clock, DeviceError
from cellgraph.nodes.sensors.gateways.battery import Batteries, Battery
from cellgraph.nodes.sensors.gateways.topic_map import (
    Address,
    TopicMap,
    address_in,
    fill,
    pattern_of,
)

QUIET_S = 0.1  # a pause that ends a burst of messages
LONGEST_BURST_S = 0.5
BACKLOG = 20_000  # messages; a flood loses the oldest
LONGEST_PAYLOAD = 100_000


class Heard(NamedTuple):
    topic: str
    payload: bytes
    retained: bool
    at_s: float


class Connection(Protocol):
    """Connects, and reconnects, on a thread of its own."""

    problem: str  # why there is no connection
    connected: bool
    connections: int  # how often it has connected

    def publish(self, topic: str, payload: str) -> None: ...

    def close(self, wait: bool = False) -> None: ...


Deliver = Callable[[str, bytes, bool], None]  # a topic, its payload and whether it is retained
Connect = Callable[[Sequence[str], Deliver], Connection]  # given the topics to subscribe to


def whole_bursts(times_s: Sequence[float], now_s: float) -> int:
    """How many of the messages with these times can be taken without splitting a burst.

    A gateway sends one reading as many messages. A sample from their midst would pair the new
    voltages with the old current.
    """
    pauses_s = np.diff([*times_s, now_s])
    if (ended := np.flatnonzero(pauses_s >= QUIET_S)).size:
        return int(ended[-1]) + 1
    if not times_s or now_s - times_s[0] < LONGEST_BURST_S:
        return 0
    recent = np.flatnonzero(np.array([*times_s[1:], now_s]) >= now_s - LONGEST_BURST_S / 2)
    return int(recent[pauses_s[recent].argmax()]) + 1


class Listener:
    """Reads a connection with one map, for one device or for all."""

    def __init__(self, topics: TopicMap, device: str | None) -> None:
        self.wanted = topics.address(device)
        self.batteries = Batteries(topics)
        self._asked_at: dict[str | None, float] = {}  # by device
        self._connections = 0
        self._awaited = {request.if_heard for request in topics.requests if request.if_heard}
        self._heard: set[str] = set()  # of those beginnings, with their addresses filled in

    def add(self, heard: Heard) -> None:
        self.batteries.add(*heard)
        for beginning in self._awaited:
            if found := pattern_of(beginning).match(heard.topic):
                self._heard.add(fill(beginning, address_in(found)))

    def found(self) -> list[Battery]:
        return self.batteries.found(self.wanted)

    def ask(self, connection: Connection, now_s: float) -> None:
        """Send the map's requests, once a round."""
        topics = self.batteries.topics
        if not (topics.requests and connection.connected):
            return
        if connection.connections != self._connections:
            self._connections, self._asked_at = connection.connections, {}
        named = self.wanted.device is not None or not topics.names_a_device
        found = self.found()
        heard = {one.device for one in (*self.batteries.announced, *(b.address for b in found))}
        for device in {self.wanted.device} if named else heard:
            if now_s - self._asked_at.get(device, -math.inf) < topics.round_s:
                continue
            own = [battery for battery in found if battery.address.device == device]
            first = device not in self._asked_at
            late = not own or any(battery.overdue(now_s, 0.5) for battery in own)
            due = {"always": True, "connected": first, "missing": first or late}
            self._asked_at[device] = now_s
            for request in topics.requests:
                addresses = [battery.address for battery in own] or [Address(device)]
                if beginning := request.if_heard:
                    addresses = [one for one in addresses if fill(beginning, one) in self._heard]
                for topic in {fill(request.topic, address) for address in addresses}:
                    if "{" not in topic and due[request.when]:
                        connection.publish(topic, request.payload)


class Subscription:
    """A connection that feeds listeners."""

    def __init__(self, connect: Connect, listeners: Sequence[Listener], clock: Clock) -> None:
        self._listeners, self._clock = listeners, clock
        self._arrived: deque[Heard] = deque(maxlen=BACKLOG)  # all that the other thread touches
        self._burst: list[Heard] = []
        filters = {f for one in listeners for f in one.batteries.topics.filters(one.wanted.device)}
        self.connection = connect(sorted(filters), self._note)

    def _note(self, topic: str, payload: bytes, retained: bool) -> None:
        if len(payload) <= LONGEST_PAYLOAD:
            self._arrived.append(Heard(topic, payload, retained, self._clock()))

    def update(self) -> None:
        self._burst += [self._arrived.popleft() for _ in range(len(self._arrived))]
        now_s = self._clock()
        count = whole_bursts([heard.at_s for heard in self._burst], now_s)
        taken, self._burst = self._burst[:count], self._burst[count:]
        for listener in self._listeners:
            for heard in taken:
                listener.add(heard)
            listener.ask(self.connection, now_s)


def listen_until(
    connect: Connect, listeners: Sequence[Listener], done: Callable[[float, float], bool]
) -> float:
    """Listen until `done(now_s, waited_s)`, and return that time. No thread is left behind."""
    subscription = Subscription(connect, listeners, time.monotonic)
    connection, began_s = subscription.connection, time.monotonic()
    try:
        while not connection.problem:
            subscription.update()
            if done(now_s := time.monotonic(), now_s - began_s):
                if connection.connections:
                    return now_s
                break
            time.sleep(QUIET_S / 2)
        raise DeviceError(connection.problem or "it does not answer")
    finally:
        connection.close(wait=True)
