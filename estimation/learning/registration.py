"""Where empty and full lie on a learnt curve, and how sure that is.

A history shows the voltage against the charge in Ah, but no pack in use ever shows 0 %. So the
capacity comes from laying the learnt curve over the cell file's, once: however many cycles went
into the curve, the file's own error is counted a single time.

At a few voltages, the learnt curve's position z is regressed on the file's SOC s:

    z = 1 + top + size · (s − 1 + error)

This is done for each offset that all readings may share, and for each loss of lithium, which moves
the features of a worn cell's curve to higher SOCs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from cellgraph.common.bounds import SIGMAS
from cellgraph.common.samples import Array
from cellgraph.estimation.learning import tuning
from cellgraph.estimation.learning.prior import Prior, correlation
from cellgraph.estimation.learning.unknowns import KNOTS

SOC = np.linspace(-0.05, 1.15, 1201)
# What is tried: offsets of all readings, in their std; losses of lithium; sizes.
COMMON = np.sinh(np.linspace(-3.5, 3.5, 29))
LOST = np.linspace(-0.06, 0.36, 8)
SIZES = np.exp(0.06 * np.sinh(np.linspace(-4.2, 4.2, 241)))
POINTS, WEIGHTS = np.array([-np.sqrt(3), 0, np.sqrt(3)]), np.array([1, 4, 1]) / 6  # Gauss-Hermite


class Observation(NamedTuple):
    """Of the size, from anything but the curve's shape."""

    size: float
    std: float  # as a share
    at_least: bool = False
    doubt: float = 1e-100  # the likelihood that remains however far off it is

    def likelihood(self, sizes: Array) -> Array:
        off = np.log(sizes / self.size) / self.std
        return np.asarray(ndtr(off) if self.at_least else np.exp(-0.5 * off**2)) + self.doubt


def least_size(seen: Sequence[Observation]) -> float:
    """No estimate is put visibly below what has been counted."""
    return max((one.size * (1 - one.std / 2) for one in seen if one.at_least), default=0.0)


@dataclass
class Registration:
    top: float
    size: float
    covariance: Array  # of those two, for the SOC
    size_std: float  # as a share
    misfit: float  # the squared error per voltage, in variances: about 1 if the file suits the cell
    common_v: float  # by which all voltages lie above the file's
    lost: float = 0.0  # the share of its lithium

    def soc(self, z: Array) -> Array:
        return np.asarray(1 + (z - 1 - self.top) / self.size)

    def z(self, soc: Array) -> Array:
        return np.asarray(1 + self.top + self.size * (soc - 1))

    def soc_std(self, soc: Array) -> Array:
        by = np.array([np.ones_like(soc), soc - 1])
        return np.asarray(np.sqrt(np.sum(by * (self.covariance @ by), axis=0)) / self.size)


@dataclass
class Curve:
    """The learnt OCV, at the knots."""

    voltage_v: Array
    covariance: Array
    seen: tuple[float, float]  # the least and the greatest z in the history
    temperature_c: float
    full: float  # the z at which an operator said that the pack was full, or NaN


