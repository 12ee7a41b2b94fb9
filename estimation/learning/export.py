"""What the third time scale has learnt, as a cell of its own."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.common.samples import Samples
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.learning import learnt as row
from cellgraph.estimation.learning.learner import Learner
from cellgraph.estimation.learning.learnt import SOC_AXIS, Learnt, with_tables
from cellgraph.estimation.models.rc.parameters import RcParameters

STEP = 64  # samples between two chances of a fit


@dataclass
class LearntCell:
    cell: Cell  # the string's typical cell
    capacity_std_ah: float
    capacities_ah: list[float]  # of each cell
    warnings: list[str]


def learn_cell(cell: Cell, cells: int, logs: Iterable[Iterable[Samples]]) -> LearntCell:
    """From a cell to start with, and one pack's logs by date, each in pieces."""
    learner, active = Learner(cell, cells), {}
    for number, log in enumerate(logs):
        if number:
            learner.restore(learner.state(), np.inf)
        for samples in log:
            for first in range(0, len(samples), STEP):
                learner.add(samples[first : first + STEP])
                learner.fit_if_due()
    learner.history.close_row()
    learnt = learner.fit()
    for alert in learner.alerts():
        active[alert.code, alert.cell] = alert
    texts = [f"cell {a.cell}: " * bool(a.cell) + a.detail for a in active.values() if a.active]
    if learnt is None:
        raise InputError("; ".join(texts) or "the logs hold too little use to learn a cell from")
    return _export(cell, learnt, texts)


def cell_from_state(cell: Cell, capacity_state: dict[str, Any]) -> LearntCell:
    """From the state in a capacity node's checkpoint, and the cell that the launch was given."""
    if not capacity_state.get("learnt"):
        raise InputError("the pack has not learnt a model yet; that takes some hours of use")
    return _export(cell, capacity_state["learnt"], [])


def _export(cell: Cell, learnt: Learnt, warnings: list[str]) -> LearntCell:
    capacities_ah = learnt["cells"][row.CAPACITY_AH]
    capacity_ah, found = float(np.median(capacities_ah)), with_tables(cell, learnt["tables"])
    own = RcParameters.model_validate(found.models["rc"].model_dump())
    changed = {"soc_error": np.interp(own.soc, SOC_AXIS, learnt["soc_std"]).round(4).tolist()}
    credit = f"Learnt by cellgraph from a pack in use, starting from '{cell.name}'."
    found = replace(found, models={"rc": own.model_copy(update=changed)}, credit=credit)
    found = replace(found, capacity_ah=float(f"{capacity_ah:.5g}"), chemistry_only=False)
    return LearntCell(found, learnt["capacity_std"] * capacity_ah, capacities_ah.tolist(), warnings)
