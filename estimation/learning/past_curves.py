"""The fade, from comparing the pack with its own past.

A capacity rests on the generic curve and on the sensor's gain. Both errors are the same next year,
so they cancel in the charge between two fixed voltages at rest. That is kept for years, since the
rows last only weeks.
"""

import math
from typing import Any

import numpy as np

from cellgraph.common.samples import Array
from cellgraph.estimation.learning import rows as column
from cellgraph.estimation.learning import tuning, unknowns
from cellgraph.estimation.learning.prior import Prior
from cellgraph.estimation.learning.registration import Curve, Registration
from cellgraph.estimation.learning.rows import Rows
from cellgraph.estimation.learning.smoother import Solution

YEAR_H, MONTH_H = 8766.0, 28 * 24.0
TOP_SOC = 0.985  # as high as most chargers go


class PastCurves:
    def __init__(self, prior: Prior) -> None:
        self._prior = prior
        self.levels_v = prior.cell.ocv_v([*tuning.FADE_SOC, TOP_SOC])
        self.hours = np.zeros((0, 2))  # of each curve's first and last row
        # The charge from the top down to each level, and its std; NaN where it was not seen.
        self.charge = np.zeros((0, 2, len(tuning.FADE_SOC)))
        self.size = 1.0

    def add(self, rows: Rows, solution: Solution, curve: Curve, place: Registration) -> None:
        """The newest curve replaces the one before, until that shares only half its rows with it."""
        hours = rows.pack[[0, -1], column.HOURS]
        z = np.linspace(*curve.seen, 400)
        rise_v = np.maximum.accumulate(np.interp(z, unknowns.KNOTS, curve.voltage_v))
        at = np.interp(self.levels_v, rise_v, z, left=np.nan, right=np.nan)
        # An error of a few millivolts moves a level on a plateau far.
        above, below = (
            np.interp(self.levels_v + way * tuning.LEAST_SHARED_V, rise_v, z) for way in (1, -1)
        )
        std = np.hypot(
            tuning.CURVE_ERROR,
            np.hypot(*np.broadcast_arrays(above - below, above[-1] - below[-1])) / 2,
        )
        axis = np.exp(solution.shared[unknowns.SIZE] + solution.own[:, unknowns.CAPACITY].mean())
        self.size, charge = float(place.size * axis), axis * np.array([at[-1] - at, std])[:, :-1]
        if hours[1] - hours[0] < 2 * tuning.CLOSING_H or np.isnan(charge[0]).all():
            return
        kept = len(self.hours)
        if (
            kept
            and self.hours[-1, 1]
            < (self.hours[-2, 1] if kept > 1 else self.hours[0, 0]) + np.ptp(hours) / 2
        ):
            kept -= 1
        self.hours = np.vstack([self.hours[:kept], hours])[-tuning.MOST_CURVES :]
        self.charge = np.vstack([self.charge[:kept], [charge]])[-tuning.MOST_CURVES :]

    def scale(self, factor: float) -> None:
        self.charge, self.size = factor * self.charge, factor * self.size

    def fade(self, rows: Rows) -> tuple[float, float]:
        """The share of the capacity that is lost in a year, and its std. NaN in the first month."""
        if rows.now[column.HOURS] < MONTH_H:
            return math.nan, math.nan
        mean, std = tuning.USUAL_FADE
        curve, level = np.nonzero(np.isfinite(self.charge[:, 0]))
        if len(set(curve)) < 2:
            return mean, std
        charge, charge_std = self.charge[curve, :, level].T / self.size
        years = self.hours[curve].mean(axis=1) / YEAR_H
        # Lost lithium takes the same charge from each level; lost electrode takes its share.
        reach = (1 + charge.clip(0, 1)) / 2 if self._prior.chemistry.lost_lithium else charge
        design = np.column_stack(
            [(years.mean() - years) * reach, level[:, None] == np.unique(level)]
        )
        # One curve's levels share most of their error, and so do curves that share rows.
        overlap = self._overlap()[np.ix_(curve, curve)]
        covariance = overlap * (0.9 * tuning.CURVE_ERROR**2 + np.diag(0 * charge))
        covariance += (overlap * (level[:, None] == level)) * np.outer(
            *[np.sqrt(np.maximum(charge_std**2 - 0.9 * tuning.CURVE_ERROR**2, 1e-6))] * 2
        )
        covariance += np.diag((0.3 * charge_std) ** 2)
        weighted = np.linalg.solve(covariance, design)
        inverse = np.linalg.pinv(design.T @ weighted)
        found = inverse @ weighted.T @ charge
        residual = charge - design @ found
        misfit = residual @ np.linalg.solve(covariance, residual) / max(len(charge) - len(found), 1)
        variance = inverse[0, 0] * max(misfit, 1.0) + (0.1 * found[0]) ** 2
        trust = std**2 / (std**2 + variance)
        return float(mean + trust * (found[0] - mean)), math.sqrt(trust * variance)

    def _overlap(self) -> Array:
        first, last = self.hours.T
        shared = np.minimum.outer(last, last) - np.maximum.outer(first, first)
        return np.asarray(shared.clip(min=0) / np.sqrt(np.outer(last - first, last - first)))

    def state(self) -> dict[str, Any]:
        return dict(levels_v=self.levels_v, hours=self.hours, charge=self.charge, size=self.size)

    def restore(self, state: dict[str, Any] | None, off_s: float | None) -> None:
        """The levels stay as they were, even if the cell file has been edited."""
        if state:
            self.levels_v, self.size = np.array(state["levels_v"]), state["size"]
            self.hours, self.charge = np.array(state["hours"]), np.array(state["charge"])
