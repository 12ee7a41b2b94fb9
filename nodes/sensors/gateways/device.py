"""A gateway as a device: its latest values as one reading. It switches nothing."""

import logging
import math
import shlex
from dataclasses import replace

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.nodes.sensors.drivers.base import Clock, Device, DeviceError, ReadAt, Reading
from cellgraph.nodes.sensors.gateways.battery import Battery, Channels, times_of, values_of
from cellgraph.nodes.sensors.gateways.settings import GatewaySettings
from cellgraph.nodes.sensors.gateways.subscription import Listener, Subscription, listen_until
from cellgraph.nodes.sensors.gateways.suspicions import Repeats, seems_merged
from cellgraph.nodes.sensors.gateways.topic_map import NEEDS_VOLTAGE, TopicMap

log = logging.getLogger(__name__)

PATIENCE_S = 12.0  # before the user is told why the launch has not started
MERGED_FOR_S = 3600.0  # two batteries can read alike for a while
MERGED = (
    "its readings alternate, as those of two batteries on the same topics do; give each "
    "battery's entities names of their own, or launch esphome"
)
NO_THERMOMETER = "no thermometer gives a reading, so nothing limits temperature"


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
        charge_on=battery.is_on(battery.charge_on, now_s),
        discharge_on=battery.is_on(battery.discharge_on, now_s),
        charge_limit_a=_least(battery.charge_limit, now_s),
        discharge_limit_a=_least(battery.discharge_limit, now_s),
        protections=tuple(
            alarm.strip()
            for channel in battery.alarms.values()
            for alarm in channel.words.replace(",", ";").split(";")
            if alarm.strip()
        ),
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


def _least(limits: Channels, now_s: float) -> float:
    return float(np.fmin.reduce(np.abs(values_of(limits, limits, now_s)), initial=math.nan))


class Meter(Device):
    """A gateway of which only the current is wanted.

    The connection mends itself and outlasts `close`, so that no slow topic is missed.
    """

    backs_off = False
    awaited = "current"

    def __init__(self, settings: GatewaySettings, clock: Clock) -> None:
        self.place, self.identity = settings.place, settings.identity
        self.listens = True  # until the first reading; then once a sample is enough
        self._settings, self._clock = settings, clock
        self.topics = self._wanted(settings.topic_map())
        self._listener = Listener(self.topics, settings.device)
        self._subscription: Subscription | None = None
        self._read_at = math.inf
        self._repeats = Repeats()
        self._back_at = -math.inf  # when it was first heard after an outage; inf during one

    def _wanted(self, topics: TopicMap) -> TopicMap:
        if not topics.current:
            raise InputError(f"{self.place}: its map names no 'current'")
        return topics.current_only()

    def open(self) -> None:
        if not self._subscription:
            self._subscription = Subscription(self._settings.connect, [self._listener], self._clock)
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
        reading, silence = self._reading(battery, now_s), ""
        if overdue := battery.overdue(now_s):
            limit_s = max(channel.stale_s for channel in overdue)
            silence = problem or f"topics silent for over {limit_s:g} s; if normal, raise stale_s:="
        blank = math.isnan(reading.current_a) and np.isnan(reading.voltage_v).all()
        if self._is_away(battery, bool(problem), now_s) or blank:
            self._read_at = math.inf
            raise DeviceError(silence or "the gateway has no values; is its BMS connected?")
        if stuck_s := self._repeats.stuck_s(battery, reading.current_a, now_s):
            unit = f"{stuck_s // 3600:.0f} h" if stuck_s >= 3600 else "10 minutes"
            raise DeviceError(f"it has repeated one reading for over {unit}; restart the gateway")
        currents = battery.current[1].history if math.isfinite(reading.current_a) else ()
        earlier_a = np.array([amps for at_s, amps in currents if at_s > self._read_at][:-1])
        self._read_at = currents[-1][0] if currents else math.inf
        return replace(reading, earlier_a=earlier_a, notes=(silence,) if silence else ())

    def disconnect(self) -> None:
        if self._subscription:
            self._subscription.connection.close()

    def _reading(self, battery: Battery, now_s: float) -> Reading:
        return reading_of(battery, 0, [], now_s)

    def _is_away(self, battery: Battery, disconnected: bool, now_s: float) -> bool:
        """Its values age out, and come back, one by one. All of that time is one outage."""
        overdue = battery.overdue(now_s)
        quiet_s = now_s - max(channel.heard_at for channel in battery.measured)
        if overdue and (disconnected or quiet_s > self.topics.stale_s - self.topics.round_s):
            self._back_at = math.inf
            return True
        self._back_at = min(self._back_at, now_s)
        return any(now_s - self._back_at < channel.stale_s / 2 for channel in overdue)

    def _candidates(self) -> list[Battery]:
        return self._listener.found()

    def _battery(self) -> Battery | None:
        found = self._candidates()
        if len(found) > 1:
            names = sorted(self.topics.device_argument(one.address) for one in found)
            choices = " or ".join(shlex.quote(f"device:={name}") for name in names)
            raise DeviceError(f"the device has {len(found)} batteries; choose {choices}")
        return found[0] if found else None

    def _has_heard_enough(self) -> bool:
        return bool(self._battery()) or self._clock() - self._opened_at > self.topics.stale_s

    def _why_none(self) -> str:
        settings = self._settings
        return (
            f"no {self.awaited} has arrived in {self.topics.stale_s:g} s (stale_s:=)"
            f"{settings.silence_hint}; 'cellgraph probe {settings.probe}' lists the batteries"
        )