class Comparison:
    """The posterior from the curve alone, as (losses, offsets, sizes)."""

    def __init__(self, prior: Prior, curve: Curve, nameplate: float) -> None:
        """`nameplate` is the size that it stands for."""
        wears = prior.guessed and prior.chemistry.lost_lithium > 0
        self._prior, self._lost = prior, LOST if wears else np.zeros(1)
        z, soc, covariance = _pairs(prior, curve, self._lost)
        self._levels = len(z)
        # No shape of the curve tells the size better than its best point does alone.
        plain = len(self._lost) // 4, len(COMMON) // 2
        best = np.sqrt(np.diag(covariance[plain])) / np.maximum(soc[plain][-1] - soc[plain], 1e-3)
        least = (best.min() ** -2 + tuning.NAMEPLATE[0][2] ** -2) ** -0.5
        self._least_std = max(least, tuning.LEAST_SIZE_STD) * prior.guessed
        columns = np.stack([np.ones_like(soc), soc - 1, 0 * soc + z - 1], axis=-1)
        gram = np.swapaxes(columns, -1, -2) @ np.linalg.solve(covariance, columns)
        # For a given size the top is linear, and is integrated out.
        mix = np.array([0 * SIZES, -SIZES, 1 + 0 * SIZES])
        variance = 1 / gram[..., 0, :1]
        tops = gram[..., 0, :] @ mix * variance
        self._squared = np.maximum(np.sum(mix * (gram @ mix), axis=-2) - tops**2 / variance, 0.0)
        self._tops, self._top_variance = tops, variance + 0 * SIZES
        # Student's t, so that a curve unlike the file's widens the result.
        self._freedom = tuning.CURVE_FREEDOM + len(z) - 1
        log = np.log(np.gradient(COMMON) / (2 + COMMON**2) ** 1.5)
        log = (log - 0.5 * np.linalg.slogdet(covariance)[1])[..., None] + 0.5 * np.log(variance)
        log = log - self._freedom / 2 * np.log(tuning.CURVE_FREEDOM + self._squared)
        self._weight = np.exp(log - log.max()) * self._size_prior(SIZES / nameplate)[:, None]

    def register(
        self, seen: Sequence[Observation] = (), known: Observation | None = None
    ) -> Registration:
        """With a `known` size, only the top is left to find."""
        weight = self._weight + 1e-100 * self._weight.max()
        for one in [known] if known else seen:
            weight = weight * one.likelihood(SIZES)
            weight /= weight.sum()
        by_size = (weight := weight / weight.sum()).sum(axis=(0, 1))
        shares = [tuning.TAIL, 0.5, 1 - tuning.TAIL]
        low, size, high = np.interp(shares, np.cumsum(by_size) - by_size / 2, SIZES).tolist()
        size = known.size if known else max(size, least_size(seen))
        median = int(np.abs(SIZES - size).argmin())
        there = weight[..., median] / weight[..., median].sum()
        top, squared, top_variance = (
            float(np.sum(there * one[..., median]))
            for one in (self._tops, self._squared, self._top_variance)
        )
        away = np.array(np.broadcast_arrays(self._tops - top, SIZES - size)).reshape(2, -1)
        covariance = away * weight.ravel() @ away.T + np.diag([0.0, 1e-12])
        covariance[0, 0] += top_variance * max(squared / self._freedom, 1.0)
        # The distribution is not normal, and three std are to cover as much of it as if it were.
        least = min([self._least_std, *(one.std for one in seen if not one.at_least)])
        of_size = max(max(size - low, high - size) / size / SIGMAS, least)
        of_inverse = max(
            max(size / low - 1, 1 - size / high) / SIGMAS, least
        )  # as the SOC needs it
        of_size, of_inverse = (known.std, known.std) if known else (of_size, of_inverse)
        scale = np.array([1 + of_inverse, of_inverse * size / np.sqrt(covariance[1, 1])])
        scale = scale if known else np.maximum(scale, 1.0)
        common_v = float(there.sum(axis=0) @ COMMON) * self._prior.common_std_v
        lost, misfit = float(there.sum(axis=1) @ self._lost), squared / self._levels
        covariance *= np.outer(scale, scale)
        return Registration(top, size, covariance, of_size, misfit, common_v, lost)

    def _size_prior(self, ratio: Array) -> Array:
        """As (losses, sizes). A pack that is short of its nameplate has mostly lost lithium."""
        guessed, share_lost = self._prior.guessed, self._prior.chemistry.lost_lithium
        total = np.zeros((len(self._lost), len(ratio)))
        for share, median, std in tuning.NAMEPLATE if guessed else tuning.FITTED:
            is_wear = std < tuning.NAMEPLATE[-1][2]
            short = np.clip(1 - ratio, 0.0, LOST[-1]) if is_wear else np.full(len(ratio), 0.05)
            spread = np.hypot(tuning.LOST_STD, (tuning.LOST_SPREAD if is_wear else 1) * short)
            by_loss = np.exp(-0.5 * ((self._lost[:, None] - share_lost * short) / spread) ** 2)
            by_size = share / std * np.exp(-0.5 * (np.log(ratio / median) / std) ** 2)
            total += by_size * by_loss / by_loss.sum(axis=0)
        return np.asarray(total * np.gradient(np.log(ratio)))


