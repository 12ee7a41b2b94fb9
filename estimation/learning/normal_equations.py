"""Least squares with a few hundred parameters and a long chain of states.

A state touches only its neighbours in time, so the states' block is banded. It is eliminated
first, and the parameters are solved from what remains (the Schur complement).
"""

from functools import cache
from typing import Any

import numpy as np
from numba import types
from scipy.linalg import blas, cho_factor, cho_solve, cholesky_banded, lapack

from cellgraph.common.samples import Array
from cellgraph.estimation.native.jit import entry, given, written

Terms = list[tuple[Any, Any]]  # the index of a parameter and the derivative by it, for each reading
STATES = 2  # per row


class NormalEquations:
    """Each matrix has one more column, the last, for the right-hand side."""

    def __init__(self, parameters: int, rows: int) -> None:
        self.size = parameters
        self.dense = np.zeros((parameters + 1, parameters + 1))
        self.border = np.zeros((STATES * rows, parameters + 1))
        self.band = np.zeros((STATES + 1, STATES * rows))  # the diagonal, and those below it

    def add_readings(
        self, terms: Terms, residual: Array, weight: Array, by_state: tuple[Any, Any] | None = None
    ) -> None:
        """Readings as (rows, cells). `by_state` are the derivatives by their row's states."""
        terms = [*terms, (self.size, residual)]
        index = np.empty((len(terms), *residual.shape), dtype=np.int32)
        value = np.empty((STATES + len(terms), *residual.shape))
        for i, term in enumerate(terms):
            index[i], value[STATES + i] = term
        value[0], value[1] = by_state or (0.0, 0.0)
        upper = np.zeros_like(self.dense)
        border = self.border if by_state else self.border[:0]
        _compile()(index, value, weight, upper, border, self.band)
        self.dense += upper + upper.T

    def add_prior(self, index: Any, information: Array, residual: Array) -> None:
        """`residual` is the prior's mean less the present values."""
        self.dense[np.ix_(index, index)] += information
        self.dense[index, -1] += information @ residual

    def add_chain(
        self, state: int, kept: Any, weight: Array, residual: Array, by: tuple[Any, Array] | None
    ) -> None:
        """Equations `state[k + 1] − kept · state[k] + by · parameters = residual`."""
        earlier, later = slice(state, -STATES, STATES), slice(STATES + state, None, STATES)
        self.band[0, later] += weight
        self.band[0, earlier] += weight * kept**2
        self.band[STATES, earlier] -= weight * kept
        columns = np.r_[by[0], self.size] if by else np.r_[self.size]
        values = np.column_stack([by[1], residual]) if by else residual[:, None]
        weighted = weight[:, None] * values
        self.border[later, columns] += weighted
        self.border[earlier, columns] -= np.reshape(kept, (-1, 1)) * weighted
        self.dense[np.ix_(columns, columns)] += values.T @ weighted

    def solve(self) -> tuple[Array, Array]:
        """The step of the parameters, and that of the states as (rows, STATES)."""
        reduced = self.dense
        if len(self.border):
            self._band = cholesky_banded(self.band, lower=True, check_finite=False)
            self._white = self._substitute(self.border, "N")
            reduced = reduced - blas.dsyrk(1.0, self._white, trans=1)
        self._factor = cho_factor(reduced[:-1, :-1], check_finite=False)
        step = cho_solve(self._factor, reduced[:-1, -1], check_finite=False)
        if not len(self.border):
            return step, np.zeros((0, STATES))
        left = self._white[:, -1] - self._white[:, :-1] @ step
        self._step = step
        return step, self._substitute(left[:, None], "T").reshape(-1, STATES)

    def covariance(self, of_states: Array) -> Array:
        """After `solve`: of all parameters, then of the sums of states in these columns."""
        if not len(self.border):
            return np.asarray(cho_solve(self._factor, np.eye(self.size), check_finite=False))
        white = self._substitute(of_states, "N")
        through = np.hstack([np.eye(self.size), -self._white[:, :-1].T @ white])
        covariance = through.T @ cho_solve(self._factor, through, check_finite=False)
        covariance[self.size :, self.size :] += white.T @ white
        return np.asarray(covariance)

    def try_in_chain(
        self, state: int, weight: Array, residual: Array, by: tuple[Any, Array], tried: Array
    ) -> tuple[Array, Array]:
        """After `solve`: the value and the std that each column of `tried` would get, if it alone
        were added to the parameters of a chain that `add_chain` was given with `kept` = 1.
        """
        weighted, border = weight[:, None] * tried, np.zeros((len(self.border), tried.shape[1]))
        border[STATES + state :: STATES] += weighted
        border[state:-STATES:STATES] -= weighted
        white = self._substitute(border, "N")
        cross = -self._white.T @ white
        cross[np.r_[by[0], self.size]] += np.column_stack([by[1], residual]).T @ weighted
        explained = cross[:-1] * cho_solve(self._factor, cross[:-1], check_finite=False)
        information = np.sum(tried * weighted, axis=0) - np.sum(white**2, axis=0)
        information = np.maximum(information - explained.sum(axis=0), 1e-6)
        return (cross[-1] - self._step @ cross[:-1]) / information, information**-0.5

    def _substitute(self, right: Array, transposed: str) -> Array:
        return np.asarray(lapack.dtbtrs(self._band, right, uplo="L", trans=transposed)[0])


def _accumulate(
    index: Array, value: Array, weight: Array, half: Array, border: Array, band: Array
) -> None:
    """`half` plus its transpose is the parameters' block."""
    terms, rows, cells = index.shape
    for k in range(rows):
        for c in range(cells):
            w = weight[k, c]
            if not w > 0:
                continue
            first, second = w * value[0, k, c], w * value[1, k, c]
            for a in range(terms):
                i, own = np.uint32(index[a, k, c]), value[STATES + a, k, c]
                half[i, i] += 0.5 * w * own * own
                for b in range(a):
                    half[i, np.uint32(index[b, k, c])] += w * own * value[STATES + b, k, c]
                if len(border):
                    border[STATES * k, i] += first * own
                    border[STATES * k + 1, i] += second * own
            if len(border):
                band[0, STATES * k] += first * value[0, k, c]
                band[1, STATES * k] += first * value[1, k, c]
                band[0, STATES * k + 1] += second * value[1, k, c]


@cache
def _compile() -> Any:
    whole = types.int32[:, :, ::1], types.float64[:, :, ::1]
    signature = types.none(*whole, given(2), *[types.float64[:, ::1]] * 2, written(2))
    return entry(_accumulate, signature, from_python=True)
