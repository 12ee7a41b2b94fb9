"""What every output does: the guard's limits while it speaks, and zero current otherwise."""

import math
import time
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from cellgraph.common.samples import Array
from cellgraph.msgs.topics import COMMAND, FAULT, MEASUREMENT, STATE
from cellgraph.nodes.viewers.pack_view import TopicCache
from cellgraph.runtime.node import Node, Params
from cellgraph.runtime.watchdog import Watchdog

PERIOD_S = 0.8  # the first tick after this, so once a second
GUARD_SILENT = "guard_silent"
NO_ALARM = {"balancing_ineffective"}  # faults that stop neither direction


class OutputParams(Params):
    command_timeout_s: float | None = Field(None, gt=0)  # default: 3 s or 3 sample periods
    zero_a: float = Field(0.0, ge=0, le=1)  # for a receiver that takes 0 A as "no limit"


@dataclass(frozen=True)
class Limits:
    """The default forbids everything."""

    charge_v: float
    charge_a: float = 0.0
    discharge_a: float = 0.0
    charge_allowed: bool = False
    discharge_allowed: bool = False


@dataclass(frozen=True)
class Status:
    """What an inverter is told of the pack. NaN is what has never been known."""

    limits: Limits
    faults: frozenset[str]
    voltage_v: float
    current_a: float
    soc: float
    soh: float  # the lowest cell's
    capacity_ah: float
    min_temperature_c: float
    max_temperature_c: float
    cell_voltage_v: Array  # empty unless every cell is measured


class Output(Node):
    """Subclass this and write `send` and `disconnect`."""

    subscribes = (MEASUREMENT, COMMAND)
    optional_inputs = (STATE, FAULT)
    throttled = (MEASUREMENT, COMMAND, STATE)
    arrays = True
    lossless = False
    essential = True  # an inverter must not be left without limits while the launch looks well
    clock: ClassVar[Any] = staticmethod(time.monotonic)

    def open(self) -> None:
        """Prepare to send. A receiver that is away is no error."""

    def send(self, status: Status) -> str:
        """Returns why it could not, if it could not."""
        raise NotImplementedError

    def disconnect(self) -> None:
        raise NotImplementedError

    @property
    def cells_in_series(self) -> int:
        return self.pack.cells * self.pack.series

    def start(self, snapshot: Any) -> None:
        self._watchdog = Watchdog(self.params.command_timeout_s, self.clock())
        self._latest = TopicCache(self.clock, launched=True, series=self.pack.series)
        self._known: dict[str, float] = {}
        # Never 0 V: Victron takes a limit below the pack's voltage as an order to discharge.
        self._limits = Limits(self.cells_in_series * float(self.pack.cell.ocv_v(0.5)))
        self._stopped = True
        self.open()
        self._update()

    def on_message(self, topic: str, message: Any) -> None:
        self._latest.add(topic, message)
        if topic != COMMAND:
            return
        self._watchdog.feed(self.clock())
        before, now = self._limits, _limits_of(message, self._limits.charge_v)
        self._limits, self._stopped = now, False
        if (before.charge_a and not now.charge_a) or (before.discharge_a and not now.discharge_a):
            self._update()

    def on_tick(self) -> None:
        if self.clock() >= self._due_at:
            self._update()

    def close(self) -> None:
        self.send(self.status(stop=True))
        self.disconnect()

    def status(self, stop: bool) -> Status:
        view = self._latest.view()
        names = "voltage_v", "soc", "min_temperature_c", "max_temperature_c"
        values = {name: view.pack[name] for name in names}
        values["capacity_ah"] = view.pack["usable_capacity_ah"]
        values["soh"] = view.cells["soh"].min() if view.count else math.nan
        # The protocols cannot say "unknown", and an inverter acts on a SOC or a voltage of 0.
        self._known |= {name: float(v) for name, v in values.items() if math.isfinite(v)}
        if stop and not self._stopped:  # some chargers heed only the voltage: hold the pack's
            held_v = min(self._limits.charge_v, self._known.get("voltage_v", math.inf))
            self._limits, self._stopped = Limits(held_v), True
        limits, zero_a = self._limits, self.params.zero_a
        charge_a, discharge_a = max(limits.charge_a, zero_a), max(limits.discharge_a, zero_a)
        faults = {fault["code"] for fault in view.faults if fault["severity"] == "fault"}
        measured = self.pack.series == 1 and np.isfinite(view.cells["voltage_v"]).all()
        return Status(
            replace(limits, charge_a=charge_a, discharge_a=discharge_a),
            frozenset(faults - NO_ALARM),
            current_a=float(np.nan_to_num(view.pack["current_a"])),
            cell_voltage_v=view.cells["voltage_v"] if measured else np.empty(0),
            **{name: self._known.get(name, math.nan) for name in values},
        )

    def _update(self) -> None:
        self._due_at = self.clock() + PERIOD_S
        silent = self._watchdog.expired(self.clock())
        status, silence = self.status(stop=silent), ""
        if silent:
            status = replace(status, faults=status.faults | {GUARD_SILENT})
            silence = f"no command for {self._watchdog.timeout_s:.3g} s: commanding zero current"
        self.trouble = "; ".join(filter(None, (self.send(status), silence)))


def _limits_of(command: Any, last_v: float) -> Limits:
    def current_a(way: str) -> float:
        limit_a = command[f"{way}_limit_a"]
        return float(limit_a) if command[f"{way}_allowed"] and 0 < limit_a < math.inf else 0.0

    charge_v = command.get("charge_limit_v") or math.nan
    known = 0 < charge_v < math.inf  # a user's own guard may give none
    return Limits(
        float(charge_v) if known else last_v,
        current_a("charge") if known else 0.0,
        current_a("discharge"),
        bool(command["charge_allowed"]) and known,
        bool(command["discharge_allowed"]),
    )


def rounded_down(value: float, decimals: int) -> float:
    """A limit must not grow on its way out."""
    return float(math.floor(value * 10**decimals + 1e-6) / 10**decimals)
