"""The packs' measurements, commands and states in; the bank's state, limits and findings out."""

import math
import pickle
import time
from collections.abc import Iterable
from contextlib import ExitStack
from typing import Any

from cellgraph.bms.bank.battery import Battery
from cellgraph.common.errors import InputError
from cellgraph.msgs import topics
from cellgraph.msgs.samples import fault_message
from cellgraph.msgs.topics import COMMAND, FAULT, MEASUREMENT, STATE
from cellgraph.nodes.bank_timing import Delivery, LiveSteps, LockstepSteps
from cellgraph.nodes.sensors.current_source import CurrentFrom, link_current
from cellgraph.nodes.sensors.drivers.base import steady_clock
from cellgraph.runtime.bank import Bank
from cellgraph.runtime.node import Node, Pack, Params

REPEAT_S = 10.0  # an unchanged calibration is sent again, for a sensor that has restarted


class BankNode(Node):
    class Params(Params):
        shunt: CurrentFrom | None = None  # in the cable that all packs' current passes

    bank_inputs = tuple(map(topics.of_each_pack, (MEASUREMENT, COMMAND, STATE, FAULT)))
    publishes = (topics.BANK_COMMAND, topics.BANK_STATE, topics.CALIBRATION, FAULT)
    arrays = True
    survives_cell_change = True  # a pack may be added
    snapshot_period_s = 5.0
    clock = staticmethod(steady_clock)

    @classmethod
    def prepare(cls, params: Any, pack: Pack) -> None:
        if not isinstance(pack, Bank):
            raise InputError("the bank node needs its packs: include the launch 'bank'")
        if params.shunt:
            link_current(params.shunt, 1.0, ExitStack())

    def start(self, snapshot: Any) -> None:
        assert isinstance(self.pack, Bank)
        packs, context, shunt = self.pack.packs, self.context, self.params.shunt
        self._battery = Battery(
            {name: pack.cell for name, pack in packs.items()},
            {name: pack.series for name, pack in packs.items()},
        )
        self._timing: LiveSteps | LockstepSteps = (
            LiveSteps(packs, self.clock())
            if context.live
            else LockstepSteps(packs, context.connected)
        )
        self._seq, self._stack = 0, ExitStack()
        if snapshot:
            self._battery, self._timing, self._seq = pickle.loads(snapshot)
        self._shunt = link_current(shunt, 1.0, self._stack, clock=self.clock) if shunt else None
        self._calibrated: tuple[bytes, float] = b"", -math.inf  # what was sent last, and when

    def on_message(self, topic: str, message: Any) -> None:
        pack, kind = topics.split_pack(topic)
        if kind == FAULT:
            self._battery.members[pack].take_fault(message)
        else:
            self._work(self._timing.on_message(pack, kind, message, self.clock()))

    def on_tick(self) -> None:
        self._work(self._timing.on_tick(self.clock()))

    def _work(self, due: Iterable[Delivery]) -> None:
        for now_s, messages, unheard, steps in due:
            for pack, kind, message in messages:
                member = self._battery.members[pack]
                take = {MEASUREMENT: member.take_measurement, COMMAND: member.take_command}
                take.get(kind, member.take_state)(message, now_s)
            for pack in unheard:
                self._battery.members[pack].unheard = True
            if steps:
                self._step(now_s)

    def _step(self, now_s: float) -> None:
        members = self._battery.members.values()
        unix_s = time.time() if self.context.live else _first(members, "unix_s")
        shunt_a, problem = _first(members, "bank_current_a"), ""
        if self._shunt:
            reading = self._shunt.read()
            shunt_a, problem = reading.current_a if reading else math.nan, self._shunt.problem
        command, state, alerts = self._battery.step(now_s, unix_s, shunt_a, problem)
        stamp = {"seq": self._seq, "time_s": now_s}
        self._send_calibration(stamp)
        self.publish(topics.BANK_COMMAND, stamp | command)
        self.publish(topics.BANK_STATE, stamp | state)
        for alert in alerts:
            pack = state["packs"][alert.cell - 1] if alert.cell else ""
            self.publish(FAULT, fault_message(alert, self._seq, now_s) | {"pack": pack})
        self._seq, self.trouble = self._seq + 1, problem

    def _send_calibration(self, stamp: dict[str, Any]) -> None:
        """A simulation waits for each. A live sensor is woken only for news."""
        calibration, (sent, sent_s) = self._battery.calibration(), self._calibrated
        news = calibration["gain"].tobytes() + calibration["hidden_a"].tobytes()
        if not self.context.live or news != sent or stamp["time_s"] - sent_s >= REPEAT_S:
            self._calibrated = news, stamp["time_s"]
            self.publish(topics.CALIBRATION, stamp | calibration)

    def snapshot(self) -> bytes:
        return pickle.dumps((self._battery, self._timing, self._seq))

    def checkpoint(self) -> dict[str, Any]:
        return self._battery.checkpoint()

    def resume(self, checkpoint: dict[str, Any], off_s: float) -> None:
        self._battery.resume(checkpoint)

    def close(self) -> None:
        self._stack.close()


def _first(members: Iterable[Any], field: str) -> float:
    values = (member.reading(field) for member in members)
    return next((value for value in values if math.isfinite(value)), math.nan)
