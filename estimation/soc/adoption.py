"""How the `rc` model's filters take up a model from the third time scale."""

from functools import cache
from typing import Any

import numpy as np
from numba import types

from cellgraph.common.samples import Array
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.learning import tuning
from cellgraph.estimation.models import compile as compiler
from cellgraph.estimation.models.rc import slots
from cellgraph.estimation.models.rc.parameters import RcParameters
from cellgraph.estimation.models.tables import clamp
from cellgraph.estimation.native.frame import Frames
from cellgraph.estimation.native.jit import entry, given, written
from cellgraph.estimation.pack_model import SOC_AXIS, PackModel, with_tables
from cellgraph.estimation.readings.screen import Screen
from cellgraph.estimation.readings.tuning import GAP_S


class Adoption:
    def __init__(
        self,
        cell: Cell,
        parameters: Any,
        first_cell: int,
        frames: Frames,
        native: compiler.NativeModel,
        screen: Screen,
    ) -> None:
        self._cell, self._frames, self._native, self._screen = cell, frames, native, screen
        self._columns = slice(first_cell - 1, first_cell - 1 + frames.systems)
        self._number, self._tables = -1, ""
        self._soc_std = np.zeros(0)  # along SOC_AXIS: the error of the curve's own ends
        if isinstance(parameters, RcParameters) and parameters.soc_error:
            self._soc_std = parameters.soc_std(SOC_AXIS)
        self._unshown = np.zeros(frames.systems)  # of a correction of the SOC
        self._complete = _compile()

    def adopt(self, learnt: PackModel) -> None:
        self._soc_std = learnt.soc_std  # a model that no fit renews comes again, with wider bounds
        if learnt.number == self._number:
            return
        self._number = learnt.number
        self._use_tables(learnt.tables)
        self._screen.use(learnt.sensor)
        frames, own, sensor = self._frames, learnt.cells[self._columns], learnt.sensor
        x, m = frames.get("x"), frames.get("memory")
        variance = np.diagonal(frames.get("cov").reshape(slots.N, slots.N, -1)).T.copy()

        time_s, charge_ah, uncounted_s = np.subtract(self._screen.totals, learnt.date)
        if 0 <= time_s <= tuning.STALE_S and 0 <= uncounted_s <= GAP_S:
            soc = np.clip(own.soc + sensor.gain * charge_ah / own.capacity_ah, -0.02, 1.02)
            self._unshown += soc.clip(0, 1) - x[slots.SOC].clip(0, 1)
            x[slots.SOC], variance[slots.SOC] = soc, own.soc_std**2
        x[slots.OCV], variance[slots.OCV] = 0.0, 1.0
        x[slots.SCALE], variance[slots.SCALE] = (
            own.resistance_scale,
            (tuning.STEP_ERROR * own.resistance_scale) ** 2,
        )
        x[slots.RATIO], variance[slots.RATIO] = 1.0, own.capacity_std**2
        x[slots.OFFSET], variance[slots.OFFSET] = sensor.offset_a, sensor.offset_std_a**2
        m[slots.START_AH], m[slots.LAST_RATIO] = own.capacity_ah, 1.0
        m[slots.LAST_VARIANCE], m[slots.COUNT_VARIANCE] = (
            variance[slots.RATIO],
            sensor.count_variance,
        )
        m[slots.CURVE_SHIFT], m[slots.READING_V] = own.curve_shift, own.reading_v
        m[slots.WIRING_OHM] = own.wiring_ohm
        m[slots.DEVIATION_V :][: own.deviation_v.shape[1]] = own.deviation_v.T
        frames.set("x", x)
        frames.set("memory", m)
        frames.set("cov", (np.eye(slots.N)[:, :, None] * variance).reshape(slots.N**2, -1))
        self.leave_grid()

    def leave_grid(self) -> None:
        """The SOC has been set from outside, so the Kalman filter goes on from there."""
        self._frames.set("memory", 0.0, [slots.MODE, slots.REFUTED_S])
        self._frames.set("x", 0.0, [slots.POLARISATION])

    def _use_tables(self, tables: str) -> None:
        if tables != self._tables:
            cell = with_tables(self._cell, tables) if tables else self._cell
            self._native.set_constants(cell.build("rc"))
            self._tables = tables

    def complete(self, out: Array) -> None:
        """Add the curve's own error to the filters' bounds, and show a correction gradually."""
        if len(self._soc_std):
            self._complete(self._soc_std, self._unshown, out)

    def settle(self) -> None:
        self._unshown[:] = 0.0

    def state(self) -> dict[str, Any]:
        return {
            "number": self._number,
            "tables": self._tables,
            "soc_std": self._soc_std,
            "by_cell": self._unshown.copy(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._use_tables(state["tables"])
        self._number, self._soc_std = state["number"], np.array(state["soc_std"])
        self._unshown = np.array(state["by_cell"])


def _complete(soc_std: Array, unshown: Array, out: Array) -> None:
    for t in range(len(out)):
        for c in range(len(unshown)):
            soc, left = out[t, 0, c], unshown[c]
            left = unshown[c] = left - clamp(left, -tuning.SLEW, tuning.SLEW)
            shared = soc_std[int(clamp(soc, 0.0, 1.0) * (len(soc_std) - 1) + 0.5)]
            out[t, 0, c] = clamp(soc - left, 0.0, 1.0)
            out[t, 1, c] = np.sqrt(out[t, 1, c] ** 2 + shared**2 + left**2)


@cache
def _compile() -> Any:
    return entry(_complete, types.none(given(1), written(1), written(3)), from_python=True)
