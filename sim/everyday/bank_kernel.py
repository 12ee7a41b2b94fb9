"""The compiled loop of everyday packs on one busbar, behind an inverter."""

import math
from functools import cache
from typing import Any

import numpy as np
from numba import from_dtype, types

from cellgraph.estimation.native.jit import compiled, entry
from cellgraph.sim.everyday.bms import BMS, balance, measure, schedule
from cellgraph.sim.everyday.cells import CELL, DYNAMICS, begin_step, drift, respond
from cellgraph.sim.everyday.charger import CHARGER
from cellgraph.sim.everyday.habits import TICK, TICK_S

CHANGING = (
    "current_a",
    "charge_open",  # its BMS has opened that switch
    "discharge_open",
    "unplugged",
    "most_in_a",  # the highest true currents since the last sample
    "most_out_a",
    "read_a",  # what its BMS read at the last sample
    "read_c",
)
# Near its present current a string is `source_v` behind `ohm`, which is inf if it is cut off.
STRING = np.dtype([(name, float) for name in (*CHANGING, "cable_ohm", "source_v", "ohm")])
PROBE_A, TOLERANCE_A, MOST_ROUNDS = 0.5, 0.02, 12
RELEASE_V = 0.3  # above the lowest voltage, where a BMS closes its discharge switch again


@compiled
def _terminal_v(string: Any, cells: Any, dynamics: Any, curves: Any, current_a: float) -> float:
    total_v = current_a * string.cable_ohm
    for i in range(len(cells)):
        total_v += respond(cells[i], dynamics, curves, current_a, False)
    return total_v


@compiled
def _busbar_v(strings: Any, wanted_a: float, least_a: float, most_v: float) -> float:
    """Where the strings take `wanted_a`, or less down to `least_a` if that is above `most_v`."""
    busbar_v = 0.0
    for _ in range(len(strings) + 1):
        siemens = sourced_a = 0.0
        for k in range(len(strings)):
            siemens += 1 / strings[k].ohm
            sourced_a += strings[k].source_v / strings[k].ohm
        if not siemens:
            break
        busbar_v = min((wanted_a + sourced_a) / siemens, most_v)
        busbar_v = max(busbar_v, (least_a + sourced_a) / siemens)
        blocked = False
        for k in range(len(strings)):
            string = strings[k]
            is_open = string.charge_open if busbar_v > string.source_v else string.discharge_open
            if is_open and string.ohm < math.inf:
                string.ohm, blocked = math.inf, True
        if not blocked:
            break
    return busbar_v


@compiled
def _share(strings: Any, cells: Any, dynamics: Any, curves: Any, demand: Any) -> None:
    """Newton's method for the currents at which all strings have the busbar's voltage."""
    for _ in range(MOST_ROUNDS):
        for k in range(len(strings)):
            string, amps = strings[k], strings[k].current_a
            now_v = _terminal_v(string, cells[k], dynamics, curves, amps)
            rise_v = _terminal_v(string, cells[k], dynamics, curves, amps + PROBE_A) - now_v
            string.source_v = now_v - amps * rise_v / PROBE_A
            string.ohm = math.inf if string.unplugged else rise_v / PROBE_A
        busbar_v, moved_a = _busbar_v(strings, demand[0], demand[1], demand[2]), 0.0
        for k in range(len(strings)):
            amps = (busbar_v - strings[k].source_v) / strings[k].ohm
            moved_a, strings[k].current_a = max(moved_a, abs(amps - strings[k].current_a)), amps
        if moved_a < TOLERANCE_A:
            break


@compiled
def _demand(inverter: Any, strings: Any, cells: Any, tick: Any) -> tuple[float, float, float]:
    """The current that is wanted, the least that the load allows, and the highest voltage."""
    charge_ah = capacity_ah = 0.0
    for k in range(len(strings)):
        for i in range(cells.shape[1] * (not strings[k].unplugged)):
            charge_ah += cells[k, i].charge_ah
            capacity_ah += cells[k, i].capacity_ah
    most_a = 0.0 if charge_ah >= inverter.highest_soc * capacity_ah else inverter.charge_limit_a
    least_a = 0.0 if charge_ah <= inverter.lowest_soc * capacity_ah else -inverter.discharge_limit_a
    most_v = min(inverter.absorption_v * cells.shape[1], inverter.charge_limit_v)
    wanted_a = min(max(tick.supply_a - tick.load_a, least_a), most_a)
    return wanted_a, min(max(-tick.load_a, least_a), 0.0), most_v


@compiled
def _commit(string: Any, cells: Any, dynamics: Any, curves: Any, levels: Any) -> None:
    """Take the step, and let the pack's own BMS protect it."""
    lowest_v, highest_v = math.inf, -math.inf
    for i in range(len(cells)):
        voltage_v = respond(cells[i], dynamics, curves, string.current_a, True)
        lowest_v, highest_v = min(lowest_v, voltage_v), max(highest_v, voltage_v)
    string.charge_open = highest_v > (levels.release_v if string.charge_open else levels.cut_off_v)
    string.discharge_open = lowest_v < levels.lowest_v + RELEASE_V * string.discharge_open
    string.most_in_a = max(string.most_in_a, string.current_a)
    string.most_out_a = max(string.most_out_a, -string.current_a)


def _advance(
    bms: Any,
    inverter_: Any,
    dynamics_: Any,
    strings: Any,
    cells: Any,
    curves: Any,
    plan: Any,
    midnight_s: float,
    voltage_v: Any,
) -> int:
    """Go on to the next sample and give its place in the plan, or -1 if the plan ends first."""
    clock, inverter, dynamics = bms[0], inverter_[0], dynamics_[0]
    while clock.time_s < midnight_s + len(plan) * TICK_S:
        index = int((clock.time_s - midnight_s) / TICK_S)
        tick = plan[index]
        if clock.time_s < clock.due_s:
            end_s = min(clock.due_s, midnight_s + (index + 1) * TICK_S)
            begin_step(dynamics, end_s - clock.time_s)
            _share(strings, cells, dynamics, curves, _demand(inverter, strings, cells, tick))
            for k in range(len(strings)):
                _commit(strings[k], cells[k], dynamics, curves, inverter)
            clock.time_s = end_s
            continue
        for k in range(len(strings)):
            for i in range(cells.shape[1]):
                drift(cells[k, i], dynamics, clock.time_s - clock.polled_s, tick.ambient_c)
                if not clock.polls:
                    respond(cells[k, i], dynamics, curves, 0.0, True)
            bms[k].polls, string = clock.polls, strings[k]
            string.read_a, string.read_c = measure(bms[k], cells[k], string.current_a, voltage_v[k])
            balance(bms[k], cells[k], inverter.balance_v)
        schedule(clock)
        return index
    return -1


@cache
def compile_advance() -> Any:
    bms, inverter, dynamics, strings, plan = (
        from_dtype(record)[::1] for record in (BMS, CHARGER, DYNAMICS, STRING, TICK)
    )
    table = types.float64[:, ::1]
    given = bms, inverter, dynamics, strings, from_dtype(CELL)[:, ::1], table, plan
    return entry(_advance, types.int64(*given, types.float64, table), from_python=True)
