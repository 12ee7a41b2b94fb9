"""The fade, from comparing the pack with its own past.

A capacity rests on the generic curve and on the sensor's gain. Both errors are the same next year,
so they cancel in the charge between two fixed voltages at rest. That is kept for years, since the
rows last only weeks.
"""

import math
from typing import Any

import numpy as np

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
        self._loses_lithium = prior.chemistry.lost_lithium > 0
        self._levels_v = prior.cell.ocv_v([*tuning.FADE_SOC, TOP_SOC])
        self._hours = np.zeros((0, 2))  # of each curve's first and last row
        # The charge from the top down to each level, and its own std; NaN where it was not seen.
        self._charge = np.zeros((0, 2, len(tuning.FADE_SOC)))
        self._fade: tuple[float, float] = tuning.USUAL_FADE

    def add(self, rows: Rows, solution: Solution, curve: Curve, place: Registration) -> None:
        """A curve replaces the one before it, until that one has enough rows of its own."""
        hours, z = rows.pack[[0, -1], column.HOURS], np.linspace(*curve.seen, 400)
        rise_v = np.maximum.accumulate(np.interp(z, unknowns.KNOTS, curve.voltage_v))
        at = np.interp(self._levels_v, rise_v, z, left=np.nan, right=np.nan)
        # An error of a few millivolts moves a level on a plateau far.
        near_v = self._levels_v + tuning.LEAST_SHARED_V * np.array([[-1], [1]])
        std = np.ptp(np.interp(near_v, rise_v, z), axis=0) / 2 + tuning.SOC_ERROR
        axis = np.exp(solution.shared[unknowns.SIZE] + solution.own[:, unknowns.CAPACITY].mean())
        charge = axis * np.array([at[-1] - at, np.hypot(std, std[-1])])[:, :-1]
        if np.ptp(hours) < 2 * tuning.CLOSING_H or np.isnan(charge[0]).all():
            return
        ends = np.r_[self._hours[:1, 0], self._hours[:, 1]]
        kept = len(self._hours) - (len(ends) > 1 and ends[-1] - ends[-2] < np.ptp(hours) / 2)
        self._hours = np.vstack([self._hours[:kept], hours])[-tuning.MOST_CURVES :]
        self._charge = np.vstack([self._charge[:kept], [charge]])[-tuning.MOST_CURVES :]
        if len(self._hours) > 1:
            self._fade = self._regress(float(place.size * axis))

    def scale(self, factor: float) -> None:
        self._charge = factor * self._charge

    def fade(self, rows: Rows) -> tuple[float, float]:
        """The share of the capacity that is lost in a year, and its std. NaN in the first month."""
        return self._fade if rows.now[column.HOURS] >= MONTH_H else (math.nan, math.nan)

    def _regress(self, size: float) -> tuple[float, float]:
        """Generalised least squares of each level's charge on the time, with one slope for all."""
        curve, level = np.nonzero(np.isfinite(self._charge[:, 0]))
        charge, own_std = self._charge[curve, :, level].T / size
        first, last = self._hours[curve].T
        # One curve's levels share most of their error, and so do curves that share rows.
        shared = (np.minimum.outer(last, last) - np.maximum.outer(first, first)).clip(min=0)
        own = (level[:, None] == level) * np.outer(own_std, own_std)
        overlap = shared / np.sqrt(np.outer(last - first, last - first))
        covariance = overlap * (tuning.CURVE_ERROR**2 + own) + 0.1 * np.diag(own_std**2)
        levels = level[:, None] == np.unique(level)
        weight = np.linalg.inv(covariance)
        weight -= weight @ levels @ np.linalg.solve(levels.T @ weight @ levels, levels.T @ weight)

        # Lost electrode takes its share of each level's charge; lost lithium, the same from all.
        years = (first + last) / 2 / YEAR_H
        reaches = [charge, np.ones_like(charge)] if self._loses_lithium else [charge]
        slopes = np.array(reaches) * (years.mean() - years)
        (mean, std), scores = tuning.USUAL_FADE, slopes @ weight @ charge
        information = np.sum(slopes @ weight * slopes, axis=1)
        left = charge @ weight @ charge - np.max(scores**2 / (information + std**-2))
        misfit = max(left / max(len(charge) - levels.shape[1] - 1, 1), 1.0)
        variance = 1 / (information / misfit + std**-2)
        rates = variance * (scores / misfit + mean / std**2)
        return float(rates.mean()), math.sqrt(variance.mean() + rates.var())

    def state(self) -> dict[str, Any]:
        kept = {"levels_v": self._levels_v, "hours": self._hours, "charge": self._charge}
        return kept | {"fade": list(self._fade)}

    def restore(self, state: dict[str, Any] | None, off_s: float | None) -> None:
        """The levels stay as they were, even if the cell file has been edited."""
        if state:
            self._levels_v, self._fade = np.array(state["levels_v"]), tuple(state["fade"])
            self._hours, self._charge = np.array(state["hours"]), np.array(state["charge"])
