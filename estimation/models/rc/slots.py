"""Where the `rc` model keeps its numbers, and the small compiled helpers that its parts share."""

import numpy as np

from cellgraph.estimation.models.base import Constants, View
from cellgraph.estimation.models.rc.parameters import BRANCHES, GRID_C, GRID_SOC
from cellgraph.estimation.models.tables import clamp
from cellgraph.estimation.native.jit import compiled

DAY_S = 86_400.0

# `gain` is the starting capacity over the true one; `offset_a` is the current sensor's.
STATES = ("soc", "ocv_error", "polarisation_v", "resistance_scale", "gain", "offset_a")
SOC, OCV, POLARISATION, SCALE, GAIN, OFFSET = range(6)
N = len(STATES)

# The coefficients of one step.
MOVED, PER_AMP, NET = range(3)  # SOC counted, SOC per amp of offset, and net of regeneration
ROW, PRIOR_SOC, DC_OHM, PULSE_OHM, DROP_V, REST_V, OCV_STD_V, LOAD_STD_V = range(3, 11)
OCV_KEPT, POLARISATION_KEPT, SOC_DRIFT, AGEING, SEARCHING, BEYOND_V = range(11, 17)
NEW_HYSTERESIS, NEW_LOAD_V, NEW_BRANCH_A = range(17, 20)
COEFFICIENTS = NEW_BRANCH_A + BRANCHES

# Memory. The first slots go to the capacity estimator, which fills in `offset_shift_a`.
EVIDENCE = (
    "information",
    "pull",
    "aged",
    "throughput",
    "scale_sum",
    "scale_weight",
    "own_offset_a",
)
INFORMATION, PULL, AGED, THROUGHPUT, SCALE_SUM, SCALE_WEIGHT, OWN_OFFSET_A = range(7)
_SHARING = ("offset_shift_a", "shifted_a", "last_gain", "last_gain_variance", "start_ah")
SHIFT_A, SHIFTED_A, LAST_GAIN, LAST_VARIANCE, START_AH = range(7, 12)
_SEARCH = ("search_s", "looked_s", "prior_mean", "prior_std", "since")
SEARCH_S, LOOKED_S, PRIOR_MEAN, PRIOR_STD, SINCE = range(12, 17)
_HISTORY = ("unseen_rate", "seen_ah", "assumed_a", "lasted_s")
UNSEEN_RATE, SEEN_AH, ASSUMED_A, LASTED_S = range(17, 21)
_WATCHES = ("quiet_s", "quiet_a", "refuted_s", "least_variance")
QUIET_S, QUIET_A, REFUTED_S, LEAST_VARIANCE = range(21, 25)
_CIRCUIT = ("hysteresis", "load_v", *(f"branch_{j + 1}_a" for j in range(BRANCHES)))
H, LOAD_V, BRANCH_A = range(25, 28)
MEMORY = EVIDENCE + _SHARING + _SEARCH + _HISTORY + _WATCHES + _CIRCUIT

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
                for b in range(a + 1):
                    if b != i:
                        cov[a, b] += share * cov[b, i] / own * (variance - own)
                        cov[b, a] = cov[a, b]
        for a in range(N):
            cov[a, i] = cov[i, a] = cov[a, i] * variance / own
    x[i], cov[i, i] = mean, variance
