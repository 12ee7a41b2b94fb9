"""Both scales for a whole pack, timed as in the graph but without processes."""

import numpy as np

from cellgraph.common.samples import Alert, Array, Samples
from cellgraph.estimation.capacity.estimator import CapacityEstimator
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.options import Options
from cellgraph.estimation.soc.estimator import BLOCK, SocEstimator


class PackEstimator:
    """What is learnt from one block of samples takes effect after the next, as between nodes."""

    def __init__(
        self, cell: Cell, cells: int, options: Options | None = None, block: int = BLOCK
    ) -> None:
        self.soc = SocEstimator(cell, cells, options)
        self.capacity = CapacityEstimator(cell, cells, options)
        self.fields = self.soc.fields
        self.latest: Array | None = None  # the capacity estimator's newest (fields, cells)
        self._block = block
        self._filled = 0

    def run(self, samples: Samples, others: Array | None = None) -> Array:
        """As `SocEstimator.run`."""
        out = np.empty((len(samples), len(self.fields), self.soc.cells))
        done = 0
        while done < len(samples):
            rows = slice(done, min(done + self._block - self._filled, len(samples)))
            out[rows] = self.soc.run(samples[rows], None if others is None else others[rows])
            self._filled, done = (self._filled + rows.stop - done) % self._block, rows.stop
            if not self._filled:
                waiting = self.latest
                self.latest = self.capacity.update(samples.time_s[done - 1], self.soc.evidence())
                if waiting is not None:
                    self.soc.apply(waiting)
        return out

    def alerts(self) -> list[Alert]:
        return self.capacity.alerts()
