"""The current and the power that a series pack can give and take."""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import types

from cellgraph.bms.estimates import CAPACITY, RESISTANCE, SOC, SOC_STD
from cellgraph.bms.options import GuardOptions
from cellgraph.bms.rules import Rule
from cellgraph.common.samples import Array
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.models.base import RESISTANCE_HORIZON_S
from cellgraph.estimation.models.tables import clamp, curve, invert, place, with_ends
from cellgraph.estimation.native.jit import compiled, entry, given

SIGMAS = 3.0
VOLTAGE_MARGIN_V = 0.01  # a load that obeys the limits must not graze the level that trips
# On the Panasonic cell's training cycles, this takes the misses from 0.9 to 0.2 %.
RESISTANCE_MARGIN = 1.15
PROMPT_S = 1.0  # of the drop that the present current causes, only this much is surely there yet
# On a flat curve the SOC's bounds can stay wide for weeks. Beyond this width the cell is taken to
# be no nearer its end than its voltage says, give or take this error.
WIDE_SOC, REST_ERROR_V = 0.1, 0.1
AXIS_C = np.array([-30.0, -20, -10, 0, 10, 25, 45])
_AXIS_SOC = np.linspace(0, 1, 51)


class PowerLimits(NamedTuple):
    charge_a: float
    discharge_a: float
    charge_w: float
    discharge_w: float


NO_POWER = PowerLimits(0.0, 0.0, 0.0, 0.0)


class PackLimits:
    def __init__(
        self,
        cell: Cell,
        rules: Mapping[str, Rule],
        options: GuardOptions,
        rated_a: tuple[float, float],
        flat: bool,
        full_v: float,
    ) -> None:
        """A charge may always go on gently up to `full_v`, or the OCV at full if that is more."""
        horizon_s, self.latest = options.horizon_s, NO_POWER
        soc, temperature_c = np.meshgrid(_AXIS_SOC, AXIS_C)
        rest_v = cell.ocv_v(soc, temperature_c)
        ohms = (
            np.maximum(cell.resistance_ohm(soc.ravel(), temperature_c.ravel(), span_s), 1e-9)
            for span_s in (horizon_s, RESISTANCE_HORIZON_S, min(PROMPT_S, horizon_s))
        )
        tables = rest_v, *(ohm.reshape(soc.shape) for ohm in ohms)
        self.tables = np.array([with_ends(table) for table in tables])
        high_v = rules["over_voltage"].trip - VOLTAGE_MARGIN_V
        low_v = rules["under_voltage"].trip + VOLTAGE_MARGIN_V
        both = options.fallback_c_rate * cell.capacity_ah, horizon_s, WIDE_SOC if flat else np.inf
        self.ways = np.array([[1, high_v, *both, full_v], [-1, low_v, *both, np.inf]])
        self._rise_a_per_s = [amps / max(options.rise_s, 1e-9) for amps in rated_a]
        self._last_a = np.inf, np.inf

    def update(
        self,
        dt_s: float,
        current_a: float,
        voltage_v: Array,
        temperature_c: Array,
        estimates: Array,
        most_a: tuple[float, float],
    ) -> PowerLimits:
        """The steady currents that keep every cell inside its limits for the whole horizon.

        They fall at once and rise slowly, so that a charger that follows them does not hunt.
        """
        if not len(voltage_v) == len(temperature_c) == estimates.shape[1]:
            raise ValueError("voltages, temperatures and estimates must each have one per cell")
        in_a = min(most_a[0], self._last_a[0] + self._rise_a_per_s[0] * dt_s)
        out_a = min(most_a[1], self._last_a[1] + self._rise_a_per_s[1] * dt_s)
        limit = _compile()
        sample = self.tables, AXIS_C, current_a, voltage_v, temperature_c, estimates
        in_a, in_w = limit(self.ways[0], in_a, *sample)
        out_a, out_w = limit(self.ways[1], out_a, *sample)
        self._last_a, self.latest = (in_a, out_a), PowerLimits(in_a, out_a, in_w, out_w)
        return self.latest

    def suspend(self, blind_a: tuple[float, float]) -> PowerLimits:
        """Nothing can be predicted. The limits will rise again from what may flow meanwhile."""
        self._last_a = min(self._last_a[0], blind_a[0]), min(self._last_a[1], blind_a[1])
        self.latest = NO_POWER
        return self.latest


