"""The fast node: measurements in, SOC out, for one cell or a group of them."""

from collections import deque
from typing import Any

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.common.samples import Array, Samples
from cellgraph.estimation.capacity.estimator import CapacityEstimator
from cellgraph.estimation.dual import PackEstimator
from cellgraph.estimation.options import Options
from cellgraph.estimation.soc.estimator import BLOCK, SocEstimator
from cellgraph.msgs.samples import block_message, check_cells, to_samples
from cellgraph.msgs.topics import CAPACITY, EVIDENCE, MEASUREMENT, SOC
from cellgraph.runtime.node import Context, Node, Pack

FEEDBACK_BLOCKS = 2  # the answer to block b's evidence takes effect as block b + 2 begins


class SocNode(Node):
    Params = Options
    subscribes = (MEASUREMENT,)
    optional_inputs = (CAPACITY,)
    publishes = (SOC, EVIDENCE)
    arrays = True
    identity = ("model", "estimator", "capacity_estimator")

    def __init__(self, params: Options, context: Context) -> None:
        super().__init__(params, context)
        cells = context.cells
        self._estimator = SocEstimator(self.pack.cell, len(cells), params, cells.start)
        self._feedback_fields = list(CapacityEstimator(self.pack.cell, 1, params).fields)
        self._waits = CAPACITY in context.connected and not context.live
        self._queue: deque[Any] = deque()
        self._feedback: dict[int, Array | None] = {}  # by block; None while it is awaited
        self._block = 0

    def on_message(self, topic: str, message: Any) -> None:
        if topic == MEASUREMENT:
            check_cells(message, self.pack.cells)
            self._queue.append(message)
        else:
            self._note_feedback(message)
        while self._queue:
            if self.has_deferred_work:
                self.do_deferred_work()
            if not self._may_take(self._queue[0]["seq"] // BLOCK):
                break
            self._step(self._queue.popleft())
        self.backlog = len(self._queue)

    def _step(self, measurement: Any) -> None:
        estimator = self._estimator
        samples = to_samples(measurement, self.context.cells, self.pack.cells)
        self._send(SOC, measurement, estimator.fields, estimator.run(samples)[0])
        if measurement["seq"] % BLOCK == BLOCK - 1:
            self._last, self.has_deferred_work = measurement, True

    def do_deferred_work(self) -> None:
        """Report on the block that has ended, and get ready for the next."""
        self.has_deferred_work, estimator = False, self._estimator
        self._feedback.setdefault(self._block, None)
        self._send(EVIDENCE, self._last, estimator.evidence_fields, estimator.evidence())
        if self._waits:
            self._may_take(self._block + 1)

    def _may_take(self, block: int) -> bool:
        """Enter `block`, applying the feedback that is due. Only a live node goes on without."""
        if block == self._block:
            return True
        # A restarted node works through samples again, and may get their answers first.
        newest = np.inf if self._waits and block > self._block else block
        due = [b for b in self._feedback if not block - FEEDBACK_BLOCKS < b <= newest]
        if self._waits and any(self._feedback[b] is None for b in due):
            return False
        for answered in due:
            if (feedback := self._feedback.pop(answered)) is not None:
                self._estimator.apply(feedback)
        self._block = block
        return True

    def _note_feedback(self, message: Any) -> None:
        cells, block = self.context.cells, message["seq"] // BLOCK
        start = cells.start - message["first_cell"]
        if not 0 <= start <= message["values"].shape[1] - len(cells):
            return
        if message["fields"] != self._feedback_fields:
            self._waits = False
            raise InputError("is from a capacity node with other options than this node's")
        self._feedback[block] = message["values"][:, start : start + len(cells)].copy()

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
            state, self._queue, self._feedback, self._block = snapshot
            self._estimator.restore(state)
            self.backlog = len(self._queue)

    def snapshot(self) -> Any:
        return self._estimator.state(), self._queue, self._feedback, self._block

    def checkpoint(self) -> dict[str, Any]:
        return self._estimator.state()

    def resume(self, checkpoint: dict[str, Any], off_s: float) -> None:
        self._estimator.restore(checkpoint, off_s)
