"""The slow node: every cell's evidence in; capacity, resistance and warnings out."""

from typing import Any

from cellgraph.estimation.capacity.estimator import CapacityEstimator
from cellgraph.estimation.options import Options
from cellgraph.msgs.samples import block_message, fault_message
from cellgraph.msgs.topics import CAPACITY, EVIDENCE, FAULT
from cellgraph.runtime.node import Context, Node
from cellgraph.runtime.synchronizer import CellSynchronizer


class CapacityNode(Node):
    Params = Options
    subscribes = (EVIDENCE,)
    publishes = (CAPACITY, FAULT)
    arrays = True
    identity = ("model", "estimator", "capacity_estimator")

    def __init__(self, params: Options, context: Context) -> None:
        super().__init__(params, context)
        self._estimator = CapacityEstimator(self.pack.cell, self.pack.cells, params)
        self._synchronizer = CellSynchronizer(self.pack.cells)

    def on_message(self, topic: str, message: Any) -> None:
        if whole := self._synchronizer.add(message):
            self._update(whole)
        if self.context.live:  # one dead SOC process must not hold up the other cells
            for partial in self._synchronizer.abandon(keep=0 if whole else 1):
                if not whole:
                    self._update(partial)

    def _update(self, evidence: Any) -> None:
        seq, time_s = evidence["seq"], evidence["time_s"]
        values = self._estimator.update(time_s, evidence["values"].copy())
        self.publish(CAPACITY, block_message(seq, time_s, 1, self._estimator.fields, values))
        for alert in self._estimator.alerts():
            self.publish(FAULT, fault_message(alert, seq, time_s))

    def start(self, snapshot: Any) -> None:
        if snapshot:
            state, self._synchronizer = snapshot
            self._estimator.restore(state)

    def snapshot(self) -> Any:
        return self._estimator.state(), self._synchronizer

    def checkpoint(self) -> dict[str, Any]:
        return self._estimator.state()

    def resume(self, checkpoint: dict[str, Any], off_s: float) -> None:
        self._estimator.restore(checkpoint, off_s)
