"""What the `rc` model makes of the load before its first sample, which it has not seen.

That load leaves a polarisation. It cannot have lasted longer than it takes to get from full or
empty to the present SOC, so a cell that is loaded straight from full has next to none.
"""

from numba.cpython.unsafe.tuple import tuple_setitem

from cellgraph.estimation import tuning
from cellgraph.estimation.circuit import decay
from cellgraph.estimation.models.base import RESISTANCE_HORIZON_S, Constants, Step, View
from cellgraph.estimation.models.rc import slots
from cellgraph.estimation.models.rc.lookup import table
from cellgraph.estimation.models.rc.parameters import BRANCH, BRANCHES, HYSTERESIS
from cellgraph.estimation.models.rc.slots import POLARISATION, SOC
from cellgraph.estimation.models.tables import clamp
from cellgraph.estimation.native.jit import compiled
from cellgraph.estimation.readings.gaps import LONGEST_S

ByBranch = tuple[float, ...]
_ZEROS = (0.0,) * BRANCHES


@compiled
def start_mode(u: Step) -> int:
    loaded = abs(u.current_a) > tuning.REST_RATE * u.capacity_ah
    return slots.FROM_LOAD if loaded else slots.FROM_REST


@compiled
def left_ohm(p: Constants, row: float, soc: float, age_s: float) -> ByBranch:
    """Each branch's polarisation per amp, `age_s` after a long load."""
    left = _ZEROS
    for j in range(BRANCHES):
        ohm = table(p, row, soc, BRANCH + j) * decay(age_s * p.branch_rate[j])
        left = tuple_setitem(left, j, ohm)  # type: ignore[call-arg]
    return left


@compiled
def unseen_ohm(p: Constants, m: View, row: float, soc: float) -> ByBranch:
    """What is left now. The first sample's own current stands for the last seconds before it."""
    return left_ohm(p, row, soc, m[slots.AGE_S] + RESISTANCE_HORIZON_S)


@compiled
def built_up(p: Constants, left: ByBranch, load_s: float) -> float:
    """Their sum, if the load has lasted only so long."""
    ohm = 0.0
    for j in range(BRANCHES):
        ohm += left[j] * (1 - decay(load_s * p.branch_rate[j]))
    return ohm


@compiled
def _room(u: Step, m: View, soc: float) -> float:
    """How far from full, or under a charge from empty, the cell was at the first sample."""
    way_a = m[slots.ASSUMED_A] if m[slots.ASSUMED_A] != 0 else u.current_a
    return max((1 - soc if way_a < 0 else soc) - abs(m[slots.SEEN_AH]) / u.capacity_ah, 0.0)


@compiled
def lasted_s(u: Step, m: View, soc: float) -> float:
    """The longest that the assumed load can have lasted."""
    return _room(u, m, soc) * (3600 * u.capacity_ah / (abs(m[slots.ASSUMED_A]) + 1e-9))


@compiled
def std_v(p: Constants, u: Step, m: View, mode: int, left: ByBranch, soc: float) -> float:
    """The standard deviation of the polarisation, if the cell is at `soc`."""
    rate, load_s = tuning.REST_RATE if mode == slots.FROM_REST else 0.0, LONGEST_S
    if mode == slots.FROM_LOAD:
        rate, load_s = tuning.LOAD_RATE, _room(u, m, soc) * (3600 / tuning.LOAD_RATE)
    return rate * u.capacity_ah * built_up(p, left, load_s)


@compiled
def assume(p: Constants, u: Step, row: float, x: View, m: View, new_a: float) -> None:
    """Put the circuit where a load of `new_a` would have left it. The voltage stays."""
    old_a, old_s = m[slots.ASSUMED_A], m[slots.LASTED_S]
    m[slots.ASSUMED_A] = new_a
    new_s = m[slots.LASTED_S] = min(lasted_s(u, m, x[SOC]), LONGEST_S)
    soc, age_s, more_v = x[SOC], m[slots.AGE_S], 0.0
    for j in range(BRANCHES):
        rate = p.branch_rate[j]
        more_a = new_a * (1 - decay(new_s * rate)) - old_a * (1 - decay(old_s * rate))
        more_a *= decay(age_s * rate)
        m[slots.BRANCH_A + j] += more_a
        more_v += more_a * table(p, row, soc, BRANCH + j) * x[slots.SCALE]
    # A usual load settles the side of the hysteresis.
    loads = (new_a - old_a) / (tuning.LOAD_RATE * u.capacity_ah)
    side = clamp(m[slots.WIDE] + min(_room(u, m, soc) * p.hysteresis_rate, 1.0) * loads, -1.0, 1.0)
    x[POLARISATION] -= more_v + (side - m[slots.WIDE]) * table(p, row, soc, HYSTERESIS)
    m[slots.WIDE] = m[slots.NARROW] = side
