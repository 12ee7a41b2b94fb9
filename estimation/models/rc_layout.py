"""Where the `rc` model keeps its numbers, and the small compiled helpers that its parts share."""

import numpy as np

from cellgraph.estimation.models.base import Constants, View
from cellgraph.estimation.models.rc_parameters import BRANCHES, GRID_C, GRID_SOC
from cellgraph.estimation.models.tables import clamp
from cellgraph.estimation.native.jit import compiled

STATES = ("soc", "ocv_error", "polarisation_v", "resistance_scale", "gain", "offset_a")
SOC, OCV, POLARISATION, SCALE, GAIN, OFFSET = range(6)
N = len(STATES)

# The coefficients of one step.
ROW, DROP_V, REST_V, OCV_STD_V, DC_OHM, PULSE_OHM, MOVED, PER_AMP, OCV_KEPT, KEPT = range(10)
NET, AGEING, PRIOR_SOC, COUPLED, BEYOND_V, NEW_HYSTERESIS, NEW_LOAD, NEW_BRANCH = range(10, 18)
COEFFICIENTS = NEW_BRANCH + BRANCHES

# Memory. The first go to the capacity estimator, which fills in `offset_shift_a`.
EVIDENCE = (
    "information",
    "pull",
    "ageing",
    "throughput",
    "scale_sum",
    "scale_weight",
    "own_offset_a",
)
INFORMATION, PULL, AGED, THROUGHPUT, SCALE_SUM, SCALE_WEIGHT, OWN_OFFSET_A = range(7)
_SHARING = ("offset_shift_a", "shifted_a", "last_gain", "last_gain_variance", "start_ah")
SHIFT_A, SHIFTED_A, LAST_GAIN, LAST_VARIANCE, START_AH = range(7, 12)
_SEARCH = ("search_s", "looked_s", "seen_ah", "assumed_a", "prior_soc", "prior_std", "since")
SEARCH_S, LOOKED_S, SEEN_AH, ASSUMED_A, PRIOR_MEAN, PRIOR_STD, SINCE = range(12, 19)
_OTHERS = ("unseen_a", "quiet_s", "quiet_a", "refuted_s", "hysteresis", "load_v")
UNSEEN_A, QUIET_S, QUIET_A, REFUTED_S, H, LOAD_V, BRANCH_A = range(19, 26)
MEMORY = (*EVIDENCE, *_SHARING, *_SEARCH, *_OTHERS, *(f"branch_{j + 1}_a" for j in range(BRANCHES)))

_COLDEST_C, _STEP_C = float(GRID_C[0]), float(GRID_C[1] - GRID_C[0])
_ROWS, _COLUMNS = len(GRID_C), len(GRID_SOC)


@compiled
def row_of(temperature_c: float) -> float:
    return clamp((temperature_c - _COLDEST_C) * (1 / _STEP_C), 0.0, _ROWS - 1.000001)


@compiled
def look(p: Constants, row: float, soc: float, column: int) -> float:
    """A column of the grid, interpolated, and held beyond its edges."""
    position = clamp(soc * (_COLUMNS - 1), 0.0, _COLUMNS - 1.000001)
    j, i = np.uint32(row), np.uint32(position)
    t, s, grid = row - j, position - i, p.grid
    low = grid[j, i, column] + s * (grid[j, i + 1, column] - grid[j, i, column])
    high = grid[j + 1, i, column] + s * (grid[j + 1, i + 1, column] - grid[j + 1, i, column])
    return low + t * (high - low)


@compiled
def decay(x: float) -> float:
    """exp(-x) to within 0.001, several times faster."""
    x *= 0.25
    root = 1 / (1 + x * (1 + x * (0.5 + x * (1 / 6))))
    return (root * root) * (root * root)


@compiled
def forget(cov: View, i: int, variance: float) -> None:
    """Make state i independent of the others."""
    for j in range(N):
        cov[i, j] = cov[j, i] = 0.0
    cov[i, i] = variance


@compiled
def revise(x: View, cov: View, i: int, mean: float, variance: float) -> None:
    """Give state i a new mean and variance, and let the others follow as they are correlated."""
    own = cov[i, i]
    if own > 1e-20:
        for a in range(N):
            if a != i:
                share = cov[a, i] / own
                x[a] += share * (mean - x[i])
                for b in range(N):
                    if b != i:
                        cov[a, b] += share * cov[b, i] / own * (variance - own)
        for a in range(N):
            cov[a, i] = cov[i, a] = cov[a, i] * variance / own
    x[i], cov[i, i] = mean, variance
