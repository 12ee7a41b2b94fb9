"""The voltage of every row and cell as a function of the unknowns, and its derivatives.

The equations are in `estimation/circuit.py`, with soc = 1 + (charge + offset − bled) / capacity.
"""

from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from numba import types

from cellgraph.common.samples import Array, Indices
from cellgraph.estimation.circuit import DEVIATION_KNOTS, side, taper
from cellgraph.estimation.learning import rows as column
from cellgraph.estimation.learning import unknowns
from cellgraph.estimation.learning.prior import Prior, path_factors
from cellgraph.estimation.learning.unknowns import COARSE, KNOTS, MEDIUM
from cellgraph.estimation.models.rc import parameters as grid
from cellgraph.estimation.native.jit import entry, given, written


def bracket(knots: Array, value: Array) -> tuple[Indices, Array]:
    """The knot below each value, and the share of the way to the next."""
    position = np.interp(value, knots, np.arange(len(knots)) * (1 - 1e-9))
    below = position.astype(np.intp)
    return below, position - below


@dataclass
class Linearised:
    """Readings less their predictions, as (rows, cells), and the predictions' derivatives."""

    residual_v: Array
    slope_v: Array  # by the SOC
    per_charge: Array  # by the row's charge
    drop_v: Array  # the size of the overpotential
    shared: list[tuple[Any, Any]] = field(default_factory=list)  # index of an unknown, derivative
    own: list[tuple[Any, Any]] = field(default_factory=list)


@dataclass
class Circuit:
    """What the rows of a history fix, whatever the unknowns."""

    prior: Prior
    rows: Array
    knot: tuple[Indices, Array]  # where each row lies among the knots of the cells' offsets

    def soc(self, shared: Array, charge: Array, own: Array, bled: Array) -> Array:
        below, share = self.knot
        offsets = own[:, unknowns.OFFSET :].T
        offset = offsets[below] + share[:, None] * (offsets[below + 1] - offsets[below])
        size = np.exp(shared[unknowns.SIZE] + own[:, unknowns.CAPACITY])
        return np.asarray(1 + (charge[:, None] + offset - bled) / size)

    def overpotential(
        self, shared: Array, own: Array, soc: Array, currents: Array, which: Any = slice(None)
    ) -> Linearised:
        """Of these currents in each path. The residual is its negative."""
        temperature_c = self.rows[which, column.TEMPERATURE]
        colder = (1 / (temperature_c + 273.15) - 1 / 298.15)[:, None]
        # How the file divides the resistance among the paths is taken at the string's mean SOC.
        middle, file_shape = soc.mean(axis=1), self.prior.file_shape
        ohm = self.prior.at(slice(grid.SERIES, None), middle, temperature_c)
        ohm /= np.exp(np.interp(middle, COARSE, file_shape))[:, None]
        paths_v = ohm * path_factors(shared, colder) * currents
        below, share = bracket(COARSE, soc)
        shape = file_shape + shared[unknowns.SHAPE]
        rise = np.diff(shape)[below]
        factor = np.exp(shape[below] + share * rise + own[:, unknowns.RESISTANCE])
        drop_v = factor * paths_v.sum(axis=1, keepdims=True)
        wiring_v = own[:, unknowns.WIRING] * currents[:, :1]
        size_v = factor * np.abs(paths_v).sum(axis=1, keepdims=True) + np.abs(wiring_v)
        slope_v = drop_v * rise / np.diff(COARSE)[below] * (soc > 0) * (soc < 1)
        found = Linearised(-drop_v - wiring_v, slope_v, slope_v, size_v)
        series_v = factor * paths_v[:, :1]
        found.shared = [
            *((unknowns.PATH.start + j, factor * paths_v[:, j, None]) for j in range(column.PATHS)),
            (unknowns.SHAPE.start + below, (1 - share) * drop_v),
            (unknowns.SHAPE.start + below + 1, share * drop_v),
            (unknowns.SERIES_ACTIVATION, colder * series_v),
            (unknowns.ACTIVATION, colder * (drop_v - series_v)),
        ]
        found.own = [(unknowns.RESISTANCE, drop_v), (unknowns.WIRING, currents[:, :1])]
        return found

    def linearise(
        self, shared: Array, own: Array, soc: Array, voltage_v: Array, std: tuple[Array, Array]
    ) -> Linearised:
        """`std` is each row's, in voltage and in SOC, for the choice of the point on the curve."""
        rows = self.rows
        currents = rows[:, column.CURRENTS : column.MEANS]
        found = self.overpotential(shared, own, soc, currents)
        lagging, tapered = currents[:, self.prior.lagging, None], taper(self.prior.taper, soc)
        y = soc + own[:, unknowns.SHIFT] * tapered + shared[unknowns.DIFFUSION] * lagging
        wide, narrow = rows[:, column.WIDE, None], rows[:, column.NARROW, None]
        state = side(wide, narrow, shared[unknowns.NARROW_SHARE])
        hysteresis_v = np.interp(y, MEDIUM, shared[unknowns.HYSTERESIS])
        left, right = bracket(DEVIATION_KNOTS, y)
        left, each = left + unknowns.DEVIATION.start, np.arange(len(own))
        own_v = (
            own[:, unknowns.READING] + (1 - right) * own[each, left] + right * own[each, left + 1]
        )
        rest_v = voltage_v + found.residual_v - state * hysteresis_v - own_v

        nearest = np.empty((4, *y.shape))
        _compile()(KNOTS, shared[unknowns.OCV], y, rest_v, *std, nearest)
        knot, share, slope_v, found.residual_v = nearest[0].astype(np.intp), *nearest[1:]
        stretch = own[:, unknowns.SHIFT] * (taper(self.prior.taper, soc + 1e-4) - tapered) * 1e4
        found.slope_v = found.slope_v + slope_v * (1 + stretch)
        found.per_charge = found.slope_v * np.exp(
            -shared[unknowns.SIZE] - own[:, unknowns.CAPACITY]
        )
        per_size = found.slope_v * (1 - soc)
        below, part = bracket(MEDIUM, y)
        found.shared += [
            (knot, 1 - share),
            (knot + 1, share),
            (unknowns.HYSTERESIS.start + below, (1 - part) * state),
            (unknowns.HYSTERESIS.start + below + 1, part * state),
            (unknowns.NARROW_SHARE, hysteresis_v * (narrow - wide)),
            (unknowns.DIFFUSION, slope_v * lagging),
            (unknowns.SIZE, per_size),
        ]
        below, part = self.knot[0][:, None], self.knot[1][:, None]
        found.own += [
            (unknowns.CAPACITY, per_size),
            (unknowns.SHIFT, slope_v * tapered),
            (unknowns.READING, 1.0),
            (left, 1 - right),
            (left + 1, right),
            (unknowns.OFFSET + below, (1 - part) * found.per_charge),
            (unknowns.OFFSET + below + 1, part * found.per_charge),
        ]
        return found


