"""The fast node: measurements in, SOC out, for one cell or a group of them."""

from collections import deque
from typing import Any

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.common.samples import Array, Samples
from cellgraph.estimation.dual import PackEstimator
from cellgraph.estimation.learning.learnt import from_text
from cellgraph.estimation.options import Options
from cellgraph.estimation.soc.estimator import BLOCK, SocEstimator
from cellgraph.estimation.soc.feedback import Feedback, FeedbackSchedule
from cellgraph.msgs.samples import block_message, check_cells, to_samples
from cellgraph.msgs.topics import CAPACITY, EVIDENCE, MEASUREMENT, OPERATOR, SOC
from cellgraph.runtime.node import Context, Node, Pack


class SocNode(Node):
    Params = Options
    subscribes = (MEASUREMENT,)
    optional_inputs = (CAPACITY, OPERATOR)
    publishes = (SOC, EVIDENCE)
    arrays = survives_cell_change = True
    identity = ("model", "estimator", "capacity_estimator")

    def __init__(self, params: Options, context: Context) -> None:
        super().__init__(params, context)
        self._estimator = SocEstimator(self.pack.cell, len(context.cells), params, context.cells[0])
        self._schedule = FeedbackSchedule(waits=CAPACITY in context.connected and not context.live)
        self._queue: deque[Any] = deque()

    def on_message(self, topic: str, message: Any) -> None:
        if topic == MEASUREMENT:
            check_cells(message, self.pack.cells)
            self._queue.append(message)
        elif topic == OPERATOR:
            self._estimator.obey(message["action"], message["cell"])
        else:
            self._note_feedback(message)
        while self._queue:
            if self.has_deferred_work:
                self.do_deferred_work()
            if not self._schedule.enter(self._queue[0]["seq"] // BLOCK, self._estimator):
                break
            self._step(self._queue.popleft())
        self.backlog = len(self._queue)

    def _step(self, measurement: Any) -> None:
        samples = to_samples(measurement, self.context.cells, self.pack.cells)
        self._send(SOC, measurement, self._estimator.fields, self._estimator.run(samples)[0])
        if measurement["seq"] % BLOCK == BLOCK - 1:
            self._last, self.has_deferred_work = measurement, True

    def do_deferred_work(self) -> None:
        """Sum up the block that has ended."""
        self.has_deferred_work, estimator = False, self._estimator
        self._send(EVIDENCE, self._last, estimator.evidence_fields, estimator.evidence())
        self._schedule.end_block(estimator)

    def _note_feedback(self, message: Any) -> None:
        start, count = self.context.cells[0] - message["first_cell"], len(self.context.cells)
        if tuple(message["fields"]) != self._estimator.feedback_fields:
            self._schedule.waits = False
            raise InputError("is from a capacity node with other options than this node's")
        if 0 <= start <= message["values"].shape[1] - count:
            own = message["values"][:, start : start + count].copy()
            learnt = from_text(message["learnt"]) if "learnt" in message else None
            self._schedule.note(message["seq"] // BLOCK, Feedback(own, learnt))

    def _send(self, topic: str, measurement: Any, fields: tuple[str, ...], values: Array) -> None:
        seq, time_s, first = measurement["seq"], measurement["time_s"], self.context.cells.start
        self.publish(topic, block_message(seq, time_s, first, fields, values))

    @classmethod
    def prepare(cls, params: Options, pack: Pack) -> None:
        idle = np.zeros((4, 2 * BLOCK))
        samples = Samples(*idle, *np.zeros((3, 2 * BLOCK, 1)))
        PackEstimator(pack.cell, 1, params).run(samples)  # loads the compiled code, for all forks

    def start(self, snapshot: Any) -> None:
        if snapshot:
            state, self._queue, self._schedule = snapshot
            self._estimator.restore(state)
            self.backlog = len(self._queue)

    def snapshot(self) -> Any:
        return self._estimator.state(), self._queue, self._schedule

    def checkpoint(self) -> dict[str, Any]:
        return self._estimator.state()

    def resume(self, checkpoint: dict[str, Any], off_s: float) -> None:
        self._estimator.restore(checkpoint, off_s)
