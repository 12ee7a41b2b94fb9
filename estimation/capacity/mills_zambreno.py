"""Mills and Zambreno's macro-scale UKF.

Its one state is the capacity, here relative to the starting value so that the settings suit any
size of cell. After each epoch it compares the micro filter's SOC with the SOC that the epoch's
charge should have led to.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from cellgraph.common.samples import Array
from cellgraph.estimation.array_state import ArrayState
from cellgraph.estimation.capacity.choice import CAPACITY_STD, evidence_fields
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.filters.sigma import Unscented
from cellgraph.estimation.models.base import BLIND_RATE, RESISTANCE_HORIZON_S, Section
from cellgraph.estimation.options import Options, read_settings

LEAST, MOST = 0.3, 2.0  # relative capacity
MOST_BLIND_SOC = 0.005  # an epoch in which more may have moved uncounted is dropped


class MacroSettings(Section):
    epoch_samples: int = Field(default=1200, ge=1)  # L; epochs end at reports, so it is rounded up
    warm_up_epochs: int = Field(default=2, ge=0)
    forgetting: float = Field(default=0.94, gt=0, le=1)  # δ
    soc_std: float = Field(default=0.01, gt=0)  # √R
    least_soc_change: float = Field(default=0.03, ge=0)  # a smaller move teaches nothing
    start_std: float = Field(default=CAPACITY_STD, gt=0)  # √P, as a share of the capacity
    most_std: float = Field(default=CAPACITY_STD, gt=0)  # to which forgetting may widen it
    alpha: float = Field(default=1.0, ge=1e-4, le=1)  # the sigma points lie √3 α deviations out

    @model_validator(mode="after")
    def _points_above_zero(self) -> Self:
        if np.sqrt(3) * self.alpha * self.most_std >= LEAST:
            raise ValueError(f"alpha times most_std must be below {LEAST / np.sqrt(3):.3f}")
        return self


@dataclass
class _Kept:
    capacity_ah: Array
    variance: Array
    epochs: Array
    began: Array  # the marks at the start of this epoch
    resistance_ohm: Array
    resistance_growth: Array


class MacroFilter(ArrayState):
    kept: _Kept
    fields = ("capacity_ah", "capacity_std_ah", "soh", "resistance_ohm", "resistance_growth")

    def __init__(self, cell: Cell, cells: int, options: Options) -> None:
        self._settings = read_settings(
            MacroSettings, options.capacity_settings, "capacity_settings"
        )
        self._points = Unscented.unit_points(1, Unscented.Settings(alpha=self._settings.alpha))
        self._model = cell.build(options.model)
        self._start_ah = options.capacity_ah or cell.capacity_ah
        names = evidence_fields(self._model)
        self._marks = [names.index(n) for n in ("soc", "charge_ah", "uncounted_s", "readings")]
        self._now = [names.index(n) for n in ("soc", "temperature_c", "resistance_ohm")]
        self.kept = _Kept(
            capacity_ah=np.full(cells, self._start_ah),
            variance=np.full(cells, self._settings.start_std**2),
            epochs=np.zeros(cells),
            began=np.zeros((len(self._marks), cells)),
            resistance_ohm=np.full(cells, cell.resistance_ohm(0.5, 25, RESISTANCE_HORIZON_S)),
            resistance_growth=np.zeros(cells),
        )
        self.kept.began[0] = np.nan

    def update(self, time_s: float, evidence: Array) -> Array:
        kept, marks = self.kept, evidence[self._marks]
        heard = np.isfinite(marks).all(axis=0)
        readings = marks[3] - kept.began[3]
        # Totals that fall come from a SOC estimator that started afresh.
        restarted = heard & (readings < 0)
        ended = heard & (readings >= self._settings.epoch_samples)
        if ended.any() or restarted.any():
            self._learn(marks - kept.began, ended)
            self._compare_resistance(evidence[self._now], ended)
            kept.epochs = np.where(restarted, 0, kept.epochs + ended)
            kept.began = np.where(ended | restarted, marks, kept.began)
        return np.array(
            [
                kept.capacity_ah,
                np.sqrt(kept.variance) * self._start_ah,
                kept.capacity_ah / self._model.cell.nameplate_ah,
                kept.resistance_ohm,
                kept.resistance_growth,
            ]
        )

    def _learn(self, change: Array, ended: Array) -> None:
        kept, settings = self.kept, self._settings
        soc_change, charge_ah, uncounted_s, _ = change
        useful = (
            ended
            & (kept.epochs >= settings.warm_up_epochs)
            & np.isfinite(soc_change)
            & (np.abs(charge_ah) > settings.least_soc_change * kept.capacity_ah)
            & (uncounted_s * BLIND_RATE <= MOST_BLIND_SOC)
        )
        mean = kept.capacity_ah[useful] / self._start_ah
        # Annealing: Q = (1/δ - 1) P. The cap keeps every sigma point's capacity above 0.
        variance = np.minimum(kept.variance[useful] / settings.forgetting, settings.most_std**2)
        points, mean_weights, covariance_weights = self._points
        offsets = points * np.sqrt(variance)
        expected = charge_ah[useful] / (self._start_ah * (mean + offsets))
        centre = mean_weights @ expected
        spread = covariance_weights @ (expected - centre) ** 2 + settings.soc_std**2
        gain = covariance_weights @ (offsets * (expected - centre)) / spread
        mean = np.clip(mean + gain * (soc_change[useful] - centre), LEAST, MOST)
        kept.capacity_ah[useful] = mean * self._start_ah
        kept.variance[useful] = variance - gain**2 * spread

    def _compare_resistance(self, now: Array, ended: Array) -> None:
        """The growth is 0 for a model that does not estimate resistance."""
        soc, temperature_c, resistance_ohm = now
        use = ended & np.isfinite(temperature_c + resistance_ohm)
        horizon_s = np.full(use.sum(), RESISTANCE_HORIZON_S)
        fitted_ohm = self._model.resistance_ohm(soc[use], temperature_c[use], horizon_s)
        self.kept.resistance_ohm[use] = resistance_ohm[use]
        self.kept.resistance_growth[use] = resistance_ohm[use] / fitted_ohm - 1
