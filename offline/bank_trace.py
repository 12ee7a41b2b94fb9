"""What is kept of one pack's run through a log, for the answer about its bank."""

import numpy as np

from cellgraph.common.samples import Array
from cellgraph.estimation.bank.estimator import PackFigures
from cellgraph.estimation.health.usable import UsableCharge
from cellgraph.offline.run import Estimated
from cellgraph.storage.table import Thinning

EVERY_S = 60.0
MOST_ROWS = 20_000  # a longer log is thinned further
COLUMNS = ("time_s", "unix_s", "current_a", "voltage_v", *PackFigures._fields)
_FIELDS = ("soc", "soc_std", "capacity_ah", "capacity_std_ah", "resistance_ohm")


class PackTrace:
    """`rows` has the `COLUMNS`, and ends with the last sample."""

    def __init__(self, series: int) -> None:
        self.rows: Array = np.empty((0, len(COLUMNS)))
        self.every_s, self._series = EVERY_S, series
        self._thinning = Thinning(EVERY_S)

    def add(self, part: Estimated, usable: UsableCharge) -> None:
        kept = np.arange(len(part.time_s))[self._thinning.rows(part.time_s)].tolist()
        new = [self._row(part, row, usable) for row in (*kept, -1)]
        self.rows = np.vstack([self.rows[:-1], *new])
        while len(self.rows) > MOST_ROWS:
            self.every_s *= 2
            self._thinning = Thinning(self.every_s)
            earlier = self.rows[:-1]
            self.rows = np.vstack([earlier[self._thinning.rows(earlier[:, 0])], self.rows[-1]])

    def _row(self, part: Estimated, row: int, usable: UsableCharge) -> list[float]:
        named = dict(zip(part.fields, part.values[row], strict=True))
        absent = np.full(part.values.shape[2], np.nan)
        estimates = np.array([named.get(field, absent) for field in _FIELDS])
        whole, samples = usable.at(estimates), part.samples
        return [
            *(part.time_s[row], part.unix_s[row], samples.current_a[row]),
            self._series * samples.voltage_v[row].sum(),
            *(whole.pack_soc, whole.pack_soc_std, whole.usable_capacity_ah),
            estimates[_FIELDS.index("capacity_std_ah"), whole.weakest_cell - 1],
            self._series * estimates[_FIELDS.index("resistance_ohm")].sum(),
        ]
