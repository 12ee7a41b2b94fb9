"""Caps the charge that may be bled from a cell while its reading does not come down."""

from functools import cache
from typing import Any

import numpy as np
from numba import types

from cellgraph.bms.chemistry import FLOAT_V, Chemistry
from cellgraph.common.samples import Array
from cellgraph.estimation.native.jit import entry, given, written
from cellgraph.estimation.records import Layout, Records

BUDGET = 0.025  # of the capacity: enough to take an LFP cell from full down to its plateau
LEVEL_V = 0.06  # a cell this close to the lowest is level with it

_PACK = Layout(capacity_ah=0, effect_v=np.inf, low_v=-np.inf, high_v=np.inf)
_CELL = Layout(futile=0, lead_v=0)  # the share of the capacity bled, and the greatest lead, since


class BleedBudget:
    def __init__(self, chemistry: Chemistry, cells: int) -> None:
        self._cells, capacity_ah = _CELL.new(cells), chemistry.capacity_ah
        if chemistry.flat:  # sound readings agree on the plateau, and a lead elsewhere says little
            high_v = chemistry.plateau_v + FLOAT_V
            self._pack = _PACK.new(capacity_ah=capacity_ah, low_v=chemistry.low_v, high_v=high_v)
        else:
            effect_v = BUDGET * capacity_ah * chemistry.least_v_per_ah
            self._pack = _PACK.new(capacity_ah=capacity_ah, effect_v=effect_v)

    def update(
        self, dt_s: float, voltage_v: Array, lowest_v: float, bleed_a: Array, spent: Array
    ) -> None:
        """Sets `spent` to 1 for each cell that may be bled no more, and to 0 for the others."""
        _compile()(self._pack, self._cells, dt_s, voltage_v, lowest_v, bleed_a, spent)

    def checkpoint(self) -> dict[str, Any]:
        return _CELL.saved(self._cells)

    def resume(self, saved: dict[str, Any]) -> None:
        """With nothing saved, every cell has its whole budget."""
        _CELL.restore(self._cells, saved)


def _update(
    settings: Records,
    cells: Records,
    dt_s: float,
    voltage_v: Array,
    lowest_v: float,
    bleed_a: Array,
    spent: Array,
) -> None:
    pack = settings[0]
    for c in range(len(cells)):
        cell, lead_v = cells[c], voltage_v[c] - lowest_v
        if lead_v > cell.lead_v:
            cell.lead_v = lead_v
        level = lead_v < LEVEL_V
        if (level and pack.low_v < lowest_v < pack.high_v) or lead_v < cell.lead_v - pack.effect_v:
            cell.futile, cell.lead_v = 0.0, lead_v
        elif not level and bleed_a[c] > 0:
            cell.futile += bleed_a[c] * dt_s / (3600 * pack.capacity_ah)
        spent[c] = cell.futile >= BUDGET


@cache
def _compile() -> Any:
    number = types.float64
    arguments = _PACK.type, _CELL.type, number, given(1), number, given(1), written(1)
    return entry(_update, types.none(*arguments), from_python=True)
