"""The true cells: one record each, and the equations that move it."""

import math
from typing import Any

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.estimation.native.jit import compiled
from cellgraph.sim.cells import HEAT_J_PER_K_AH
from cellgraph.sim.everyday.electrodes import HYSTERESIS, NEGATIVE, POSITIVE, Make, read
from cellgraph.sim.everyday.settings import Everyday

DAY_S = 86_400.0
MONTH_S, YEAR_S = 30 * DAY_S, 365 * DAY_S
COOLING_S = 3000.0  # cells packed in a box
RESISTANCE_PER_LOSS = 2.0  # a cell that has lost a tenth of its lithium has a fifth more
LEAST_CAPACITY = 0.2  # of its size: ageing ends here

CHANGING = (
    "size_ah",  # of the electrodes
    "capacity_ah",  # the lithium that cycles
    "charge_ah",  # from empty
    "lag_ah",  # how far the particles' surface is ahead of that
    "quick_hysteresis",  # both from -1 to 1
    "slow_hysteresis",
    "pair_1_v",
    "pair_2_v",
    "pair_3_v",
    "temperature_c",
    "heat_j",  # since the last sample
    "wear",  # scales the resistances: spread and age
    "sluggishness",  # scales them and the lag: temperature
    "voltage_v",  # between the sense wires
    "commanded_a",  # bled on the guard's command
    "balancer_a",  # drawn by the BMS's own balancer
)
FIXED = ("ageing_per_s", "leak_a", "cable_ohm", "warmer_c", "reading_offset_v")
CELL = np.dtype([(name, float) for name in CHANGING + FIXED])
DYNAMICS = np.dtype(
    [
        ("ohm_ah", float, 4),
        ("time_constants_s", float, 4),
        ("lag_h", float),
        ("hysteresis_soc", float, 2),
        ("activation_k", float),
        ("dt_s", float),  # the step that is being taken
        ("settled", float, 4),  # how far each time constant gets in it
    ]
)


def build_dynamics(make: Make) -> Any:
    dynamics = np.zeros(1, DYNAMICS)
    for name in set(make._fields) & set(DYNAMICS.names or ()):
        dynamics[name] = getattr(make, name)
    return dynamics


def build_cells(s: Everyday, make: Make, random: np.random.Generator) -> Any:
    """Cells differ in capacity half by their size, and half by the lithium that they have lost."""
    for name in ("weak_cell", "cable_cell", "replaced_cell"):
        if (number := getattr(s, name)) > s.cells:
            raise InputError(
                f"{name}: there is no cell {number}; choose from 1 to {s.cells}, or 0 for none"
            )
    cells = np.zeros(s.cells, CELL)
    size, lithium, soc, wear, ageing, leak, warmth, offset = random.uniform(-1, 1, (8, s.cells))
    typical_ah = s.capacity * s.nameplate_ah
    cells["size_ah"] = typical_ah * (1 + s.capacity_spread / 2 * size)
    cells["capacity_ah"] = cells["size_ah"] + typical_ah * s.capacity_spread / 2 * lithium
    cells["wear"] = 1 + s.resistance_spread * wear
    cells["ageing_per_s"] = s.ageing_per_year / YEAR_S * (1 + 0.2 * ageing)
    cells["leak_a"] = s.self_discharge_per_month * typical_ah * 3600 / MONTH_S * (1 + 0.4 * leak)
    cells["warmer_c"] = warmth
    cells["reading_offset_v"] = s.bms.voltage_offset_v * offset
    if s.weak_cell:
        weak = cells[s.weak_cell - 1]
        weak["capacity_ah"] = typical_ah * s.weak_capacity
        weak["size_ah"] = typical_ah * s.weak_capacity ** random.uniform()
        weak["wear"] = s.weak_capacity**-RESISTANCE_PER_LOSS
        weak["ageing_per_s"] *= 1.5
    if s.cable_cell:
        cells["cable_ohm"][s.cable_cell - 1] = s.cable_resistance * make.ohm_ah[0] / typical_ah
    # The pack was balanced at the top, so all cells lack about the same charge.
    lacking_ah = (1 - s.soc) * cells["capacity_ah"].min() + s.soc_spread * typical_ah * soc
    cells["charge_ah"] = np.clip(cells["capacity_ah"] - lacking_ah, 0, cells["capacity_ah"])
    return cells


