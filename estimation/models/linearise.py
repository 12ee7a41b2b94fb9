"""A model's hooks run as plain Python about one operating point, for designing gains."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cellgraph.common.samples import Array
from cellgraph.estimation.models.base import Model, Step


@dataclass
class PreparedStep:
    model: Model
    arguments: tuple[Any, Step, Array]

    def transition(self, x: Array) -> Array:
        out = np.zeros(len(x))
        self.model.transition(*self.arguments, x, out)
        return out

    def output(self, x: Array) -> Array:
        out = np.zeros(len(self.model.outputs))
        self.model.output(*self.arguments, x, out)
        return out


class Probe:
    """A nominal cell at 25 °C and `soc`, as `current_a` ends a rest."""

    def __init__(self, model: Model, constants: Any, soc: float, current_a: float) -> None:
        capacity_ah = model.cell.capacity_ah
        self._model, self._constants = model, constants
        self._u = Step(0.0, current_a, current_a, 0.0, 0.0, 25.0, np.nan, capacity_ah, 0.0, 1.0)
        self._memory = np.zeros(len(model.memory))
        self.x = model.rest_state().copy()
        self.x[0] = soc

    def step(self, dt_s: float) -> PreparedStep:
        model = self._model
        u = self._u._replace(dt_s=dt_s, charge_ah=self._u.current_a * dt_s / 3600)
        k, q, r = (np.zeros(n) for n in (model.coefficients, len(self.x), len(model.outputs)))
        model.prepare(self._constants, u, self.x, self._memory, k, q, r)
        return PreparedStep(model, (self._constants, u, k))
