"""A BMS behind an MQTT gateway. It sends only the map's requests, and switches nothing."""

import logging
import math
import shlex
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from cellgraph.common.errors import InputError
from cellgraph.common.mqtt import BrokerSettings, Topic, check_broker_settings
from cellgraph.nodes.sensors.drivers.base import Clock, Device, DeviceError, ReadAt, Reading, Sign
from cellgraph.nodes.sensors.drivers.mqtt_gateway import Listener, Subscription, listen_until
from cellgraph.nodes.sensors.drivers.mqtt_map import PRESETS, load_map
from cellgraph.nodes.sensors.drivers.mqtt_values import Battery, times_of, values_of

log = logging.getLogger(__name__)

PATIENCE_S = 12.0  # before the user is told why the launch has not started


def _preset_or_path(value: str | Path) -> str | Path:
    return str(value).lower() if str(value).lower() in PRESETS else Path(value)


Source = Annotated[str | Path, AfterValidator(_preset_or_path)]


class GatewaySettings(BrokerSettings):
    source: Source
    device: Topic | None = None
    cells: int | None = Field(None, ge=1)  # default: counted from the topics
    series: int = Field(1, ge=1)  # above 1, only the pack's voltage is read
    thermometers: list[Annotated[int, Field(ge=1)]] | None = None  # default: all that report
    current_sign: Sign | None = None  # default: the map's
    stale_s: float | None = Field(None, gt=0)  # default: the map's


def reading_of(battery: Battery, cells: int, thermometers: list[int], now_s: float) -> Reading:
    """With the gateway's sign. With 0 cells, the pack's voltage stands in their place."""
    pack_v, current_a = battery.pack_v(now_s), float(values_of(battery.current, [1], now_s)[0])
    note = ""
    if battery.strings > 1:
        current_a = math.nan
        note = f"the current is that of {battery.strings} strings together; each needs its own"
    elif not battery.current:
        note = "the gateway has sent no current"
    bleeding = values_of(battery.balancing, range(1, cells + 1), now_s) > 0
    return Reading(
        current_a=current_a,
        voltage_v=battery.voltage_v(cells, now_s) if cells else np.array([pack_v]),
        temperature_c=values_of(battery.temperatures, thermometers, now_s),
        balancing=tuple(bleeding.tolist()) if battery.balancing else (),
        pack_v=pack_v if cells else math.nan,
        current_note=note,
        read_at=ReadAt(
            float(times_of(battery.current, [1])[0]),
            times_of(battery.voltages, range(1, cells + 1))
            if cells
            else times_of(battery.pack_voltage, [1]),
            float(times_of(battery.pack_voltage, [1])[0]),
            times_of(battery.temperatures, thermometers),
        ),
    )


