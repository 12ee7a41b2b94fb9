"""Rauh, Butt and Aschemann's EKFs for a model in continuous time.

Both integrate the state and Riccati equations in substeps, along the model's own solution and
linearised anew in each. Unlike Runge-Kutta, that is stable however stiff the model or long the
step. The hybrid filter then corrects at the sample. The continuous one corrects in every substep,
against a measurement that follows the model's path to the sample; its noise intensity is the
sample's variance times the interval.
"""

from typing import Any

from pydantic import Field

from cellgraph.estimation.filters import base, derivatives
from cellgraph.estimation.filters.algebra import copy, correct
from cellgraph.estimation.filters.derivatives import OUTPUTS, OWN_SETTINGS, expect, measure
from cellgraph.estimation.filters.kalman import predict, project, stencil
from cellgraph.estimation.native.frame import Frame, prepare, transition
from cellgraph.estimation.native.lanes import row

SUBSTEPS, CONTINUOUS = OWN_SETTINGS, OWN_SETTINGS + 1


class Hybrid(derivatives.Extendable):
    continuous = False

    class Settings(derivatives.Settings):
        substeps: int = Field(default=4, ge=1, le=10_000)

    def __init__(self, system: base.System, settings: Any) -> None:
        super().__init__(system, settings)
        self.settings += [settings.substeps, self.continuous]
        self.points += 1
        self.work = (4, max(len(system.states), self.outputs, 3))

    @staticmethod
    def step(s: Frame) -> None:
        n, m, dt = s.n, int(s.settings[OUTPUTS]), s.dt[0]
        substeps, continuous = int(s.settings[SUBSTEPS]), s.settings[CONTINUOUS] > 0
        origin, path = s.work, row(s.work, 1)  # the path is x as it would go uncorrected
        error, first = row(s.work, 2), row(s.work, 3)  # first: what is to be reported
        measure(s)
        copy(s.x, origin, n)
        if continuous:
            copy(s.x, path, n)
            prepare(s, origin)
            transition(s, origin, s.points, 1)
            expect(s, 1, origin, dt)
            for a in range(m):
                error[a] = s.y[a] - s.seen[a]
            first[0], first[1] = s.y[0], s.seen[0]
        for substep in range(substeps):
            s.dt[0] = dt / substeps
            prepare(s, s.x)
            predict(s)
            if continuous or substep == substeps - 1:
                count = stencil(s)
                transition(s, path, row(s.points, count), int(continuous))
                copy(row(s.points, count), path, n)
                expect(s, count + continuous, origin, dt)
                project(s, m)
                if continuous:
                    if substep == 0:
                        first[2] = s.joint[0] + s.r[0]
                    for a in range(m):
                        s.y[a], s.r[a] = s.seen[count, a] + error[a], s.r[a] * substeps
                correct(s, m)
        if continuous:
            s.y[0], s.predicted[0], s.spread[0] = first[0], first[1], first[2]


class Continuous(Hybrid):
    continuous = True


class HybridExtended(Hybrid):
    class Settings(Hybrid.Settings):
        derivatives: bool = True


class ContinuousExtended(HybridExtended):
    continuous = True
