"""Where empty and full lie on a learnt curve, and how sure that is.

A history shows the voltage against the charge in Ah, but no pack in use ever shows 0 %. So the
capacity comes from laying the learnt curve over the cell file's, once: however many cycles went
into the curve, the file's own error is counted a single time.

At a few voltages, the learnt curve's position z is regressed on the file's SOC s:

    z = 1 + top + size · (s − 1) + error
"""

from dataclasses import dataclass

import numpy as np

from cellgraph.common.samples import Array
from cellgraph.estimation.learning import tuning
from cellgraph.estimation.learning.prior import Prior, correlation
from cellgraph.estimation.learning.unknowns import KNOTS

SOC = np.linspace(-0.05, 1.15, 1201)
COMMON = np.sinh(np.linspace(-3.5, 3.5, 33))  # offsets of all readings that are tried, in their std
POINTS, WEIGHTS = np.array([-np.sqrt(3), 0, np.sqrt(3)]), np.array([1, 4, 1]) / 6  # Gauss-Hermite
FACTORS = np.exp(np.arange(-800, 801) * 0.002)  # capacities that are tried, over the nameplate
NAMEPLATE = len(FACTORS) // 2


@dataclass
class Registration:
    top: float
    size: float
    covariance: Array  # of those two
    misfit: float  # the squared error per voltage, in variances: about 1 if the file suits the cell
    common_v: float  # by which all voltages lie above the file's

    def soc(self, z: Array) -> Array:
        return np.asarray(1 + (z - 1 - self.top) / self.size)

    def z(self, soc: Array) -> Array:
        return np.asarray(1 + self.top + self.size * (soc - 1))

    def soc_std(self, soc: Array) -> Array:
        by = np.array([np.ones_like(soc), soc - 1])
        return np.asarray(np.sqrt(np.sum(by * (self.covariance @ by), axis=0)) / self.size)

    @property
    def size_std(self) -> float:
        """As a share of the size."""
        return float(np.sqrt(self.covariance[1, 1]) / self.size)


@dataclass
class Curve:
    """The learnt OCV, at the knots."""

    voltage_v: Array
    covariance: Array
    seen: tuple[float, float]  # the least and the greatest z in the history
    temperature_c: float
    full: float  # the z at which an operator said that the pack was full, or NaN


class Comparison:
    """The likelihood of each size, for each offset that the readings may share."""

    def __init__(self, prior: Prior, curve: Curve, nameplate: float) -> None:
        """`nameplate` is the size that it stands for."""
        self._prior, self._sizes = prior, nameplate * FACTORS
        z, soc, covariance = _pairs(prior, curve)
        self._levels = len(z)
        # No shape of the curve tells the size better than its best point does alone.
        middle = len(COMMON) // 2
        best = np.sqrt(np.diag(covariance[middle])) / np.maximum(
            soc[middle, -1] - soc[middle], 1e-3
        )
        self._least_std = (best.min() ** -2 + tuning.NAMEPLATE[0][2] ** -2) ** -0.5 * prior.guessed
        columns = np.stack([np.ones_like(soc), soc - 1, 0 * soc + z - 1], axis=-1)
        gram = np.swapaxes(columns, 1, 2) @ np.linalg.solve(covariance, columns)
        # For a given size the top is linear, and is integrated out.
        mix = np.array([0 * self._sizes, -self._sizes, 1 + 0 * self._sizes])
        self._top_variance = 1 / gram[:, 0, :1]
        self._tops = gram[:, 0] @ mix * self._top_variance
        squared = np.sum(mix * (gram @ mix), axis=1) - self._tops**2 / self._top_variance
        self._squared = np.maximum(squared, 0.0)
        # Student's t, so that a curve unlike the file's widens the result.
        self._freedom = tuning.CURVE_FREEDOM + len(z) - 1
        offset = (
            np.log(np.gradient(COMMON) / (2 + COMMON**2) ** 1.5)
            - 0.5 * np.linalg.slogdet(covariance)[1]
        )
        offset = offset[:, None] + 0.5 * np.log(self._top_variance)
        self._log = offset - self._freedom / 2 * np.log(tuning.CURVE_FREEDOM + self._squared)

    def register(self, known: tuple[float, float] | None = None) -> Registration:
        """With `known`, a size and its std as a share, only the top is left to find."""
        weight = np.exp(self._log - self._log.max()) * self._size_prior(known)
        weight /= weight.sum()
        # The median, because it stays at the nameplate until the curve really says otherwise.
        below = np.cumsum(weight.sum(axis=0))
        median = int(np.searchsorted(below, 0.5))
        size = known[0] if known else self._sizes[median]
        there = weight[:, median] / weight[:, median].sum()
        top, squared = there @ self._tops[:, median], there @ self._squared[:, median]
        away = np.array(np.broadcast_arrays(self._tops - top, self._sizes - size)).reshape(2, -1)
        covariance = away * weight.ravel() @ away.T
        covariance[0, 0] += there @ self._top_variance[:, 0] * max(squared / self._freedom, 1.0)
        # The distribution is not normal, and three std are to cover as much of it as if it were.
        ends = self._sizes[np.searchsorted(below, [tuning.TAIL, 1 - tuning.TAIL])]
        std = (
            known[1] * size if known else max(np.abs(ends - size).max() / 3, self._least_std * size)
        )
        scale = np.array([1.0, std / np.sqrt(covariance[1, 1] + 1e-12)])
        scale = scale if known else np.maximum(scale, 1.0)
        covariance *= np.outer(scale, scale)
        common_v = float(there @ COMMON) * self._prior.common_std_v
        return Registration(top, size, covariance, squared / self._levels, common_v)

    def _size_prior(self, known: tuple[float, float] | None) -> Array:
        factors = FACTORS
        if known:
            parts, factors = [(1.0, 1.0, known[1])], self._sizes / known[0]
        elif self._prior.guessed:
            parts = list(tuning.NAMEPLATE)
        else:
            parts = list(tuning.FITTED)
        prior = np.full(len(factors), 1e-300)
        for share, mean, std in parts:
            density = np.exp(-0.5 * (np.log(factors / mean) / std) ** 2)
            prior += share * density / max(density.sum(), 1e-300)
        prior[NAMEPLATE] += 1 - sum(share for share, _, _ in parts)
        return prior


