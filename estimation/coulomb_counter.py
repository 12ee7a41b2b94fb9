"""Counts charge from sampled current, and owns up to the time that it could not count."""

import math
from dataclasses import dataclass

import numpy as np

from cellgraph.common.plausibility import CURRENT_MARKERS, MOST_A
from cellgraph.common.samples import Array

SHORT_S = 65.0  # an interval up to this is never a gap: a minute, with jitter
STEADY_S = 900.0  # nor one up to this with the same current at both ends, as cyclers log
LONGEST_S = 3600.0  # nor one up to this that keeps to the log's own rhythm
RHYTHM = 3.0
STEADY = 0.02
TAPER = 2.0


@dataclass
class ChargeCounter:
    """Each sample's current is taken to have flowed since the sample before."""

    charge_ah: float = 0.0
    uncounted_s: float = 0.0
    _time_s: float = math.nan
    _current_a: float = math.nan
    _interval_s: float = 0.0

    def count(self, time_s: Array, current_a: Array) -> tuple[Array, Array]:
        """The running totals of charge (Ah) and of uncounted time (s) at each sample."""
        charge, uncounted = [], []
        for time, current in zip(time_s.tolist(), current_a.tolist(), strict=True):
            current = math.nan if abs(current) in CURRENT_MARKERS else current
            if abs(time) < 1e15:
                self._add(time - self._time_s, current)
                self._time_s, self._current_a = time, current
            charge.append(self.charge_ah)
            uncounted.append(self.uncounted_s)
        return np.array(charge), np.array(uncounted)

    def _add(self, dt_s: float, current_a: float) -> None:
        if dt_s < 0:  # the clock was set back: about one interval passed
            self.uncounted_s += min(self._interval_s, SHORT_S)
        elif dt_s > 0:
            if SHORT_S < dt_s <= STEADY_S and 0 < current_a < self._current_a < min(
                TAPER * current_a, MOST_A
            ):
                # Cyclers log a constant-voltage charge by steps in current, minutes apart.
                self.charge_ah += (current_a + self._current_a) * dt_s / 7200
            elif abs(current_a) < MOST_A and (dt_s <= SHORT_S or self._covers(dt_s, current_a)):
                self.charge_ah += current_a * dt_s / 3600
            else:
                self.uncounted_s += dt_s
            self._interval_s = dt_s

    def _covers(self, dt_s: float, current_a: float) -> bool:
        steady = abs(current_a - self._current_a) <= STEADY * abs(current_a)
        in_rhythm = self._interval_s / RHYTHM <= dt_s <= self._interval_s * RHYTHM
        return (steady and dt_s <= STEADY_S) or (in_rhythm and dt_s <= LONGEST_S)
