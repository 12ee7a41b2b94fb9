"""The Kalman filter, its extended form, and the model run without any correction."""

from typing import Any

from cellgraph.common.errors import InputError
from cellgraph.estimation.filters import base
from cellgraph.estimation.filters.algebra import correct, propagate
from cellgraph.estimation.native.frame import Frame, output, prepare, transition
from cellgraph.estimation.native.jit import compiled

# Jacobians are central differences, so that a model needs to supply none. For states of order 1
# this step leaves errors of about 1e-10 from both rounding and curvature.
NUDGE = 1e-5


@compiled
def stencil(s: Frame) -> int:
    """Fill s.points with x, then x nudged up in each state, then down. Gives their number."""
    n, x, points = s.n, s.x, s.points
    for p in range(2 * n + 1):
        for i in range(n):
            points[p, i] = x[i]
    for i in range(n):
        points[1 + i, i] += NUDGE
        points[1 + n + i, i] -= NUDGE
    return 2 * n + 1


@compiled
def predict(s: Frame) -> None:
    """The time update, linearised at x."""
    n, moved, slopes = s.n, s.moved, s.slopes
    transition(s, s.points, moved, stencil(s))
    for i in range(n):
        s.x[i] = moved[0, i]
        for j in range(n):
            slopes[i, j] = (moved[1 + j, i] - moved[1 + n + j, i]) * (0.5 / NUDGE)
    propagate(s)


@compiled
def project(s: Frame, m: int) -> None:
    """From the stencil's outputs in s.seen: s.predicted, s.cross = H cov, s.joint = H cov H'."""
    n, seen, cov, cross, slope = s.n, s.seen, s.cov, s.cross, s.factor
    for a in range(m - 1, -1, -1):
        s.predicted[a] = seen[0, a]
        for j in range(n):
            slope[j] = (seen[1 + j, a] - seen[1 + n + j, a]) * (0.5 / NUDGE)
        for i in range(n):
            total = 0.0
            for j in range(n):
                total += slope[j] * cov[i, j]
            cross[a, i] = total
        for b in range(a, m):
            total = 0.0
            for j in range(n):
                total += slope[j] * cross[b, j]
            s.joint[b, a] = total


class Extended(base.Filter):
    @staticmethod
    def step(s: Frame) -> None:
        prepare(s, s.x)
        predict(s)
        if s.corrects:
            output(s, s.points, s.seen, stencil(s))
            project(s, s.m)
            correct(s, s.m)
        else:
            output(s, s.x, s.predicted, 1)
            s.spread[0] = 0.0


class Kalman(Extended):
    """On a linear system the differences are the system's matrices."""

    def __init__(self, system: base.System, settings: Any) -> None:
        if not system.linear:
            raise InputError(
                "the Kalman filter needs a linear model, and so a straight OCV, as the shipped "
                "cell advisor_linear has; 'ekf' is the same filter for any other"
            )
        super().__init__(system, settings)


class OpenLoop(Extended):
    """Only time updates: for a cell, charge counting, with bounds that never shrink."""

    corrects = False
