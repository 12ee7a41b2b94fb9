"""Sigma-point Kalman filters: one core, and the sets of points in which they differ."""

from typing import Any

import numpy as np
from pydantic import Field

from cellgraph.common.errors import InputError
from cellgraph.common.samples import Array
from cellgraph.estimation.filters import base
from cellgraph.estimation.filters.algebra import cholesky, correct, predict_linear
from cellgraph.estimation.native.frame import Frame, output, prepare, transition
from cellgraph.estimation.native.jit import compiled
from cellgraph.estimation.native.lanes import Sheet, maximum

MEAN_WEIGHT, COVARIANCE_WEIGHT, UNIT = range(3)  # columns of the table; a row is a point
MOST_GRID_POINTS = 20_000


@compiled
def _draw(s: Frame, count: int) -> None:
    n, x, factor, points, table = s.n, s.x, s.factor, s.points, s.table
    cholesky(s.cov, factor, n)
    for p in range(count):
        for i in range(n):
            points[p, i] = x[i]
        for j in range(n):
            unit = table[p, UNIT + j]
            if unit != 0:
                for i in range(j, n):
                    points[p, i] += unit * factor[i, j]


@compiled
def _moments(values: Sheet, table: Sheet, count: int, size: int, mean: Sheet, cov: Sheet) -> None:
    """The weighted mean and the lower triangle of the covariance. Centres `values`."""
    for i in range(size):
        # Summing differences keeps the digits that weights of 1e8 would cancel.
        first, shift = values[0, i], 0.0
        for p in range(1, count):
            shift += table[p, MEAN_WEIGHT] * (values[p, i] - first)
        mean[i] = first + shift
        for p in range(count):
            values[p, i] = values[p, i] - first - shift
        for j in range(i + 1):
            total = 0.0
            for p in range(count):
                total += table[p, COVARIANCE_WEIGHT] * values[p, i] * values[p, j]
            cov[i, j] = total


@compiled
def _predict(s: Frame, count: int) -> None:
    cov = s.cov
    _draw(s, count)
    transition(s, s.points, s.moved, count)
    _moments(s.moved, s.table, count, s.n, s.x, cov)
    for i in range(s.n):
        cov[i, i] = maximum(0.0, cov[i, i]) + s.q[i]
        for j in range(i):
            cov[j, i] = cov[i, j]


@compiled
def _update(s: Frame, count: int) -> None:
    n, table, seen, factor, cross, joint = s.n, s.table, s.seen, s.factor, s.cross, s.joint
    _draw(s, count)
    output(s, s.points, seen, count)
    _moments(seen, table, count, s.m, s.predicted, joint)
    for a in range(s.m):
        explained = 0.0
        for i in range(n):
            cross[a, i] = 0.0
        for j in range(n):
            slope = 0.0
            for p in range(count):
                slope += table[p, COVARIANCE_WEIGHT] * table[p, UNIT + j] * seen[p, a]
            explained += slope * slope
            for i in range(j, n):
                cross[a, i] += slope * factor[i, j]
        # A negative centre weight can leave less variance than the states alone explain.
        joint[a, a] = maximum(explained, joint[a, a])
    correct(s, s.m)


class SigmaPoint(base.Filter):
    """Subclass this and give `unit_points`."""

    def __init__(self, system: base.System, settings: Any) -> None:
        super().__init__(system, settings)
        points, mean_weights, covariance_weights = self.unit_points(len(system.states), settings)
        self.table = np.column_stack([mean_weights, covariance_weights, points])
        unit = self.table[:, UNIT:]
        second, identity = unit.T * covariance_weights @ unit, np.eye(len(system.states))
        if second.shape != identity.shape or not np.allclose(second, identity, atol=1e-6):
            raise InputError("its points and weights must have the identity as their covariance")
        self.points = max(self.points, len(points))
        self.settings = [len(points)]

    @staticmethod
    def unit_points(n: int, settings: Any) -> tuple[Array, Array, Array]:
        """Points (count, n) for a standard normal, their mean weights and covariance weights."""
        raise NotImplementedError

    @staticmethod
    def step(s: Frame) -> None:
        count = int(s.settings[0])
        prepare(s, s.x)
        if s.linear_transition:
            predict_linear(s)
        else:
            _predict(s, count)
        _update(s, count)


def axis_points(n: int, distance: float) -> tuple[Array, Array]:
    """The centre and a pair of points on each axis, with the weights that give unit variance."""
    weights = np.full(2 * n + 1, 0.5 / distance**2)
    weights[0] = 1 - n / distance**2
    return distance * np.vstack([np.zeros(n), np.eye(n), -np.eye(n)]), weights


class Unscented(SigmaPoint):
    """The scaled unscented transform. By default the points lie √3 deviations out."""

    class Settings(base.Settings):
        alpha: float = Field(default=1.0, ge=1e-4, le=10)
        beta: float = Field(default=2.0, ge=0, le=100)
        kappa: float | None = Field(default=None, le=100)  # 3 - n

    @staticmethod
    def unit_points(n: int, settings: Any) -> tuple[Array, Array, Array]:
        kappa = 3 - n if settings.kappa is None else settings.kappa
        if n + kappa <= 0:
            raise InputError(f"kappa is {kappa:g}, but must be above -{n} for {n} states")
        points, weights = axis_points(n, settings.alpha * np.sqrt(n + kappa))
        covariance_weights = weights.copy()
        covariance_weights[0] += 1 - settings.alpha**2 + settings.beta
        return points, weights, covariance_weights


class CentralDifference(SigmaPoint):
    """With Plett's weights. √3 is the best step for a Gaussian."""

    class Settings(base.Settings):
        h: float = Field(default=3**0.5, ge=1e-3, le=100)

    @staticmethod
    def unit_points(n: int, settings: Any) -> tuple[Array, Array, Array]:
        points, weights = axis_points(n, settings.h)
        return points, weights, weights


class Quadrature(SigmaPoint):
    """Gauss-Hermite points: every combination of them, over as many states as is bearable."""

    class Settings(base.Settings):
        points: int = Field(default=3, ge=2, le=21)  # for each state

    @staticmethod
    def unit_points(n: int, settings: Any) -> tuple[Array, Array, Array]:
        nodes, shares = np.polynomial.hermite_e.hermegauss(settings.points)
        nodes[np.abs(nodes) < 1e-12] = 0
        shares /= shares.sum()
        crossed = min(n, int(np.log(MOST_GRID_POINTS) / np.log(settings.points)))
        index = np.indices([settings.points] * crossed).reshape(crossed, -1).T
        points = [np.pad(nodes[index], [(0, 0), (0, n - crossed)])]
        weights = [shares[index].prod(axis=1)]
        for axis in np.eye(n)[crossed:]:  # the rule on this axis alone, less the centre
            points.append(np.outer([*nodes, 0], axis))
            weights.append(np.append(shares, -1))
        return np.vstack(points), np.concatenate(weights), np.concatenate(weights)


class Quadrature5(Quadrature):
    class Settings(Quadrature.Settings):
        points: int = Field(default=5, ge=2, le=21)
