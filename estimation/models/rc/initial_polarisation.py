"""What the `rc` model makes of the load before its first sample, which it has not seen.

That load leaves a polarisation. It cannot have lasted longer than it takes to get from full or
empty to the present SOC, so a cell that is loaded straight from full has next to none.
"""

from cellgraph.estimation import tuning
from cellgraph.estimation.circuit import decay
from cellgraph.estimation.models.base import Constants, Step, View
from cellgraph.estimation.models.rc import slots
from cellgraph.estimation.models.rc.lookup import table
from cellgraph.estimation.models.rc.parameters import (
    BRANCH,
    BRANCHES,
    HYSTERESIS,
)
from cellgraph.estimation.models.rc.slots import POLARISATION, SOC
from cellgraph.estimation.models.tables import clamp
from cellgraph.estimation.native.jit import compiled

LONG_S = 1e9


@compiled
def unseen_rate(u: Step) -> float:
    return (
        tuning.UNSEEN_RATE
        if abs(u.current_a) > tuning.LOADED_RATE * u.capacity_ah
        else tuning.RESTED_RATE
    )


@compiled
def _share(p: Constants, j: int, age_s: float, lasted_s: float) -> float:
    return decay(age_s * p.branch_rate[j]) * (1 - decay(lasted_s * p.branch_rate[j]))


@compiled
def left_ohm(p: Constants, row: float, soc: float, age_s: float, lasted_s: float) -> float:
    """The polarisation per amp, `age_s` after a load that lasted `lasted_s`."""
    ohm = 0.0
    for j in range(BRANCHES):
        ohm += table(p, row, soc, BRANCH + j) * _share(p, j, age_s, lasted_s)
    return ohm


@compiled
def _room(u: Step, m: View, soc: float) -> float:
    """How far from full, or under a charge from empty, the cell was at the first sample."""
    way_a = m[slots.ASSUMED_A] if m[slots.ASSUMED_A] != 0 else u.current_a
    return max((1 - soc if way_a < 0 else soc) - abs(m[slots.SEEN_AH]) / u.capacity_ah, 0.0)


@compiled
def _lasted_s(u: Step, m: View, soc: float) -> float:
    return min(3600 * _room(u, m, soc) * u.capacity_ah / (abs(m[slots.ASSUMED_A]) + 1e-9), LONG_S)


@compiled
def std_v(p: Constants, u: Step, m: View, row: float, near: float, soc: float) -> float:
    """The standard deviation of the polarisation at `soc`, by the resistances at the SOC `near`."""
    rate, lasted_s = m[slots.UNSEEN_RATE], LONG_S
    if rate == tuning.UNSEEN_RATE:
        lasted_s = 3600 * (_room(u, m, soc) + tuning.SPARE_ROOM) / rate
    return rate * u.capacity_ah * left_ohm(p, row, near, m[slots.GRID_S] + 10, lasted_s)


@compiled
def shift_v(p: Constants, u: Step, x: View, m: View, row: float, soc: float) -> float:
    """How much more polarisation `assume` would have made at `soc` than it has."""
    if m[slots.ASSUMED_A] == 0:
        return 0.0
    there = left_ohm(p, row, x[SOC], m[slots.GRID_S], _lasted_s(u, m, soc))
    here = left_ohm(p, row, x[SOC], m[slots.GRID_S], m[slots.LASTED_S])
    return (there - here) * m[slots.ASSUMED_A] * x[slots.SCALE]


@compiled
def assume(p: Constants, u: Step, row: float, x: View, m: View, assumed_a: float) -> None:
    """Put the circuit where a load of `assumed_a` would have left it. The voltage stays."""
    age_s, old_a, old_s = m[slots.GRID_S], m[slots.ASSUMED_A], m[slots.LASTED_S]
    m[slots.ASSUMED_A] = assumed_a
    new_s = m[slots.LASTED_S] = _lasted_s(u, m, x[SOC])
    for j in range(BRANCHES):
        more_a = assumed_a * _share(p, j, age_s, new_s) - old_a * _share(p, j, age_s, old_s)
        m[slots.BRANCH_A + j] += more_a
        x[POLARISATION] -= more_a * table(p, row, x[SOC], BRANCH + j) * x[slots.SCALE]
    # A mean load of C/5 settles the side of the hysteresis.
    reach = min(_room(u, m, x[SOC]) * p.hysteresis_rate, 1.0)
    hysteresis = clamp(m[slots.WIDE] + reach * 5 * (assumed_a - old_a) / u.capacity_ah, -1.0, 1.0)
    x[POLARISATION] -= (hysteresis - m[slots.WIDE]) * table(p, row, x[SOC], HYSTERESIS)
    m[slots.WIDE] = m[slots.NARROW] = hysteresis


@compiled
def follow_load(p: Constants, u: Step, row: float, x: View, m: View) -> None:
    """After a start under load, take it that the load was much as it has been since."""
    assume(p, u, row, x, m, 3600 * m[slots.SEEN_AH] / (m[slots.GRID_S] + 30))
