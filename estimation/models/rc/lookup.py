"""The `rc` model's compiled look-ups in the cell file's tables."""

import numpy as np

from cellgraph.estimation.circuit import DEVIATION_KNOTS, taper
from cellgraph.estimation.models.base import Constants, View
from cellgraph.estimation.models.rc import slots
from cellgraph.estimation.models.rc.parameters import BRANCH, BRANCHES, GRID_C, GRID_SOC, SERIES
from cellgraph.estimation.models.tables import clamp, curve
from cellgraph.estimation.native.jit import compiled

_COLDEST_C, _STEP_C = float(GRID_C[0]), float(GRID_C[1] - GRID_C[0])
_ROWS, _COLUMNS, _KNOTS = len(GRID_C), len(GRID_SOC), len(DEVIATION_KNOTS)


@compiled
def row_of(temperature_c: float) -> float:
    return clamp((temperature_c - _COLDEST_C) * (1 / _STEP_C), 0.0, _ROWS - 1.000001)


@compiled
def table(p: Constants, row: float, soc: float, column: int) -> float:
    """A column of the grid, interpolated, and held beyond its edges."""
    position = clamp(soc * (_COLUMNS - 1), 0.0, _COLUMNS - 1.000001)
    j, i = np.uint32(row), np.uint32(position)
    t, s, grid = row - j, position - i, p.grid
    low = grid[j, i, column] + s * (grid[j, i + 1, column] - grid[j, i, column])
    high = grid[j + 1, i, column] + s * (grid[j + 1, i + 1, column] - grid[j + 1, i, column])
    return low + t * (high - low)


@compiled
def pulse_ohm(p: Constants, row: float, soc: float) -> float:
    """The voltage step per amp, RESISTANCE_HORIZON_S after leaving rest."""
    ohm = table(p, row, soc, SERIES)
    for j in range(BRANCHES):
        ohm += table(p, row, soc, BRANCH + j) * p.pulse_share[j]
    return ohm


@compiled
def counted(k: View, x: View) -> float:
    """How far the step's charge moves the SOC."""
    return k[slots.MOVED] * x[slots.RATIO] - k[slots.PER_AMP] * x[slots.OFFSET]


@compiled
def surface(p: Constants, m: View, branches: View, first: int, soc: float) -> float:
    """The SOC at which this cell's OCV is read, less `soc`. `first` is a branch's slot."""
    lag = 0.0
    for j in range(BRANCHES):
        lag += p.lag_per_amp[j] * branches[first + j]
    return m[slots.CURVE_SHIFT] * taper(p.taper, soc) + lag


@compiled
def deviation(m: View, soc: float) -> float:
    """This cell's curve less the string's."""
    position = clamp(soc * (_KNOTS - 1), 0.0, _KNOTS - 1.000001)
    knot = int(position)
    below_v, above_v = m[slots.DEVIATION_V + knot], m[slots.DEVIATION_V + knot + 1]
    return below_v + (position - knot) * (above_v - below_v)


@compiled
def ocv(p: Constants, m: View, row: float, soc: float) -> float:
    soc += surface(p, m, m, slots.BRANCH_A, soc)
    return curve(p.ocv, row, soc) + deviation(m, soc)


@compiled
def soc_at(p: Constants, m: View, row: float, ocv_v: float) -> float:
    low, high = 0.0, 1.0
    for _ in range(30):
        middle = 0.5 * (low + high)
        if ocv(p, m, row, middle) < ocv_v:
            low = middle
        else:
            high = middle
    return 0.5 * (low + high)