@compiled
def growth_of(model_ohms: Array, row: float, soc: float, ohm: float) -> float:
    """A cell's estimated resistance over the model's."""
    if np.isnan(soc) or not ohm > 0:
        return 1.0
    return clamp(ohm / curve(model_ohms, row, clamp(soc, 0.0, 1.0)), 0.5, 10.0)


@compiled
def _headroom_a(way: float, limit_v: float, idle_v: float, ohm: float) -> float:
    return max(0.0, way * (limit_v - idle_v) / ohm)


def _limit(
    settings: Array,
    amps: float,
    tables: Array,
    axis_c: Array,
    current_a: float,
    voltage_v: Array,
    temperature_c: Array,
    estimates: Array,
) -> tuple[float, float]:
    way, limit_v, fallback_a, horizon_s = settings[0], settings[1], settings[2], settings[3]
    wide_soc, reach_v = settings[4], settings[5]
    rest, ohms, reported_ohms, prompt_ohms = tables[0], tables[1], tables[2], tables[3]
    end = max(way, 0.0)
    idle_sum_v = sum_ohm = 0.0
    for c in range(len(voltage_v)):
        row = place(axis_c, temperature_c[c] if np.isfinite(temperature_c[c]) else 25.0)
        known = not np.isnan(estimates[SOC, c])
        bound = clamp(estimates[SOC, c] + way * SIGMAS * estimates[SOC_STD, c], 0.0, 1.0)
        soc = clamp(estimates[SOC, c], 0.0, 1.0) if known else 0.5
        growth = growth_of(reported_ohms, row, estimates[SOC, c], estimates[RESISTANCE, c])
        # The measured voltage holds the polarisation that the OCV knows nothing of.
        present_ohms = prompt_ohms if way * current_a > 0 else ohms
        idle_v = voltage_v[c] - growth * curve(present_ohms, row, soc) * current_a
        if known and abs(bound - soc) > wide_soc and not np.isnan(idle_v):
            read = invert(rest, row, idle_v + way * REST_ERROR_V)
            bound = soc + way * clamp(way * (read - soc), wide_soc, abs(bound - soc))
        ohm = max(curve(ohms, row, soc), curve(ohms, row, bound if known else end))
        ohm *= growth * RESISTANCE_MARGIN
        if known:
            rest_v = curve(rest, row, bound)
            worst_v = idle_v if way * (idle_v - rest_v) > 0 else rest_v
            soc_per_a = horizon_s / (3600 * estimates[CAPACITY, c])
            slope_v = (curve(rest, row, bound + 0.01) - curve(rest, row, bound - 0.01)) / 0.02
            total_ohm = ohm + max(slope_v, 0.0) * soc_per_a
            cell_a = min(
                _headroom_a(way, limit_v, worst_v, total_ohm), abs(end - bound) / soc_per_a
            )
        else:
            worst_v, total_ohm, cell_a = curve(rest, row, soc), ohm, 0.0
        if not np.isnan(idle_v) and cell_a < fallback_a:
            # Wide bounds must not keep a pack from the full charge that would narrow them.
            end_v = way * min(way * limit_v, max(way * curve(rest, row, end), way * reach_v))
            cell_a = max(cell_a, min(fallback_a, _headroom_a(way, end_v, idle_v, ohm)))
            worst_v = worst_v if known else idle_v
        amps = min(amps, cell_a)
        idle_sum_v, sum_ohm = idle_sum_v + worst_v, sum_ohm + total_ohm
    return amps, max(0.0, amps * (idle_sum_v + way * amps * sum_ohm))


@cache
def _compile() -> Any:
    number = types.float64
    inputs = given(1), number, given(3), given(1), number, given(1), given(1), given(2)
    return entry(_limit, types.UniTuple(number, 2)(*inputs), from_python=True)
