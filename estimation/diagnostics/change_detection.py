"""Condition monitoring: warns of a lasting change in a cell's parameters against its own past.

Parameters show only while charge moves, so the clock here is throughput, in capacities. Changes
are logarithms of ratios. What a whole pack does at once is the sensor's doing or the model's, and
no cell is blamed for it. Where there are too few cells to tell, a change has to be larger to count.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cellgraph.common.samples import Alert, Array
from cellgraph.estimation.array_state import ArrayState
from cellgraph.estimation.diagnostics.options import Monitoring
from cellgraph.estimation.models.base import RESISTANCE_HORIZON_S, Model

LOOK_EVERY = 4  # reports
LEAST_STEP = 0.01  # of throughput between two looks
SETTLING = 0.15  # throughput before the first estimates count as a past
MEMORY = 30.0  # the past is a mean over this much, so that normal ageing is no change
SURE = 2.0  # standard deviations
RELEASE = 0.5  # of a threshold
SHARED = 2.5  # thresholds, for a change that no neighbours can confirm as the cell's own
LEAST_CELLS = 3  # for a median to mean anything
USABLE_SOC = (0.2, 0.97)  # beyond these a model's error passes for resistance
COLDEST_C = 10.0
_GRID_SOC, _GRID_C = np.linspace(*USABLE_SOC, 100), np.linspace(COLDEST_C, 60, 150)
_READ = ("soc", "temperature_c", "resistance_ohm", "charge_ah", "readings")


@dataclass
class _Kept:
    reports: Array
    totals: Array  # charge and readings at the last look
    # The rest is (parameters, cells).
    age: Array  # throughput under watch
    past: Array
    past_std: Array
    held: Array  # throughput for which a raise or a release has been called for
    size: Array
    active: np.ndarray


class ChangeMonitor(ArrayState):
    kept: _Kept

    def __init__(
        self,
        model: Model,
        cells: int,
        evidence_fields: Sequence[str],
        fields: Sequence[str],
        options: Monitoring,
    ) -> None:
        """`fields` are the capacity estimator's."""
        published = [name for name in model.published if name in evidence_fields]
        self._model, self._lasting = model, options.lasting
        self._wiring_ohm: Array | float = 0.0
        self._names = ["capacity", "resistance", *(one.removesuffix("_scale") for one in published)]
        self._rows = [evidence_fields.index(name) for name in (*_READ, *published)]
        self._learnt = [fields.index(n) for n in ("capacity_ah", "capacity_std_ah") if n in fields]
        least = [options.capacity, options.resistance, *[options.parameters] * len(published)]
        self._least = np.log1p(least)[:, None]
        shape = (len(self._names), cells)
        age, past, past_std, held, size = np.zeros((5, *shape))
        totals, active = np.full((2, cells), np.nan), np.zeros(shape, dtype=bool)
        self.kept = _Kept(np.zeros(1), totals, age, past, past_std, held, size, active)

    def update(self, evidence: Array, learnt: Array) -> list[Alert]:
        """Call it with every report and what the capacity estimator made of it."""
        kept = self.kept
        kept.reports[0] += 1
        if kept.reports[0] % LOOK_EVERY or len(self._learnt) < 2:
            return []
        report = evidence[self._rows]
        totals = report[3:5]
        charge_ah, readings = totals - kept.totals
        step = np.abs(charge_ah) / self._model.cell.capacity_ah
        # Totals that fall come from a SOC estimator that started afresh, and must settle again.
        afresh = np.isnan(kept.totals[0]) | (readings < 0)
        if afresh.any():
            kept.age[afresh & ~kept.active] = 0.0
            kept.totals[:, afresh] = totals[:, afresh]
        if not (step >= LEAST_STEP).any():
            return []
        np.copyto(kept.totals, totals, where=np.isfinite(totals))
        with np.errstate(divide="ignore", invalid="ignore"):
            value, std = self._parameters(report, learnt[self._learnt])
        # No one look is lasting, however much charge moved before it.
        step = np.minimum(step, max(self._lasting / 2, LEAST_STEP))
        seen = np.isfinite(value + std + step) & (readings > 0)
        return self._judge(np.where(seen, value, np.nan), std, np.where(seen, step, 0.0))

    def _parameters(self, report: Array, learnt: Array) -> tuple[Array, Array]:
        """Their logarithms and deviations; NaN where this is no time to judge them."""
        soc, temperature_c, resistance_ohm = report[:3]
        usable = (soc > USABLE_SOC[0]) & (soc < USABLE_SOC[1]) & (temperature_c >= COLDEST_C)
        row, column = _GRID_C[:-1].searchsorted(temperature_c), _GRID_SOC[:-1].searchsorted(soc)
        expected_ohm = self._fitted_ohm[row, column] + self._wiring_ohm
        value = np.log([learnt[0], resistance_ohm / expected_ohm, *report[len(_READ) :]])
        value[1:, ~usable] = np.nan
        std = np.zeros_like(value)
        std[0] = learnt[1] / learnt[0]
        return value, std

    def use_model(self, model: Model, wiring_ohm: Array | float) -> None:
        """Resistances are compared with this model's from now on."""
        self._model, self._wiring_ohm = model, wiring_ohm
        vars(self).pop("_fitted_ohm", None)

    def rebase(self, wiring_ohm: Array) -> None:
        """Call it before `use_model`. A resistance newly put down to a cable has no past."""
        share = np.abs(wiring_ohm - self._wiring_ohm) / np.median(self._fitted_ohm)
        self.kept.age[1, (share > RELEASE * self._least[1]) & ~self.kept.active[1]] = 0.0

    @cached_property
    def _fitted_ohm(self) -> Array:
        """A fine table, because asking the model at every look would take most of the time."""
        soc, temperature_c = np.meshgrid(_GRID_SOC, _GRID_C)
        horizon_s = np.full(soc.size, RESISTANCE_HORIZON_S)
        ohm = self._model.resistance_ohm(soc.ravel(), temperature_c.ravel(), horizon_s)
        return ohm.reshape(soc.shape)

    def _judge(self, value: Array, std: Array, step: Array) -> list[Alert]:
        kept, seen = self.kept, step > 0
        settled = seen & (kept.age >= SETTLING)
        change = np.where(settled, value - kept.past, np.nan)
        size = np.abs(change) / SHARED
        # More capacity or less resistance in every cell is an estimator that is still learning.
        size[:2] *= change[:2] * [[-1], [1]] > 0
        for row, known in enumerate(settled):
            if known.sum() >= LEAST_CELLS:
                common = np.median(change[row, known])
                size[row] = np.minimum(np.abs(change[row] - common), np.abs(change[row]))
                if abs(common) > SHARED * self._least[row]:  # then the estimates scatter too
                    size[row] = np.nan
        size[0] *= change[0] < 0  # a cell that has grown was replaced, as the third scale says
        beyond = size > self._least + SURE * kept.past_std
        called = np.where(kept.active, size < RELEASE * self._least, beyond)
        kept.held = np.where(called, kept.held + step, np.where(seen, 0.0, kept.held))
        changed = called & (kept.held >= self._lasting)
        kept.active ^= changed
        kept.held[changed], kept.size[changed] = 0.0, change[changed]

        # An estimate that has become much surer makes a better past than the old one.
        quiet = seen & ~kept.active & ~called
        anew = quiet & (~settled | (std < kept.past_std / 2))
        share = step / np.minimum(1 + 4 * kept.age, MEMORY)
        for past, now in ((kept.past, value), (kept.past_std, std)):
            np.copyto(past, np.where(anew, now, past + share * (now - past)), where=quiet)
        kept.age += step
        return self._alerts(changed)

    @property
    def capacity_changed(self) -> Array:
        return np.asarray(self.kept.active[0])

    def standing(self) -> list[Alert]:
        return self._alerts(self.kept.active)

    def _alerts(self, which: np.ndarray) -> list[Alert]:
        alerts = []
        for row, cell in np.argwhere(which).tolist():
            name, active = self._names[row], bool(self.kept.active[row, cell])
            share = np.expm1(self.kept.size[row, cell])
            detail = f"its {name} has changed by {share:+.0%}" if active else "back as it was"
            alerts.append(Alert(f"{name}_change", cell + 1, "warning", active, detail))
        return alerts
