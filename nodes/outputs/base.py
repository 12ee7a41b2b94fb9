"""What every output does: the guard's limits while it sees the pack, and less or none otherwise."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from cellgraph.bms.ride_through import STANDING_S, Allowance, RideThrough
from cellgraph.common.samples import Array
from cellgraph.msgs.topics import BANK_COMMAND, BANK_STATE, COMMAND, FAULT, MEASUREMENT, STATE
from cellgraph.runtime.node import Node, Params
from cellgraph.runtime.watchdog import Watchdog

PERIOD_S = 0.8  # the first tick after this, so once a second
CHECKPOINT_VERSION = 1
GUARD_SILENT = "guard_silent"
NO_ALARM = {"balancing_ineffective"}  # faults that stop neither direction
BLINDNESS = {
    *("invalid_voltage", "invalid_current", "invalid_temperature"),
    *("sensor_lost", "sensor_silent", GUARD_SILENT),
}
ABSORBING_SOC = 0.99  # some inverters end the charge at 100 %


class OutputParams(Params):
    command_timeout_s: float | None = Field(None, gt=0)  # default: 3 s or 3 sample periods
    zero_a: float = Field(0.0, ge=0, le=1)  # for a receiver that takes 0 A as "no limit"
    ride_through_s: float | None = Field(None, ge=0)  # default: what the commands say


@dataclass(frozen=True)
class Figures:
    """The last that were known. The protocols cannot say "unknown"; NaN is never known."""

    voltage_v: float = math.nan
    soc: float = math.nan
    soh: float = math.nan  # the lowest cell's, or a bank's as a whole
    capacity_ah: float = math.nan
    min_temperature_c: float = math.nan
    max_temperature_c: float = math.nan

    def updated(self, **values: float) -> "Figures":
        return replace(self, **{name: float(v) for name, v in values.items() if math.isfinite(v)})


@dataclass(frozen=True)
class Status:
    """What an inverter is told of the pack."""

    limits: Allowance
    faults: frozenset[str]
    figures: Figures
    current_a: float
    cell_voltage_v: Array  # empty unless every cell is measured


class Output(Node):
    """Subclass this and write `send` and `disconnect`."""

    subscribes = (MEASUREMENT, COMMAND)
    optional_inputs = (STATE, FAULT)
    bank_inputs = (BANK_COMMAND, BANK_STATE)
    throttled = (MEASUREMENT, COMMAND, STATE, *bank_inputs)
    arrays = True
    lossless = False
    essential = True  # an inverter must not be left without limits while the launch looks well
    survives_cell_change = True
    clock: ClassVar[Any] = staticmethod(time.monotonic)

    def open(self) -> None:
        """Prepare to send. A receiver that is away is no error."""

    def send(self, status: Status) -> str:
        """Returns why it could not, if it could not."""
        raise NotImplementedError

    def disconnect(self) -> None:
        raise NotImplementedError

    @property
    def rides(self) -> bool:
        return self._ride.duration_s > 0

    def start(self, snapshot: Any) -> None:
        now, cell, in_series = self.clock(), self.pack.cell, self.pack.cells * self.pack.series
        self._watchdog = Watchdog(self.params.command_timeout_s, now)
        half_full_v = in_series * float(cell.ocv_v(0.5))
        lowest_v = in_series * cell.limits.min_voltage_v
        self._ride = RideThrough(half_full_v, lowest_v, self.params.ride_through_s)
        self._figures, self._faults = Figures(), set[tuple[str, int]]()
        self._current_a, self._cell_v = 0.0, np.empty(0)
        self._started_at = self._due_at = now
        self._sent: Allowance | None = None
        if snapshot:  # what this process has sent since, it cannot know
            saved, saved_at = snapshot
            self.resume(saved, now - saved_at)
        self.open()

    def snapshot(self) -> Any:
        return self.checkpoint(), self.clock()

    def checkpoint(self) -> dict[str, Any]:
        ride = self._ride.checkpoint(self.clock())
        return {"version": CHECKPOINT_VERSION, "figures": vars(self._figures), "ride": ride}

    def resume(self, checkpoint: dict[str, Any], off_s: float) -> None:
        if checkpoint["version"] > CHECKPOINT_VERSION:
            raise ValueError(f"it has version {checkpoint['version']}, which is a later release's")
        if not self.cell_changed:
            self._figures = Figures(**checkpoint["figures"])
            self._ride.resume(checkpoint["ride"], self.clock(), off_s)

    def on_message(self, topic: str, message: Any) -> None:
        if topic == COMMAND:
            self._on_command(message)
        elif topic == BANK_COMMAND:
            self._faults = {(code, 0) for code in message["faults"]}
            self._on_command(message)
        elif topic == BANK_STATE:
            self._on_bank_state(message)
        elif topic == MEASUREMENT:
            self._on_measurement(message)
        elif topic == STATE:
            soh = np.asarray(message.get("soh", ()), dtype=float)
            self._figures = self._figures.updated(
                soc=message["pack_soc"],
                capacity_ah=message["usable_capacity_ah"],
                soh=soh.min() if len(soh) else math.nan,
            )
        elif message["active"] and message["severity"] == "fault":
            self._faults.add((message["code"], message["cell"]))
        else:
            self._faults.discard((message["code"], message["cell"]))

    def _on_command(self, command: Mapping[str, Any]) -> None:
        self._watchdog.feed(self.clock())
        self._ride.take(command, self.clock())
        self.bans = self._ride.bans if self.rides else frozenset()
        sent, now = self._sent, self._allowance(silent=False)
        if sent and (sent.charge_a > 0 == now.charge_a or sent.discharge_a > 0 == now.discharge_a):
            self._update()

    def _on_measurement(self, message: Mapping[str, Any]) -> None:
        cell_v, series = message["voltage_v"], self.pack.series
        temperature_c = np.append(message["temperature_c"], np.nan)
        self._figures = self._figures.updated(
            voltage_v=series * cell_v.sum(),
            min_temperature_c=np.fmin.reduce(temperature_c),
            max_temperature_c=np.fmax.reduce(temperature_c),
        )
        self._current_a = float(np.nan_to_num(message["current_a"]))
        self._cell_v = cell_v if series == 1 and np.isfinite(cell_v).all() else np.empty(0)

    def _on_bank_state(self, state: Mapping[str, Any]) -> None:
        self._figures = self._figures.updated(
            soc=state["pack_soc"],
            soh=state["pack_soh"],
            capacity_ah=state["usable_capacity_ah"],
            **{key: state[key] for key in ("voltage_v", "min_temperature_c", "max_temperature_c")},
        )
        self._current_a = float(np.nan_to_num(state["current_a"]))

    def on_tick(self) -> None:
        if self.clock() >= self._due_at:
            self._update()

    def close(self) -> None:
        if not self._waits():
            self.send(self.status(silent=True))
        self.disconnect()

    def status(self, silent: bool) -> Status:
        limits, figures, zero_a = self._allowance(silent), self._figures, self.params.zero_a
        faults = {code for code, _cell in self._faults} - NO_ALARM
        if limits.charge_allowed or limits.discharge_allowed:  # an alarm would stop the inverter
            faults -= BLINDNESS
        elif self._watchdog.expired(self.clock()):
            faults.add(GUARD_SILENT)
        if limits.absorbing and figures.soc > ABSORBING_SOC:
            figures = replace(figures, soc=ABSORBING_SOC)
        charge_a, discharge_a = max(limits.charge_a, zero_a), max(limits.discharge_a, zero_a)
        limits = replace(limits, charge_a=charge_a, discharge_a=discharge_a)
        present = (0.0, np.empty(0)) if silent else (self._current_a, self._cell_v)
        return Status(limits, frozenset(faults), figures, *present)

    def _allowance(self, silent: bool) -> Allowance:
        return self._ride.allowance(self.clock(), silent, self._figures.voltage_v)

    def _waits(self) -> bool:
        """At the start, with nothing to go on, the receiver keeps what it has or lacks."""
        now, ride = self.clock(), self._ride
        patient = now - self._started_at < min(ride.duration_s, STANDING_S)
        return (
            self._sent is None and patient and ride.blind and not self._allowance(True).discharge_a
        )

    def _update(self) -> None:
        now = self.clock()
        self._due_at = now + PERIOD_S
        if self._waits():
            return
        silent = self._watchdog.expired(now)
        status, self._sent = self.status(silent), self._allowance(silent)
        reason = f"no command for {self._watchdog.timeout_s:.3g} s" if silent else "no readings"
        note = f"{reason}: commanding zero current" if silent else ""
        if (silent or self._ride.blind) and (self._sent.charge_a or self._sent.discharge_a):
            note = f"{reason}: riding through at a reduced current"
        self.trouble = "; ".join(filter(None, (self.send(status), note)))


def rounded_down(value: float, decimals: int) -> float:
    """A limit must not grow on its way out."""
    return float(math.floor(value * 10**decimals + 1e-6) / 10**decimals)
