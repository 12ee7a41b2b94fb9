"""The true cells of a simulated pack: their spread, their faults and their temperatures."""

import math
from functools import cache
from typing import Any

import numpy as np
from numba import types

from cellgraph.common.errors import InputError
from cellgraph.common.samples import Array
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.models.plant import Plant
from cellgraph.estimation.models.tables import curve, place
from cellgraph.estimation.native.jit import entry, given, written
from cellgraph.sim.scenario import Scenario

HEAT_J_PER_K_AH = 0.37824 * 795 / 7  # the mass and specific heat of ADVISOR's 7 Ah cell
CAPACITOR_STATES = {"cb": "cb_scale", "cc": "cc_scale"}


def _spread(width: float, cells: int, random: np.random.Generator) -> Array:
    """Even steps from -width to width in a seeded order: even a small pack has the full spread."""
    return random.permutation(np.linspace(-width, width, cells)) if cells > 1 else np.zeros(1)


def _each(name: str, values: list[float], deviations: Array) -> tuple[Array, Array]:
    """One value for all cells comes with the spread; a value per cell is taken as it is."""
    if len(values) not in (1, len(deviations)):
        raise InputError(
            f"{name} has {len(values)} values for {len(deviations)} cells; give one, or one each"
        )
    return np.array(values), deviations * (len(values) == 1)


def _build_plant(cell: Cell, scenario: Scenario, soc: Array) -> Plant:
    if not any(fault.kind in CAPACITOR_STATES for fault in scenario.faults):
        usual = "advisor" if "advisor" in cell.models else None
        return Plant(cell.build(scenario.true_model or usual), soc)
    try:
        return Plant(cell.build("advisor-capacitors"), soc)
    except InputError:
        raise InputError(
            f"faults: cell '{cell.name}' has no Cb or Cc; use cell:=advisor, "
            "or a capacity or resistance fault"
        ) from None


class Cells:
    def __init__(self, cell: Cell, cells: int, scenario: Scenario, random: np.random.Generator):
        s = scenario
        for number in (s.weak_cell, *(fault.cell or 0 for fault in s.faults)):
            if number > cells:
                name = "weak_cell" if number == s.weak_cell else "faults"
                raise InputError(f"{name}: there is no cell {number}; choose from 1 to {cells}")
        soc, shift = _each("true_soc", s.true_soc, _spread(s.soc_spread, cells, random))
        capacity_ah, excess = _each(
            "true_capacity_ah",
            s.true_capacity_ah or [cell.capacity_ah],
            _spread(s.capacity_spread, cells, random),
        )
        self.healthy_ah = capacity_ah * (1 + excess)
        self.healthy_scale = 1 + _spread(s.resistance_spread, cells, random)
        if s.weak_cell:
            self.healthy_ah[s.weak_cell - 1] = (
                np.broadcast_to(capacity_ah, cells)[s.weak_cell - 1] * s.weak_capacity
            )
            self.healthy_scale[s.weak_cell - 1] = s.weak_resistance
        self.plant = _build_plant(cell, s, np.clip(soc + shift, 0, 1))
        self.temperature_c = np.full(cells, s.ambient_c)
        self.suffer({})
        self._scenario = s
        self._kelvin_per_w = s.cooling_s / (HEAT_J_PER_K_AH * cell.capacity_ah)
        self._ocv = cell.ocv.grid, np.array(cell.ocv.temperature_c)
        self._warm = _compile()

    def suffer(self, faults: dict[str, Array]) -> None:
        """Take on the faults' present effects. A cell that loses capacity keeps its SOC."""
        plant, none = self.plant, np.zeros(len(self.healthy_ah))
        plant.capacity_ah[:] = self.healthy_ah * faults.get("capacity", 1.0)
        plant.resistance_scale[:] = self.healthy_scale * faults.get("resistance", 1.0)
        for kind, state in CAPACITOR_STATES.items():
            if state in plant.model.states:
                plant.x[plant.model.states.index(state)] = faults.get(kind, 1.0)
        self.capacity_ah = plant.true_capacity_ah()
        self._leak_a, self._heat_w = faults.get("leak", none), faults.get("heat", none)

    def try_current(self, dt_s: float, current_a: Array) -> Array:
        """The voltages that `step` would give."""
        return self.plant.step(dt_s, current_a - self._leak_a, self.temperature_c, commit=False)

    def step(self, dt_s: float, current_a: Array) -> Array:
        inner_a = current_a - self._leak_a
        voltage_v = self.plant.step(dt_s, inner_a, self.temperature_c)
        settled = -math.expm1(-dt_s / self._scenario.cooling_s)
        self._warm(
            *(*self._ocv, self.plant.x[0], voltage_v, inner_a, self._leak_a, self._heat_w),
            *(self._scenario.ambient_c, self._kelvin_per_w, settled, self.temperature_c),
        )
        return voltage_v


def _warm(
    ocv: Array,
    axis_c: Array,
    soc: Array,
    voltage_v: Array,
    current_a: Array,
    leak_a: Array,
    extra_w: Array,
    ambient_c: float,
    kelvin_per_w: float,
    settled: float,
    temperature_c: Array,
) -> None:
    """Each cell is one thermal mass, heated by its losses and cooled by the air."""
    for i in range(len(soc)):
        rest_v = curve(ocv, place(axis_c, temperature_c[i]), soc[i])
        heat_w = abs(current_a[i] * (voltage_v[i] - rest_v)) + leak_a[i] * rest_v + extra_w[i]
        temperature_c[i] += settled * (ambient_c + kelvin_per_w * heat_w - temperature_c[i])


@cache
def _compile() -> Any:
    signature = types.none(given(2), *[given(1)] * 6, *[types.float64] * 3, written(1))
    return entry(_warm, signature, from_python=True)
