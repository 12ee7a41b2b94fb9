"""The fast node: measurements in, SOC out, for one cell or a group of them."""

from typing import Any

import numpy as np

from cellgraph.common.samples import CELL_REPLACED, Array, Samples
from cellgraph.estimation.capacity.choice import learns
from cellgraph.estimation.options import IDENTITY, Options
from cellgraph.estimation.pack import PackEstimator
from cellgraph.estimation.readings.pack_screen import PackScreen
from cellgraph.estimation.soc.estimator import BLOCK, SocEstimator
from cellgraph.msgs.samples import block_message, check_cells, to_samples
from cellgraph.msgs.topics import CAPACITY, EVIDENCE, MEASUREMENT, OPERATOR, SOC
from cellgraph.nodes.soc_timing import SocTiming
from cellgraph.runtime.node import Context, Node, Pack
from cellgraph.runtime.time_off import Downtime


class SocNode(Node):
    Params = Options
    subscribes = (MEASUREMENT,)
    optional_inputs = (CAPACITY, OPERATOR)
    publishes = (SOC, EVIDENCE)
    arrays = survives_cell_change = True
    identity = IDENTITY

    def __init__(self, params: Options, context: Context) -> None:
        super().__init__(params, context)
        self._estimator = SocEstimator(self.pack.cell, len(context.cells), params, context.cells[0])
        self._timing = SocTiming(context.cells, CAPACITY in context.connected and not context.live)
        self._downtime = Downtime(context.live)
        cell = self.pack.cell.sized_for(params.capacity_ah)
        self._screen = PackScreen(cell, self.pack.cells) if learns(cell, params) else None

    def on_message(self, topic: str, message: Any) -> None:
        if topic == MEASUREMENT:
            check_cells(message, self.pack.cells)
            self._timing.waiting.append(message)
        elif topic == CAPACITY:
            self._timing.add_feedback(message, self._estimator, self._screen)
        else:
            self._estimator.obey(message["action"], message["cell"])
            if self._screen and message["action"] == CELL_REPLACED:
                self._screen.forget(message["cell"] - 1)
        while self._timing.waiting:
            self.do_deferred_work()
            if not (measurement := self._timing.take(self._estimator)):
                break
            self._estimate(measurement)
        self.backlog = len(self._timing.waiting)

    def _estimate(self, measurement: Any) -> None:
        samples = to_samples(measurement, self.pack.cells)
        samples = (self._screen(samples) if self._screen else samples).of_cells(self.context.cells)
        if (off_s := self._downtime.before(measurement)) is not None:
            self._estimator.restore(self._estimator.state(), off_s)
        self._send(SOC, measurement, self._estimator.fields, self._estimator.run(samples)[0])
        self._last, self.has_deferred_work = measurement, measurement["seq"] % BLOCK == BLOCK - 1

    def do_deferred_work(self) -> None:
        """Sum up a block that has ended, for the capacity node."""
        if self.has_deferred_work:
            self.has_deferred_work, estimator = False, self._estimator
            self._send(EVIDENCE, self._last, estimator.evidence_fields, estimator.evidence())
            self._timing.end_block(estimator)

    def _send(self, topic: str, measurement: Any, fields: tuple[str, ...], values: Array) -> None:
        seq, time_s, first = measurement["seq"], measurement["time_s"], self.context.cells.start
        self.publish(topic, block_message(seq, time_s, first, fields, values))

    @classmethod
    def prepare(cls, params: Options, pack: Pack) -> None:
        params.check_cells(pack.cells)
        idle = np.zeros((4, 2 * BLOCK))
        samples = Samples(*idle, *np.zeros((3, 2 * BLOCK, 1)))
        PackEstimator(pack.cell, 1, params).run(samples)  # loads the compiled code, for all forks

    def start(self, snapshot: Any) -> None:
        if snapshot:
            state, self._timing, self._downtime, screen = snapshot
            if self._screen:
                self._screen.restore(screen)
            self._estimator.restore(state)
            self.backlog = len(self._timing.waiting)

    def snapshot(self) -> Any:
        screen = self._screen and self._screen.state()
        return self._estimator.state(), self._timing, self._downtime, screen

    def checkpoint(self) -> dict[str, Any]:
        return self._estimator.state() | self._downtime.state()

    def regrouped(self, saved: dict[str, Any], held: range, wanted: list[int]) -> dict[str, Any]:
        return self._estimator.regrouped(saved, held, wanted)

    def resume(self, checkpoint: dict[str, Any], off_s: float) -> None:
        self._estimator.restore(checkpoint)
        self._downtime.resume(checkpoint, off_s)
