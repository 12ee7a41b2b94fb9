"""The macro scale: each cell's capacity, learnt from what the SOC estimators report."""

from typing import Any

from cellgraph.common.imports import load_named
from cellgraph.common.samples import Alert, Array
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.kernel import TOTALS
from cellgraph.estimation.models.base import Model
from cellgraph.estimation.options import Options

CAPACITY_ESTIMATORS = {"paper": f"{__name__}.paper:MacroFilter"}
CAPACITY_STD = 0.1  # of a starting capacity, relative


def evidence_fields(model: Model) -> tuple[str, ...]:
    """The rows of a report: values as they are now, running totals, and the model's own."""
    return ("soc", "soc_std", "resistance_ohm", "temperature_c", *TOTALS, *model.evidence)


def capacity_class(cell: Cell, options: Options) -> Any:
    return load_named(options.capacity_estimator, CAPACITY_ESTIMATORS, "capacity estimator")


class CapacityEstimator:
    """Whichever estimator the options name."""

    def __init__(self, cell: Cell, cells: int, options: Options | None = None) -> None:
        options = options or Options()
        self._chosen = capacity_class(cell, options)(cell, cells, options)
        self.fields: tuple[str, ...] = self._chosen.fields

    def update(self, time_s: float, evidence: Array) -> Array:
        """(fields, cells) from (evidence, cells). A cell not heard from has a column of NaN."""
        return self._chosen.update(time_s, evidence)

    def alerts(self) -> list[Alert]:
        """What began or ended since the last call."""
        return self._chosen.alerts()

    def state(self) -> dict[str, Any]:
        return self._chosen.state()

    def restore(self, state: dict[str, Any], off_s: float | None = None) -> None:
        self._chosen.restore(state, off_s)
