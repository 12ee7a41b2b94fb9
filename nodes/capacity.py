"""The slow node: every cell's summary and the pack's model in; capacities and warnings out."""

import logging
from collections import deque
from typing import Any

from cellgraph.estimation.capacity.estimator import CapacityEstimator
from cellgraph.estimation.options import IDENTITY, Options
from cellgraph.estimation.pack_model import PackModel
from cellgraph.estimation.pack_setup import PackSetup
from cellgraph.msgs.samples import block_message, fault_message
from cellgraph.msgs.topics import CAPACITY, EVIDENCE, FAULT, MODEL, OPERATOR
from cellgraph.runtime.node import Context, Node
from cellgraph.runtime.synchronizer import CellSynchronizer

REPEAT_EVERY = 64  # blocks, for a real-time SOC node that has missed the model


class CapacityNode(Node):
    """It passes each new model on with its capacities, so that both take effect together."""

    Params = Options
    subscribes = (EVIDENCE,)
    optional_inputs = (MODEL, OPERATOR)
    publishes = (CAPACITY, FAULT)
    arrays = survives_cell_change = True
    identity = IDENTITY

    def __init__(self, params: Options, context: Context) -> None:
        super().__init__(params, context)
        self._estimator = CapacityEstimator(self.pack.cell, self.pack.cells, params)
        self._synchronizer = CellSynchronizer(self.pack.cells)
        self._waits = MODEL in context.connected and not context.live
        self._summaries: deque[Any] = deque()
        self._models: deque[Any] = deque(maxlen=None if self._waits else 1)
        self._setup = PackSetup(self.pack.cell, params, self.pack.parallel, self.pack.series)
        self._blocks, self._resumed = 0, False  # the model is a checkpoint's

    def on_message(self, topic: str, message: Any) -> None:
        if topic == OPERATOR:
            self._estimator.obey(message["action"], message["cell"])
        elif topic == MODEL:
            if self._waits or "learnt" in message:
                self._models.append(message)
        else:
            self._collect(message)
        while self._summaries and (self._models or not self._waits):
            self._update(self._summaries.popleft(), self._models.popleft() if self._models else {})

    def _collect(self, block: Any) -> None:
        if whole := self._synchronizer.add(block):
            self._summaries.append(whole)
        if self.context.live:  # one dead SOC process must not hold up the other cells
            partial = self._synchronizer.abandon(keep=0 if whole else 1)
            self._summaries += [] if whole else partial

    def _update(self, summary: Any, model: Any) -> None:
        estimator, seq, time_s = self._estimator, summary["seq"], summary["time_s"]
        if new := "learnt" in model and estimator.learns:
            estimator.adopt(PackModel.from_text(model["learnt"]))
            self._resumed = False
        values = estimator.update(time_s, summary["values"].copy())
        answer = block_message(seq, time_s, 1, estimator.fields, values)
        repeat = self._blocks % REPEAT_EVERY == 0 if self.context.live else self._blocks == 0
        if (learnt := estimator.learnt) and (new or repeat):
            answer["learnt"] = (learnt.undated() if self._resumed else learnt).to_text()
        self._blocks += 1
        self.publish(CAPACITY, answer)
        self._warn(seq, time_s)

    def _warn(self, seq: int, time_s: float) -> None:
        for alert in self._estimator.alerts():
            self.publish(FAULT, fault_message(alert, seq, time_s))

    def start(self, snapshot: Any) -> None:
        if snapshot:
            state, self._synchronizer, self._summaries, self._models, own = snapshot
            self._blocks, self._resumed = own
            self._estimator.restore(state)

    def snapshot(self) -> Any:
        own = self._blocks, self._resumed
        return self._estimator.state(), self._synchronizer, self._summaries, self._models, own

    def checkpoint(self) -> dict[str, Any]:
        return self._estimator.state() | {"setup": self._setup.to_saved()}

    def resume(self, checkpoint: dict[str, Any], off_s: float) -> None:
        self._estimator.restore(checkpoint, off_s)
        self._resumed = True
        self._warn(0, 0.0)
        if checkpoint.get("reports", 1) and (unused := self._setup.unused_guesses()):
            logging.warning("%s", unused)
