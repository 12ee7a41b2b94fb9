"""Passive balancing on estimated charge, so that all cells come to be full together."""

from functools import cache
from typing import Any

import numpy as np
from numba import types
from numpy.typing import NDArray

from cellgraph.bms.estimates import CAPACITY, CAPACITY_STD, SOC, SOC_STD
from cellgraph.common.samples import Array
from cellgraph.estimation.native.jit import compiled, entry, given

START_SIGMAS = 2.0
STOP_SIGMAS = 1.0
LEAST_SOC = 0.3  # bleeding a low cell would take from what the pack has left to give
SOC_HYSTERESIS = 0.02


class Balancer:
    """Bleeds each cell that surely has less room than the cell that is last to be full.

    SOC will not do as the measure: cells of unequal capacity would be bled in turn, every cycle.
    """

    def __init__(self, cells: int, deadband: float) -> None:
        self.bleeding = np.zeros(cells, dtype=bool)
        self._deadband = deadband

    def update(self, estimates: Array, allowed: Array) -> list[bool]:
        """`allowed` is 1 or 0 for each cell. One unknown SOC stops all bleeding."""
        if estimates.shape[1] != len(self.bleeding):
            raise ValueError(f"{estimates.shape[1]} estimates for {len(self.bleeding)} cells")
        _compile()(estimates, allowed, self._deadband, self.bleeding)
        return self.bleeding.tolist()


@compiled
def _room(estimates: Array, c: int) -> tuple[float, float]:
    """The charge that a cell can still take, and its variance."""
    depth, capacity_ah = 1 - estimates[SOC, c], estimates[CAPACITY, c]
    by_soc, by_capacity = estimates[SOC_STD, c] * capacity_ah, depth * estimates[CAPACITY_STD, c]
    return depth * capacity_ah, by_soc * by_soc + by_capacity * by_capacity


def _choose(estimates: Array, allowed: Array, deadband: float, bleeding: NDArray[np.bool_]) -> None:
    last, surest_ah, known = 0, -np.inf, True
    for c in range(len(bleeding)):
        room_ah, variance = _room(estimates, c)
        known = known and not np.isnan(room_ah)
        if room_ah - np.sqrt(variance) > surest_ah:
            last, surest_ah = c, room_ah - np.sqrt(variance)
    most_ah, its_variance = _room(estimates, last)
    for c in range(len(bleeding)):
        room_ah, variance = _room(estimates, c)
        std_ah = np.sqrt(variance + its_variance)
        if bleeding[c]:
            needed_ah, least_soc = STOP_SIGMAS * std_ah, LEAST_SOC - SOC_HYSTERESIS
        else:
            needed_ah = START_SIGMAS * std_ah + deadband * estimates[CAPACITY, last]
            least_soc = LEAST_SOC
        ahead = most_ah - room_ah > needed_ah and estimates[SOC, c] > least_soc
        bleeding[c] = known and ahead and allowed[c] > 0


@cache
def _compile() -> Any:
    signature = types.none(given(2), given(1), types.float64, types.boolean[::1])
    return entry(_choose, signature, from_python=True)
