"""How the `rc` model's filters take up a model from the third time scale."""

from functools import cache
from typing import Any

import numpy as np
from numba import types

from cellgraph.common.samples import Array
from cellgraph.estimation import tuning
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.learning import learnt as row
from cellgraph.estimation.learning.learnt import Learnt, with_tables
from cellgraph.estimation.learning.screen import Screen, ZeroReading
from cellgraph.estimation.models import compile as compiler
from cellgraph.estimation.models.rc import slots as at
from cellgraph.estimation.models.rc.parameters import RcParameters
from cellgraph.estimation.models.tables import clamp
from cellgraph.estimation.native.frame import Frames
from cellgraph.estimation.native.jit import entry, given, written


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
            self._soc_std = parameters.soc_std(row.SOC_AXIS)
        self._unshown = np.zeros(frames.systems)  # of a correction of the SOC
        self._complete = _compile()

    def adopt(self, learnt: Learnt) -> None:
        if learnt["number"] == self._number:
            return
        self._number, self._soc_std = learnt["number"], np.array(learnt["soc_std"])
        self._use_tables(learnt["tables"])
        self._screen.fill_zeros(ZeroReading(*learnt["zero_reading"]))
        frames, own = self._frames, learnt["cells"][:, self._columns]
        x, m = frames.get("x"), frames.get("memory")
        variance = np.diagonal(frames.get("cov").reshape(at.N, at.N, -1)).T.copy()

        time_s, charge_ah, uncounted_s = np.subtract(self._screen.totals, learnt["totals"])
        if 0 <= time_s <= tuning.STALE_S and 0 <= uncounted_s <= tuning.STEP_S:
            soc = np.clip(own[row.SOC] + charge_ah / own[row.CAPACITY_AH], -0.02, 1.02)
            self._unshown += soc.clip(0, 1) - x[at.SOC].clip(0, 1)
            x[at.SOC], variance[at.SOC] = soc, own[row.SOC_STD] ** 2
        x[at.OCV], variance[at.OCV] = 0.0, 1.0
        x[at.SCALE], variance[at.SCALE] = own[row.SCALE], (tuning.STEP_ERROR * own[row.SCALE]) ** 2
        x[at.RATIO], variance[at.RATIO] = 1.0, own[row.CAPACITY_STD] ** 2
        x[at.OFFSET], variance[at.OFFSET] = learnt["offset_a"], learnt["offset_std_a"] ** 2
        m[at.START_AH], m[at.LAST_RATIO] = own[row.CAPACITY_AH], 1.0
        m[at.LAST_VARIANCE], m[at.COUNT_VARIANCE] = variance[at.RATIO], learnt["count_variance"]
        m[at.CURVE_SHIFT], m[at.READING_V] = own[row.CURVE_SHIFT], own[row.READING_V]
        m[at.WIRING_OHM] = own[row.WIRING_OHM]
        frames.set("x", x)
        frames.set("memory", m)
        frames.set("cov", (np.eye(at.N)[:, :, None] * variance).reshape(at.N**2, -1))
        self.leave_grid()

    def leave_grid(self) -> None:
        """The SOC has been set from outside, so the Kalman filter goes on from there."""
        self._frames.set("memory", 0.0, [at.GRID_S, at.REFUTED_S])
        self._frames.set("x", 0.0, [at.POLARISATION])

    def _use_tables(self, tables: str) -> None:
        if tables != self._tables:
            cell = with_tables(self._cell, tables) if tables else self._cell
            self._native.set_constants(cell.build("rc"))
            self._tables = tables

    def complete(self, out: Array) -> None:
        """Add the curve's own error to the filters' bounds, and show a correction gradually."""
        if len(self._soc_std):
            self._complete(self._soc_std, self._unshown, out)

    def state(self) -> list[Any]:
        return [self._number, self._tables, self._soc_std, self._unshown.copy()]

    def restore(self, state: list[Any]) -> None:
        self._use_tables(state[1])
        self._number, self._soc_std, self._unshown = (
            state[0],
            np.array(state[2]),
            np.array(state[3]),
        )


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