class Gateway(Device):
    """The connection mends itself and outlasts `close`, so that no slow topic is missed."""

    def __init__(self, settings: GatewaySettings, cells: int | None, clock: Clock) -> None:
        check_broker_settings(settings)
        self.topics = load_map(settings.source, settings.stale_s)
        if self.topics.names_a_device and not settings.device:
            raise InputError(f"give device:=, the first part of the topics; {_probe(settings)}")
        if settings.series > 1 and (cells or 1) > 1:
            raise InputError("series:= is for a gateway with only the pack's voltage; drop cells:=")
        self.place = f"MQTT {settings.device or settings.source}"
        self.identity = f"{Path(settings.source).stem} gateway"
        self.listens = True  # until the first reading; then once a sample is enough
        self.fitted: set[int] = set()  # the thermometers that have ever given a value
        self._settings, self._clock = settings, clock
        self._cells = 0 if settings.series > 1 else cells or 1
        self._listener = Listener(self.topics, settings.device)
        self._subscription: Subscription | None = None
        self._read_at = math.inf

    @property
    def thermometers(self) -> list[int]:
        chosen = self._settings.thermometers
        return sorted(self.fitted) if chosen is None else chosen

    def open(self) -> None:
        if not self._subscription:
            self._subscription = Subscription(self._settings, [self._listener], self._clock)
            self._opened_at = self._clock()

    def listen(self) -> bool:
        assert self._subscription
        self._subscription.update()
        if self.listens and (self._subscription.connection.problem or self._has_heard_enough()):
            self.listens = False
        return not self.listens

    def read(self) -> Reading:
        assert self._subscription
        now_s, problem = self._clock(), self._subscription.connection.problem
        if not (battery := self._battery()):
            raise DeviceError(problem or self._why_none())
        self.fitted |= battery.thermometers
        cells = self._cells and max(self._cells, battery.cells)
        reading = reading_of(battery, cells, self.thermometers, now_s)
        silence = ""
        if overdue := battery.overdue(now_s):
            limit_s = max(channel.stale_s for channel in overdue)
            silence = problem or f"topics silent for over {limit_s:g} s; if normal, raise stale_s:="
        if math.isnan(reading.current_a) and np.isnan(reading.voltage_v).all():
            raise DeviceError(silence or "the gateway has no values; is its BMS connected?")
        currents = battery.current[1].history if math.isfinite(reading.current_a) else ()
        earlier_a = np.array([amps for at_s, amps in currents if at_s > self._read_at][:-1])
        self._read_at = currents[-1][0] if currents else math.inf
        return replace(reading, earlier_a=earlier_a, notes=(silence,) if silence else ())

    def disconnect(self) -> None:
        if self._subscription:
            self._subscription.connection.close()

    def count_cells(self) -> int:
        """Listen, on a connection of its own, until every cell has been heard."""
        warned = False

        def done(now_s: float, waited_s: float) -> bool:
            nonlocal warned
            if waited_s > PATIENCE_S and not warned:
                warned = True
                log.warning("%s: still counting the cells; cells:=N skips this", self.place)
            if battery := self._battery():
                return battery.is_counted(now_s)
            found = self._listener.found()
            return all(b.is_counted(now_s) for b in found) and waited_s > self.topics.stale_s

        now_s = listen_until(self._settings, [self._listener], done)
        if not (battery := self._battery()):
            failure = InputError if self._listener.found() else DeviceError
            raise failure(f"{self.place}: {self._why_none()}")
        if (missing := battery.missing_cells(now_s)) >= 0.5:
            log.warning(
                "%s: %d cells report, but the pack's voltage is that of %.0f; the rest are not "
                "watched. Check the gateway's list of cells and the sense wires",
                *(self.place, battery.cells, battery.cells + missing),
            )
        return battery.cells

    def _battery(self) -> Battery | None:
        found = self._listener.found()
        found = [one for one in found if (one.cells if self._cells else one.pack_voltage)]
        if len(found) > 1:
            names = sorted(self.topics.device_argument(one.address) for one in found)
            choices = " or ".join(shlex.quote(f"device:={name}") for name in names)
            raise DeviceError(f"the device has {len(found)} batteries; choose {choices}")
        return found[0] if found else None

    def _has_heard_enough(self) -> bool:
        now_s, battery = self._clock(), self._battery()
        limit_s = self.topics.cells_stale_s if self._listener.found() else self.topics.stale_s
        if not battery or not all(n + 1 in battery.voltages for n in range(self._cells)):
            return now_s - self._opened_at > limit_s
        whole = bool(battery.current and battery.temperatures)
        return whole or now_s - battery.first_heard_at > self.topics.round_s

    def _why_none(self) -> str:
        if not self._listener.found():
            return (
                f"no voltage has arrived in {self.topics.stale_s:g} s (stale_s:=), and retained "
                f"values do not count; {_probe(self._settings)}"
            )
        if self._cells:
            return (
                "only the pack's voltage arrives; have the gateway send its cells, "
                "or give series:=N, the number of cells in series"
            )
        return "the pack's voltage does not arrive, but the cells do; leave out series:="


def _probe(settings: BrokerSettings) -> str:
    return f"'cellgraph probe mqtt broker:={settings.broker}' lists the batteries"
