"""The node around a device driver: its clock, reconnection, switches and dry run."""

import math
from contextlib import ExitStack
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from cellgraph.common import plausibility
from cellgraph.common.errors import InputError
from cellgraph.common.samples import Array
from cellgraph.estimation.bank.calibration import Correction
from cellgraph.msgs import topics
from cellgraph.nodes.sensors.actuator import Switches, open_switches
from cellgraph.nodes.sensors.current_source import CurrentParams, CurrentSource
from cellgraph.nodes.sensors.drivers.base import Outputs, Reading, steady_clock
from cellgraph.nodes.sensors.drivers.bms_limits import bms_limits_a
from cellgraph.nodes.sensors.drivers.reconnect import Link
from cellgraph.nodes.sensors.emulators.rig import Rig
from cellgraph.nodes.sensors.failsafe import Failsafe, Lease, lease_on
from cellgraph.nodes.sensors.reading_source import MeasuredSource
from cellgraph.runtime.node import Context, Pack, Params
from cellgraph.sim.scenario import Scenario

LISTEN_S = 0.02
LONGEST_COUNTED = 3  # sample periods; over a longer stall the current is unknown
COMMAND_TIMEOUT_S = 5.0


class LiveParams(Params):
    sample_period_s: float = Field(1.0, ge=0.01, le=60)
    duration_s: float | None = Field(None, gt=0)
    emulate: bool = False
    emulator: Scenario = Scenario()  # the simulated pack behind the emulator
    speed: float = Field(1.0, gt=0, le=1000)  # of a dry run

    @model_validator(mode="after")
    def _only_dry_runs_pretend(self) -> Self:
        if not self.emulate and (self.speed != 1 or self.emulator.model_fields_set):
            raise ValueError("'speed' and 'emulator' are for dry runs; add emulate:=true")
        if "sample_period_s" in self.emulator.model_fields_set:
            raise ValueError("set sample_period_s beside 'emulator', not inside it")
        return self


class MonitorParams(LiveParams, CurrentParams):
    """Of a device that measures the cells."""


class BmsParams(MonitorParams):
    """Of a device that also has FETs and bleed resistors."""

    actuate: bool = False
    command_timeout_s: Annotated[float, Field(gt=0)] | None = None
    bleed_ohm: float | None = Field(None, ge=0.1)  # a cell's voltage over its mean bleed current

    @model_validator(mode="after")
    def _commands_can_come_in_time(self) -> Self:
        if (self.command_timeout_s or math.inf) < 2 * self.sample_period_s / self.speed:
            raise ValueError("command_timeout_s must be at least two sample periods; raise it")
        return self