class Gateway(Meter):
    """A gateway with the cells' voltages, or the pack's."""

    open_switch_forbids = True
    awaited = "voltage"

    def __init__(self, settings: GatewaySettings, cells: int | None, clock: Clock) -> None:
        super().__init__(settings, clock)
        if settings.series > 1 and (cells or 1) > 1:
            raise InputError("series:= is for a gateway with only the pack's voltage; drop cells:=")
        self.fitted: set[int] = set()  # the thermometers that have ever been confirmed
        self._cells = 0 if settings.series > 1 else cells or 1
        self._merged_at = -math.inf
        self._left_out: set[int] = set()

    def _wanted(self, topics: TopicMap) -> TopicMap:
        if not topics.has_voltage:
            raise InputError(f"{self.place}: {NEEDS_VOLTAGE}; this one suits current_from:=")
        return topics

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

        now_s = listen_until(self._settings.connect, [self._listener], done)
        if not (battery := self._battery()):
            failure = InputError if self._listener.found() else DeviceError
            raise failure(f"{self.place}: {self._why_none()}")
        cells = battery.cells(now_s)
        if (missing := battery.missing_cells(now_s)) >= 0.5:
            log.warning(
                "%s: %d cells report, but the pack's voltage is that of %.0f; the rest are not "
                "watched. Check the gateway's list of cells and the sense wires",
                *(self.place, cells, cells + missing),
            )
        return cells

    def _reading(self, battery: Battery, now_s: float) -> Reading:
        thermometers = self._settings.thermometers
        if thermometers is None:
            thermometers = self._find_thermometers(battery, now_s)
        if seems_merged(battery):
            self._merged_at = now_s
        settled = now_s - battery.first_heard_at >= self.topics.round_s
        lacking = settled and not thermometers and self._settings.thermometers is None
        warnings = {
            "merged_batteries": MERGED if now_s - self._merged_at < MERGED_FOR_S else "",
            "no_thermometer": NO_THERMOMETER if lacking else "",
        }
        cells = self._cells and max(self._cells, battery.reading_cells(now_s))
        return replace(reading_of(battery, cells, thermometers, now_s), warnings=warnings)

    def _find_thermometers(self, battery: Battery, now_s: float) -> list[int]:
        working, heard = battery.thermometers, battery.temperatures
        self.fitted |= {n for n in working if heard[n].confirmed}
        dead = {n for n, one in heard.items() if len(one.history) > 1 and not one.was_nonzero}
        if new := dead - working - self.fitted - self._left_out:
            self._left_out |= new
            log.warning(
                "%s: no reading from thermometer %s, so it is left out. If it is fitted, check it",
                *(self.place, ", ".join(map(str, sorted(new)))),
            )
        return sorted(self.fitted | working)

    def _candidates(self) -> list[Battery]:
        found = self._listener.found()
        if not self._cells:
            return [one for one in found if one.pack_voltage]
        return [one for one in found if any(cell.was_nonzero for cell in one.voltages.values())]

    def _has_heard_enough(self) -> bool:
        now_s, battery = self._clock(), self._battery()
        limit_s = self.topics.cells_stale_s if self._listener.found() else self.topics.stale_s
        if not battery or not all(n + 1 in battery.voltages for n in range(self._cells)):
            return now_s - self._opened_at > limit_s
        whole = bool(battery.current and battery.temperatures)
        return whole or now_s - battery.first_heard_at > self.topics.round_s

    def _why_none(self) -> str:
        if not self._listener.found():
            return super()._why_none()
        if self._cells:
            return (
                "only the pack's voltage arrives; have the gateway send its cells, "
                "or give series:=N, the number of cells in series"
            )
        return "the pack's voltage does not arrive, but the cells do; leave out series:="
