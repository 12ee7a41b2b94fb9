"""Chen and Rincon-Mora's circuit, with Rauh, Butt and Aschemann's ageing factors as states.

    V = OCV + α R0 I + Vs + Vl     dVs/dt = I/Cs - Vs/(β Rs Cs)     dVl/dt = I/Cl - Vl/(γ Rl Cl)

The s and l stand for the short and the long time constant. Each part is a exp(b soc) + c.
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
from cellgraph.estimation.models.tables import clamp, curve, place
from cellgraph.estimation.native.jit import compiled

SERIES, SHORT, LONG = 0, 1, 3  # rows of p.parts; a branch's capacitance follows its resistance
ALPHA, BETA, GAMMA = 3, 4, 5  # states


class Resistance(Section):
    a_ohm: float = 0.0
    b: float = Field(default=0.0, ge=-500, le=50)
    c_ohm: float


class Capacitance(Section):
    a_f: float = 0.0
    b: float = Field(default=0.0, ge=-500, le=50)
    c_f: float


class ChenParameters(Section):
    series: Resistance
    short_resistance: Resistance
    short_capacitance: Capacitance
    long_resistance: Resistance
    long_capacitance: Capacitance
    # The parts are held below this SOC: the published long capacitance turns negative at 0.011.
    least_soc: float = Field(default=0.02, ge=0, lt=1)
    noise: common.Noise = common.Noise()

    @model_validator(mode="after")
    def _positive(self) -> Self:
        ends = self.at(np.array([0.0, 1.0]))
        for name, values in zip(type(self).model_fields, ends, strict=False):
            if values.min() <= 0:
                raise ValueError(f"{name} must be above 0 from least_soc to 1")
        return self

    @property
    def parts(self) -> Array:
        """A row of a, b, c for each."""
        five = (part for _, part in self if isinstance(part, Resistance | Capacitance))
        return np.array([[value for _, value in part] for part in five])

    def at(self, soc: Array) -> list[Array]:
        return [a * np.exp(b * np.clip(soc, self.least_soc, 1)) + c for a, b, c in self.parts]


@compiled
def _part(p: Constants, row: int, soc: float) -> float:
    a, b, c = p.parts[row, 0], p.parts[row, 1], p.parts[row, 2]
    return c if a == 0 else a * np.exp(b * clamp(soc, p.least_soc, 1.0)) + c


@compiled
def _branch(p: Constants, row: int, soc: float, factor: float, dt_s: float) -> tuple[float, float]:
    """Its resistance, and the share of its voltage that is left after dt_s."""
    ohm = _part(p, row, soc) * factor
    return ohm, np.exp(-dt_s / (ohm * _part(p, row + 1, soc)))


@compiled
def _series_ohm(p: Constants, x: View) -> float:
    return x[ALPHA] if p.direct else x[ALPHA] * _part(p, SERIES, x[0])


class Chen(Model):
    Parameters = ChenParameters
    section = "chen"
    states = ("soc", "short_v", "long_v", "alpha", "beta", "gamma")
    published = states[ALPHA:]
    coefficients = 1
    direct = False

    def constants(self) -> dict[str, ArrayLike]:
        own = self.parameters
        return {
            **self.cell.ocv.constants(),
            **own.noise.constants(),
            "parts": own.parts,
            "least_soc": own.least_soc,
            "direct": self.direct,
            "nominal": self.rest_state(),
        }

    def resistance_ohm(self, soc: Array, temperature_c: Array, horizon_s: Array) -> Array:
        series, short, short_f, long, long_f = self.parameters.at(soc)
        branches = (short, short_f), (long, long_f)
        return series - sum(ohm * np.expm1(-horizon_s / (ohm * f)) for ohm, f in branches)

    def rest_state(self) -> Array:
        alpha = self.parameters.at(0.5)[SERIES] if self.direct else 1.0
        return np.array([0.0, 0.0, 0.0, alpha, 1.0, 1.0])

    @staticmethod
    @compiled
    def start(p: Constants, u: Step, x: View, cov: View, m: View) -> None:
        common.start_soc(p, u, x, cov, _part(p, SERIES, 0.5) * u.current_a)
        for i, row in ((1, SHORT), (2, LONG)):
            ohm = _part(p, row, x[0])
            unknown_v = common.unknown_v(u, ohm, 1 / (ohm * _part(p, row + 1, x[0])))
            cov[i, i] = p.polarisation_variance + unknown_v**2
        for i in range(ALPHA, GAMMA + 1):
            cov[i, i] = p.parameter_variance * p.nominal[i] ** 2

    @staticmethod
    @compiled
    def prepare(p: Constants, u: Step, x: View, m: View, k: View, q: View, r: View) -> None:
        k[0] = place(p.ocv_temperature_c, u.temperature_c)
        q[0], r[0] = common.soc_variance(p, u), p.voltage_variance
        q[1] = p.polarisation_variance * (1 - _branch(p, SHORT, x[0], 0.5, u.dt_s)[1])
        q[2] = p.polarisation_variance * (1 - _branch(p, LONG, x[0], 0.5, u.dt_s)[1])
        for i in range(ALPHA, GAMMA + 1):
            q[i] = common.parameter_variance(p, u) * p.nominal[i] ** 2

    @staticmethod
    @compiled
    def transition(p: Constants, u: Step, k: View, x: View, out: View) -> None:
        moved = u.charge_ah / u.capacity_ah
        out[0], midway = x[0] + moved, x[0] + 0.5 * moved
        for i, row in ((1, SHORT), (2, LONG)):
            factor = common.scale(x[ALPHA + i]) * u.resistance_scale
            ohm, decay = _branch(p, row, midway, factor, u.dt_s)
            out[i] = common.lag(x[i], decay, ohm * u.mean_current_a)
        out[ALPHA], out[BETA], out[GAMMA] = x[ALPHA], x[BETA], x[GAMMA]

    @staticmethod
    @compiled
    def output(p: Constants, u: Step, k: View, x: View, out: View) -> None:
        drop_v = _series_ohm(p, x) * u.resistance_scale * u.current_a
        out[0] = curve(p.ocv, k[0], x[0]) + drop_v + x[1] + x[2]

    @staticmethod
    @compiled
    def finish(
        p: Constants, u: Step, k: View, x: View, cov: View, m: View, error: View, out: View
    ) -> None:
        common.clamp_soc(x)
        for i in range(ALPHA, GAMMA + 1):
            x[i] = out[1 + i - ALPHA] = common.scale(x[i] / p.nominal[i]) * p.nominal[i]
        out[0] = _series_ohm(p, x)
        for i, row in ((BETA, SHORT), (GAMMA, LONG)):
            ohm, decay = _branch(p, row, x[0], x[i], RESISTANCE_HORIZON_S)
            out[0] += ohm * (1 - decay)


class ChenResistance(Chen):
    """The series resistance itself takes the place of α."""

    states = ("soc", "short_v", "long_v", "series_ohm", "beta", "gamma")
    published = states[ALPHA:]
    direct = True