def _pairs(prior: Prior, curve: Curve) -> tuple[Array, Array, Array]:
    """Points z, and for each common offset the file's SOCs at their voltages, with covariance."""
    z = _levels(curve)
    pick = np.array([np.interp(z, KNOTS, unit) for unit in np.eye(len(KNOTS))]).T
    level_v, own = pick @ curve.voltage_v, np.eye(len(z))
    level = correlation(z / tuning.LEVEL_SOC) * np.outer(*[prior.level_std_v(z)] * 2)
    level += pick @ curve.covariance @ pick.T
    std_v = np.sqrt(np.diag(level))
    level = 0.8 * level / np.outer(std_v, std_v) + 0.2 * own
    warp = 0.9 * correlation(z / tuning.WARP_SOC) + 0.1 * own

    file_v = np.maximum.accumulate(prior.cell.ocv_v(SOC, curve.temperature_c)) + 1e-6 * SOC
    tried_v = level_v - prior.common_std_v * COMMON[:, None]
    points = np.interp(tried_v[..., None] + std_v[:, None] * POINTS, file_v, SOC)
    soc = points[..., 1]
    by_level, by_warp = np.sqrt((points - soc[..., None]) ** 2 @ WEIGHTS), prior.warp_std(soc)
    covariance = by_warp[:, :, None] * warp * by_warp[:, None] + tuning.SOC_ERROR**2 * own
    covariance += by_level[:, :, None] * level * by_level[:, None]
    soc = soc / np.maximum(
        soc[:, -1:], 1.0
    )  # a cell that is charged higher than the file's is full there
    if not np.isnan(curve.full):
        z, soc = np.append(z, curve.full), np.pad(soc, [(0, 0), (0, 1)], constant_values=1.0)
        covariance = np.pad(covariance, [(0, 0), (0, 1), (0, 1)])
        covariance[:, -1, -1] = tuning.FULL_STD**2
    return z, soc, covariance


def _levels(curve: Curve) -> Array:
    """Both ends of what was seen, and points between them that differ in voltage."""
    z = np.linspace(*curve.seen, 400)
    rise_v = np.maximum.accumulate(np.interp(z, KNOTS, curve.voltage_v))
    length = (rise_v - rise_v[0]) / tuning.LEVELS_V + 1e-6 * z
    count = int(np.clip(length[-1], 1, tuning.MOST_LEVELS))
    return np.interp(np.linspace(length[0], length[-1], count + 1), length, z)
