"""The `rc` model's compiled look-ups in the cell file's tables."""

import numpy as np

from cellgraph.common.samples import Array
from cellgraph.estimation.models.base import Constants, View
from cellgraph.estimation.models.rc import slots as at
from cellgraph.estimation.models.rc.parameters import BRANCHES, GRID_C, GRID_SOC
from cellgraph.estimation.models.tables import clamp, curve
from cellgraph.estimation.native.jit import compiled

_COLDEST_C, _STEP_C = float(GRID_C[0]), float(GRID_C[1] - GRID_C[0])
_ROWS, _COLUMNS = len(GRID_C), len(GRID_SOC)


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
def taper(shape: Array, soc: float) -> float:
    """How far a cell's curve moves at this SOC, per unit of its shift. It takes arrays too."""
    peak, end, height = shape[0], shape[1], shape[2]
    return height * np.maximum(np.minimum(soc / peak, (end - soc) / (end - peak)), 0.0)


@compiled
def surface(p: Constants, m: View, branches: View, first: int, soc: float) -> float:
    """The SOC at which this cell's OCV is read, less `soc`. `first` is a branch's slot."""
    lag = 0.0
    for j in range(BRANCHES):
        lag += p.lag_per_amp[j] * branches[first + j]
    return m[at.CURVE_SHIFT] * taper(p.taper, soc) + lag


@compiled
def ocv(p: Constants, m: View, row: float, soc: float) -> float:
    return curve(p.ocv, row, soc + surface(p, m, m, at.BRANCH_A, soc))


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


@compiled
def decay(x: float) -> float:
    """exp(-x) to within 0.001, several times faster."""
    x *= 0.25
    root = 1 / (1 + x * (1 + x * (0.5 + x * (1 / 6))))
    return (root * root) * (root * root)
