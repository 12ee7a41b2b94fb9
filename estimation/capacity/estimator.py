"""The macro scale: each cell's capacity and resistance, learnt from the SOC estimators' reports."""

from typing import Any

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.common.imports import load_named
from cellgraph.common.samples import Alert, Array
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.diagnostics.pack_outliers import Drift
from cellgraph.estimation.filters import filter_class
from cellgraph.estimation.models import model_class
from cellgraph.estimation.models.base import Model
from cellgraph.estimation.options import Options
from cellgraph.estimation.soc.kernel import TOTALS

CAPACITY_ESTIMATORS = {
    "auto": "",
    "evidence": f"{__package__}.information_filter:EvidenceFilter",
    "paper": f"{__package__}.mills_zambreno:MacroFilter",
}
# Relative deviations of a starting capacity: the paper's filter's, a user's guess, a fitted file's.
CAPACITY_STD, GUESS_STD, FITTED_STD = 0.1, 0.14, 0.05
COMPARE_EVERY = 16  # reports


def starting_std(cell: Cell, options: Options) -> float:
    if _chosen_name(cell, options) != "evidence":
        return CAPACITY_STD
    return GUESS_STD if options.capacity_ah or cell.generic else FITTED_STD


def evidence_fields(model: Model) -> tuple[str, ...]:
    """The rows of a report: values as they are now, running totals, and the model's own."""
    now = ("soc", "soc_std", "resistance_ohm", "temperature_c")
    return (*now, *TOTALS, *model.evidence, *model.published)


def capacity_class(cell: Cell, options: Options) -> Any:
    return load_named(_chosen_name(cell, options), CAPACITY_ESTIMATORS, "capacity estimator")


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


class CapacityEstimator:
    """Whichever estimator the options name, and the warnings about what it finds."""

    def __init__(self, cell: Cell, cells: int, options: Options | None = None) -> None:
        from cellgraph.estimation.diagnostics.change_detection import (
            ChangeMonitor,  # it imports this package
        )

        options = options or Options()
        cell = cell.sized_for(options.capacity_ah)
        self._chosen = capacity_class(cell, options)(cell, cells, options)
        self.fields: tuple[str, ...] = self._chosen.fields
        self._drift = Drift(cells, options.drift)
        model = cell.build(options.model)
        names = evidence_fields(model)
        self._monitor = ChangeMonitor(model, cells, names, self.fields, options.monitoring)
        self._now = [names.index(name) for name in ("soc", "soc_std", "charge_ah", "elapsed_s")]
        self._reports = 0
        self._alerts: list[Alert] = []

    def update(self, time_s: float, evidence: Array) -> Array:
        """(fields, cells) from (evidence, cells). A cell not heard from has a column of NaN."""
        out = self._chosen.update(time_s, evidence)
        self._alerts += self._monitor.update(evidence, out)
        self._reports += 1
        if self._reports % COMPARE_EVERY == 0:
            found = dict(zip(self.fields, out, strict=True))
            names = ("capacity_ah", "capacity_std_ah", "resistance_growth")
            learnt = np.array([found.get(name, np.zeros(out.shape[1])) for name in names])
            self._alerts += self._drift.update(evidence[self._now], learnt)
        return out

    def alerts(self) -> list[Alert]:
        """What began or ended since the last call."""
        alerts, self._alerts = self._alerts, []
        return alerts

    def state(self) -> dict[str, Any]:
        return {
            "chosen": self._chosen.state(),
            "drift": self._drift.state(),
            "monitor": self._monitor.state(),
            "reports": self._reports,
        }

    def restore(self, state: dict[str, Any], off_s: float | None = None) -> None:
        self._chosen.restore(state.get("chosen", {}), off_s)
        self._drift.restore(state.get("drift", {}), off_s)
        self._monitor.restore(state.get("monitor", {}), off_s)
        self._reports = int(state["reports"])
        if off_s is not None:  # a new launch has not heard of them
            self._alerts = self._drift.standing() + self._monitor.standing()
