"""Rauh, Butt and Aschemann's observer, with gains scheduled on the first state.

At each point of the schedule the algebraic Riccati equation gives P, and the gain L = P C' / R.
A step applies dx/dt = L (y - ŷ) by the backward Euler rule, which no interval can destabilise.
"""

from typing import Any, Literal

import numpy as np
from pydantic import Field

from cellgraph.common.errors import InputError
from cellgraph.common.samples import Array
from cellgraph.estimation.filters import base, derivatives
from cellgraph.estimation.filters.algebra import condition, copy
from cellgraph.estimation.filters.derivatives import OUTPUTS, OWN_SETTINGS, expect, measure
from cellgraph.estimation.native.frame import Frame, prepare, transition
from cellgraph.estimation.native.lanes import lane

LAST_POINT = OWN_SETTINGS
NUDGE = 1e-4
INSTANT_S = 1e-3
LEAK_PER_S = 1e-7  # without it a constant that the output does not show has no Riccati solution


def _jacobian(function: Any, x: Array) -> Array:
    nudges = NUDGE * np.eye(len(x))
    return np.array([function(x + d) - function(x - d) for d in nudges]).T / (2 * NUDGE)


def linearise(point: base.OperatingPoint, extended: bool) -> tuple[Array, Array]:
    """A and C of the model in continuous time."""
    x = point.x
    a = (_jacobian(point.step(INSTANT_S).transition, x) - np.eye(len(x))) / INSTANT_S
    c = _jacobian(point.step(0.0).output, x)
    if extended:
        steps = [point.step(j * derivatives.SPACING_S) for j in range(derivatives.ORDER + 1)]
        path = [_jacobian(lambda z, s=s: s.output(s.transition(z)), x)[0] for s in steps]
        c = np.vstack([c, derivatives.DIFFERENCES @ path])
    return a, c


def riccati(a: Array, c: Array, q: Array, r: Array) -> Array:
    """P is 0 for states that no weight reaches. Left in, they make the solver lose all digits."""
    from scipy.linalg import solve_continuous_are

    reached = np.diag(q) > 0
    for _ in a:
        reached |= (np.abs(a[:, reached]) > LEAK_PER_S).any(axis=1)
    part, p = np.ix_(reached, reached), np.zeros_like(a)
    leaky = a - LEAK_PER_S * np.eye(len(a))
    p[part] = solve_continuous_are(leaky[part].T, c[:, reached].T, q[part], np.diag(r))
    return p


class Luenberger(derivatives.Extendable):
    has_covariance = False

    class Settings(derivatives.Settings):
        schedule_points: int = Field(default=20, ge=2, le=1000)
        # The paper's weights are identities, which on a real cell pass every model error on to
        # the first state at once. "settle" corrects that state alone, in about settle_s.
        weights: Literal["settle", "identity"] = "settle"
        settle_s: float = Field(default=120.0, gt=0, le=1e7)
        # At rest the output shows no resistance or time constant, so those get no gain.
        operating_input: float = Field(default=0.0, ge=-1e6, le=1e6)

    def __init__(self, system: base.System, settings: Any) -> None:
        super().__init__(system, settings)
        self.settings += [settings.schedule_points - 1]
        self.work = (len(system.states),)
        self.schedule = np.linspace(0, 1, settings.schedule_points)
        points = [system.at(first, settings.operating_input) for first in self.schedule]
        matrices = [linearise(point, settings.derivatives) for point in points]
        if not any(c[0, 0] for _, c in matrices):
            raise InputError(f"the output does not depend on {system.states[0]}")
        q, r = self._weights([c[0, 0] for _, c in matrices], settings)
        rows, gains = [], []
        for first, (a, c) in zip(self.schedule, matrices, strict=True):
            try:
                p = riccati(a, c, q, r)
            except ValueError as error:
                raise InputError(
                    f"the Riccati equation has no solution at {system.states[0]} = {first:.2f} "
                    f"({error}); try other weights, or 'h-ekf'"
                ) from error
            gains.append(p @ c.T / r)
            rows.append(np.column_stack([c @ p, c @ p @ c.T, r]).ravel())
        self.gains = np.array(gains)  # (schedule, states, outputs)
        self.table = np.array(rows)

    def _weights(self, slopes: list[float], settings: Any) -> tuple[Array, Array]:
        q, r = np.eye(len(self.system.states)), np.ones(self.outputs)
        if settings.weights == "settle":
            q[1:] = 0
            q /= (settings.settle_s * max(np.median(np.abs(slopes)), 1e-6)) ** 2
            if settings.derivatives:
                window_s = settings.smoothing_s + 1.0
                r[1:] = [derivatives.noise_variance(i, 1.0, window_s) for i in range(1, len(r))]
        return q, r

    @staticmethod
    def step(s: Frame) -> None:
        n, m, dt, table = s.n, int(s.settings[OUTPUTS]), s.dt[0], s.table
        measure(s)
        copy(s.x, s.work, n)
        prepare(s, s.work)
        transition(s, s.work, s.x, 1)
        copy(s.x, s.points, n)
        expect(s, 1, s.work, dt)
        last = s.settings[LAST_POINT]
        for c in range(s.count):
            position = lane(s.x, c)[0] * last
            position = min(position, last - 1e-9) if position > 0 else 0.0
            point = int(position)
            for a in range(m):
                for i in range(n + m + 1):
                    column = a * (n + m + 1) + i
                    low, high = table[point, column], table[point + 1, column]
                    value = low + (position - point) * (high - low)
                    if i < n:
                        lane(s.cross, c)[a, i] = value
                    elif i < n + m:
                        lane(s.joint, c)[a, i - n] = value
                    else:
                        lane(s.joint, c)[a, a] += value / lane(s.dt, c)[0]
        copy(s.seen, s.predicted, m)
        s.spread[0] = 0.0
        condition(s, s.x, s.factor, s.seen, m)


class LuenbergerExtended(Luenberger):
    class Settings(Luenberger.Settings):
        derivatives: bool = True
