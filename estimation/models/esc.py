"""Plett's enhanced self-correcting model, with any number of filter states.

    f[k] = A f[k-1] + B i        h[k] = e h[k-1] + (1 - e) sgn(i),  e = exp(-|γ Δsoc|)
    V = OCV + G f + R i + M h

With current positive when charging, hysteresis lowers the voltage in discharge, and `gains_ohm`
is the paper's -G B. Each filter state is kept as the voltage that it adds.
"""

from typing import Annotated, Any, Self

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
from cellgraph.estimation.models.tables import clamp, curve, place
from cellgraph.estimation.native.jit import compiled

ROW, MOVED, KEPT, DROP_V, DECAY = range(5)  # coefficients; a decay per filter state follows
FIRST_FILTER = 2
HYSTERESIS_VARIANCE = 1 / 3  # of a level that is uniform between -1 and 1


class EscParameters(Section):
    period_s: float = Field(default=1.0, gt=0)
    poles: list[Annotated[float, Field(gt=0, lt=1)]] = Field(max_length=12)  # A's diagonal
    gains_ohm: list[float]
    charge_ohm: float = Field(ge=0)
    discharge_ohm: float = Field(ge=0)
    hysteresis_v: float = Field(ge=0)  # M
    hysteresis_rate: float = Field(ge=0)  # γ
    efficiency: float = Field(default=1.0, gt=0, le=1)  # of charging
    noise: common.Noise = common.Noise()

    @model_validator(mode="after")
    def _paired(self) -> Self:
        if len(self.poles) != len(self.gains_ohm):
            raise ValueError("gains_ohm must have one value for each of the poles")
        return self

    @property
    def rate_hz(self) -> Array:
        return -np.log(self.poles) / self.period_s

    @property
    def settled_ohm(self) -> Array:
        return np.array(self.gains_ohm) / (1 - np.array(self.poles))


class Esc(Model):
    Parameters = EscParameters
    linear_transition = True
    nonlinear_states = 1

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        filters = [f"filter_{j + 1}_v" for j in range(len(self.parameters.poles))]
        self.states = ("soc", "hysteresis", *filters)
        self.coefficients = DECAY + len(filters)

    def constants(self) -> dict[str, ArrayLike]:
        own = self.parameters
        plain = ("charge_ohm", "discharge_ohm", "hysteresis_v", "hysteresis_rate", "efficiency")
        return {
            **self.cell.ocv.constants(),
            **own.noise.constants(),
            **{name: getattr(own, name) for name in (*plain, "rate_hz", "settled_ohm")},
            "resistance_ohm": self._step_ohm(np.array(RESISTANCE_HORIZON_S)),
        }

    def _step_ohm(self, horizon_s: Array) -> Array:
        own = self.parameters
        settled = -np.expm1(-horizon_s[..., None] * own.rate_hz)
        return max(own.charge_ohm, own.discharge_ohm) + settled @ own.settled_ohm

    def resistance_ohm(self, soc: Array, temperature_c: Array, horizon_s: Array) -> Array:
        return self._step_ohm(horizon_s)

    @staticmethod
    @compiled
    def start(p: Constants, u: Step, x: View, cov: View, m: View) -> None:
        common.start_soc(p, u, x, cov, p.discharge_ohm * u.current_a)
        cov[1, 1] = HYSTERESIS_VARIANCE
        for j in range(len(p.rate_hz)):
            unknown_v = common.unknown_v(u, p.settled_ohm[j], p.rate_hz[j])
            cov[FIRST_FILTER + j, FIRST_FILTER + j] = p.polarisation_variance + unknown_v**2

    @staticmethod
    @compiled
    def prepare(p: Constants, u: Step, x: View, m: View, k: View, q: View, r: View) -> None:
        k[ROW] = place(p.ocv_temperature_c, u.temperature_c)
        k[MOVED] = u.charge_ah / u.capacity_ah * (p.efficiency if u.charge_ah > 0 else 1.0)
        k[KEPT] = np.exp(-abs(p.hysteresis_rate * k[MOVED]))
        series_ohm = p.charge_ohm if u.current_a > 0 else p.discharge_ohm
        k[DROP_V] = series_ohm * u.resistance_scale * u.current_a
        for j in range(len(p.rate_hz)):
            decay = k[DECAY + j] = np.exp(-u.dt_s * p.rate_hz[j])
            q[FIRST_FILTER + j] = p.polarisation_variance * (1 - decay * decay)
        q[0], r[0] = common.soc_variance(p, u), p.voltage_variance
        q[1] = 0.1 * HYSTERESIS_VARIANCE * (1 - k[KEPT] ** 2)

    @staticmethod
    @compiled
    def transition(p: Constants, u: Step, k: View, x: View, out: View) -> None:
        out[0] = x[0] + k[MOVED]
        out[1] = common.lag(x[1], k[KEPT], 1.0 if k[MOVED] > 0 else -1.0)
        for j in range(len(p.rate_hz)):
            settled_v = p.settled_ohm[j] * u.resistance_scale * u.mean_current_a
            out[FIRST_FILTER + j] = common.lag(x[FIRST_FILTER + j], k[DECAY + j], settled_v)

    @staticmethod
    @compiled
    def output(p: Constants, u: Step, k: View, x: View, out: View) -> None:
        voltage_v = curve(p.ocv, k[ROW], x[0]) + k[DROP_V] + p.hysteresis_v * x[1]
        for j in range(len(p.rate_hz)):
            voltage_v += x[FIRST_FILTER + j]
        out[0] = voltage_v

    @staticmethod
    @compiled
    def finish(
        p: Constants, u: Step, k: View, x: View, cov: View, m: View, error: View, out: View
    ) -> None:
        common.clamp_soc(x)
        x[1] = clamp(x[1], -1.0, 1.0)
        out[0] = p.resistance_ohm
