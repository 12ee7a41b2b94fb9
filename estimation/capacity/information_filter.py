"""The default macro scale: a Kalman filter on each cell's inverse capacity, fed with evidence.

A SOC that was counted with the present capacity would only confirm it. So the `rc` model reports
what each voltage *added* to its knowledge of the capacity, as running totals of information.
That is free of the starting guess, allows for the error in SOC at both ends of any stretch, is
large at full and empty and small on a plateau, and adds up across partial cycles and gaps.
"""

from types import SimpleNamespace

import numpy as np
from pydantic import Field

from cellgraph.common.samples import Array
from cellgraph.estimation.array_state import ArrayState
from cellgraph.estimation.capacity.estimator import evidence_fields, starting_std
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.models.base import RESISTANCE_HORIZON_S, Section
from cellgraph.estimation.options import Options, read_settings

TOTALS = ("information", "pull", "aged", "throughput", "scale_sum", "scale_weight", "readings")
LEAST_GAIN, MOST_GAIN = 0.4, 3.0  # starting over present capacity
SYSTEMATIC_STD = 0.005  # of any capacity: the current sensor's gain, the OCV curve's ends
LEAST_NEWS = 0.05  # an epoch at rest counts if it adds this share to what is known
RESISTANCE_MEMORY = 0.3  # in capacities of throughput


class EvidenceSettings(Section):
    epoch_reports: int = Field(default=4, ge=1)  # a report comes every 16 samples
    least_soc_change: float = Field(default=0.01, ge=0)  # an epoch goes on until it has moved this


class EvidenceFilter(ArrayState):
    fields = (
        *("capacity_ah", "capacity_std_ah", "soh", "resistance_ohm", "resistance_growth"),
        *("sensor_offset_a", "offset_shift_a"),
    )

    def __init__(self, cell: Cell, cells: int, options: Options) -> None:
        self._settings = read_settings(
            EvidenceSettings, options.capacity_settings, "capacity_settings"
        )
        model = cell.build(options.model)
        names = evidence_fields(model)
        self._rows = [names.index(name) for name in (*TOTALS, "own_offset_a")]
        self._nominal_ah = cell.capacity_ah
        self._nominal_ohm = float(model.resistance_ohm(*np.array([0.5, 25, RESISTANCE_HORIZON_S])))
        start_ah = options.capacity_ah or cell.capacity_ah
        self._start_gain = cell.capacity_ah / start_ah
        self._most_variance = (starting_std(cell, options) * self._start_gain) ** 2
        self.kept = SimpleNamespace(
            reports=np.zeros(1),
            gain=np.full(cells, self._start_gain),  # nominal over present capacity
            variance=np.full(cells, self._most_variance),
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
            report = evidence[self._rows]
            heard = np.isfinite(report.sum(axis=0))
            totals = np.where(heard, report[:-1], kept.began)
            # Totals that fall come from a SOC estimator that started afresh.
            kept.began[:, totals[-1] < kept.began[-1]] = 0.0
            self._learn(totals)
            self._share_offset(report[-1], heard, totals[-1] != kept.readings)
            kept.readings = totals[-1]
            self._publish()
        return kept.out.copy()

    def _learn(self, totals: Array) -> None:
        kept = self.kept
        information, pull, ageing, throughput, scale_sum, scale_weight, _ = totals - kept.began
        ended = (
            (throughput >= self._settings.least_soc_change)
            | (information * kept.variance > LEAST_NEWS)
            | (ageing > LEAST_NEWS * kept.variance)
        )
        if not ended.any():
            return
        prior = np.minimum(kept.variance + np.maximum(ageing, 0), 4 * self._most_variance)
        variance = 1 / (1 / prior + np.maximum(information, 0))
        gain = kept.gain + variance * (pull - information * kept.gain)
        gain = gain.clip(LEAST_GAIN * self._start_gain, MOST_GAIN * self._start_gain)
        weight = kept.scale_weight * np.exp(-np.abs(throughput) / RESISTANCE_MEMORY) + scale_weight
        scale = kept.scale + (scale_sum - scale_weight * kept.scale) / np.maximum(weight, 1e-12)
        for name, new in (
            ("gain", gain),
            ("variance", variance),
            ("scale", scale),
            ("scale_weight", weight),
            ("began", totals),
        ):
            np.copyto(getattr(kept, name), new, where=ended)

    def _share_offset(self, own_a: Array, heard: np.ndarray, reading: np.ndarray) -> None:
        """The string has one current sensor: move every cell to the median of their findings.

        `own_a` is net of the shifts sent so far, so a shift still on its way is not sent twice.
        """
        kept = self.kept
        voters = np.sort((own_a + kept.shift_a)[heard & reading])
        if len(voters):
            kept.offset_a[:] = (voters[len(voters) // 2] + voters[(len(voters) - 1) // 2]) / 2
            np.copyto(kept.shift_a, kept.offset_a - own_a, where=heard)

    def _publish(self) -> None:
        kept = self.kept
        capacity_ah = self._nominal_ah / kept.gain
        std_ah = capacity_ah * np.sqrt(kept.variance / kept.gain**2 + SYSTEMATIC_STD**2)
        resistance = self._nominal_ohm * kept.scale, kept.scale - 1
        kept.out = np.array(
            [capacity_ah, std_ah, 1 / kept.gain, *resistance, kept.offset_a, kept.shift_a]
        )
