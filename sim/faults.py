"""Injected faults: what they have made of each cell and sensor at a given time."""

import math

import numpy as np

from cellgraph.common.samples import Array
from cellgraph.sim.scenario import FAULT_SIZE, Fault


def _share(fault: Fault, time_s: float) -> float:
    """How far a fault has developed, from 0 to 1."""
    age_s = time_s - fault.at_s
    if not 0 <= age_s < (fault.duration_s or math.inf):
        return 0.0
    return min(age_s / fault.ramp_s, 1.0) if fault.ramp_s else 1.0


class Faults:
    """`effects[kind]` has a value per cell: a factor, a current, a power, or above 0 for "on"."""

    def __init__(self, faults: list[Fault], cells: int) -> None:
        self._faults, self._cells = faults, cells
        self._shares: list[float] | None = None
        self.effects: dict[str, Array] = {}

    def update(self, time_s: float) -> bool:
        """Bring `effects` up to date, and say whether they changed."""
        shares = [_share(fault, time_s) for fault in self._faults]
        if shares == self._shares:
            return False
        self._shares, self.effects = shares, {}
        for fault, share in zip(self._faults, shares, strict=True):
            if share:
                neutral = float(FAULT_SIZE[fault.kind] == "factor")
                values = self.effects.setdefault(fault.kind, np.full(self._cells, neutral))
                i = (fault.cell or 1) - 1
                if fault.factor:
                    values[i] *= 1 + share * (fault.factor - 1)
                else:
                    values[i] += share * (
                        fault.leak_a or fault.heat_w or not FAULT_SIZE[fault.kind]
                    )
        return True
