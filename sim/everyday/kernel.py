"""The compiled loop that runs an everyday pack through a day's plan."""

from functools import cache
from typing import Any

from numba import from_dtype, types

from cellgraph.estimation.native.jit import entry
from cellgraph.sim.everyday.bms import BMS, balance, measure, schedule
from cellgraph.sim.everyday.cells import CELL, DYNAMICS, begin_step, drift, respond
from cellgraph.sim.everyday.charger import CHARGER, flow
from cellgraph.sim.everyday.habits import TICK, TICK_S

PACK_COLUMNS = TIME, CURRENT, TEMPERATURE, TRUE_CURRENT = range(4)
CELL_COLUMNS = VOLTAGE, BLEED, SOC, CAPACITY = range(4)


def _advance(
    bms_: Any,
    charger_: Any,
    dynamics_: Any,
    cells: Any,
    curves: Any,
    plan: Any,
    midnight_s: float,
    until_s: float,
    of_pack: Any,
    of_cells: Any,
) -> int:
    """Go on until `until_s`, the plan's end or the last row, and say how many rows were filled."""
    bms, charger, dynamics = bms_[0], charger_[0], dynamics_[0]
    rows = 0
    while rows < len(of_pack) and bms.due_s <= until_s:
        index = int((bms.time_s - midnight_s) / TICK_S)
        if index >= len(plan):
            break
        tick = plan[index]
        if bms.time_s < bms.due_s:
            end_s = min(bms.due_s, midnight_s + (index + 1) * TICK_S)
            begin_step(dynamics, end_s - bms.time_s)
            flow(charger, cells, dynamics, curves, tick)
            bms.idle_s = 0.0 if charger.current_a else bms.idle_s + dynamics.dt_s
            bms.time_s = end_s
            continue

        for i in range(len(cells)):
            drift(cells[i], dynamics, bms.time_s - bms.polled_s, tick.ambient_c)
            if not bms.polls:
                respond(cells[i], dynamics, curves, 0.0, True)
        if not tick.silent and bms.idle_s <= bms.awake_s:
            seen = measure(bms, cells, charger.current_a, of_cells[VOLTAGE, rows])
            of_pack[rows, CURRENT], of_pack[rows, TEMPERATURE] = seen
            of_pack[rows, TIME], of_pack[rows, TRUE_CURRENT] = bms.time_s, charger.current_a
            for i in range(len(cells)):
                cell = cells[i]
                reported_a = max(cell.balancer_a, 0.0) * bms.reports_balancing
                of_cells[BLEED, rows, i] = cell.commanded_a + reported_a
                of_cells[SOC, rows, i] = min(max(cell.charge_ah / cell.capacity_ah, 0.0), 1.0)
                of_cells[CAPACITY, rows, i] = cell.capacity_ah
            rows += 1
        balance(bms, cells, charger.balance_v)
        schedule(bms)
    return rows


@cache
def compile_advance() -> Any:
    bms, charger, dynamics, cells, plan = (
        from_dtype(record)[::1] for record in (BMS, CHARGER, DYNAMICS, CELL, TICK)
    )
    number = types.float64
    given = (bms, charger, dynamics, cells, number[:, ::1], plan, number, number)
    signature = types.int64(*given, number[:, ::1], number[:, :, ::1])
    return entry(_advance, signature, from_python=True)
