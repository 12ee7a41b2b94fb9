"""The current that flows: what load and supply want, within every limit that is set on it."""

import math
from typing import Any, NamedTuple

import numpy as np

from cellgraph.estimation.native.jit import compiled
from cellgraph.sim.everyday.cells import respond
from cellgraph.sim.everyday.habits import HABITS
from cellgraph.sim.everyday.settings import Everyday


class Levels(NamedTuple):
    """Volts per cell, as chargers and BMSs are commonly set."""

    absorption_v: float
    float_v: float
    cut_off_v: float  # the BMS stops the charge when a cell gets here,
    release_v: float  # until all are below this
    lowest_v: float
    balance_v: float  # its balancer works above this


LEVELS = {
    "lfp": Levels(3.5, 3.375, 3.65, 3.45, 2.7, 3.4),
    "nmc": Levels(4.17, 4.1, 4.23, 4.13, 3.0, 4.05),
}
BULK, FLOAT, HOLD = range(3)  # in HOLD the pack is at the owner's highest SOC
TOLERANCE_V = 1e-4

SWITCHES = ("charge_limit_a", "discharge_limit_a", "charge_limit_v")  # the guard's
CHANGING = ("stage", "absorbed_s", "cut_off", "current_a", *SWITCHES)
FIXED = (*Levels._fields, "lowest_soc", "highest_soc", "recharge_soc", "absorption_s", "tail_a")
CHARGER = np.dtype([(name, float) for name in CHANGING + FIXED])


def build_charger(s: Everyday) -> Any:
    habit, levels, charger = HABITS[s.habit], LEVELS[s.chemistry], np.zeros(1, CHARGER)
    absorption_v = s.absorption_v or levels.absorption_v
    highest_soc = habit.highest_soc if s.highest_soc is None else s.highest_soc
    values = levels._asdict() | dict.fromkeys(SWITCHES, math.inf)
    values |= {
        "absorption_v": absorption_v,
        "float_v": min(levels.float_v, absorption_v) * habit.floats,
        "lowest_soc": habit.lowest_soc if s.lowest_soc is None else s.lowest_soc,
        "highest_soc": highest_soc if highest_soc < 1 else math.inf,
        "recharge_soc": min(habit.recharge_soc, highest_soc - 0.03),
        "absorption_s": habit.absorption_s,
        "tail_a": habit.tail_c_rate * s.nameplate_ah,
    }
    for name, value in values.items():
        charger[name] = value
    return charger


@compiled
def _excess_v(string: Any, current_a: float, mean_v: float) -> float:
    """How far this current takes the pack above its upper limits, of which `mean_v` is one.

    With an infinite `mean_v`, how far it leaves the lowest cell above the lower limit.
    """
    charger, cells, dynamics, curves = string
    total, lowest, highest = 0.0, math.inf, -math.inf
    for i in range(len(cells)):
        voltage_v = respond(cells[i], dynamics, curves, current_a, False)
        total, lowest, highest = total + voltage_v, min(lowest, voltage_v), max(highest, voltage_v)
    over_v = max(total / len(cells) - mean_v, highest - charger.cut_off_v)
    return over_v if mean_v < math.inf else lowest - charger.lowest_v


@compiled
def _solve(string: Any, low_a: float, high_a: float, mean_v: float) -> float:
    """The current between these two at which the excess is 0, or the end that comes closest.

    The knees are too steep for the last step's voltage to decide this step's current.
    """
    high_v = _excess_v(string, high_a, mean_v)
    if high_v <= 0:
        return high_a
    low_v = _excess_v(string, low_a, mean_v)
    if low_v >= 0:
        return low_a
    current_a = low_a
    for _ in range(30):  # false position
        current_a = low_a - low_v * (high_a - low_a) / (high_v - low_v)
        excess_v = _excess_v(string, current_a, mean_v)
        if abs(excess_v) < TOLERANCE_V:
            break
        if excess_v > 0:
            high_a, high_v = current_a, excess_v
        else:
            low_a, low_v, high_v = current_a, excess_v, high_v / 2
    return current_a


@compiled
def flow(charger: Any, cells: Any, dynamics: Any, curves: Any, tick: Any) -> None:
    """Take the step that was begun."""
    emptiest, fullest, lowest_v, highest_v = math.inf, -math.inf, math.inf, -math.inf
    for i in range(len(cells)):
        soc, voltage_v = cells[i].charge_ah / cells[i].capacity_ah, cells[i].voltage_v
        emptiest, fullest = min(emptiest, soc), max(fullest, soc)
        lowest_v, highest_v = min(lowest_v, voltage_v), max(highest_v, voltage_v)
    if highest_v > charger.cut_off_v - 2 * TOLERANCE_V or highest_v < charger.release_v:
        charger.cut_off = highest_v > charger.release_v
    if fullest >= charger.highest_soc:
        charger.stage = HOLD
    elif fullest < charger.recharge_soc:
        charger.stage, charger.absorbed_s = BULK, 0.0

    most_a = 0.0 if charger.cut_off or charger.stage == HOLD else charger.charge_limit_a
    least_a = 0.0 if emptiest <= charger.lowest_soc else -charger.discharge_limit_a
    wanted_a = min(max(tick.supply_a - tick.load_a, least_a), most_a)
    unsupplied_a = min(max(-tick.load_a, least_a), 0.0)
    current_a, string = wanted_a, (charger, cells, dynamics, curves)
    if wanted_a > unsupplied_a:
        floating = charger.stage == FLOAT and tick.supply_a > 0
        mean_v = charger.float_v if floating else charger.absorption_v
        mean_v = min(mean_v, charger.charge_limit_v / len(cells))
        current_a = _solve(string, unsupplied_a, wanted_a, mean_v)
        if current_a < wanted_a and tick.supply_a > 0 and charger.stage == BULK:
            charger.absorbed_s += dynamics.dt_s
            tapered = charger.tail_a > 0 and current_a < charger.tail_a
            if tapered or charger.absorbed_s > charger.absorption_s:
                charger.stage = FLOAT
    if current_a < 0 and (lowest_v < charger.lowest_v + 0.4 or current_a < charger.current_a):
        current_a = _solve(string, current_a, 0.0, math.inf)
    charger.current_a = current_a
    for i in range(len(cells)):
        respond(cells[i], dynamics, curves, current_a, True)