def replace_cell(cells: Any, number: int, capacity_ah: float) -> None:
    """Put in a new cell, which its owner has charged to lack what the others lack."""
    lacking_ah = np.median(cells["capacity_ah"] - cells["charge_ah"])
    cell = cells[number - 1]
    cell["size_ah"] = cell["capacity_ah"] = capacity_ah
    cell["charge_ah"] = max(capacity_ah - lacking_ah, 0.0)
    cell["wear"] = 0.9
    for name in ("lag_ah", "pair_1_v", "pair_2_v", "pair_3_v"):
        cell[name] = 0.0


@compiled
def begin_step(dynamics: Any, dt_s: float) -> None:
    if dt_s != dynamics.dt_s:
        dynamics.dt_s = dt_s
        for k in range(4):
            dynamics.settled[k] = -math.expm1(-dt_s / dynamics.time_constants_s[k])


@compiled
def respond(cell: Any, dynamics: Any, curves: Any, string_a: float, commit: bool) -> float:
    """The voltage after the step that was begun. Without `commit` the cell stays as it was."""
    own_a = string_a - cell.commanded_a - cell.balancer_a
    per_ah, settled, ohm_ah = 1 / cell.size_ah, dynamics.settled, dynamics.ohm_ah
    moved_ah = own_a * dynamics.dt_s * (1 / 3600)
    charge_ah = cell.charge_ah + moved_ah
    lag_ah = cell.lag_ah + settled[3] * (own_a * dynamics.lag_h * cell.sluggishness - cell.lag_ah)
    stored = (charge_ah + lag_ah) * per_ah

    # The quick part of the hysteresis closes in on its branch; the slow part is a backlash.
    turn = moved_ah * per_ah / dynamics.hysteresis_soc[0]
    quick = (cell.quick_hysteresis + turn) / (1 + abs(turn))
    slow = cell.slow_hysteresis + 2 * moved_ah * per_ah / dynamics.hysteresis_soc[1]
    slow = min(max(slow, -1.0), 1.0)
    rest_v = (
        read(curves, POSITIVE, cell.capacity_ah * per_ah - stored)
        - read(curves, NEGATIVE, stored)
        + read(curves, HYSTERESIS, stored) * (quick + slow) / 2
    )

    drive = own_a * per_ah * cell.wear * cell.sluggishness
    depleted = 1 + 4 * max(0.25 - stored, 0.0)  # charge transfer is harder near empty
    pair_1_v = cell.pair_1_v + settled[0] * (drive * ohm_ah[1] * depleted - cell.pair_1_v)
    pair_2_v = cell.pair_2_v + settled[1] * (drive * ohm_ah[2] - cell.pair_2_v)
    pair_3_v = cell.pair_3_v + settled[2] * (drive * ohm_ah[3] - cell.pair_3_v)
    # Half of the series resistance is metal, which the cold does not slow.
    series_v = (drive + own_a * per_ah * cell.wear) / 2 * ohm_ah[0]
    loss_v = series_v + pair_1_v + pair_2_v + pair_3_v
    voltage_v = rest_v + loss_v + string_a * cell.cable_ohm
    if commit:
        cell.charge_ah, cell.lag_ah, cell.voltage_v = charge_ah, lag_ah, voltage_v
        cell.quick_hysteresis, cell.slow_hysteresis = quick, slow
        cell.pair_1_v, cell.pair_2_v, cell.pair_3_v = pair_1_v, pair_2_v, pair_3_v
        cell.heat_j += abs(own_a * loss_v) * dynamics.dt_s
    return voltage_v


@compiled
def drift(cell: Any, dynamics: Any, dt_s: float, ambient_c: float) -> None:
    """What is slow enough to be done once a sample: temperature, self-discharge and ageing."""
    heated_c = cell.heat_j / (HEAT_J_PER_K_AH * cell.size_ah)
    cooled = dt_s / (COOLING_S + dt_s)
    cell.temperature_c += heated_c + cooled * (ambient_c + cell.warmer_c - cell.temperature_c)
    cell.heat_j = 0.0
    coldness = 1 / (273.15 + cell.temperature_c) - 1 / 298.15
    cell.sluggishness = math.exp(dynamics.activation_k * coldness)

    lost = cell.ageing_per_s * dt_s * (cell.capacity_ah > LEAST_CAPACITY * cell.size_ah)
    lost_ah = lost * cell.capacity_ah
    cell.capacity_ah -= lost_ah
    cell.wear *= 1 + RESISTANCE_PER_LOSS * lost
    if cell.charge_ah > 0:  # the lithium is taken from the charged negative electrode
        cell.charge_ah -= lost_ah + cell.leak_a * dt_s / 3600