class LiveSource(MeasuredSource):
    """Subclass this and write `link`."""

    live = True
    optional_inputs = (topics.COMMAND, topics.CALIBRATION)
    publishes = (*MeasuredSource.publishes, topics.TRUTH)  # the truth only in a dry run
    clock: ClassVar[Any] = staticmethod(steady_clock)

    @classmethod
    def link(cls, params: Any, cells: int | None, rig: Rig | None, stack: ExitStack) -> Link:
        """The way to the device, not yet opened; or with a `rig`, to its emulator on that."""
        raise NotImplementedError

    @classmethod
    def prepare(cls, params: Any, pack: Pack) -> None:
        if pack.series > 1 and isinstance(params, BmsParams):
            raise InputError(
                f"series is {pack.series}, but this device measures each cell; give only cells:="
            )
        link = cls.link(params, pack.cells, None, ExitStack())
        if getattr(params, "actuate", False) and not params.emulate:
            lease_on(link.device.place)  # here, so that it outlasts the node's restarts
        CurrentSource(params, params.sample_period_s, ExitStack())
        if params.emulate:
            Rig(pack, scenario(params), lambda: params.sample_period_s).sense()

    def __init__(self, params: Any, context: Context) -> None:
        super().__init__(params, context)
        self.rig: Rig | None = None
        self._stack = ExitStack()
        self._switches: Switches | None = None
        self._failsafe: Failsafe | None = None
        self._bleed_ohm: float | None = getattr(params, "bleed_ohm", None)
        self._origin: float | None = None  # the clock at time 0, which is the first poll
        self._due_s = 0.0
        self._temperatures = 0
        self._correction = Correction()  # by the shunt of the bank that the pack is in

    def start(self, snapshot: Any) -> None:
        saved, params = snapshot or {}, self.params
        super().start(saved.get("tally"))
        if params.emulate:
            self.rig = Rig(self.pack, scenario(params), self._time_s, self.clock)
            if saved:
                self.rig.plant.restore(saved["rig"])
        self._origin = saved.get("origin")
        self._link = self.link(params, self.pack.cells, self.rig, self._stack)
        self._stack.callback(self._link.close)
        self._link.device.memory = saved.get("device")
        self._temperatures = saved.get("temperatures", self._link.device.temperatures)
        period_s = params.sample_period_s
        self._current = CurrentSource(params, period_s, self._stack, self.rig, self.clock)
        if getattr(params, "actuate", False):
            self._take_switches(saved.get("heard_at", math.inf))
        if saved:
            self._carry_on(saved["taken_at"])

    def _take_switches(self, heard_at: float) -> None:
        params = self.params
        usual_s = max(COMMAND_TIMEOUT_S, 3 * params.sample_period_s / params.speed)
        timeout_s = params.command_timeout_s or usual_s
        # An emulator lives in this process, and so needs no failsafe.
        lease = Lease(math.inf) if params.emulate else lease_on(self._link.device.place)
        self._switches = Switches(self._link, timeout_s, self.clock, lease, heard_at)
        if not params.emulate:
            spare = self.link(params, self.pack.cells, None, self._stack)
            spare.device.exclusive = False  # a stopped node still holds the lock
            self._failsafe = Failsafe(lease, lambda: open_switches(spare))
            self._stack.callback(self._failsafe.close)
        self._stack.callback(self._switches.close)

    def _carry_on(self, taken_at: float) -> None:
        """After a crash, pass every sample that may have been published since the snapshot."""
        if self._origin is None:
            self._origin = taken_at
            self.skip_to(0.0)
        period_s = self.params.sample_period_s
        self.tally.seq += math.ceil((self.clock() - taken_at) * self.params.speed / period_s) + 1
        self.skip_to(self._time_s())
        self._due_s = period_s * (self._time_s() // period_s + 1)

    def snapshot(self) -> Any:
        return {
            "tally": self.tally,
            "taken_at": self.clock(),
            "origin": self._origin,
            "temperatures": self._temperatures,
            "device": self._link.device.memory,
            "heard_at": self._switches.heard_at if self._switches else math.inf,
            "rig": self.rig and self.rig.state(),
        }

    def on_message(self, topic: str, message: Any) -> None:
        if topic == topics.CALIBRATION:
            self._correction = Correction.of(self.context.namespace.rpartition("/")[2], message)
        elif self._switches:
            # Bleeding that cannot be counted would mislead the estimators.
            balance = tuple(message["balance"]) if self._bleed_ohm else ()
            outputs = Outputs(message["charge_allowed"], message["discharge_allowed"], balance)
            age_s = (self._time_s() - message["time_s"]) / self.params.speed
            self._switches.command(outputs, age_s)
            self._report_bleed(any(message["balance"]))

    def on_tick(self) -> None:
        if self._failsafe:
            self._failsafe.keep_alive()
        if self._switches:
            self._switches.service()
            self.report("commands_lost", self._switches.alarm, "fault")

    def poll(self) -> float | None:
        period_s, listens = self.params.sample_period_s, self._link.device.listens
        ready = self._link.listen() if listens else True
        if self._origin is None:
            if not (self._current.is_ready() and ready):
                return LISTEN_S
            self._origin = self.clock()
        if (time_s := self._time_s()) >= self._due_s:
            self._sample(time_s)
            self._due_s = period_s * (math.floor(time_s / period_s + 1e-9) + 1)
            self.finished = time_s >= (self.params.duration_s or math.inf)
        wait_s: float = max(0.0, self._due_s - self._time_s()) / self.params.speed
        return min(wait_s, LISTEN_S) if listens else wait_s

    def close(self) -> None:
        self._stack.close()

    def _time_s(self) -> float:
        return 0.0 if self._origin is None else (self.clock() - self._origin) * self.params.speed

    def _sample(self, time_s: float) -> None:
        found = self._link.read()
        reading = found or Reading(
            voltage_v=np.full(self.pack.cells, np.nan),
            temperature_c=np.full(self._temperatures, np.nan),
            lost=self._link.problem or f"{self._link.device.place}: no reading yet",
        )
        self._temperatures = len(reading.temperature_c)
        reading = self._for_the_graph(self._corrected(self._current.merge(reading), time_s))
        stalled = time_s - self.tally.time_s > LONGEST_COUNTED * self.params.sample_period_s
        if stalled and math.isnan(reading.moved_ah + reading.current_a):
            self.skip_to(time_s - self.params.sample_period_s)
        if self.rig:
            self.publish(topics.TRUTH, {"seq": self.tally.seq, "time_s": time_s} | self.rig.truth())
        self.emit(time_s, reading, self._bleed_a(reading))
        self.report_lost(self._link, self._current.link)
        self.report("device_reset", self._link.device.lost_settings, "fault")
        self._report_bleed(any(reading.balancing))
        if switches := self._switches:
            switches.arm()
            self.on_tick()
            failure = switches.disobedience(reading)
            self.report("switch_failed", failure, "fault")
            self.trouble = "; ".join(filter(None, (self.trouble, switches.alarm, failure)))

    def _corrected(self, reading: Reading, time_s: float) -> Reading:
        """What is no current stays as it is, so that it is still known for a marker."""
        most_a, raw_a = plausibility.most_current_a(self.pack.cell.limits), reading.current_a
        if self._correction == Correction() or reading.current_fallback:
            return reading
        *earlier_a, current_a = (
            self._correction.applied(amps) if plausibility.is_current(amps, most_a) else math.nan
            for amps in (*reading.earlier_a.tolist(), raw_a)
        )
        added_ah = (current_a - raw_a) * (time_s - self.tally.time_s) / 3600
        return replace(
            reading,
            current_a=current_a if math.isfinite(current_a) else raw_a,
            raw_current_a=raw_a if math.isfinite(current_a) else math.nan,
            earlier_a=np.array(earlier_a),
            moved_ah=reading.moved_ah + added_ah,
        )

    def _for_the_graph(self, reading: Reading) -> Reading:
        # Where we set the switches, an open one may be our own doing: only the alarms tell.
        by_switches = self._link.device.open_switch_forbids and not self._switches
        charge_a, discharge_a = bms_limits_a(reading, by_switches)
        read_at = reading.read_at and reading.read_at.since(self._origin or 0.0, self.params.speed)
        if not (self._link.device.open_switch_forbids or self._switches):
            reading = replace(reading, charge_on=None, discharge_on=None)  # none may be fitted
        return replace(
            reading, charge_limit_a=charge_a, discharge_limit_a=discharge_a, read_at=read_at
        )

    def _bleed_a(self, reading: Reading) -> Array | None:
        """From the resistors that the device says are on, not from what it was told."""
        if not (self._bleed_ohm and reading.balancing):
            return None
        voltage_v = np.nan_to_num(reading.voltage_v, nan=float(self.pack.cell.ocv_v(0.5)))
        return np.asarray(reading.balancing * voltage_v / self._bleed_ohm)

    def _report_bleed(self, balancing: bool) -> None:
        if balancing and not self._bleed_ohm:
            detail = "without bleed_ohm:= no balancing is commanded and none is counted; set it"
            self.report("bleed_unknown", detail)


def scenario(params: Any) -> Scenario:
    """The emulator's pack, sampled and bled as the node expects."""
    given: Scenario = params.emulator
    own = "bleed_ohm" in given.model_fields_set
    bleed_ohm = given.bleed_ohm if own else getattr(params, "bleed_ohm", None) or given.bleed_ohm
    return given.model_copy(
        update={"sample_period_s": params.sample_period_s, "bleed_ohm": bleed_ohm}
    )
