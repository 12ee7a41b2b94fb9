"""An INA as the current source beside another source's cell voltages."""

import math
import time
from dataclasses import replace

from cellgraph.nodes.sensors.drivers.base import Clock, Reading
from cellgraph.nodes.sensors.drivers.ina import Ina, InaSettings
from cellgraph.nodes.sensors.drivers.reconnect import Link
from cellgraph.nodes.sensors.emulators.i2c import EmulatedBus
from cellgraph.nodes.sensors.emulators.ina import InaEmulator
from cellgraph.nodes.sensors.emulators.rig import Rig


def link_ina(
    settings: InaSettings, period_s: float, rig: Rig | None = None, clock: Clock = time.monotonic
) -> Link:
    bus = rig and EmulatedBus(rig, {settings.address: InaEmulator(rig, settings)})
    return Link(Ina(settings, period_s, bus), settings.current_sign, clock=clock)


def with_current(reading: Reading, shunt: Link | None) -> Reading:
    """`reading` with the shunt's current, or with none while the shunt is away."""
    if shunt is None:
        return reading
    own = shunt.read() or Reading()
    taken = "current_a", "earlier_a", "moved_ah", "current_note"
    read_at = reading.read_at and replace(reading.read_at, current_s=math.nan)
    return replace(reading, read_at=read_at, **{name: getattr(own, name) for name in taken})
