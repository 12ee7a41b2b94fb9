"""NREL ADVISOR's RC model: a bulk capacitor behind Re, a surface one behind Rc, and Rt outside.

With S = Re + Rc and C = Cb + Cc, the states are the charge in both capacitors, as SOC, and the
difference d = Vc - Vb between their voltages:

    dd/dt = I (Re/Cc - Rc/Cb) / S - d (1/Cb + 1/Cc) / S
    Vb = OCV - d Cc/C        Vc = OCV + d Cb/C
    V  = (Rc Vb + Re Vc) / S + (Rt + Re Rc / S) I

That is the published circuit exactly if the OCV is a straight line of slope capacity / C. With a
measured OCV, Cb and Cc still set the split of the charge and the time constant.
"""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator

from cellgraph.common.samples import Array
from cellgraph.estimation.models import common
from cellgraph.estimation.models.base import RESISTANCE_HORIZON_S, Constants, Model, Step, View
from cellgraph.estimation.models.tables import Axes, Rows, clamp, curve, place
from cellgraph.estimation.native.jit import compiled

ROW, RE, RC, RT, CB, CC, DECAY = range(7)  # coefficients
RESISTANCES = ("re_ohm", "rc_ohm", "rt_ohm")
CAPACITORS = ("cb_f", "cc_f")


class AdvisorParameters(Axes):
    cb_f: Rows  # a table that varies with temperature alone has rows of one value
    cc_f: Rows
    re_ohm: Rows
    rc_ohm: Rows
    rt_ohm: Rows
    noise: common.Noise = common.Noise()

    @model_validator(mode="after")
    def _positive(self) -> Self:
        for name in RESISTANCES + CAPACITORS:
            if np.any(self.table(name) <= 0):
                raise ValueError(f"{name} must be above 0 throughout")
        return self


@compiled
def _step_ohm(re: float, rc: float, rt: float, cb: float, cc: float, horizon_s: float) -> float:
    series, share = re + rc, (re * cb - rc * cc) / (cb + cc)
    settled = 1 - np.exp(-horizon_s * (cb + cc) / (series * cb * cc))
    return rt + (re * rc + share * share * settled) / series


@compiled
def _decay(u: Step, k: View, cb: float, cc: float) -> float:
    return np.exp(-u.dt_s * (cb + cc) / ((k[RE] + k[RC]) * cb * cc))


@compiled
def _settled_v(u: Step, k: View, cb: float, cc: float) -> float:
    return u.mean_current_a * (k[RE] * cb - k[RC] * cc) / (cb + cc)


@compiled
def _terminal_v(p: Constants, u: Step, k: View, x: View, cb: float, cc: float) -> float:
    inner_v = x[1] * (k[RE] * cb - k[RC] * cc) / (cb + cc) + k[RE] * k[RC] * u.current_a
    return curve(p.ocv, k[ROW], x[0]) + inner_v / (k[RE] + k[RC]) + k[RT] * u.current_a


@compiled
def _start(p: Constants, u: Step, x: View, cov: View, m: View) -> None:
    row = place(p.temperature_c, u.temperature_c)
    re, rc, rt = curve(p.re_ohm, row, 0.5), curve(p.rc_ohm, row, 0.5), curve(p.rt_ohm, row, 0.5)
    common.start_soc(p, u, x, cov, (rt + re * rc / (re + rc)) * u.current_a)
    cov[1, 1] = p.polarisation_variance + (0.5 * re * u.current_a) ** 2


@compiled
def _prepare(p: Constants, u: Step, x: View, m: View, k: View, q: View, r: View) -> None:
    row, soc = place(p.temperature_c, u.temperature_c), clamp(x[0], 0.0, 1.0)
    k[ROW] = place(p.ocv_temperature_c, u.temperature_c)
    k[RE] = curve(p.re_ohm, row, soc) * u.resistance_scale
    k[RC] = curve(p.rc_ohm, row, soc) * u.resistance_scale
    k[RT] = curve(p.rt_ohm, row, soc) * u.resistance_scale
    size = u.capacity_ah / p.capacity_ah
    k[CB], k[CC] = curve(p.cb_f, row, soc) * size, curve(p.cc_f, row, soc) * size
    k[DECAY] = _decay(u, k, k[CB], k[CC])
    q[0], q[1] = common.soc_variance(p, u), p.polarisation_variance * (1 - k[DECAY] ** 2)
    r[0] = p.voltage_variance


