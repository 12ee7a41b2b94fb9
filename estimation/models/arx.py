"""Mills and Zambreno's model: the OCV plus a second-order ARX response to the current.

    Vd[k] = -a1 Vd[k-1] - a2 Vd[k-2] + b1 i[k] + b2 i[k-1]

The current enters a sample earlier than in the paper, because an ohmic drop is immediate. The
states are the two modes of that recursion: at `period_s` they sum to Vd exactly, and unlike
delayed samples they can be advanced by any other interval.
"""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from cellgraph.common.samples import Array
from cellgraph.estimation.models import common
from cellgraph.estimation.models.base import (
    RESISTANCE_HORIZON_S,
    Constants,
    Model,
    Section,
    Step,
    View,
)
from cellgraph.estimation.models.tables import curve, place
from cellgraph.estimation.native.jit import compiled

ROW, DECAY = 0, 1  # coefficients: the OCV table's row, then a decay per mode


class ArxParameters(Section):
    period_s: float = Field(default=1.0, gt=0)
    a1: float
    a2: float
    b1_ohm: float
    b2_ohm: float
    noise: common.Noise = common.Noise()

    @model_validator(mode="after")
    def _settles(self) -> Self:
        if self.a1**2 - 4 * self.a2 < 1e-12 or np.abs(self.poles).max() >= 1:
            raise ValueError("z² + a1 z + a2 must have two different real roots between -1 and 1")
        return self

    @property
    def poles(self) -> Array:
        """The slow one first."""
        return (np.array([1, -1]) * np.sqrt(self.a1**2 - 4 * self.a2) - self.a1) / 2

    @property
    def settled_ohm(self) -> Array:
        """Each mode's voltage per amp in the end, by partial fractions."""
        poles = self.poles
        return (self.b1_ohm * poles + self.b2_ohm) / (poles - poles[::-1]) / (1 - poles)


@compiled
def _decay(pole: float, periods: float) -> float:
    """pole ** periods; of a negative pole, its real part."""
    if periods == 1:
        return pole
    size = abs(pole) ** periods
    return size if pole >= 0 else size * np.cos(np.pi * periods)


class Arx(Model):
    Parameters = ArxParameters
    states = ("soc", "slow_v", "fast_v")
    coefficients = 3
    linear_transition = True
    nonlinear_states = 1

    def constants(self) -> dict[str, ArrayLike]:
        own = self.parameters
        return {
            **self.cell.ocv.constants(),
            **own.noise.constants(),
            "rate_hz": 1 / own.period_s,
            "poles": own.poles,
            "settled_ohm": own.settled_ohm,
            "resistance_ohm": self._step_ohm(np.array(RESISTANCE_HORIZON_S)),
        }

    def _step_ohm(self, horizon_s: Array) -> Array:
        own = self.parameters
        decays = own.poles.astype(complex) ** (horizon_s[..., None] / own.period_s)
        return (1 - decays.real) @ own.settled_ohm

    def resistance_ohm(self, soc: Array, temperature_c: Array, horizon_s: Array) -> Array:
        return self._step_ohm(np.maximum(horizon_s, self.parameters.period_s))

    @staticmethod
    @compiled
    def start(p: Constants, u: Step, x: View, cov: View, m: View) -> None:
        for j in range(2):
            x[1 + j] = p.settled_ohm[j] * (1 - p.poles[j]) * u.current_a
            unknown_v = 0.5 * p.settled_ohm[j] * p.poles[j] * u.current_a
            cov[1 + j, 1 + j] = p.polarisation_variance + unknown_v**2
        common.start_soc(p, u, x, cov, x[1] + x[2])

    @staticmethod
    @compiled
    def prepare(p: Constants, u: Step, x: View, m: View, k: View, q: View, r: View) -> None:
        k[ROW] = place(p.ocv_temperature_c, u.temperature_c)
        for j in range(2):
            decay = k[DECAY + j] = _decay(p.poles[j], u.dt_s * p.rate_hz)
            q[1 + j] = p.polarisation_variance * (1 - decay * decay)
        q[0], r[0] = common.soc_variance(p, u), p.voltage_variance

    @staticmethod
    @compiled
    def transition(p: Constants, u: Step, k: View, x: View, out: View) -> None:
        current_a = u.mean_current_a * u.resistance_scale
        out[0] = x[0] + u.charge_ah / u.capacity_ah
        out[1] = common.lag(x[1], k[DECAY], p.settled_ohm[0] * current_a)
        out[2] = common.lag(x[2], k[DECAY + 1], p.settled_ohm[1] * current_a)

    @staticmethod
    @compiled
    def output(p: Constants, u: Step, k: View, x: View, out: View) -> None:
        out[0] = curve(p.ocv, k[ROW], x[0]) + x[1] + x[2]

    @staticmethod
    @compiled
    def finish(
        p: Constants, u: Step, k: View, x: View, cov: View, m: View, error: View, out: View
    ) -> None:
        common.clamp_soc(x)
        out[0] = p.resistance_ohm
