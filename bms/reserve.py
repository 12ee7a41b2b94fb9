"""How much charge could be moved with nobody watching, before a cell nears the end of its range."""

from functools import cache
from typing import Any

import numpy as np
from numba import types

from cellgraph.bms.estimates import CAPACITY, CAPACITY_STD, RESISTANCE, SOC, SOC_STD
from cellgraph.bms.power_limits import AXIS_C, REST_ERROR_V, SIGMAS, PackLimits, growth_of
from cellgraph.common.samples import Array
from cellgraph.estimation.models.tables import clamp, curve, invert, place
from cellgraph.estimation.native.jit import entry, given

EDGE_SOC = 0.03  # at either end, where the voltage runs away
READ_ERROR_V = 0.05  # hysteresis, and the polarisation that a current the other way has left
LASTING = 2.0  # the generic cells' resistance after minutes over that after ten seconds
LEAST_CAPACITY = 0.3  # of the estimate, however wide its bounds


def reserve_ah(
    limits: PackLimits,
    way: int,
    blind_a: float,
    current_a: float,
    voltage_v: Array,
    temperature_c: Array,
    estimates: Array,
) -> float:
    """For a steady `blind_a`. `way` is 0 for charging and 1 for discharging."""
    sample = current_a, voltage_v, temperature_c, estimates
    return float(_compile()(limits.ways[way], blind_a, limits.tables, AXIS_C, *sample))


def _reserve_ah(
    settings: Array,
    blind_a: float,
    tables: Array,
    axis_c: Array,
    current_a: float,
    voltage_v: Array,
    temperature_c: Array,
    estimates: Array,
) -> float:
    way, limit_v, wide_soc = settings[0], settings[1], settings[4]
    rest, ohms, least_ah = tables[0], tables[1], np.inf
    edge = 1 - EDGE_SOC if way > 0 else EDGE_SOC
    for c in range(len(voltage_v)):
        if np.isnan(voltage_v[c]):
            return 0.0
        row = place(axis_c, temperature_c[c] if np.isfinite(temperature_c[c]) else 25.0)
        soc, width = estimates[SOC, c], SIGMAS * estimates[SOC_STD, c]
        growth = growth_of(tables[2], row, soc, estimates[RESISTANCE, c])
        idle_v = voltage_v[c] - growth * curve(ohms, row, 0.5) * current_a
        # Times `way`, so that more is always nearer the edge.
        worst = way * invert(rest, row, idle_v + way * READ_ERROR_V)
        if not np.isnan(soc):
            worst = way * soc + clamp(worst - way * soc, min(width, wide_soc), width)
        # An estimate that the voltage contradicts is not believed.
        worst = max(worst, way * invert(rest, row, idle_v - way * REST_ERROR_V))
        drop_v = LASTING * growth * curve(ohms, row, edge) * blind_a
        end = min(way * edge, way * invert(rest, row, limit_v - way * drop_v))
        share = 1 - SIGMAS * estimates[CAPACITY_STD, c] / estimates[CAPACITY, c]
        capacity_ah = max(share, LEAST_CAPACITY) * estimates[CAPACITY, c]
        least_ah = min(least_ah, max(end - worst, 0.0) * capacity_ah)
    return least_ah


@cache
def _compile() -> Any:
    number = types.float64
    inputs = given(1), number, given(3), given(1), number, given(1), given(1), given(2)
    return entry(_reserve_ah, number(*inputs), from_python=True)
