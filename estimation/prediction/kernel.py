"""The compiled loop that runs a string of cells under a repeating load, until one reaches a limit.

Steps are long while every cell is far from its limit, and short near it.
"""

from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types

from cellgraph.common.samples import Array
from cellgraph.estimation import circuit as equations
from cellgraph.estimation.models.base import RESISTANCE_HORIZON_S
from cellgraph.estimation.models.rc import parameters as grid
from cellgraph.estimation.models.tables import clamp, curve, place
from cellgraph.estimation.native.jit import compiled, entry, given, written
from cellgraph.estimation.prediction.tables import Circuit

# The rows of `cells`. The last is followed by the other branches' currents.
SOC, CAPACITY, OHM, TEMPERATURE, WIDE, NARROW, BRANCH_A = range(7)
SCALE, IDLE_V, STEP_OHM, PULSE_OHM, WORK = range(5)  # the rows of `work`
DURATION, DEMAND, AMBIENT = range(3)  # the rows of `load`
NEVER, EMPTY, FULL = range(3)
LONGEST_S = 10 * 365 * 86_400.0
LEAST_STRIDE, MOST_STRIDE = 0.0005, 0.02  # of the SOC, in one step
STRIDE_PER_V = 0.05  # of headroom; the knee of LFP falls by about 20 V per unit of SOC


class Settings(NamedTuple):
    """Voltages and powers are of the string in which each cell counts once."""

    way: float  # 1 if the load charges on the whole, else -1
    is_power: float  # 1 if the demand is in watts, 0 if in amps
    peak_w: float  # may be drawn at any moment, for the pulse that defines a resistance
    low_v: float
    high_v: float
    tail_a: float  # a charge is held at `high_v` until its current has fallen to this
    empty_soc: float
    full_soc: float
    # What the circuit may get wrong:
    error_sigmas: float = 0.0  # of its voltage, by the cell file's own account
    warmer_k: float = 0.0


@compiled
def _pulse_ohm(model: Circuit, row: float, soc: float) -> float:
    ohm = curve(model.tables[grid.SERIES], row, soc)
    for j in range(len(model.time_constants_s)):
        settled = equations.lag(0.0, 1.0, RESISTANCE_HORIZON_S / model.time_constants_s[j])
        ohm += settled * curve(model.tables[grid.BRANCH + j], row, soc)
    return ohm


@compiled
def _thevenin(
    model: Circuit, sigmas: float, row: float, dt_s: float, amps: float, cell: Array, out: Array
) -> None:
    """The cell over a step, as a voltage behind a resistance. `amps` is a guess at its current."""
    tables = model.tables
    soc = cell[SOC] + 0.5 * amps * dt_s / (3600 * cell[CAPACITY])
    inside = clamp(soc, 0.0, 1.0)
    ohm, held_v = curve(tables[grid.SERIES], row, inside), 0.0
    for j in range(len(model.time_constants_s)):
        branch_ohm = curve(tables[grid.BRANCH + j], row, inside)
        settled = equations.lag(0.0, 1.0, dt_s / model.time_constants_s[j])
        ohm += branch_ohm * settled
        held_v += branch_ohm * (1 - settled) * cell[BRANCH_A + j]
        soc += model.lag_per_amp[j] * cell[BRANCH_A + j]
    side = equations.side(cell[WIDE], cell[NARROW], model.narrow_share)
    rest_v = curve(model.ocv_v, row, soc) + side * curve(tables[grid.HYSTERESIS], row, inside)
    out[IDLE_V], out[STEP_OHM] = rest_v + out[SCALE] * held_v, out[SCALE] * ohm
    if sigmas:
        load_v = curve(tables[grid.LOAD_ERROR], row, inside) * out[SCALE] * held_v
        out[IDLE_V] += sigmas * np.hypot(curve(tables[grid.OCV_ERROR], row, inside), load_v)


