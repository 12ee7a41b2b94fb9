"""The slowest node: measurements in; now and then a better model of the pack, and warnings, out."""

import math
from typing import Any

from cellgraph.common.dates import date_of
from cellgraph.common.memory import release_freed_memory
from cellgraph.common.samples import Samples
from cellgraph.estimation.learning.learner import Learner
from cellgraph.estimation.options import Options
from cellgraph.estimation.soc.estimator import BLOCK
from cellgraph.msgs.samples import fault_message, to_samples
from cellgraph.msgs.topics import FAULT, FINDINGS, MEASUREMENT, MODEL, OPERATOR
from cellgraph.runtime.node import Context, Node
from cellgraph.runtime.time_off import Downtime

FINDINGS_EVERY = 8 * BLOCK  # samples, for a viewer that has come late


class ModelNode(Node):
    """It answers every block, mostly with no model, so that a lockstep graph knows to go on."""

    Params = Options
    subscribes = (MEASUREMENT,)
    optional_inputs = (OPERATOR,)
    publishes = (MODEL, FAULT, FINDINGS)
    arrays = survives_cell_change = True
    snapshot_period_s = 60.0
    niceness = 10  # no command waits for it
    timeout_s = 600.0  # a fit of thousands of cells on a small computer

    def __init__(self, params: Options, context: Context) -> None:
        super().__init__(params, context)
        self._learner = Learner.chosen(self.pack.cell, self.pack.cells, params)
        self._block: list[Samples] = []
        self._unix_s = math.nan
        self._downtime = Downtime(context.live)

    def on_message(self, topic: str, message: Any) -> None:
        learner, cells = self._learner, self.pack.cells
        if topic == OPERATOR:
            if learner:
                self._add(learner)
                learner.obey(
                    message["action"], message["cell"], message.get("capacity_ah", math.nan)
                )
            return
        seq, time_s = message["seq"], message["time_s"]
        if learner:
            self._block.append(to_samples(message, cells))
            self._unix_s = date_of(message)
            if (off_s := self._downtime.before(message)) is not None:
                learner.restore(learner.state(), off_s)
                self._warn(learner, seq, time_s)
        if seq % BLOCK == BLOCK - 1:
            self._end_block({"seq": seq, "time_s": time_s})

    def _end_block(self, stamp: dict[str, Any]) -> None:
        if not (learner := self._learner):
            self.publish(MODEL, stamp)
            return
        learnt = self._add(learner).fit_if_due()
        text = learnt and learner.pack_screen.redated(learnt, -1).to_text()
        self.publish(MODEL, stamp | ({"learnt": text} if text else {}))
        self._warn(learner, **stamp)
        if learnt or stamp["seq"] % FINDINGS_EVERY < BLOCK:
            self.publish(FINDINGS, stamp | {"findings": learner.findings().to_text()})
        if learnt:
            release_freed_memory()

    def _warn(self, learner: Learner, seq: int, time_s: float) -> None:
        for alert in learner.alerts():
            self.publish(FAULT, fault_message(alert, seq, time_s))

    def _add(self, learner: Learner) -> Learner:
        if self._block:
            learner.add(Samples.joined(self._block), self._unix_s)
            self._block = []
        return learner

    def start(self, snapshot: Any) -> None:
        if snapshot and self._learner:
            state, self._downtime = snapshot
            self._learner.restore(state)

    def snapshot(self) -> Any:
        return (self._add(self._learner).state(), self._downtime) if self._learner else None

    def checkpoint(self) -> dict[str, Any] | None:
        return self._add(self._learner).state() | self._downtime.state() if self._learner else None

    def resume(self, checkpoint: dict[str, Any], off_s: float) -> None:
        if self._learner:
            self._learner.restore(checkpoint)
            self._downtime.resume(checkpoint, off_s)
            if self.cell_changed:
                self._learner.refit()
