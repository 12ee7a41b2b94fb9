"""Measurements and estimates in; faults, commands and the pack's state out."""

import copy
import time
from typing import Any

import numpy as np
from pydantic import Field

from cellgraph.bms.guard import Checked, Guard, GuardOptions
from cellgraph.bms.power_limits import SOC as SOC_ROW
from cellgraph.bms.protection import BOTH
from cellgraph.common.samples import Alert
from cellgraph.msgs.samples import check_cells, fault_message
from cellgraph.msgs.topics import COMMAND, FAULT, MEASUREMENT, SOC, STATE
from cellgraph.runtime.node import Node, Pack
from cellgraph.runtime.synchronizer import CellSynchronizer
from cellgraph.runtime.watchdog import Watchdog

MOST_LAG = 4096  # samples: far more than pacing allows, so such an estimate is not coming


class GuardNode(Node):
    """In simulation and replay each sample waits for its estimates. On hardware nothing waits."""

    class Params(GuardOptions):
        silence_s: float | None = Field(default=None, gt=0)  # default: 3 s or 3 sample periods
        clear_latched: bool = False

    subscribes = (MEASUREMENT,)
    optional_inputs = (SOC,)
    publishes = (COMMAND, STATE, FAULT)
    arrays = True
    clock = staticmethod(time.monotonic)

    @classmethod
    def prepare(cls, params: Any, pack: Pack) -> None:
        Guard(pack.cell, 1, params)

    def start(self, snapshot: Any) -> None:
        self._guard = Guard(self.pack.cell, self.pack.cells, self.params)
        self._watchdog = Watchdog(self.params.silence_s, self.clock())
        self._heard_at = np.full(self.pack.cells, -np.inf)  # when its estimate's sample arrived
        self._arrived_at: dict[int, float] = {}  # by seq
        self._synchronizer = CellSynchronizer(self.pack.cells, keeps_latest=self.context.live)
        self._samples: dict[int, tuple[float, Checked]] = {}  # by seq, until they are answered
        self._blocks: dict[int, Any] = {}  # estimates that came before their measurement
        self._last: tuple[int, float, Checked] | None = None
        self._awaited: int | None = None
        self._raised: set[str] = set()
        self._unannounced: list[Alert] = []
        if snapshot:
            protection, self._guard.balancer.bleeding, own = copy.deepcopy(snapshot)
            self._guard.protection.restore(protection)
            vars(self).update(own)
            if self.context.live:  # what happened since the snapshot will not be played again
                self._unannounced = self._guard.protection.active()

    def on_message(self, topic: str, message: Any) -> None:
        if topic == MEASUREMENT:
            self._on_measurement(message)
            return
        whole = self._synchronizer.add(message)
        if self.context.live:
            first, seq = message["first_cell"] - 1, message["seq"]
            ahead = not self._last or seq > self._last[0]
            at = self._watchdog.flowing_s if ahead else self._arrived_at.get(seq, -np.inf)
            self._heard_at[first : first + message["values"].shape[1]] = at
            if whole and self._last and "sensor_silent" not in self._raised:
                self._answer(whole["seq"], whole["time_s"], self._last[2], whole, command=False)
        elif whole:
            self._blocks[whole["seq"]] = whole
            self._answer_waiting()

    def _on_measurement(self, message: Any) -> None:
        check_cells(message, self.pack.cells)
        seq, time_s, live = message["seq"], message["time_s"], self.context.live
        dt_s = time_s - self._last[1] if self._last else 0.0
        if live:
            waited_s = self._watchdog.feed(self.clock())
            dt_s = dt_s if dt_s > 0 else waited_s  # a stuck clock must not hold up a trip
        readings = message["current_a"], message["voltage_v"], message["temperature_c"]
        sample, alerts = self._guard.check(dt_s if dt_s > 0 else 0.0, *readings)
        self._last = seq, time_s, sample
        for alert in self._unannounced + alerts:
            self.publish(FAULT, fault_message(alert, seq, time_s))
        self._unannounced = []
        if SOC not in self.context.connected:
            self._answer(seq, time_s, sample, None)
        elif live:
            self._answer_live(seq, time_s, sample)
        else:
            self._samples[seq] = time_s, sample
            self._answer_waiting()
        if live:
            self._flag(Alert("sensor_silent", 0, "fault", False, "measurements have resumed"))

    def _answer_waiting(self) -> None:
        """Both streams come in order, so a sample that the other has passed will get no partner."""
        while self._samples and self._blocks:
            seq, estimated = next(iter(self._samples)), next(iter(self._blocks))
            block = self._blocks.pop(estimated) if estimated <= seq else None
            if estimated >= seq:
                self._answer(seq, *self._samples.pop(seq), block)
        if len(self._samples) > MOST_LAG:
            seq = next(iter(self._samples))
            self._answer(seq, *self._samples.pop(seq), None)

    def _answer_live(self, seq: int, time_s: float, sample: Checked) -> None:
        now, timeout_s = self._watchdog.flowing_s, self._watchdog.timeout_s
        stale = self._heard_at < now - timeout_s
        some = bool(stale[stale.argmax()])
        self._answer(seq, time_s, sample, self._synchronizer.latest, stale=stale if some else None)
        self._arrived_at[seq] = now
        if len(self._arrived_at) > MOST_LAG:
            del self._arrived_at[next(iter(self._arrived_at))]
        overdue = some and now > timeout_s
        detail = "balancing stops and the limits fall back" if overdue else "estimates are back"
        self._flag(Alert("estimates_stale", 0, "warning", overdue, detail))

    def _answer(
        self,
        seq: int,
        time_s: float,
        sample: Checked,
        block: Any,
        *,
        command: bool = True,
        stale: Any = None,
    ) -> None:
        guard, stamp = self._guard, {"seq": seq, "time_s": time_s}
        reported = (
            guard.select(block["fields"], block["values"]) if block else guard.select((), None)
        )
        trusted = estimates = guard.complete(reported)
        if stale is not None:
            trusted = estimates.copy()
            trusted[SOC_ROW, stale] = np.nan
        limits = guard.limits(sample, trusted)
        if command:
            self.publish(COMMAND, stamp | guard.command(sample, trusted, limits))
        # On hardware the state follows from the estimates, unless they have stopped coming.
        instead = stale is not None and self._synchronizer.latest_seq.min() >= 0
        if block and (instead or not (self.context.live and command)):
            self.publish(STATE, stamp | guard.pack_state(reported, estimates, limits))

    def on_tick(self) -> None:
        if not self.context.live:
            oldest = next(iter(self._samples), None)
            if oldest is None or oldest != self._awaited:
                self._awaited, self.trouble = oldest, ""
                self._watchdog.feed(self.clock())
            elif self._watchdog.expired(self.clock()):
                self.trouble = f"waiting for every cell's SOC of sample {oldest}"
        elif self._last and self._watchdog.expired(self.clock()):
            seq, time_s, sample = self._last
            everything = np.ones(self.pack.cells, dtype=bool)
            stopped = sample._replace(stopped=BOTH)
            self._answer(seq, time_s, stopped, self._synchronizer.latest, stale=everything)
            detail = f"no measurement for {self._watchdog.timeout_s:.3g} s"
            self._flag(Alert("sensor_silent", 0, "fault", True, detail))

    def _flag(self, alert: Alert) -> None:
        if self._last and alert.active != (alert.code in self._raised):
            self._raised ^= {alert.code}
            self.trouble = ", ".join(sorted(self._raised)).replace("_", " ")
            self.publish(FAULT, fault_message(alert, *self._last[:2]))

    def snapshot(self) -> Any:
        names = "_synchronizer", "_samples", "_blocks", "_last", "_raised", "_unannounced"
        own = {name: copy.copy(getattr(self, name)) for name in names}
        own["_synchronizer"] = copy.deepcopy(self._synchronizer)
        return self._guard.protection.state(), self._guard.balancer.bleeding.copy(), own

    def checkpoint(self) -> dict[str, Any]:
        return {"faults": [[alert.code, alert.cell] for alert in self._guard.protection.active()]}

    def resume(self, checkpoint: dict[str, Any], off_s: float) -> None:
        self._guard.protection.latch([] if self.params.clear_latched else checkpoint["faults"])
        self._unannounced = self._guard.protection.active()
