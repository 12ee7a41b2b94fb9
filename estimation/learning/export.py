"""What the third time scale has learnt, as a cell of its own."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from cellgraph.common.samples import Array, Samples
from cellgraph.estimation.cell import GENERIC_CHARGE_RATE, Cell
from cellgraph.estimation.learning import tuning
from cellgraph.estimation.learning.learner import Learner
from cellgraph.estimation.pack_model import SOC_AXIS, PackModel

STEP = 64  # samples between two chances of a fit
MISMATCHES = "model_mismatch", "chemistry_mismatch"


@dataclass
class LearntCell:
    cell: Cell  # the string's typical cell
    capacity_std_ah: float
    capacities_ah: Array  # of each cell
    warnings: list[str] = field(default_factory=list)


class LogLearner:
    """The model node's learner, for whole logs."""

    def __init__(self, cell: Cell, cells: int) -> None:
        self._cell, self._learner = cell, Learner(cell, cells)
        self._warnings: dict[tuple[str, int], str] = {}

    def add(self, logs: Iterable[Samples], follows: bool = False) -> None:
        """With `follows`, the first log goes on where the last call ended, with no gap."""
        learner = self._learner
        for number, samples in enumerate(logs):
            if (number or not follows) and len(learner.history.pack) > 1:
                learner.restore(learner.state(), np.inf)
            for first in range(0, len(samples), STEP):
                learner.add(samples[first : first + STEP])
                learner.fit_if_due()

    def result(self) -> LearntCell | None:
        """None if there has been too little use, or no model explains it."""
        self._learner.history.close_row()
        learnt = self._learner.fit()
        for alert in self._learner.alerts():
            text = f"cell {alert.cell}: " * bool(alert.cell) + alert.detail
            self._warnings[alert.code, alert.cell] = text * alert.active
        if learnt is None or any(self._warnings.get((code, 0)) for code in MISMATCHES):
            return None
        return replace(export(self._cell, learnt), warnings=self.warnings())

    def warnings(self) -> list[str]:
        return [text for text in self._warnings.values() if text]


def export(cell: Cell, learnt: PackModel) -> LearntCell:
    """`cell` is the one that the learner started from."""
    capacities_ah = learnt.cells.capacity_ah
    capacity_ah, found = float(np.median(capacities_ah)), learnt.as_cell(cell)
    own = learnt.circuit
    changed = {"soc_error": np.interp(own.soc, SOC_AXIS, learnt.soc_std).round(4).tolist()}
    limits = cell.limits
    if cell.chemistry_only and not cell.data_sheet:  # the file will pass for a known cell
        most_a = min(limits.max_charge_a, GENERIC_CHARGE_RATE * cell.capacity_ah)
        currents_a = {"max_charge_a": most_a, "max_discharge_a": limits.max_discharge_a}
        share = capacity_ah / cell.capacity_ah  # so low a one is a wrong nameplate, and no wear
        share = share if share < tuning.WARN_NAMEPLATE[0] else 1.0
        rounded_a = {name: float(f"{share * a:.3g}") for name, a in currents_a.items()}
        limits = limits.model_copy(update=rounded_a)
    found = replace(
        found,
        capacity_ah=float(f"{capacity_ah:.5g}"),
        rated_ah=cell.nameplate_ah,
        limits=limits,
        models={"rc": own.model_copy(update=changed)},
        credit=f"Learnt by cellgraph from a pack in use, starting from '{cell.name}'.",
        generic=False,
        chemistry_only=False,
    )
    return LearntCell(found, learnt.capacity_std * capacity_ah, capacities_ah)