@compiled
def _amps(power_w: float, idle_v: float, ohm: float) -> float:
    """Beyond the greatest power that the string can give, the current that shorts it."""
    square = idle_v * idle_v + 4 * ohm * power_w
    return 2 * power_w / (idle_v + np.sqrt(square)) if square > 0 else -idle_v / ohm


@compiled
def _move(model: Circuit, full_soc: float, dt_s: float, amps: float, cells: Array) -> None:
    kept = model.efficiency if amps > 0 else 1.0
    for c in range(cells.shape[1]):
        cell = cells[:, c]
        moved = kept * amps * dt_s / (3600 * cell[CAPACITY])
        cell[SOC] = min(cell[SOC] + moved, max(cell[SOC], full_soc))
        swing = model.hysteresis_rate * moved
        cell[WIDE], cell[NARROW] = equations.hysteresis(cell[WIDE], cell[NARROW], swing)
        for j in range(len(model.time_constants_s)):
            lags = dt_s / model.time_constants_s[j]
            cell[BRANCH_A + j] = equations.lag(cell[BRANCH_A + j], amps, lags)


@compiled
def _least_ah(cells: Array, way: float, end_soc: float) -> tuple[float, int]:
    """What can be moved before the first cell is at that SOC, and that cell."""
    least_ah, first = np.inf, 0
    for c in range(cells.shape[1]):
        left_ah = way * (end_soc - cells[SOC, c]) * cells[CAPACITY, c]
        if left_ah < least_ah:
            least_ah, first = left_ah, c
    return least_ah, first


@compiled
def _step(
    model: Circuit,
    axis_c: Array,
    s: Settings,
    demand: float,
    ambient_c: float,
    dt_s: float,
    guess_a: float,
    cells: Array,
    work: Array,
) -> tuple[float, float, float, int, int]:
    """The current, the string's voltage, the least headroom; the limit reached, and its cell."""
    idle_v = ohm = pulse_ohm = 0.0
    most_a, highest = np.inf, 0
    for c in range(cells.shape[1]):
        temperature_c = cells[TEMPERATURE, c] if np.isnan(ambient_c) else ambient_c
        row = place(axis_c, temperature_c + s.warmer_k)
        _thevenin(model, s.error_sigmas, row, dt_s, guess_a, cells[:, c], work[:, c])
        if s.peak_w:
            work[PULSE_OHM, c] = work[SCALE, c] * _pulse_ohm(model, row, max(cells[SOC, c], 0.0))
        idle_v, ohm = idle_v + work[IDLE_V, c], ohm + work[STEP_OHM, c]
        pulse_ohm += work[PULSE_OHM, c]
        cell_a = max(s.high_v - work[IDLE_V, c], 0.0) / work[STEP_OHM, c]
        if cell_a < most_a:
            most_a, highest = cell_a, c
    asked_a = _amps(demand, idle_v, ohm) if s.is_power else demand
    amps = min(asked_a, most_a)
    string_v, more_a = idle_v + ohm * amps, 0.0
    if s.peak_w:
        more_a = min(_amps(s.peak_w, string_v - pulse_ohm * amps, pulse_ohm) - amps, 0.0)
    lowest_v, highest_v, lowest = np.inf, -np.inf, 0
    for c in range(cells.shape[1]):
        cell_v = work[IDLE_V, c] + work[STEP_OHM, c] * amps + work[PULSE_OHM, c] * more_a
        highest_v = max(highest_v, cell_v)
        if cell_v < lowest_v:
            lowest_v, lowest = cell_v, c
    if amps < 0 and not lowest_v >= s.low_v:
        return amps, string_v, 0.0, EMPTY, lowest
    if s.way > 0 and amps < min(asked_a, s.tail_a):
        return amps, string_v, 0.0, FULL, highest
    return amps, string_v, s.high_v - highest_v if s.way > 0 else lowest_v - s.low_v, NEVER, 0


