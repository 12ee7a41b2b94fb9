"""The Gaussian algebra that the filters share."""

import numpy as np

from cellgraph.estimation.native.frame import Frame, transition
from cellgraph.estimation.native.jit import compiled
from cellgraph.estimation.native.lanes import Sheet, any_lane, maximum, sqrt, where

# A pivot this small a part of its variance is rounding error: the state is fixed by the others.
LEAST_PIVOT = 1e-13


@compiled
def copy(source: Sheet, target: Sheet, size: int) -> None:
    for i in range(size):
        target[i] = source[i]


@compiled
def cholesky(matrix: Sheet, factor: Sheet, n: int) -> None:
    """The lower triangle of `factor`. Directions without variance get a column of zeros."""
    for j in range(n):
        pivot = matrix[j, j]
        for k in range(j):
            pivot -= factor[j, k] * factor[j, k]
        inverse = where(pivot > LEAST_PIVOT * abs(matrix[j, j]), 1 / sqrt(pivot), 0.0)
        factor[j, j] = pivot * inverse
        for i in range(j + 1, n):
            total = matrix[i, j]
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            factor[i, j] = total * inverse


@compiled
def propagate(s: Frame) -> None:
    """cov = F cov F' + Q, with F in s.slopes. Most of F is 0, and skipped."""
    n, cov, slopes, half, q = s.n, s.cov, s.slopes, s.factor, s.q
    for i in range(n):
        for j in range(n):
            half[i, j] = 0.0
        for k in range(n):
            slope = slopes[i, k]
            if any_lane(slope):
                for j in range(n):
                    half[i, j] += slope * cov[k, j]
    for i in range(n):
        for j in range(i + 1):
            cov[i, j] = 0.0
        for k in range(n):
            slope = slopes[i, k]
            if any_lane(slope):
                for j in range(i + 1):
                    cov[i, j] += slope * half[j, k]
        cov[i, i] += q[i]
        for j in range(i):
            cov[j, i] = cov[i, j]


@compiled
def predict_linear(s: Frame) -> None:
    """The time update, exact for an affine transition, whose matrix unit steps reveal."""
    n, x, points, moved, slopes = s.n, s.x, s.points, s.moved, s.slopes
    for p in range(n + 1):
        for i in range(n):
            points[p, i] = x[i]
    for i in range(n):
        points[i + 1, i] += 1.0
    transition(s, points, moved, n + 1)
    for i in range(n):
        x[i] = moved[0, i]
        for j in range(n):
            slopes[i, j] = moved[j + 1, i] - moved[0, i]
    propagate(s)


@compiled
def condition(s: Frame, x: Sheet, cov: Sheet, mean: Sheet, m: int) -> None:
    """Update x and cov with s.y, given the outputs' `mean`, their covariance with noise (the lower
    triangle of s.joint) and their covariance with x (s.cross). Overwrites those three.

    Taking one output at a time gives the same result as inverting s.joint, and lets each system
    skip those that it lacks.
    """
    n, y, cross, joint = s.n, s.y, s.cross, s.joint
    for a in range(m):
        usable = (abs(y[a]) < np.inf) * (joint[a, a] > 0.0)
        weight = where(usable, 1 / joint[a, a], 0.0)
        error = where(usable, y[a] - mean[a], 0.0)
        for i in range(n):
            gain = cross[a, i] * weight
            x[i] += gain * error
            for j in range(i):
                cov[j, i] = cov[i, j] = cov[i, j] - gain * cross[a, j]
            cov[i, i] = maximum(0.0, cov[i, i] - gain * cross[a, i])
        for b in range(a + 1, m):
            gain = joint[b, a] * weight
            mean[b] += gain * error
            for i in range(n):
                cross[b, i] -= gain * cross[a, i]
            for c in range(a + 1, b + 1):
                joint[b, c] -= gain * joint[c, a]


@compiled
def correct(s: Frame, m: int) -> None:
    """Condition on s.y, given s.predicted, s.cross and the noise-free s.joint."""
    joint, mean = s.joint, s.seen
    for a in range(m):
        # The margin keeps cov positive when a noise-free output pins a state down.
        s.spread[a] = joint[a, a] = joint[a, a] * (1 + 1e-11) + s.r[a]
        mean[a] = s.predicted[a]
    condition(s, s.x, s.cov, mean, m)