def _pairs(prior: Prior, curve: Curve, lost: Array) -> tuple[Array, Array, Array]:
    """Points z; and for each loss and offset the file's SOCs at their voltages, with covariance."""
    z = _levels(curve)
    pick = np.array([np.interp(z, KNOTS, unit) for unit in np.eye(len(KNOTS))]).T
    level_v, own = pick @ curve.voltage_v, np.eye(len(z))
    level = correlation(z / tuning.LEVEL_SOC) * np.outer(*[prior.level_std_v(z)] * 2)
    level += pick @ curve.covariance @ pick.T
    std_v = np.sqrt(np.diag(level))
    level = 0.8 * level / np.outer(std_v, std_v) + 0.2 * own

    file_v = np.maximum.accumulate(prior.cell.ocv_v(SOC, curve.temperature_c)) + 1e-6 * SOC
    if not prior.chemistry.flat:  # some makes go on rising to a higher voltage, with no last bend
        rise_v = np.diff(np.interp([0.5, 1.0], SOC, file_v)) / 0.5
        file_v = np.where(SOC > 1, np.interp(1.0, SOC, file_v) + rise_v * (SOC - 1), file_v)
    tried_v = level_v - prior.common_std_v * COMMON[:, None]
    points = np.interp(tried_v[..., None] + std_v[:, None] * POINTS, file_v, SOC)
    new = points[..., 1]
    by_level, by_warp = np.sqrt((points - new[..., None]) ** 2 @ WEIGHTS), prior.warp_std(new)
    warp = 0.9 * correlation(z / tuning.WARP_SOC) + 0.1 * own
    scatter = prior.chemistry.scatter
    modes = scatter.modes_at(new) / scatter(new)[..., None]
    warp = warp + tuning.MODE_SHARE * (modes @ modes.swapaxes(1, 2) - warp)
    covariance = by_warp[:, :, None] * warp * by_warp[:, None] + tuning.SOC_ERROR**2 * own
    covariance += by_level[:, :, None] * level * by_level[:, None]
    new = new / np.maximum(new[:, -1:], 1.0)  # a cell that is charged higher is full there
    soc = np.array([np.interp(new, prior.as_new(SOC, share), SOC) for share in lost])
    between = (
        np.gradient(soc, axis=0) / 2 if len(lost) > 1 else 0 * soc
    )  # two losses that are tried
    covariance = covariance + between[..., None] * between[..., None, :]
    if not np.isnan(curve.full):
        z, soc = np.append(z, curve.full), np.pad(soc, [(0, 0), (0, 0), (0, 1)], constant_values=1)
        covariance = np.pad(covariance, [(0, 0), (0, 0), (0, 1), (0, 1)])
        covariance[..., -1, -1] = tuning.FULL_STD**2
    return z, soc, covariance


def _levels(curve: Curve) -> Array:
    """Both ends of what was seen, and points between them that differ in voltage."""
    z = np.linspace(*curve.seen, 400)
    rise_v = np.maximum.accumulate(np.interp(z, KNOTS, curve.voltage_v))
    steps = np.minimum(np.diff(rise_v), tuning.STEEP_V * np.diff(z)) / tuning.LEVELS_V
    length = np.r_[0, steps.cumsum()] + 1e-6 * z
    count = int(np.clip(length[-1], 1, tuning.MOST_LEVELS))
    return np.interp(np.linspace(length[0], length[-1], count + 1), length, z)