def _run(
    model: Circuit, axis_c: Array, s: Settings, load: Array, cells: Array, work: Array
) -> tuple[float, float, int, int]:
    """The time, the energy taken in, the limit, and the index of the cell that reaches it."""
    capacity_ah, string_v = np.inf, 0.0
    for c in range(cells.shape[1]):
        row, soc = place(axis_c, cells[TEMPERATURE, c]), clamp(cells[SOC, c], 0.0, 1.0)
        scale = cells[OHM, c] / _pulse_ohm(model, row, soc)
        work[SCALE, c], work[PULSE_OHM, c] = clamp(scale, 0.1, 20.0) if scale > 0 else 1.0, 0.0
        capacity_ah = min(capacity_ah, cells[CAPACITY, c])
        string_v += curve(model.ocv_v, row, soc)
    time_s = energy_wh = 0.0
    stride_ah, share = LEAST_STRIDE * capacity_ah, 1.0  # the share of the demand that is met
    while time_s < LONGEST_S:
        began_s, began_wh, began_soc, skip_ah = time_s, energy_wh, cells[SOC, 0], np.inf
        for k in range(load.shape[1]):
            rest_s, demand = load[DURATION, k], load[DEMAND, k]
            while rest_s > 0 and time_s < LONGEST_S:
                asked_a, way = demand / string_v if s.is_power else demand, np.sign(demand)
                left_ah, first = _least_ah(cells, way, s.full_soc if way > 0 else s.empty_soc)
                ends = way < 0 or (way > 0 and s.way > 0)
                if ends and left_ah < 1e-5 * capacity_ah:
                    return time_s, energy_wh, FULL if way > 0 else EMPTY, first
                guess_a = asked_a * (share if way > 0 else 1.0)
                reach_ah = min(stride_ah, left_ah) if ends else stride_ah
                dt_s = min(rest_s, LONGEST_S, 3600 * reach_ah / abs(guess_a))
                amps, string_v, headroom_v, limit, first = _step(
                    model, axis_c, s, demand, load[AMBIENT, k], dt_s, guess_a, cells, work
                )
                if limit != NEVER:
                    return time_s, energy_wh, limit, first
                if way > 0:
                    share = clamp(amps / asked_a, 0.01, 1.0)
                    amps = min(amps, max(left_ah, 0.0) * 3600 / (dt_s * model.efficiency))
                _move(model, s.full_soc, dt_s, amps, cells)
                time_s, rest_s = time_s + dt_s, rest_s - dt_s
                energy_wh += string_v * amps * dt_s / 3600
                stride = clamp(STRIDE_PER_V * headroom_v, LEAST_STRIDE, MOST_STRIDE)
                stride_ah = stride * capacity_ah
                skip_ah = min(skip_ah, 0.5 * stride_ah, 0.5 * left_ah if ends else np.inf)
        # Rounds that move little charge are all alike, so many are taken at once.
        round_s, round_ah = time_s - began_s, (cells[SOC, 0] - began_soc) * cells[CAPACITY, 0]
        rounds = np.floor(min(LONGEST_S / round_s, skip_ah / abs(round_ah)))
        if rounds > 1:
            _move(model, s.full_soc, rounds * round_s, 3600 * round_ah / round_s, cells)
            time_s += rounds * round_s
            energy_wh += rounds * (energy_wh - began_wh)
    return np.inf, np.nan, NEVER, -1


@cache
def compiled_run() -> Any:
    number, row, table = types.float64, np.zeros(1), np.zeros((1, 1))
    model = numba.typeof(Circuit(table, table[None], row, row, 0.0, 0.0, 0.0))
    settings = types.NamedUniTuple(number, len(Settings._fields), Settings)
    result = types.Tuple([number, number, types.int64, types.int64])
    signature = result(model, given(1), settings, given(2), written(2), written(2))
    return entry(_run, signature, from_python=True)
