"""What the answer about health needs of a pack's past, in memory that does not grow with it."""

import copy
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from cellgraph.common.samples import Array

FULL_SOC = 0.97  # a charger that stops a little early still shows the top of the curve
LOW_SOC = 0.25  # below this an LFP cell has left its plateau
REPLACED = ("cell_replaced", "cell_changed")  # the operator's command, and the warning
MOST_POINTS, MOST_VALUES = 256, 200_000  # of capacity: times, and times × cells


def most_points(cells: int) -> int:
    return max(16, min(MOST_POINTS, MOST_VALUES // cells))


class Past:
    """When the pack was last full and last low, and each cell's capacity at evenly spaced times."""

    def __init__(self, cells: int) -> None:
        self.cells = cells
        self.first_s = self.last_s = self.full_s = self.low_s = math.nan
        self._time_s = np.empty(0)
        self._capacity = np.empty((0, 2, cells))  # Ah, and its standard deviation
        self._step_s = 60.0

    def add(self, time_s: Array, cells: Mapping[str, Array]) -> None:
        """Estimates by their names, each (times, cells) or, for one time, (cells,)."""
        names = "soc", "capacity_ah", "capacity_std_ah"
        soc, capacity_ah, std_ah = (np.atleast_2d(cells[name]) for name in names)
        self.add_soc(time_s, soc.min(axis=1), soc.max(axis=1))
        self.add_capacity(time_s, capacity_ah, std_ah)

    def add_soc(self, time_s: Array, lowest_soc: Array, highest_soc: Array) -> None:
        """The emptiest and the fullest cell's SOC at these times, which must rise."""
        if not len(time_s):
            return
        time_s = time_s.astype(float)
        self.first_s, self.last_s = np.fmin(self.first_s, time_s[0]), time_s[-1]
        self.full_s = np.fmax.reduce(time_s[highest_soc >= FULL_SOC], initial=self.full_s)
        self.low_s = np.fmax.reduce(time_s[lowest_soc <= LOW_SOC], initial=self.low_s)

    def add_capacity(self, time_s: Array, capacity_ah: Array, std_ah: Array) -> None:
        """(times, cells). The first value of each step of time is kept."""
        times = np.concatenate([self._time_s, time_s])
        while len(rows := self._firsts(times)) > most_points(self.cells):
            self._step_s *= 2
        old, new = np.split(rows, [np.searchsorted(rows, len(self._time_s))])
        new = new - len(self._time_s)
        added = np.stack([capacity_ah[new], std_ah[new]], axis=1)
        self._time_s, self._capacity = times[rows], np.concatenate([self._capacity[old], added])

    def _firsts(self, time_s: Array) -> np.ndarray:
        steps = np.maximum.accumulate(time_s // self._step_s)
        return np.flatnonzero(np.diff(steps, prepend=-np.inf))

    def replace_cell(self, cell: int, time_s: float) -> None:
        """Forget what was known before `time_s` of the cell with this number; 0 is every cell."""
        self._capacity[self._time_s <= time_s, :, slice(cell - 1, cell) if cell else ...] = np.nan

    def state(self) -> dict[str, Any]:
        return dict(vars(self))

    def restore(self, state: dict[str, Any]) -> None:
        vars(self).update(copy.deepcopy(state))

    def capacity(self, index: int) -> tuple[Array, Array, Array]:
        """One cell's times, capacities and standard deviations."""
        return self._time_s, self._capacity[:, 0, index], self._capacity[:, 1, index]