class Advisor(Model):
    Parameters = AdvisorParameters
    section = "advisor"
    states = ("soc", "difference_v")  # type: tuple[str, ...]
    coefficients = 7
    linear_transition = True
    nonlinear_states = 1  # type: int | None
    start = staticmethod(_start)
    prepare = staticmethod(_prepare)

    def constants(self) -> dict[str, ArrayLike]:
        own = self.parameters
        return {
            **self.cell.ocv.constants(),
            **own.noise.constants(),
            **{name: own.resample(own.table(name)) for name in RESISTANCES + CAPACITORS},
            "temperature_c": own.temperature_c,
            "capacity_ah": self.cell.capacity_ah,
        }

    def resistance_ohm(self, soc: Array, temperature_c: Array, horizon_s: Array) -> Array:
        own = self.parameters
        parts = (own.at(own.table(name), soc, temperature_c) for name in RESISTANCES + CAPACITORS)
        return _step_ohm(*parts, horizon_s)

    @staticmethod
    @compiled
    def transition(p: Constants, u: Step, k: View, x: View, out: View) -> None:
        out[0] = x[0] + u.charge_ah / u.capacity_ah
        out[1] = common.lag(x[1], k[DECAY], _settled_v(u, k, k[CB], k[CC]))

    @staticmethod
    @compiled
    def output(p: Constants, u: Step, k: View, x: View, out: View) -> None:
        out[0] = _terminal_v(p, u, k, x, k[CB], k[CC])

    @staticmethod
    @compiled
    def finish(
        p: Constants, u: Step, k: View, x: View, cov: View, m: View, error: View, out: View
    ) -> None:
        common.clamp_soc(x)
        out[0] = _step_ohm(k[RE], k[RC], k[RT], k[CB], k[CC], RESISTANCE_HORIZON_S)


@compiled
def _capacitors(k: View, x: View) -> tuple[float, float]:
    return k[CB] * common.scale(x[2]), k[CC] * common.scale(x[3])


@compiled
def _prepare_capacitors(p: Constants, u: Step, x: View, m: View, k: View, q: View, r: View) -> None:
    _prepare(p, u, x, m, k, q, r)
    q[2] = q[3] = common.parameter_variance(p, u)


class AdvisorCapacitors(Advisor):
    """Cb and Cc as states, relative to the cell file's, for condition monitoring."""

    states = ("soc", "difference_v", "cb_scale", "cc_scale")
    published = ("cb_scale", "cc_scale")
    linear_transition = False
    nonlinear_states = None
    prepare = staticmethod(_prepare_capacitors)

    def rest_state(self) -> Array:
        return np.array([0.0, 0.0, 1.0, 1.0])

    def capacity_scale(self, x: Array) -> Array:
        own = self.parameters
        cb, cc = (own.at(own.table(name), x[0], 25.0) for name in CAPACITORS)
        return (cb * x[2] + cc * x[3]) / (cb + cc)

    @staticmethod
    @compiled
    def start(p: Constants, u: Step, x: View, cov: View, m: View) -> None:
        _start(p, u, x, cov, m)
        cov[2, 2] = cov[3, 3] = p.parameter_variance

    @staticmethod
    @compiled
    def transition(p: Constants, u: Step, k: View, x: View, out: View) -> None:
        cb, cc = _capacitors(k, x)
        out[0] = x[0] + u.charge_ah * (k[CB] + k[CC]) / (u.capacity_ah * (cb + cc))
        out[1] = common.lag(x[1], _decay(u, k, cb, cc), _settled_v(u, k, cb, cc))
        out[2], out[3] = x[2], x[3]

    @staticmethod
    @compiled
    def output(p: Constants, u: Step, k: View, x: View, out: View) -> None:
        out[0] = _terminal_v(p, u, k, x, *_capacitors(k, x))

    @staticmethod
    @compiled
    def finish(
        p: Constants, u: Step, k: View, x: View, cov: View, m: View, error: View, out: View
    ) -> None:
        common.clamp_soc(x)
        x[2], x[3] = out[1], out[2] = common.scale(x[2]), common.scale(x[3])
        cb, cc = _capacitors(k, x)
        out[0] = _step_ohm(k[RE], k[RC], k[RT], cb, cc, RESISTANCE_HORIZON_S)


class AdvisorProbed(AdvisorCapacitors):
    """With both capacitors' voltages as further outputs, which only a simulation can measure."""

    outputs = ("voltage_v", "bulk_v", "surface_v")

    @staticmethod
    @compiled
    def prepare(p: Constants, u: Step, x: View, m: View, k: View, q: View, r: View) -> None:
        _prepare_capacitors(p, u, x, m, k, q, r)
        r[1] = r[2] = p.voltage_variance

    @staticmethod
    @compiled
    def output(p: Constants, u: Step, k: View, x: View, out: View) -> None:
        cb, cc = _capacitors(k, x)
        out[0] = _terminal_v(p, u, k, x, cb, cc)
        out[1] = curve(p.ocv, k[ROW], x[0]) - x[1] * cc / (cb + cc)
        out[2] = out[1] + x[1]
