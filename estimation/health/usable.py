"""The charge and the energy that a series string can give and take."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import types

from cellgraph.common.samples import Array
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.health.window import Window
from cellgraph.estimation.models.tables import clamp, curve, with_ends
from cellgraph.estimation.native.jit import entry, given

SOC, SOC_STD, CAPACITY = range(3)  # the first rows of any block of estimates
_AXIS_SOC = np.linspace(0, 1, 51)


class Usable(NamedTuple):
    """Between the first cell to be empty and the first to be full. Cells count from 1."""

    pack_soc: float
    pack_soc_std: float
    usable_capacity_ah: float
    rested_energy_wh: float  # what is left to take at the OCV; a load gets less
    rested_room_wh: float  # likewise, what is left to put in
    weakest_cell: int  # the smallest
    emptiest_cell: int
    fullest_cell: int


class UsableCharge:
    def __init__(self, cell: Cell, window: Window, series: int = 1) -> None:
        rest_v, self._window = series * cell.ocv_v(_AXIS_SOC), window
        wh_per_ah = np.cumsum([0, *((rest_v[1:] + rest_v[:-1]) / 2 * np.diff(_AXIS_SOC))])
        self._wh_per_ah = with_ends(wh_per_ah[None])

    def at(self, estimates: Array) -> Usable:
        """`estimates` is (fields, cells)."""
        return Usable(*_compile()(self._wh_per_ah, *self._window, estimates))


def _usable(
    wh_per_ah: Array, empty: float, full: float, estimates: Array
) -> tuple[float, float, float, float, float, int, int, int]:
    left_ah = room_ah = np.inf
    weakest = emptiest = fullest = 0
    for c in range(estimates.shape[1]):
        soc, capacity_ah = clamp(estimates[SOC, c], 0.0, 1.0), estimates[CAPACITY, c]
        if (soc - empty) * capacity_ah < left_ah:
            left_ah, emptiest = (soc - empty) * capacity_ah, c
        if (full - soc) * capacity_ah < room_ah:
            room_ah, fullest = (full - soc) * capacity_ah, c
        if capacity_ah < estimates[CAPACITY, weakest]:
            weakest = c
    energy_wh = room_wh = 0.0
    for c in range(estimates.shape[1]):
        soc, capacity_ah = clamp(estimates[SOC, c], 0.0, 1.0), estimates[CAPACITY, c]
        emptied, filled = max(left_ah, 0.0) / capacity_ah, max(room_ah, 0.0) / capacity_ah
        now = curve(wh_per_ah, 0.0, soc)
        energy_wh += capacity_ah * (now - curve(wh_per_ah, 0.0, soc - emptied))
        room_wh += capacity_ah * (curve(wh_per_ah, 0.0, soc + filled) - now)
    usable_ah = max(left_ah + room_ah, 0.0)
    pack_soc = clamp(left_ah / usable_ah, 0.0, 1.0) if usable_ah > 0 else 0.0
    # The cells share their curve and their current sensor, so the two errors go together.
    std_ah = (1 - pack_soc) * estimates[SOC_STD, emptiest] * estimates[CAPACITY, emptiest]
    std_ah += pack_soc * estimates[SOC_STD, fullest] * estimates[CAPACITY, fullest]
    std = std_ah / usable_ah if usable_ah > 0 else np.nan
    return pack_soc, std, usable_ah, energy_wh, room_wh, weakest + 1, emptiest + 1, fullest + 1


@cache
def _compile() -> Any:
    number = types.float64
    result = types.Tuple([number] * 5 + [types.int64] * 3)
    return entry(_usable, result(given(2), number, number, given(2)), from_python=True)
