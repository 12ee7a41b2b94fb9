"""The default second time scale: an information filter on each cell's inverse capacity.

A SOC that was counted with the present capacity would only confirm it. So the `rc` model reports
what each voltage *added* to its knowledge of the capacity, as running totals of information.
That is free of the starting guess, allows for the error in SOC at both ends of any stretch, is
large at full and empty and small on a plateau, and adds up across partial cycles and gaps.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from cellgraph.common.samples import Array
from cellgraph.estimation import tuning
from cellgraph.estimation.array_state import ArrayState
from cellgraph.estimation.capacity.choice import evidence_fields, starting_std
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.models.base import RESISTANCE_HORIZON_S, Model, Section
from cellgraph.estimation.options import Options, read_settings
from cellgraph.estimation.pack_model import PackModel

TOTALS = (
    *("information", "information_vector", "aged", "throughput"),
    *("scale_sum", "scale_weight", "readings"),
)


class InformationSettings(Section):
    epoch_reports: int = Field(default=4, ge=1)  # a summary comes every 16 samples
    least_soc_change: float = Field(default=0.01, ge=0)  # an epoch goes on until it has moved this


@dataclass
class _Kept:
    reports: Array  # summaries in this epoch
    ratio: Array  # nominal over present capacity
    variance: Array
    began: Array  # TOTALS when the epoch began
    readings: Array
    scale: Array  # of the resistance
    scale_weight: Array
    offset_a: Array
    shift_a: Array
    out: Array  # the fields


class InformationFilter(ArrayState):
    kept: _Kept
    fields = (
        *("capacity_ah", "capacity_std_ah", "soh", "resistance_ohm", "resistance_growth"),
        *("sensor_offset_a", "offset_shift_a"),
    )
    renamed: ClassVar[dict[str, str]] = {"gain": "ratio"}

    def __init__(self, cell: Cell, cells: int, options: Options) -> None:
        settings = options.capacity_settings
        self._settings = read_settings(InformationSettings, settings, "capacity_settings")
        model = cell.build(options.model)
        names = evidence_fields(model)
        self._rows = [names.index(name) for name in (*TOTALS, "own_offset_a")]
        self._nominal_ah, self._nameplate_ah = cell.capacity_ah, cell.nameplate_ah
        self._nominal_ohm = _half_full_ohm(model)
        self._shared_std = np.hypot(tuning.SYSTEMATIC_STD, model.parameters.capacity_std())
        self.learnt: PackModel | None = None  # the third time scale's, once there is one
        self._learnt_ohm = self._nominal_ohm
        start_ah = options.capacity_ah or cell.capacity_ah
        self._start_ratio = cell.capacity_ah / start_ah
        self._range = self._start_ratio * np.array(tuning.CAPACITY_RANGE)
        self.kept = _Kept(
            reports=np.zeros(1),
            ratio=np.full(cells, self._start_ratio),
            variance=np.full(cells, (starting_std(cell, options) * self._start_ratio) ** 2),
            began=np.zeros((len(TOTALS), cells)),
            readings=np.zeros(cells),
            scale=np.ones(cells),
            scale_weight=np.zeros(cells),
            offset_a=np.zeros(cells),
            shift_a=np.zeros(cells),
            out=np.zeros((len(self.fields), cells)),
        )
        self._publish()

    def update(self, time_s: float, evidence: Array) -> Array:
        kept = self.kept
        kept.reports[0] += 1
        if kept.reports[0] >= self._settings.epoch_reports:
            kept.reports[0] = 0
            summary = evidence[self._rows]
            heard = np.isfinite(summary.sum(axis=0))
            totals = np.where(heard, summary[:-1], kept.began)
            # Totals that fall come from a SOC estimator that started afresh.
            np.copyto(kept.began, totals, where=np.isnan(kept.began[-1]))
            kept.began[:, totals[-1] < kept.began[-1]] = 0.0
            if not self.learnt:  # else it would count the curve's error again in every cycle
                self._learn(totals)
            self._share_offset(summary[-1], heard, totals[-1] != kept.readings)
            kept.readings = totals[-1]
            self._publish()
        return kept.out.copy()

    def _learn(self, totals: Array) -> None:
        kept = self.kept
        information, vector, ageing, throughput, scale_sum, scale_weight, _ = totals - kept.began
        news = np.maximum(information * kept.variance, ageing / kept.variance)
        ended = (throughput >= self._settings.least_soc_change) | (news > tuning.LEAST_NEWS)
        if not ended.any():
            return
        variance = 1 / (1 / (kept.variance + np.maximum(ageing, 0)) + np.maximum(information, 0))
        ratio = kept.ratio + variance * (vector - information * kept.ratio)
        weight = kept.scale_weight * np.exp(-np.abs(throughput) / tuning.RESISTANCE_MEMORY)
        weight += scale_weight
        scale = kept.scale + (scale_sum - scale_weight * kept.scale) / np.maximum(weight, 1e-12)
        np.copyto(kept.ratio, ratio.clip(*self._range), where=ended)
        np.copyto(kept.variance, variance, where=ended)
        np.copyto(kept.scale, scale, where=ended)
        np.copyto(kept.scale_weight, weight, where=ended)
        np.copyto(kept.began, totals, where=ended)

    def _share_offset(self, own_a: Array, heard: np.ndarray, reading: np.ndarray) -> None:
        """The string has one current sensor: move every cell to the median of their findings.

        `own_a` is net of the shifts sent so far, so a shift still on its way is not sent twice.
        """
        kept = self.kept
        voters = np.sort((own_a + kept.shift_a)[heard & reading])
        if len(voters):
            kept.offset_a[:] = (voters[len(voters) // 2] + voters[(len(voters) - 1) // 2]) / 2
            np.copyto(kept.shift_a, kept.offset_a - own_a, where=heard)

    def use_model(self, learnt: PackModel | None, model: Model) -> None:
        """The SOC filters run on `model` now, and their resistance scale is relative to it."""
        self.learnt, self._learnt_ohm = learnt, _half_full_ohm(model)

    def take_capacities(self, learnt: PackModel) -> None:
        kept, cells = self.kept, learnt.cells
        kept.ratio = self._nominal_ah / cells.capacity_ah
        kept.variance = (kept.ratio * cells.capacity_std) ** 2
        kept.scale, kept.scale_weight[:] = cells.resistance_scale.copy(), 0.0
        kept.began[:] = np.nan  # the third scale has used what came before
        self._publish()

    @property
    def own_std(self) -> Array:
        """Of each capacity, as a share, without the error that all cells have in common."""
        return np.asarray(np.sqrt(self.kept.variance) / self.kept.ratio)

    @property
    def clipped(self) -> Array:
        ratio, (least, most) = self.kept.ratio, self._range
        return np.asarray(((ratio < 1.001 * least) | (ratio > 0.999 * most)) & (not self.learnt))

    def restore(self, state: dict[str, Any], off_s: float | None = None) -> None:
        super().restore(state, off_s)
        kept = self.kept
        change = self._nominal_ah / kept.out[0] / kept.ratio  # if the nameplate has been edited
        if not np.allclose(change, 1.0):
            kept.ratio, kept.variance = kept.ratio * change, kept.variance * change**2
            kept.began[:] = np.nan

    def _publish(self) -> None:
        kept, learnt = self.kept, self.learnt
        capacity_ah = self._nominal_ah / kept.ratio
        shared_std = learnt.capacity_std if learnt else self._shared_std
        common_std = np.where(self.clipped, tuning.CLIPPED_STD, shared_std)
        std_ah = capacity_ah * np.hypot(self.own_std, common_std)
        own_ohm = self._learnt_ohm * kept.scale
        wiring_ohm = learnt.cells.wiring_ohm if learnt else 0.0
        resistance = own_ohm + wiring_ohm, own_ohm / self._nominal_ohm - 1
        soh = capacity_ah / self._nameplate_ah
        kept.out = np.array([capacity_ah, std_ah, soh, *resistance, kept.offset_a, kept.shift_a])


def _half_full_ohm(model: Model) -> float:
    return float(model.resistance_ohm(*np.array([0.5, 25, RESISTANCE_HORIZON_S])))
