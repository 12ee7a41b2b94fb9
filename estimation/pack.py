"""All three time scales for a whole pack, timed as in the graph but without processes."""

import numpy as np

from cellgraph.common.samples import Alert, Array, Samples
from cellgraph.estimation.capacity.estimator import CapacityEstimator
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.learning.learner import Learner
from cellgraph.estimation.options import Options
from cellgraph.estimation.soc.estimator import BLOCK, SocEstimator
from cellgraph.estimation.soc.feedback import Feedback, FeedbackSchedule


class PackEstimator:
    def __init__(
        self, cell: Cell, cells: int, options: Options | None = None, block: int = BLOCK
    ) -> None:
        options = options or Options()
        self.soc = SocEstimator(cell, cells, options)
        self.capacity = CapacityEstimator(cell, cells, options)
        self.learner = Learner.chosen(cell, cells, options)
        self.fields = self.soc.fields
        self.latest: Array | None = None  # the capacity estimator's newest (fields, cells)
        self._schedule = FeedbackSchedule(waits=True)
        self._block = block
        self._filled = 0

    def run(self, samples: Samples, others: Array | None = None) -> Array:
        """As `SocEstimator.run`."""
        out = np.empty((len(samples), len(self.fields), self.soc.cells))
        done = 0
        while done < len(samples):
            rows = slice(done, min(done + self._block - self._filled, len(samples)))
            part = samples[rows]
            out[rows] = self.soc.run(part, None if others is None else others[rows])
            if self.learner:
                self.learner.add(part)
            self._filled, done = (self._filled + rows.stop - done) % self._block, rows.stop
            if not self._filled:
                self._end_block(samples.time_s[done - 1])
        return out

    def _end_block(self, time_s: float) -> None:
        schedule, learnt = self._schedule, self.learner.fit_if_due() if self.learner else None
        if learnt:
            self.capacity.adopt(learnt)
        self.latest = self.capacity.update(time_s, self.soc.evidence())
        schedule.note(schedule.block, Feedback(self.latest, learnt and self.capacity.learnt))
        schedule.end_block(self.soc)

    def alerts(self) -> list[Alert]:
        return self.capacity.alerts() + (self.learner.alerts() if self.learner else [])
