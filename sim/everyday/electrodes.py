"""A make of cell: the shapes of its two electrodes and its dynamics, drawn from a seed.

The voltage at rest is the positive electrode's potential less the negative's. The negative's
depends on the charge stored, and the positive's on the room left. So a cell that loses lithium
keeps its graphite steps where they were in Ah from empty, and its top plateau shrinks.

The ranges are round figures that span the cells on sale.
"""

from typing import Any, NamedTuple

import numpy as np

from cellgraph.common.samples import Array
from cellgraph.estimation.native.jit import compiled
from cellgraph.sim.everyday.settings import Chemistry

NEGATIVE, POSITIVE, HYSTERESIS = range(3)  # the rows of `curves`
FIRST, SPACING = -0.05, 0.0005  # their axis, in shares of the electrodes' size
_AXIS = FIRST + SPACING * np.arange(3101)
GRAPHITE_V = 0.086  # its last plateau, against lithium


class Make(NamedTuple):
    curves: Array
    step_soc: float
    ohm_ah: Array  # at 25 °C and 1 Ah: the series resistance, then three RC pairs'
    time_constants_s: Array  # the pairs', then the surface lag's
    lag_h: float  # under a steady current the surface is ahead by this many hours of it
    hysteresis_soc: Array  # the charge that turns the quick part, and the slow part
    activation_k: float  # Arrhenius: the activation energy over the gas constant

    def rest_v(self, soc: Array) -> Array:
        """The typical cell's open-circuit voltage at the start, between its two branches."""
        positive = np.interp(1 - soc, _AXIS, self.curves[POSITIVE])
        return positive - np.interp(soc, _AXIS, self.curves[NEGATIVE])


@compiled
def read(curves: Any, which: int, share: float) -> float:
    """A curve's value. Beyond its ends it goes on straight."""
    place = (share - FIRST) * (1 / SPACING)
    i = min(max(int(place), 0), curves.shape[1] - 2)
    return curves[which, i] + (place - i) * (curves[which, i + 1] - curves[which, i])


def _below(place: float, width: float) -> Array:
    """A smooth step, from 1 below `place` to 0 above it."""
    return (1 - np.tanh((_AXIS - place) / width)) / 2


def _knee(width: float) -> Array:
    """1 at the electrode's end. It fades inwards, and rises straight beyond."""
    return np.exp(-np.maximum(_AXIS, 0) / width) - np.minimum(_AXIS, 0) / width


def _graphite(step_soc: float, random: np.random.Generator) -> Array:
    """The stages' plateaus, without the knee at empty."""
    u = random.uniform
    return (
        GRAPHITE_V
        + u(0.030, 0.042) * _below(step_soc, u(0.015, 0.06))
        + u(0.035, 0.050) * _below(step_soc * u(0.38, 0.48), u(0.05, 0.09))
        + u(0.030, 0.045) * _below(step_soc * u(0.22, 0.30), u(0.03, 0.06))
    )


def _iron_phosphate(random: np.random.Generator) -> Array:
    u = random.uniform
    plateau = u(3.412, 3.428) - u(0.004, 0.03) * (_AXIS - 0.3) + u(0, 0.03) * _knee(0.03)
    rise_v = u(3.5, 3.6) + GRAPHITE_V - np.interp(0, _AXIS, plateau)
    return plateau + rise_v * _knee(u(0.003, 0.012))


def _layered_oxide(random: np.random.Generator) -> Array:
    """Steep near full and flatter below. Much nickel gives it a shoulder and less of a bend."""
    u, nickel = random.uniform, random.uniform()
    upper, lower = u(0.88, 1.05), 0.2 + 0.4 * nickel
    bend = 0.08 * np.logaddexp(0, (_AXIS - u(0.45, 0.6)) / 0.08)
    shoulder = 0.04 * nickel * np.exp(-(((_AXIS - u(0.12, 0.2)) / 0.09) ** 2))
    shape = (upper - lower) * bend - upper * _AXIS + shoulder
    return shape - np.interp(0, _AXIS, shape) + u(4.17, 4.2) + GRAPHITE_V


def draw_make(chemistry: Chemistry, step_soc: float | None, random: np.random.Generator) -> Make:
    u, lfp = random.uniform, chemistry == "lfp"
    drawn_soc = u(0.55, 0.75)
    step_soc = step_soc or drawn_soc
    negative = _graphite(step_soc, random)
    positive = _iron_phosphate(random) if lfp else _layered_oxide(random)
    empty_v = u(2.5, 2.7) if lfp else u(2.85, 3.1)
    rise_v = np.interp(1, _AXIS, positive) - np.interp(0, _AXIS, negative) - empty_v
    negative += rise_v * (0.7 * _knee(u(0.02, 0.04)) + 0.3 * _knee(u(0.004, 0.01)))
    half_gap_v = u(0.006, 0.02) if lfp else u(0.002, 0.007)
    hysteresis = half_gap_v + u(0.003, 0.014) * _below(u(0.2, 0.4), 0.15)
    series = u(0.035, 0.09) if lfp else u(0.06, 0.14)
    return Make(
        curves=np.array([negative, positive, hysteresis]),
        step_soc=step_soc,
        ohm_ah=series * np.array([1, u(0.25, 0.6), u(0.25, 0.7), u(0.05, 0.3)]),
        time_constants_s=np.array([u(8, 40), u(120, 600), u(1500, 5000), u(150, 700)]),
        lag_h=u(0.01, 0.05),
        hysteresis_soc=np.array([u(0.01, 0.04), u(0.08, 0.3)]),
        activation_k=u(2500, 4500),
    )


def with_curve(make: Make, soc: Array, rest_v: Array) -> Make:
    """The same make with a measured curve. The positive electrode takes the change at the top."""
    change_v, top = rest_v - make.rest_v(soc), np.interp(soc, (0.8, 0.9), (0, 1))
    curves = make.curves.copy()
    curves[POSITIVE] += np.interp(1 - _AXIS, soc, top * change_v)
    curves[NEGATIVE] -= np.interp(_AXIS, soc, (1 - top) * change_v)
    return make._replace(curves=curves)
