"""Which capacity estimator the options name, and what it is given and gives."""

from typing import Any

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.common.imports import load_named
from cellgraph.estimation import tuning
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.chemistry import recognise
from cellgraph.estimation.filters import filter_class
from cellgraph.estimation.models import model_class
from cellgraph.estimation.models.base import Model
from cellgraph.estimation.options import Options
from cellgraph.estimation.soc.kernel import TOTALS

CAPACITY_ESTIMATORS = {
    "auto": "",
    "evidence": f"{__package__}.information_filter:InformationFilter",
    "paper": f"{__package__}.mills_zambreno:MacroFilter",
}
CAPACITY_STD = 0.1  # of a starting capacity, as a share, in the paper's filter
WEAK = "significantly_weak"  # the last field of every estimate


def starting_std(cell: Cell, options: Options) -> float:
    if _chosen_name(cell, options) != "evidence":
        return CAPACITY_STD
    return tuning.GUESS_STD if options.capacity_ah or cell.chemistry_only else tuning.FITTED_STD


def evidence_fields(model: Model) -> tuple[str, ...]:
    """The rows of a summary: values as they are now, running totals, and the model's own."""
    now = ("soc", "soc_std", "resistance_ohm", "temperature_c")
    return (*now, *TOTALS, *model.evidence, *model.published)


def capacity_class(cell: Cell, options: Options) -> Any:
    return load_named(_chosen_name(cell, options), CAPACITY_ESTIMATORS, "capacity estimator")


def capacity_fields(cell: Cell, options: Options) -> tuple[str, ...]:
    return (*capacity_class(cell, options).fields, WEAK)


def learns(cell: Cell, options: Options) -> bool:
    """Whether the third time scale runs."""
    default = (options.model or cell.model) == "rc" and _chosen_name(cell, options) == "evidence"
    return options.learn and default and options.estimator != "coulomb"


def _chosen_name(cell: Cell, options: Options) -> str:
    name = options.capacity_estimator
    if name in ("auto", "evidence"):
        # Particles collapse on a state that hardly moves, so their covariance is no evidence.
        kalman = filter_class(options.estimator).has_covariance and options.estimator != "pf"
        possible = kalman and "information" in model_class(options.model or cell.model).evidence
        if name == "evidence" and not possible:
            raise InputError(
                "the capacity estimator 'evidence' needs the model 'rc' under a Kalman filter; "
                "use 'paper' with this model and estimator"
            )
        name = "evidence" if possible else "paper"
    return name


def cell_mark(cell: Cell) -> list[float]:
    """What a saved state notes of its cell: the nameplate, and some points of the OCV."""
    return [cell.capacity_ah, *cell.ocv_v([0.1, 0.3, 0.5, 0.7, 0.9]).tolist()]


def check_same_cell(mark: list[float] | None, cell: Cell) -> None:
    """What was learnt survives an edit of the cell file, but not another chemistry or size."""
    if mark is None:  # release 0.1 noted none
        return
    (saved_ah, *saved_v), (capacity_ah, *ocv_v) = mark, cell_mark(cell)
    same = np.abs(np.subtract(saved_v, ocv_v)).max() <= tuning.SAME_CURVE_V
    if cell.chemistry_only:  # a release may improve a generic curve
        same |= recognise(saved_v[2], np.mean(saved_v[3:]) - saved_v[1]) is cell.chemistry
    if not same:
        raise InputError("it was saved for a cell with another voltage curve")
    if abs(np.log(saved_ah / capacity_ah)) > np.log(tuning.SAME_SIZE):
        raise InputError(f"it was saved for cells of {saved_ah:.4g} Ah, not {capacity_ah:.4g} Ah")