def _nearest(
    knots: Array, ocv_v: Array, y: Array, rest_v: Array, std_v: Array, std: Array, out: Array
) -> None:
    """Linearise the curve at its point nearest to (y, rest_v): orthogonal distance regression.

    At y itself a plateau has no slope, and would never draw a full cell's count to the top.
    `out` gets the knot below, the share of the way to the next, the slope and the residual.
    """
    last, start = len(knots) - 2, 0
    for k in range(y.shape[0]):
        across, along = 1 / std_v[k] ** 2, 1 / std[k] ** 2
        for c in range(y.shape[1]):
            here, volts = y[k, c], rest_v[k, c]
            while start < last and knots[start + 1] < here:
                start += 1
            while start > 0 and knots[start] > here:
                start -= 1
            best, i, way = np.inf, start, 0
            out[0, k, c], out[1, k, c], out[2, k, c], out[3, k, c] = start, 0.0, 0.0, np.nan
            while 0 <= i <= last and not np.isnan(volts):
                width = knots[i + 1] - knots[i]
                slope = (ocv_v[i + 1] - ocv_v[i]) / width
                residual = volts - ocv_v[i] - slope * (here - knots[i])
                free = here + slope * residual * across / (along + slope * slope * across)
                point = min(max(free, knots[i]), knots[i + 1])
                moved = point - here
                if moved * moved * along > best:
                    break
                cost = moved * moved * along + (residual - slope * moved) ** 2 * across
                if cost < best:
                    best = cost
                    out[0, k, c], out[1, k, c] = i, (point - knots[i]) / width
                    out[2, k, c], out[3, k, c] = max(slope, 0.0), residual
                way = way if way else 1 if residual > 0 else -1
                i += way


@cache
def _compile() -> Any:
    signature = types.none(*[given(1)] * 2, *[given(2)] * 2, *[given(1)] * 2, written(3))
    return entry(_nearest, signature, from_python=True)
