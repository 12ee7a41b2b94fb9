"""The slowest node: measurements in; now and then a better model of the pack, and warnings, out."""

from typing import Any

from cellgraph.common.memory import release_freed_memory
from cellgraph.common.samples import Samples
from cellgraph.estimation.learning.learner import Learner
from cellgraph.estimation.options import Options
from cellgraph.estimation.soc.estimator import BLOCK
from cellgraph.msgs.samples import fault_message, to_samples
from cellgraph.msgs.topics import FAULT, MEASUREMENT, MODEL, OPERATOR
from cellgraph.runtime.node import Context, Node
from cellgraph.runtime.time_off import Downtime


class ModelNode(Node):
    """It answers every block, mostly with no model, so that a lockstep graph knows to go on."""

    Params = Options
    subscribes = (MEASUREMENT,)
    optional_inputs = (OPERATOR,)
    publishes = (MODEL, FAULT)
    arrays = survives_cell_change = True
    snapshot_period_s = 60.0
    niceness = 10  # no command waits for it
    timeout_s = 600.0  # a fit of thousands of cells on a small computer

    def __init__(self, params: Options, context: Context) -> None:
        super().__init__(params, context)
        self._learner = Learner.chosen(self.pack.cell, self.pack.cells, params)
        self._block: list[Samples] = []
        self._downtime = Downtime(context.live)

    def on_message(self, topic: str, message: Any) -> None:
        learner, cells = self._learner, self.pack.cells
        if topic == OPERATOR:
            if learner:
                self._add(learner)
                learner.obey(message["action"], message["cell"])
            return
        seq, time_s = message["seq"], message["time_s"]
        if learner:
            self._block.append(to_samples(message, range(1, cells + 1), cells))
            if (off_s := self._downtime.before(message)) is not None:
                learner.restore(learner.state(), off_s)
                self._warn(learner, seq, time_s)
        if seq % BLOCK == BLOCK - 1:
            learnt = self._add(learner).fit_if_due() if learner else None
            self.publish(
                MODEL,
                {"seq": seq, "time_s": time_s} | ({"learnt": learnt.to_text()} if learnt else {}),
            )
            if learner:
                self._warn(learner, seq, time_s)
            if learnt:
                release_freed_memory()

    def _warn(self, learner: Learner, seq: int, time_s: float) -> None:
        for alert in learner.alerts():
            self.publish(FAULT, fault_message(alert, seq, time_s))

    def _add(self, learner: Learner) -> Learner:
        if self._block:
            learner.add(Samples.joined(self._block))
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
