"""The ARX model in Mills and Zambreno's own states, to which their Table III applies."""

import numpy as np
from numpy.typing import ArrayLike

from cellgraph.estimation.models import common
from cellgraph.estimation.models.arx import ROW, Arx
from cellgraph.estimation.models.base import Constants, Step, View
from cellgraph.estimation.models.tables import curve
from cellgraph.estimation.native.jit import compiled


class PublishedArx(Arx):
    """For samples one period apart.

    The third state is Vd[k-1] - (b2/a2) i[k]. That spares keeping the last current, and a shift by
    a known input changes no covariance.
    """

    section = "arx"
    states = ("soc", "dynamic_v", "delayed_v")

    def constants(self) -> dict[str, ArrayLike]:
        own = self.parameters
        return super().constants() | {"arx": np.array([own.a1, own.a2, own.b1_ohm, own.b2_ohm])}

    @staticmethod
    @compiled
    def start(p: Constants, u: Step, x: View, cov: View, m: View) -> None:
        x[1], x[2] = p.arx[2] * u.current_a, -p.arx[3] / p.arx[1] * u.current_a
        common.start_soc(p, u, x, cov, x[1])

    @staticmethod
    @compiled
    def transition(p: Constants, u: Step, k: View, x: View, out: View) -> None:
        out[0] = x[0] + u.charge_ah / u.capacity_ah
        out[1] = p.arx[2] * u.mean_current_a - p.arx[0] * x[1] - p.arx[1] * x[2]
        out[2] = x[1] - p.arx[3] / p.arx[1] * u.mean_current_a

    @staticmethod
    @compiled
    def output(p: Constants, u: Step, k: View, x: View, out: View) -> None:
        out[0] = curve(p.ocv, k[ROW], x[0]) + x[1]
