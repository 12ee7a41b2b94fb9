"""What is worth keeping of a whole run, in memory that does not grow with its length."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple
from typing import Any

import numpy as np

from cellgraph.common.plausibility import voltage_range_v
from cellgraph.common.samples import Alert, Array, Samples
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.health.assessment import FIELDS, Assessment, assess, weak_cells
from cellgraph.estimation.health.facts import Health, health_of
from cellgraph.estimation.health.findings import Findings
from cellgraph.estimation.health.past import REPLACED, Past
from cellgraph.estimation.health.sentences import CAUTION, NO_FIGURE, answer, as_sentence

MAX_POINTS = 2000
MAX_VALUES = 200_000  # points times cells
POOR_FIT_V = 0.1
KEPT = (*FIELDS, "voltage_error_v")


class Digest:
    def __init__(self, cell: Cell, cells: int, series: int = 1) -> None:
        self.cell, self.cells, self.series = cell, cells, series
        self.past = Past(cells)
        self.findings: Findings | None = None
        self.samples = 0
        self.uncounted_s = 0.0
        self.active: dict[tuple[str, int], Alert] = {}  # by code and cell
        self.largest_error_v = np.zeros(cells)
        self._squares = np.zeros(cells)
        self._readings = np.zeros(cells)
        self._far_readings = 0
        self._points = max(40, min(MAX_POINTS, MAX_VALUES // cells))
        self._stride = 1
        # Every `_stride`th sample, then the last one.
        self._pack = np.full((1, 3), np.nan)
        self._values = np.full((1, len(KEPT), cells), np.nan)

    def add(
        self,
        samples: Samples,
        unix_s: Array,
        fields: Sequence[str],
        values: Array,
        alerts: Sequence[Alert],
        log_time_s: Array | None = None,
    ) -> None:
        """`log_time_s` is what the plots show, where that is not the samples' own clock."""
        absent = np.broadcast_to(np.nan, (len(samples), self.cells))
        named = dict.fromkeys(KEPT, absent) | dict(zip(fields, values.swapaxes(0, 1), strict=True))
        self.past.add(samples.time_s, named)
        for alert in alerts:
            if alert.active and alert.code in REPLACED:
                self.past.replace_cell(alert.cell, np.inf)
        error_v = named["voltage_error_v"]
        self._squares += np.square(error_v).sum(axis=0)
        self.largest_error_v = np.maximum(self.largest_error_v, np.abs(error_v).max(axis=0))
        voltage_v, (low_v, high_v) = samples.voltage_v, voltage_range_v(self.cell.limits)
        self._readings += np.isfinite(voltage_v).sum(axis=0)
        self._far_readings += int(((voltage_v < low_v) | (voltage_v > high_v)).sum())
        self.uncounted_s = float(samples.uncounted_s[-1])
        latest = self.active | {(alert.code, alert.cell): alert for alert in alerts}
        self.active = {key: alert for key, alert in latest.items() if alert.active}

        kept_pack, kept_values = self._pack[:-1], self._values[:-1]
        while (self.samples + len(samples)) // self._stride > self._points:
            self._stride *= 2
            kept_pack, kept_values = kept_pack[::2], kept_values[::2]
        rows = [*range(-self.samples % self._stride, len(samples), self._stride), -1]
        time_s = samples.time_s if log_time_s is None else log_time_s
        pack = np.column_stack([time_s[rows], samples.current_a[rows], unix_s[rows]])
        self._pack = np.concatenate([kept_pack, pack])
        self._values = np.concatenate([kept_values, np.stack([named[f][rows] for f in KEPT], 1)])
        self.samples += len(samples)

    @property
    def time_s(self) -> Array:
        return self._pack[:, 0]

    @property
    def current_a(self) -> Array:
        return self._pack[:, 1]

    @property
    def unix_s(self) -> Array:
        return self._pack[:, 2]

    @property
    def rms_error_v(self) -> Array:
        return np.sqrt(self._squares / np.where(self._readings, self._readings, np.nan))

    def history(self, field: str) -> Array:
        """(points, cells)"""
        return self._values[:, KEPT.index(field)]

    def final(self, field: str) -> Array:
        return self.history(field)[-1]

    def _finals(self) -> dict[str, Array]:
        return {field: self.final(field) for field in FIELDS}

    def weak_cells(self) -> list[int]:
        return weak_cells(self._finals())

    def assessment(self) -> Assessment | None:
        active = {key: alert.detail for key, alert in self.active.items()}
        return assess(self._finals(), self.cell.nameplate_ah, self.past, active, self.findings)

    def has_figures(self) -> bool:
        """False while the voltages do not fit the cell."""
        return not self._misfit() and ((found := self.assessment()) is None or found.has_figures)

    def health(self) -> Health:
        found = self.assessment() if self.has_figures() else None
        return health_of(found, self.answer(), list(self.active.values()))

    def answer(self) -> dict[str, str]:
        parts = answer(self.assessment(), self.unix_s[-1], self.series)
        if self._misfit():
            parts = {"Capacity": NO_FIGURE}
        caution = " ".join([*map(as_sentence, self.doubts()), parts.pop(CAUTION, "")]).strip()
        return ({CAUTION: caution} if caution else {}) | parts

    def state(self) -> dict[str, Any]:
        """What the next log's answer needs, and the last sample."""
        return {
            "past": self.past.state(),
            "active": [astuple(alert) for alert in self.active.values()],
            "last": [self._pack[-1], self._values[-1]],
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.past.restore(state["past"])
        self.active = {(one[0], one[1]): Alert(*one) for one in state["active"]}
        self._pack, self._values = (np.array([last]) for last in state["last"])

    def stand_at(self, fields: Sequence[str], values: Array, unix_s: float) -> None:
        """Answer from these estimates, (fields, cells), until a sample comes."""
        self._pack[-1, 2] = unix_s
        for name, row in zip(fields, values, strict=True):
            if name in KEPT:
                self._values[-1, KEPT.index(name)] = row

    def doubts(self) -> Iterator[str]:
        """Reasons to distrust the result."""
        if self.cell.generic:
            yield (
                f"no nameplate is given, so the cell is taken for one of {self.cell.capacity_ah:g} "
                "Ah. Give --cell-capacity-ah"
            )
        if misfit := self._misfit():
            yield misfit
        if self.samples and (silent := np.flatnonzero(self._readings == 0).tolist()):
            listed = ", ".join(str(index + 1) for index in silent[:10]) + "..." * (len(silent) > 10)
            yield f"no voltage at all for cell {listed}: its estimates rest on the current alone"

    def _misfit(self) -> str:
        limits, readings = self.cell.limits, self._readings.sum()
        if self._far_readings > 0.2 * readings:
            return (
                f"{self._far_readings / readings:.0%} of the voltages are far outside the cell's "
                f"{limits.min_voltage_v:g} to {limits.max_voltage_v:g} V. Are they a whole "
                "pack's, or another chemistry's? Check --column voltage=NAME and --cell"
            )
        if readings and (rms_v := np.sqrt(self._squares.sum() / readings)) > POOR_FIT_V:
            return (
                f"the model misses the voltage by {1000 * rms_v:.0f} mV RMS. "
                "Check --cell, --parallel and --cell-capacity-ah"
            )
        return ""
