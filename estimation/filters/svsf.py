"""The smooth variable structure filter.

    x⁺ = x⁻ + C⁻¹ (|e⁻| + γ |e⁺ of the step before|) ∘ sat(e⁻ / ψ)

With fewer outputs than states, C⁻¹ is the weighted inverse W C' (C W C')⁻¹. W is the covariance
that a Kalman filter would have, so it says which states an error is likely to come from, while the
law above alone says how much of it is removed. W is not this filter's error covariance.
"""

from typing import Any

import numpy as np
from pydantic import Field

from cellgraph.common.samples import Array
from cellgraph.estimation.filters import base
from cellgraph.estimation.filters.algebra import condition, copy, correct
from cellgraph.estimation.filters.kalman import predict, project, stencil
from cellgraph.estimation.native.frame import Frame, output, prepare
from cellgraph.estimation.native.lanes import maximum, minimum, row, sqrt, where

GAMMA, BOUNDARY, BOUNDARY_STDS, DAMPING = range(4)


class SlidingMode(base.Filter):
    has_covariance = False

    class Settings(base.Settings):
        gamma: float = Field(default=0.4, ge=0, lt=1)
        boundary: float | None = Field(default=None, gt=0)  # ψ, in the outputs' unit
        boundary_stds: float = Field(default=30.0, gt=0)  # else ψ in deviations of their noise
        # Added to C W C', as a share of the noise: outputs may depend on each other.
        damping: float = Field(default=0.01, ge=0)

    def __init__(self, system: base.System, settings: Any) -> None:
        super().__init__(system, settings)
        boundary = (settings.boundary, 0.0) if settings.boundary else (0.0, settings.boundary_stds)
        self.settings = [settings.gamma, *boundary, settings.damping]
        self.work = (3, max(len(system.states), self.outputs))

    def kept(self, identities: Array) -> Array:
        return np.zeros((self.outputs, len(identities)))  # e⁺

    @staticmethod
    def step(s: Frame) -> None:
        n, m, y, settings = s.n, s.m, s.y, s.settings
        reading, mean, state = s.work, row(s.work, 1), row(s.work, 2)
        prepare(s, s.x)
        predict(s)
        output(s, s.points, s.seen, stencil(s))
        project(s, m)
        for a in range(m):
            reading[a], mean[a] = y[a], 0.0
            error = y[a] - s.predicted[a]
            boundary = settings[BOUNDARY] + settings[BOUNDARY_STDS] * sqrt(s.r[a])
            switch = maximum(-1.0, minimum(1.0, error / boundary))
            y[a] = (abs(error) + settings[GAMMA] * abs(s.kept[a])) * switch
            s.joint[a, a] += settings[DAMPING] * s.r[a]
        copy(s.x, state, n)
        condition(s, state, s.slopes, mean, m)
        copy(reading, y, m)

        project(s, m)
        correct(s, m)
        copy(state, s.x, n)
        output(s, s.x, mean, 1)
        for a in range(m):
            left = y[a] - mean[a]
            s.kept[a] = where(abs(left) < np.inf, left, 0.0)
        s.spread[0] = 0.0
