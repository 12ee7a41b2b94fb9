"""Least squares for voltage = sum of feature × table(SOC, temperature), with smooth tables."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag, solveh_banded

from cellgraph.common.samples import Array

Normal = tuple[Array, Array]  # A and b of A x = b


@dataclass(frozen=True)
class Prior:
    """What is expected of one feature's table, as standard deviations in the table's unit."""

    size: float
    over_soc: Array  # the change from each knot to the next
    over_temperature: float  # the change over 10 °C
    positive: bool = True
    mean: Array | float = 0.0  # at each SOC


class Surfaces:
    """The tables are one array (SOC, temperature, feature), which makes the equations banded."""

    def __init__(self, socs: Array, temperatures: Array, soc: Array, temperature_c: Array) -> None:
        self.socs, self.temperatures = socs, temperatures
        (i, s), (j, t) = _bracket(socs, soc), _bracket(temperatures, temperature_c)
        width = len(temperatures)
        corners = [(i * width + j, (1 - s) * (1 - t)), ((i + 1) * width + j, s * (1 - t))]
        if width > 1:
            corners += [(i * width + j + 1, (1 - s) * t), ((i + 1) * width + j + 1, s * t)]
        self.knots, self.shares = (np.column_stack(part) for part in zip(*corners, strict=True))
        self.count = len(socs) * width

    def evaluate(self, tables: Array, features: Array) -> Array:
        """Each feature's term at each sample."""
        flat = tables.reshape(self.count, -1)
        values = sum(flat[k] * s[:, None] for k, s in zip(self.knots.T, self.shares.T, strict=True))
        return np.asarray(values * features)

    def gather(self, values: Array) -> Array:
        """Share out the samples' values among the knots around them."""
        sums = np.bincount(self.knots.ravel(), (self.shares * values[:, None]).ravel(), self.count)
        return sums.astype(float).reshape(len(self.socs), -1)

    def around(self, values: Array, reach: float = 0.04) -> Array:
        """The sum of the samples' values near each knot: within about `reach` of SOC, and 5 °C."""
        over_soc = np.exp(-0.5 * ((self.socs[:, None] - self.socs) / reach) ** 2)
        across = np.exp(-np.abs(self.temperatures[:, None] - self.temperatures) / 5)
        return np.asarray(over_soc @ self.gather(values) @ across)

    def normal(self, features: Array, target: Array, weight: Array) -> Normal:
        """The normal equations of the samples with a weight."""
        n = features.shape[1]
        matrix, vector = np.zeros((self.count * n, self.count * n)), np.zeros(self.count * n)
        used = np.flatnonzero(weight)
        used = used[np.argsort(self.knots[used, 0], kind="stable")]
        for rows in np.split(used, np.flatnonzero(np.diff(self.knots[used, 0])) + 1):
            if len(rows):
                block = (self.shares[rows, :, None] * features[rows, None, :]).reshape(
                    len(rows), -1
                )
                at = (self.knots[rows[0], :, None] * n + np.arange(n)).ravel()
                weighted = block.T * weight[rows]
                matrix[np.ix_(at, at)] += weighted @ block
                vector[at] += weighted @ target[rows]
        return matrix, vector

    def solve(self, normal: Normal, priors: list[Prior], ties: Array) -> Array:
        """The most likely tables. An active set holds the positive ones at or above zero.

        `ties` is a further prior on the features at each knot: (SOC, temperature, n, n) precisions.
        """
        penalty, shape = self._penalty(priors), (len(self.socs), len(self.temperatures))
        penalty += block_diag(*ties.reshape(self.count, len(priors), len(priors)))
        mean = np.stack([np.broadcast_to(np.c_[prior.mean], shape) for prior in priors], axis=-1)
        matrix, vector = normal[0] + penalty, normal[1] + penalty @ mean.ravel()
        bounded = np.tile([prior.positive for prior in priors], self.count)
        reach = min((len(self.temperatures) + 2) * len(priors), len(matrix))
        held = np.zeros(len(matrix), dtype=bool)
        for attempt in range(60):
            bands = np.zeros((reach, len(matrix)))
            for k in range(reach):
                free = ~held[k:] & ~held[: len(held) - k]
                bands[k, : len(held) - k] = np.diagonal(matrix, k) * free
            bands[0, held] = 1.0
            x = solveh_banded(bands, vector * ~held, lower=True)
            # Releasing stops after a while, since it can cycle.
            release = held & (matrix @ x < vector) & (attempt < 25)
            hold = bounded & (x < 0)
            if not (hold.any() or release.any()):
                break
            held = (held | hold) & ~release
        x = np.where(bounded, np.maximum(x, 0), x)
        return x.reshape(len(self.socs), len(self.temperatures), len(priors))

    def _penalty(self, priors: list[Prior]) -> Array:
        socs, width, n = len(self.socs), len(self.temperatures), len(priors)
        penalty = np.zeros((self.count * n, self.count * n))
        for f, prior in enumerate(priors):
            along = np.diff(np.eye(socs), axis=0) / prior.over_soc[:, None]
            spacing = np.sqrt(np.diff(self.temperatures) / 10)[:, None]
            across = np.diff(np.eye(width), axis=0) / (prior.over_temperature * spacing)
            both = sparse.kron(along.T @ along, np.eye(width) / width)
            both += sparse.kron(np.eye(socs), across.T @ across)
            penalty[f::n, f::n] = both.toarray() + np.eye(self.count) / (prior.size**2 * width)
        return penalty


def _bracket(axis: Array, values: Array) -> tuple[Array, Array]:
    position = np.interp(values, axis, np.arange(len(axis)))
    index = np.minimum(position.astype(int), max(len(axis) - 2, 0))
    return index, position - index
