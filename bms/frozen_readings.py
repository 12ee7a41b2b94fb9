"""Finds a voltage reading that stands still although the cell's voltage must have moved.

There are four proofs:

1. The current has grown so much that any sensor would show it.
2. A steady or growing current has gone on for long enough to move the reading by ten of its steps.
   A current that dies away proves nothing: a charger or load that holds the voltage does that.
3. On the plateau of LFP, proof 2 takes a tenth of the capacity, and the cell may be full by then.
   So at the first suspicion the charge limit drops to 0. A live reading falls with the current,
   and charging goes on. One that does not is frozen. If the charger ignores the limit, the test is
   repeated with the charge switch.
4. A reading that has always flickered with noise stands still for long while some charge flows,
   in whatever way. This needs no test, and so also serves in a discharge.
"""

from functools import cache
from typing import Any

import numpy as np
from numba import types

from cellgraph.bms import resolution
from cellgraph.bms.chemistry import FLOAT_V, Chemistry
from cellgraph.common.samples import Array
from cellgraph.estimation.native.jit import compiled, entry, given, written
from cellgraph.estimation.records import Layout, Records

PROOF_STEPS, PROOF_V = 10, 0.05  # whichever is less
SUSPICION_STEPS, SWITCH_STEPS = 1.5, 2.5
SWITCH_S, SWITCH_SAMPLES = 10.0, 3  # for a switch to open and the current to show it
SUSPICION_S, SUSPICION_SAMPLES = 60.0, 6  # a noisy reading may repeat a few times by chance
NEIGHBOURS_STEPS, NEIGHBOURS_V = 3, 0.01  # the other cells have risen by the sum of these
NOISY_SAMPLES = 3 * resolution.QUIET_SAMPLES
# At the top of LFP the curve is steep and little room is left, so the test comes this many times
# sooner. A cold cell reads as high on its plateau, so each needless test halves that.
TOP_HASTE = 8.0
POLARISED = 1.5  # a current that has lasted meets at least this times the least resistance
LATE_S = 120.0  # a gateway may pass on a voltage this much later than the current
SMOOTHING_S, SETTLED_S = 30.0, 180.0  # for the current, against ripple and false zeros
OFFSET_C_RATE = 0.02  # a smaller current may be the sensor's offset, and is not counted
LONGEST_STEP_S = 300.0  # over a longer gap the current is not known

NO_TEST, BY_LIMIT, BY_SWITCH = range(3)

_PACK = Layout(
    thorough=1,
    flat=0,
    ohm=0,
    settled_ohm=0,
    v_per_ah=0,
    top_v=0,
    offset_a=0,
    smooth_a=0,
    haste=TOP_HASTE,
)
_CELL = Layout(
    last_v=np.nan,
    change_v=0,  # its last one
    missed_v=0,  # the rule's signal
    # The rest is about the time since the reading last changed.
    still_s=0,
    samples=-1,  # until the first reading of this launch
    least_a=0,
    most_a=0,
    mean_v=0,  # of all cells, at its beginning
    charged_ah=0,
    counted_ah=0,  # with the currents that may be an offset
    steady_a=0,  # the current since it last fell, and the charge since then
    steady_ah=0,
    test=NO_TEST,
    test_a=0,  # the current that the test set out to stop
    test_until_s=0,  # by then the charger must have obeyed, or else it may have tapered
    obeyed=0,
    proven_s=0,
)


class FrozenReadings:
    """A user who raises the rule's `trip_v` above its default keeps only the first proof."""

    def __init__(self, chemistry: Chemistry, cells: int, trip_v: float) -> None:
        self._cells, self._sensor = _CELL.new(cells), resolution.SENSOR.new()
        self._pack = _PACK.new(
            ohm=chemistry.least_ohm,
            settled_ohm=chemistry.settled_ohm,
            top_v=chemistry.plateau_v + FLOAT_V if chemistry.flat else np.inf,
            flat=chemistry.flat,
            thorough=trip_v <= PROOF_V,
            v_per_ah=chemistry.least_v_per_ah,
            offset_a=OFFSET_C_RATE * chemistry.capacity_ah,
        )

    def update(
        self,
        dt_s: float,
        current_a: float,
        voltage_v: Array,
        step_s: Array,
        mean_v: float,
        missed_v: Array,
    ) -> int:
        """Fills in `missed_v`. Returns how charging should pause, to put a reading to the test.

        A cell whose `step_s` is NaN has no new reading, and so proves nothing.
        """
        sample = min(dt_s, LONGEST_STEP_S), current_a, voltage_v, step_s, mean_v
        return int(_compile()(self._pack, self._sensor, self._cells, *sample, missed_v))

    def checkpoint(self) -> dict[str, Any]:
        return {"last_v": self._cells["last_v"].copy(), "step_v": self._sensor["step_v"].item()}

    def resume(self, saved: dict[str, Any], frozen: list[int]) -> None:
        """The cells `frozen`, from 1, stay so until their readings are seen to change."""
        self._cells["last_v"] = saved.get("last_v", np.nan)
        self._sensor["step_v"] = saved.get("step_v", np.inf)
        self._cells["missed_v"] = 0
        self._cells["missed_v"][[cell - 1 for cell in frozen]] = np.inf


@compiled
def _restart(cell: Any, volts: float, current_a: float, mean_v: float) -> None:
    cell.still_s = cell.samples = cell.charged_ah = cell.counted_ah = 0.0
    cell.steady_a = cell.steady_ah = cell.test = cell.obeyed = cell.proven_s = 0.0
    cell.least_a = cell.most_a = current_a
    cell.last_v, cell.mean_v = volts, mean_v


