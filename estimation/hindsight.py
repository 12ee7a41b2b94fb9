"""Estimates that use later samples too.

Each fit of the third time scale is a smoother over its rows, so a sample takes its SOC from the
rows beside it. Where nothing is learnt, a later and surer estimate is counted back. The bounds
always come from the latter.
"""

import copy
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import types

from cellgraph.common.samples import Array, Samples
from cellgraph.estimation import tuning
from cellgraph.estimation.learning.result import Smoothed
from cellgraph.estimation.learning.tuning import FADE_STD, OFFSET_RATE
from cellgraph.estimation.native.jit import entry, given, written
from cellgraph.estimation.pack import PackEstimator
from cellgraph.estimation.readings.gaps import gap_std

SOC, SOC_STD, CAPACITY, CAPACITY_STD = range(4)  # the first fields of any estimate
# Running totals: hours, charge, throughput, and the variance that the count has gathered.
HOURS, CHARGE, THROUGHPUT, VARIANCE = range(4)


class Trace(NamedTuple):
    """Where each sample lies."""

    totals: Array  # (4, samples)
    learners: Array  # (2, samples): the learner's clock and count; empty without one


class Hindsight:
    """Give every part to `trace` as it is estimated, and then to `mend`, the last one first."""

    def __init__(self, estimator: PackEstimator, capacity_ah: float) -> None:
        self._estimator, self._unit_ah = estimator, capacity_ah
        self._last = np.full((4, 1), np.nan)  # time, current, charge and uncounted time
        self._totals = np.zeros((4, 1))
        self._counts: list[Array] = []
        self._fits: list[Smoothed] = []
        self._rows: Smoothed | None = None
        self._anchors = np.full((2, 8, estimator.soc.cells), np.nan)
        if learner := estimator.learner:
            learner.on_count, learner.on_fit = self._counts.append, self._note_fit

    def _note_fit(self, fit: Smoothed) -> None:
        while self._fits and self._fits[-1].clock[0] >= fit.clock[0]:
            self._fits.pop()
        if self._fits:
            older = self._fits[-1].clock < fit.clock[0]
            self._fits[-1] = Smoothed(*(column[older] for column in self._fits[-1]))
        self._fits.append(fit)

    def trace(self, samples: Samples) -> Trace:
        now = np.array((samples.time_s, samples.current_a, samples.charge_ah, samples.uncounted_s))
        now, self._last = np.hstack([self._last, now]), now[:, -1:]
        dt_s, _, moved_ah, lost_s = np.nan_to_num(np.diff(now))
        hours, moved = dt_s.clip(min=0) / 3600, np.abs(moved_ah) / self._unit_ah
        variance = tuning.SOC_WALK[0] ** 2 * moved + tuning.SOC_WALK[1] ** 2 * hours / 24
        rate = np.nan_to_num(now[1]) / self._unit_ah
        for row in np.flatnonzero(lost_s > 0):
            variance[row] += gap_std(rate[row], rate[row + 1], lost_s[row]) ** 2
        totals = self._totals + np.cumsum([hours, moved_ah, moved, variance], axis=1)
        self._totals, counts = totals[:, -1:], np.hstack([np.empty((2, 0)), *self._counts])
        self._counts[:] = [counts[:, len(samples) :]]  # the estimator may be a part ahead
        return Trace(totals, counts[:, : len(samples)])

    def finish(self) -> None:
        """Fit what has come since the last fit. A copy does, so the estimator stays as it is."""
        if learner := self._estimator.learner:
            learner.on_count = learner.on_fit = None
            if learner.solution:
                last = copy.deepcopy(learner)
                last.on_fit = self._note_fit
                last.history.close_row()
                last.fit()
        if self._fits:
            self._rows = Smoothed(*map(np.concatenate, zip(*self._fits, strict=True)))

    def mend(self, trace: Trace, values: Array) -> None:
        """In place. `values` is (samples, fields, cells)."""
        learnt, offset = self._estimator.capacity.learnt, OFFSET_RATE
        if learnt:
            offset = learnt.sensor.offset_std_a / self._unit_ah
        per_day = learnt.sensor.count_variance if learnt else 0.0
        _compile()(trace.totals, offset, per_day, self._anchors, values)
        if (rows := self._rows) is None:
            return
        # A row's SOC holds up to a gap and not into it, so go by the variance and not by the time.
        clock, count = trace.learners
        place = np.interp(clock, rows.clock, np.arange(len(rows.clock)))
        before, after, share = place.astype(int), np.ceil(place).astype(int), place[:, None] % 1
        soc = [
            rows.soc[side] + (count - rows.counted[side])[:, None] / rows.size[side]
            for side in (before, after)
        ]
        values[:, SOC] = ((1 - share) * soc[0] + share * soc[1]).clip(0, 1)
        values[:, CAPACITY] = rows.capacity_ah[after]
        values[:, CAPACITY_STD] = rows.capacity_std_ah[after]


def _carry_back(
    totals: Array, offset: float, per_day: float, anchors: Array, values: Array
) -> None:
    """An anchor is a later sample's four estimates and its four totals: for SOC, for capacity."""
    per_year, per_throughput = FADE_STD
    for t in range(len(values) - 1, -1, -1):
        for c in range(values.shape[2]):
            now, size, soc = values[t, :, c], anchors[1, :, c], anchors[0, :, c]
            faded = per_year * (size[4 + HOURS] - totals[HOURS, t]) / 8766
            faded += per_throughput * (size[4 + THROUGHPUT] - totals[THROUGHPUT, t])
            std_ah = size[CAPACITY_STD] + faded * size[CAPACITY]
            if std_ah < now[CAPACITY_STD]:
                now[CAPACITY], now[CAPACITY_STD] = size[CAPACITY], std_ah
            else:
                for i in range(4):
                    size[i], size[4 + i] = now[i], totals[i, t]

            hours = soc[4 + HOURS] - totals[HOURS, t]
            moved = (soc[4 + CHARGE] - totals[CHARGE, t]) / now[CAPACITY]
            variance = soc[SOC_STD] ** 2 + soc[4 + VARIANCE] - totals[VARIANCE, t]
            variance += (moved * now[CAPACITY_STD] / now[CAPACITY]) ** 2
            variance += (offset * hours) ** 2 + per_day * hours / 24
            if variance < now[SOC_STD] ** 2:
                now[SOC], now[SOC_STD] = min(max(soc[SOC] - moved, 0.0), 1.0), np.sqrt(variance)
            else:
                for i in range(4):
                    soc[i], soc[4 + i] = now[i], totals[i, t]


@cache
def _compile() -> Any:
    number = types.float64
    signature = types.none(given(2), number, number, written(3), written(3))
    return entry(_carry_back, signature, from_python=True)
