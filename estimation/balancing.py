"""Passive balancing on estimated charge, so that all cells come to be full together."""

import numpy as np
from numpy.typing import NDArray

from cellgraph.common.samples import Array

START_SIGMAS = 2.0
STOP_SIGMAS = 1.0
LEAST_SOC = 0.3  # bleeding a low cell would take from what the pack has left to give
_SOC_HYSTERESIS = 0.02


def choose_bleeding(
    estimates: Array, bleeding: NDArray[np.bool_], deadband: float
) -> NDArray[np.bool_]:
    """The cells to bleed, given those that bleed now. `estimates` is as in `limits`.

    A cell bleeds when it has surely less room than the cell that is last to be full. SOC will not
    do as the measure: cells of unequal capacity would be bled in turn, on every cycle.
    """
    soc, soc_std, capacity_ah, capacity_std_ah = estimates[:4]
    depth = 1 - soc
    room_ah = depth * capacity_ah
    std_ah = np.hypot(soc_std * capacity_ah, depth * capacity_std_ah)
    last = (room_ah - std_ah).argmax()
    excess_ah = room_ah[last] - room_ah
    doubt_ah = np.sqrt(std_ah * std_ah + std_ah[last] ** 2)
    start = excess_ah > START_SIGMAS * doubt_ah + deadband * capacity_ah[last]
    go_on = bleeding & (excess_ah > STOP_SIGMAS * doubt_ah) & (soc > LEAST_SOC - _SOC_HYSTERESIS)
    return go_on | (start & (soc > LEAST_SOC))
