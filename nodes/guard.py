"""Measurements and estimates in; faults, commands and the pack's state out."""

import math
import pickle
import time
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from pydantic import Field

from cellgraph.bms.guard import Guard
from cellgraph.bms.options import GuardOptions
from cellgraph.bms.readings import SourceReport, Values
from cellgraph.common.errors import InputError
from cellgraph.common.samples import Alert
from cellgraph.msgs.samples import check_cells, fault_message
from cellgraph.msgs.topics import COMMAND, FAULT, MEASUREMENT, OPERATOR, SOC, STATE
from cellgraph.nodes.guard_timing import Answer, LiveTiming, LockstepTiming
from cellgraph.runtime.node import Node, Pack

_NONE = np.empty(0)


class GuardNode(Node):
    class Params(GuardOptions):
        silence_s: float | None = Field(default=None, gt=0)  # default: 3 s or 3 sample periods
        clear_latched: bool = False

    subscribes = (MEASUREMENT,)
    optional_inputs = (SOC, OPERATOR)
    publishes = (COMMAND, STATE, FAULT)
    arrays = True
    survives_cell_change = True  # a latch belongs to the pack
    clock = staticmethod(time.monotonic)

    _timing: LiveTiming | LockstepTiming
    _stamp: tuple[int, float] | None = None  # of the last measurement
    _unannounced: Sequence[Alert] = ()  # faults from before this process

    def on_message(self, topic: str, message: Any) -> None:
        if topic == MEASUREMENT:
            self._on_measurement(message)
        elif topic == SOC:
            self._send(self._timing.on_estimates(message))
        elif message["action"] == "clear_faults":
            self._send([*self._unannounced, *self._guard.clear_faults()])
            self._unannounced = ()
        elif message["action"] == "cell_replaced":
            self._guard.forget_imbalance()

    def on_tick(self) -> None:
        self._send(self._timing.on_tick(self.clock()))

    def _on_measurement(self, message: Any) -> None:
        check_cells(message, self.pack.cells)
        dt_s = message["time_s"] - self._stamp[1] if self._stamp else 0.0
        self._stamp = message["seq"], message["time_s"]
        sample, alerts = self._guard.check(
            self._timing.interval_s(dt_s, self.clock()),
            *(message["current_a"], message["voltage_v"], message["temperature_c"]),
            *(message.get("bleed_a", _NONE), message.get("pack_voltage_v", math.nan)),
            _source_report(message),
            message.get("charge_ah", math.nan),
        )
        self._send([*self._unannounced, *alerts, *self._timing.on_sample(*self._stamp, sample)])
        self._unannounced = ()

    def _send(self, due: Iterable[Answer | Alert]) -> None:
        for item in due:
            if isinstance(item, Alert):
                self.publish(FAULT, fault_message(item, *(self._stamp or (0, 0.0))))
                continue
            stamp = {"seq": item.seq, "time_s": item.time_s}
            if item.sample:
                sample = self._guard.unheard(item.sample) if item.silent else item.sample
                command = self._guard.command(sample, item.estimates, item.stale)
                self.publish(COMMAND, stamp | command)
            if item.state and item.estimates:
                self.publish(STATE, stamp | self._guard.pack_state(item.estimates))
        self.trouble = self._timing.trouble

    @classmethod
    def prepare(cls, params: Any, pack: Pack) -> None:
        Guard(pack.cell, 1, params).load_code()

    def start(self, snapshot: Any) -> None:
        pack, live, now = self.pack, self.context.live, self.clock()
        self._guard = Guard(pack.cell, pack.cells, self.params, pack.parallel, pack.series)
        self._guard.may_be_in_a_bank = bool(self.context.namespace)
        timing = LiveTiming if live else LockstepTiming
        self._timing = timing(pack.cells, SOC in self.context.connected, self.params.silence_s, now)
        if snapshot:
            self._guard, self._timing, self._stamp, self._unannounced = pickle.loads(snapshot)
            self._timing.restart(now)
            if live:  # what happened since the snapshot will not be played again
                self._guard.note_outage()
                self._unannounced = self._guard.active()

    def snapshot(self) -> bytes:
        return pickle.dumps((self._guard, self._timing, self._stamp, self._unannounced))

    def checkpoint(self) -> dict[str, Any]:
        return self._guard.checkpoint()

    def resume(self, checkpoint: dict[str, Any], off_s: float) -> None:
        self._guard.resume(checkpoint, keep_faults=not self.params.clear_latched)
        self._unannounced = self._guard.active()


def _source_report(message: Any) -> SourceReport:
    def limit_a(way: str) -> float:
        amps = message.get(f"bms_{way}_limit_a")
        return math.inf if amps is None or math.isnan(amps) else float(amps)

    def each(name: str, values: str) -> Any:
        times_s = message.get(f"{name}_time_s", np.full(len(message[values]), now_s))
        if len(times_s) != len(message[values]):
            raise InputError(f"{name}_time_s must have a time for each value of {values}")
        return times_s

    now_s, read_s = message["time_s"], None
    if "voltage_time_s" in message:
        read_s = Values(
            message.get("current_time_s", now_s),
            message.get("pack_voltage_time_s", now_s),
            each("voltage", "voltage_v"),
            each("temperature", "temperature_c"),
        )
    lost = bool(message.get("lost"))
    return SourceReport(lost, limit_a("charge"), limit_a("discharge"), now_s, read_s)
