"""The `ros2` node: a robot's `sensor_msgs/BatteryState` as the sensor."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np
from pydantic import Field

from cellgraph.common.errors import InputError
from cellgraph.common.samples import Array
from cellgraph.common.text import excerpt
from cellgraph.nodes.ros2 import dds
from cellgraph.nodes.sensors.drivers.base import Clock, Device, DeviceError, ReadAt, Reading, Sign
from cellgraph.nodes.sensors.drivers.reconnect import Link
from cellgraph.nodes.sensors.emulators.rig import Rig
from cellgraph.nodes.sensors.hardware_source import LiveSource, MonitorParams
from cellgraph.runtime.node import Pack

ALARMS = {2: "overheat", 3: "dead", 4: "overvoltage", 5: "unspecified failure", 6: "cold"}


class Ros2Params(MonitorParams):
    topic: dds.TopicName = "/battery_state"
    battery: str | None = (
        None  # its `location`, `serial_number` or `frame_id`, if there are several
    )
    series: int = Field(1, ge=1)  # above 1, only the pack's voltage is read
    current_sign: Sign = "charging"  # as the message's definition has it
    stale_s: float = Field(5.0, gt=0)


class BatteryTopic(Device):
    listens = True
    backs_off = False

    def __init__(
        self,
        params: Ros2Params,
        cells: int | None,
        clock: Clock,
        connect: Callable[[str], Any] = dds.Channel,
    ) -> None:
        self.place = f"ROS 2 {params.topic}"
        self.memory: set[int] = set()  # the thermometers that have given a reading
        self._params, self._cells, self._clock, self._connect = params, cells, clock, connect
        self._channel: Any = None
        self._last: Any = None
        self._last_at = -math.inf
        self._currents_a: list[float] = []  # since the last reading
        self._heard_at: dict[str, float] = {}  # by battery

    def open(self) -> None:
        """DDS finds a lost publisher again by itself, so the reader outlasts a failure."""
        if self._channel is None:
            self._channel, self._opened_at = self._connect(self._params.topic), self._clock()

    def disconnect(self) -> None:
        if self._channel is not None:
            self._channel.close()

    def listen(self) -> bool:
        now, wanted = self._clock(), self._params.battery
        for message in self._channel.take():
            names = message.location, message.serial_number, message.header.frame_id
            if names[-1] != dds.OUR_FRAME and (wanted is None or wanted in names):
                self._heard_at[" ".join(map(excerpt, filter(None, names))) or "''"] = now
                self._last, self._last_at = message, now
                self._currents_a.append(message.current)
        return self._last is not None or now - self._opened_at > self._params.stale_s

    def read(self) -> Reading:
        params, message = self._params, self._last
        since = self._clock() - params.stale_s
        self._heard_at = {name: at for name, at in self._heard_at.items() if at >= since}
        currents_a, self._currents_a = self._currents_a, []
        if not self._heard_at:
            names = "topic:=, battery:=" if params.battery else "topic:="
            raise DeviceError(f"no BatteryState arrives; check {names} and ROS_DOMAIN_ID")
        if len(self._heard_at) > 1:
            found = " and ".join(sorted(self._heard_at)[:4])
            raise DeviceError(f"it carries several batteries, {found}; choose with battery:=")
        return Reading(
            current_a=message.current,
            earlier_a=np.array(currents_a[:-1]),
            voltage_v=self._voltages(message),
            pack_v=message.voltage,
            temperature_c=self._temperatures(message),
            protections=tuple(filter(None, [ALARMS.get(message.power_supply_health)])),
            read_at=ReadAt(*[self._last_at] * 4),
        )

    def _voltages(self, message: Any) -> Array:
        """A driver that does not know its cells' voltages sends none, or NaN for each."""
        cells_v = np.array(message.cell_voltage, dtype=float)
        known = (cells_v > 0).any()
        if self._params.series > 1 or (self._cells == 1 and not known):
            return np.array([message.voltage])
        if not known and message.voltage > 0:
            raise DeviceError(
                f"it has only the pack's voltage; instead of cells:=, give series:={self._cells}"
            )
        return cells_v

    def _temperatures(self, message: Any) -> Array:
        """The cells' own, or else the pack's. Many drivers leave an unmeasured one at 0."""
        read_c = np.array([message.temperature, *message.cell_temperature], dtype=float)
        known = np.flatnonzero(np.isfinite(read_c) & (read_c != 0))
        self.memory = (self.memory or set()) | set(known.tolist())
        fitted = sorted(self.memory - {0} or self.memory)
        return np.array([read_c[index] if index < len(read_c) else np.nan for index in fitted])


class Ros2Node(LiveSource):
    Params = Ros2Params
    survives_cell_change = True

    @classmethod
    def count_cells(cls, params: Any) -> int | None:
        return 1 if params.series > 1 else None

    @classmethod
    def prepare(cls, params: Any, pack: Pack) -> None:
        if params.emulate:
            raise InputError("a ROS 2 topic has no emulator; for a dry run, launch sim")
        if params.series != pack.series:
            raise InputError(f"the pack's series is {pack.series}; give this node the same")
        dds.check()
        super().prepare(params, pack)

    @classmethod
    def link(cls, params: Any, cells: int | None, rig: Rig | None, stack: ExitStack) -> Link:
        topic = BatteryTopic(params, cells, cls.clock)
        stack.callback(topic.disconnect)
        return Link(topic, params.current_sign, cells, cls.clock)
