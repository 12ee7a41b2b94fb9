"""The second time scale: each cell's capacity and resistance, from the SOC filters' summaries."""

import math
from typing import Any

import numpy as np

from cellgraph.common.samples import CELL_REPLACED, Alert, Array
from cellgraph.estimation import tuning
from cellgraph.estimation.array_state import ArrayState
from cellgraph.estimation.capacity import choice
from cellgraph.estimation.capacity.information_filter import InformationFilter
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.diagnostics.change_detection import ChangeMonitor
from cellgraph.estimation.diagnostics.pack_outliers import Drift, significantly_weak
from cellgraph.estimation.learning.tuning import FADE_STD
from cellgraph.estimation.options import Options
from cellgraph.estimation.pack_model import PackModel

COMPARE_EVERY = 16  # summaries


class CapacityEstimator:
    """Whichever estimator the options name, and the warnings about what it finds."""

    def __init__(self, cell: Cell, cells: int, options: Options | None = None) -> None:
        options = options or Options()
        self._cell = cell = cell.sized_for(options.capacity_ah)
        self._chosen = choice.capacity_class(cell, options)(cell, cells, options)
        self.fields = choice.capacity_fields(cell, options)
        self.learns = choice.learns(cell, options)
        self.learnt: PackModel | None = None
        self._drift = Drift(cells, options.drift)
        model = cell.build(options.model)
        names = choice.evidence_fields(model)
        self._monitor = ChangeMonitor(model, cells, names, self.fields, options.monitoring)
        self._now = [names.index(name) for name in ("soc", "soc_std", "charge_ah", "elapsed_s")]
        self._gap = names.index("uncounted_s")
        self._reports = 0
        self._learnt_s = math.nan  # when the model came, by the SOC filters' running time
        self._inherited = False  # the capacities are from a checkpoint without a learnt model
        self._weak, self._clipped = np.zeros(cells), np.zeros(cells, dtype=bool)
        self._alerts: list[Alert] = []
        self._new = self.state()

    def update(self, time_s: float, evidence: Array) -> Array:
        """(fields, cells) from (evidence, cells). A cell not heard from has a column of NaN."""
        out = self._chosen.update(time_s, evidence)
        self._reports += 1
        due = self._reports % COMPARE_EVERY == 0
        if self.learnt:
            due |= math.isnan(self._learnt_s)  # a new model
            self._widen(out, np.fmax.reduce(evidence[self._now[-1]]))
        # Until it is learnt, a generic cell's error would pass for changes and for differences.
        guessed = self.learns and self._cell.chemistry_only
        settled = not guessed or bool(self.learnt and self.learnt.settled)
        if settled:
            self._alerts += self._monitor.update(evidence, out)
        if due and (self.learnt or not guessed):
            compared = self._compare(out)
            if settled:
                now, stepped = evidence[self._now], self._monitor.capacity_changed
                self._alerts += self._drift.update(now, compared, evidence[self._gap], stepped)
        return np.concatenate([out, self._weak[None]])

    def _widen(self, out: Array, elapsed_s: float) -> None:
        """A pack goes on fading while no fit renews its model. This goes by whole days."""
        if not elapsed_s >= self._learnt_s:
            self._learnt_s = float(elapsed_s)
        years = np.nan_to_num(elapsed_s - self._learnt_s) // 86_400 / 365
        out[1] += out[0] * FADE_STD[0] * years

    def compared(self) -> Array:
        """As `update` would give, at once after `adopt`."""
        out = self._chosen.kept.out.copy()
        self._compare(out)
        return np.concatenate([out, self._weak[None]])

    def _compare(self, out: Array) -> Array:
        """Each capacity, the std of its difference from the others, and the resistance's growth."""
        found = dict(zip(self.fields, out, strict=False))
        names = ("capacity_ah", "capacity_std_ah", "resistance_growth")
        compared = np.array([found.get(name, np.zeros(out.shape[1])) for name in names])
        if isinstance(self._chosen, InformationFilter):
            compared[1] = compared[0] * np.hypot(self._chosen.own_std, tuning.SYSTEMATIC_STD)
            self._warn_of_clipping(self._chosen.clipped)
        self._weak = significantly_weak(compared[0], compared[1], self._weak)
        return compared

    def _warn_of_clipping(self, clipped: Array) -> None:
        text = (
            "its capacity is beyond what is tried; check the cell's capacity and the current's unit"
        )
        for cell in np.flatnonzero(clipped != self._clipped).tolist():
            active = bool(clipped[cell])
            self._alerts.append(
                Alert("capacity_clipped", cell + 1, "warning", active, text * active)
            )
        self._clipped = clipped

    def adopt(self, learnt: PackModel) -> None:
        """Take up what the third time scale has found. `self.learnt` is for the SOC filters."""
        if self._inherited and learnt.capacity_std > tuning.FITTED_STD:
            # Nothing better has been learnt yet, so keep them, inside bounds that cover both.
            cells = learnt.cells.changed(capacity_ah=self._chosen.kept.out[0].copy())
            change = float(np.median(np.log(cells.capacity_ah / learnt.cells.capacity_ah)))
            std = float(np.hypot(learnt.capacity_std, change))
            learnt = learnt.changed(cells=cells, capacity_std=std)
        else:
            self._inherited = False
        self._monitor.rebase(learnt.cells.wiring_ohm)
        self._use(learnt)
        self._learnt_s = math.nan
        self._chosen.take_capacities(learnt)

    def _use(self, learnt: PackModel | None) -> None:
        self.learnt = learnt
        model = (learnt.as_cell(self._cell) if learnt else self._cell).build("rc")
        self._chosen.use_model(learnt, model)
        self._monitor.use_model(model, learnt.cells.wiring_ohm if learnt else 0.0)

    def obey(self, action: str, cell: int) -> None:
        if action != CELL_REPLACED:
            return
        index = cell - 1
        ended = self.standing()
        self._alerts += [
            Alert(a.code, a.cell, a.severity, False) for a in ended if a.cell == index + 1
        ]
        for name, part in self._parts().items():
            if isinstance(part, ArrayState):
                part.reset_cell(index, self._new[name])
        self._weak[index] = 0.0

    def alerts(self) -> list[Alert]:
        """What began or ended since the last call."""
        alerts, self._alerts = self._alerts, []
        return alerts

    def standing(self) -> list[Alert]:
        return self._drift.standing() + self._monitor.standing()

    def _parts(self) -> dict[str, Any]:
        return {"chosen": self._chosen, "drift": self._drift, "monitor": self._monitor}

    def state(self) -> dict[str, Any]:
        return {name: part.state() for name, part in self._parts().items()} | {
            "cell": choice.cell_mark(self._cell),
            "reports": self._reports,
            "learnt": self.learnt and self.learnt.to_text(),
            "learnt_s": self._learnt_s,
            "inherited": self._inherited,
            "weak": self._weak.copy(),
            "clipped": self._clipped.copy(),
        }

    def restore(self, state: dict[str, Any], off_s: float | None = None) -> None:
        choice.check_same_cell(state.get("cell"), self._cell)
        for name, part in self._parts().items():
            part.restore(state.get(name, {}), off_s)
        state = {**self._new, "inherited": True, **state}  # release 0.1 had only the parts
        self._reports, self._inherited = int(state["reports"]), bool(state["inherited"])
        self._learnt_s = float(state["learnt_s"])
        self._weak, self._clipped = np.array(state["weak"]), np.array(state["clipped"])
        if self.learns:
            saved = state["learnt"]
            self._use(PackModel.from_saved(saved, self._cell) if saved else None)
        if off_s is not None:  # a new launch has not heard of them
            self._alerts = self.standing()
            clipped, self._clipped = self._clipped, self._new["clipped"]
            self._warn_of_clipping(clipped)