@compiled
def _step_of_current_v(pack: Any, cell: Any, current_a: float) -> float:
    cell.least_a, cell.most_a = min(cell.least_a, current_a), max(cell.most_a, current_a)
    grown_a = max(current_a - max(cell.least_a, 0.0), min(cell.most_a, 0.0) - current_a)
    return grown_a * pack.ohm


@compiled
def _steady_current_v(pack: Any, cell: Any, moved_ah: float) -> float:
    fallen = pack.smooth_a * cell.steady_a < 0.95 * cell.steady_a**2
    # From rest a current cannot fall, so the bursts of a load that comes and goes add up.
    fallen &= abs(cell.steady_a) > pack.offset_a
    if fallen or cell.still_s < SETTLED_S or cell.samples < 2:
        cell.steady_a, cell.steady_ah = pack.smooth_a, 0.0
    cell.steady_ah += moved_ah
    grown_a = max(abs(pack.smooth_a) - abs(cell.steady_a), 0.0)
    return abs(cell.steady_ah) * pack.v_per_ah + grown_a * pack.ohm


@compiled
def _fails_test(
    pack: Any, cell: Any, dt_s: float, current_a: float, mean_v: float, step_v: float
) -> bool:
    flowing_a = min(current_a, pack.smooth_a)
    would_show = flowing_a * POLARISED * pack.ohm > step_v
    due_v = cell.charged_ah * pack.v_per_ah
    if cell.last_v - flowing_a * pack.settled_ohm > pack.top_v and flowing_a > 0.9 * cell.most_a:
        due_v *= pack.haste
    if cell.test == NO_TEST:
        by_count = due_v > SUSPICION_STEPS * step_v
        by_neighbours = mean_v - cell.mean_v > NEIGHBOURS_STEPS * step_v + NEIGHBOURS_V
        lasting = cell.still_s >= SUSPICION_S and cell.samples >= SUSPICION_SAMPLES
        if (by_count or by_neighbours) and lasting and would_show:
            cell.test, cell.test_a, cell.test_until_s = BY_LIMIT, flowing_a, 1.5 * cell.still_s
        return False
    ignored = cell.test == BY_LIMIT and cell.still_s > cell.test_until_s
    holding = flowing_a < 0.9 * cell.test_a  # as a charger does that holds the voltage
    overdue = pack.flat > 0 and due_v > SWITCH_STEPS * step_v
    if ignored and overdue and would_show and not holding:
        cell.test, cell.test_a = BY_SWITCH, flowing_a
        cell.test_until_s = cell.still_s + max(SWITCH_S, SWITCH_SAMPLES * dt_s)
    stopped = current_a < 0.1 * cell.test_a
    if stopped and cell.still_s <= cell.test_until_s:
        cell.obeyed = 1.0
    return stopped and cell.obeyed > 0


@compiled
def _lost_its_noise(pack: Any, cell: Any, step_v: float) -> bool:
    moved = abs(cell.counted_ah) * pack.v_per_ah > SUSPICION_STEPS * step_v
    return moved and cell.samples >= NOISY_SAMPLES


def _update(
    settings: Records,
    sensors: Records,
    cells: Records,
    dt_s: float,
    current_a: float,
    voltage_v: Array,
    step_s: Array,
    mean_v: float,
    missed_v: Array,
) -> int:
    pack, sensor, test, passed = settings[0], sensors[0], NO_TEST, False
    pack.smooth_a += (current_a - pack.smooth_a) * -np.expm1(-dt_s / SMOOTHING_S)
    counted_ah = current_a * dt_s / 3600
    moved_ah = counted_ah if abs(current_a) > pack.offset_a else 0.0
    step_v, noisy = resolution.step_v(sensor), resolution.is_noisy(sensor, len(cells))
    calm = abs(current_a - pack.smooth_a) * pack.settled_ohm < step_v / 2
    proof_v = min(PROOF_STEPS * step_v, PROOF_V)
    for c in range(len(cells)):
        cell, volts = cells[c], voltage_v[c]
        if np.isnan(volts):
            missed_v[c] = np.nan
            continue
        if volts != cell.last_v or cell.samples < 0:
            change_v = volts - cell.last_v
            if abs(change_v) > 0:
                resolution.note_change(sensor, change_v, cell.change_v, cell.samples, calm)
                cell.missed_v, cell.change_v = 0.0, change_v
                passed |= cell.test != NO_TEST
            _restart(cell, volts, current_a, mean_v)
        else:
            new, since_s = not np.isnan(step_s[c]), min(step_s[c], LONGEST_STEP_S)
            cell.still_s, cell.samples = cell.still_s + dt_s, cell.samples + new
            cell.charged_ah += moved_ah
            cell.counted_ah += counted_ah
            proven = _steady_current_v(pack, cell, moved_ah) > proof_v
            if new and pack.thorough:
                proven |= _fails_test(pack, cell, since_s, current_a, mean_v, step_v)
                proven |= noisy and _lost_its_noise(pack, cell, step_v)
                cell.proven_s = cell.proven_s + since_s if proven else 0.0
            if new:
                missed = _step_of_current_v(pack, cell, current_a)
                cell.missed_v = np.inf if cell.proven_s > LATE_S else max(cell.missed_v, missed)
        missed_v[c] = cell.missed_v
        test = max(test, int(cell.test))
    if passed:
        pack.haste = max(pack.haste / 2, 1.0)
    elif pack.smooth_a < -pack.offset_a:
        pack.haste = TOP_HASTE
    return test


@cache
def _compile() -> Any:
    number, state = types.float64, (_PACK.type, resolution.SENSOR.type, _CELL.type)
    arguments = *state, number, number, given(1), given(1), number, written(1)
    return entry(_update, types.int64(*arguments), from_python=True)
