"""Takes out the readings that the cells could not have made. It needs all the cells' voltages.

    a stuck link       current and voltages had noise, and now all repeat exactly: no samples
    a slow link        the voltages repeat although the current has moved
    a wild current     it leaps to a value that no voltage follows: that time is uncounted
    a wire or channel  a cell leaps away from the others: no readings of it, until it is back

Every SOC process runs it on the whole measurement, so grouping changes nothing.
"""

from functools import cache
from typing import Any

import numpy as np
from numba import types

from cellgraph.common.samples import Array, Samples
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.models.tables import clamp
from cellgraph.estimation.native.jit import compiled, entry, written
from cellgraph.estimation.pack_model import PackModel, Totals
from cellgraph.estimation.readings import tuning
from cellgraph.estimation.records import Layout, Records

LEAST_CELLS = 3  # for the others to outvote one
MOST_CELLS = 1024  # in a larger pack, each process would spend too long on the others' cells
_SETTINGS = Layout(steady_a=0, parked_a=0, ohm=0, low_v=0, high_v=0)
_PACK = Layout(
    time_s=np.nan,
    current_a=np.nan,
    charge_ah=np.nan,
    read_a=np.nan,  # the current when a voltage last changed
    believed_a=np.nan,  # the last current that was believed, and the mean cell's voltage then
    believed_v=np.nan,
    wild_a=np.nan,  # the current that is not believed just now
    slow_s=0,  # for so long, every repeat is put down to a slow link
    step_v=np.inf,  # the smallest change of a voltage
    flickers=0,  # changes in voltage that undid the one before, although the current was steady
    still_s=0,  # since any reading last changed
    longest_s=0,  # of such standstills that were not taken for a stuck link
    stuck_s=0,  # of this standstill, since it has been
    recently_stuck_s=0,
    withheld_s=0,  # of that, not yet declared as uncounted
    dropped_ah=0,  # totals, by which the sensor's own are corrected
    dropped_s=0,
)
_CELL = Layout(
    last_v=np.nan,
    change_v=0,
    apart_v=np.nan,  # from the others, when it was last believed
    at_a=0,  # the current then
    away_s=0,  # for which it has not been believed
    wary_s=0,  # for so long after that, a smaller leap is not believed either
    leap_v=0,  # its present distance from `apart_v`, meanwhile
    # Recent seconds for which it was not believed: alone, and opposite to the next cell.
    alone_s=0,
    paired_s=0,
)


class PackScreen:
    def __init__(self, cell: Cell, cells: int) -> None:
        low_v, high_v = cell.ocv_v(tuning.MIDDLE_SOC)
        self._settings = _SETTINGS.new(
            steady_a=tuning.STEADY_RATE * cell.capacity_ah,
            parked_a=tuning.PARKED_RATE * cell.capacity_ah,
            ohm=float(cell.resistance_ohm(0.5, 25.0, tuning.GAP_S)),
            low_v=low_v,
            high_v=high_v,
        )
        self.pack, self.cells = _PACK.new(), _CELL.new(cells * (cells <= MOST_CELLS))
        self._screen = _compile()

    def __call__(self, samples: Samples) -> Samples:
        return self.both(samples)[0]

    def both(self, samples: Samples) -> tuple[Samples, Samples]:
        """For a filter, and for means over minutes, to which a slow link does no harm."""
        if not len(self.cells):
            return samples, samples
        totals = samples.time_s, samples.current_a, samples.charge_ah, samples.uncounted_s
        pack, voltage_v = np.array(totals, dtype=float), np.empty((2, *samples.voltage_v.shape))
        voltage_v[1] = samples.voltage_v
        self._screen(self._settings, self.pack, self.cells, pack, voltage_v[1], voltage_v[0])
        rest = samples.temperature_c, samples.bleed_a
        fresh = Samples(pack[0], pack[1], pack[2], pack[3], voltage_v[0], *rest)
        return fresh, Samples(pack[0], pack[1], pack[2], pack[3], voltage_v[1], *rest)

    def forget(self, index: int) -> None:
        self.cells[index : index + 1] = _CELL.new()

    def redated(self, learnt: PackModel, way: int) -> PackModel:
        """With its date by the screened totals (1), or by the sensor's own (-1), as it travels."""
        time_s, charge_ah, uncounted_s = learnt.date
        dropped_ah, dropped_s = (
            way * self.pack[name].item() for name in ("dropped_ah", "dropped_s")
        )
        return learnt.changed(date=Totals(time_s, charge_ah - dropped_ah, uncounted_s + dropped_s))

    def state(self) -> dict[str, Any]:
        return {"pack": _PACK.saved(self.pack), "cells": _CELL.saved(self.cells)}

    def restore(self, state: dict[str, Any] | None, off_s: float | None = None) -> None:
        _PACK.restore(self.pack, state["pack"] if state else {})
        _CELL.restore(self.cells, state["cells"] if state else {})
        if off_s is not None:  # a new launch has a clock and a counter of its own
            self.pack["time_s"] = self.pack["charge_ah"] = np.nan


@compiled
def _repeats(own: Any, cells: Records, calm: bool, voltage_v: Array) -> bool:
    read = changed = False
    for c in range(len(cells)):
        cell = cells[c]
        change_v = voltage_v[c] - cell.last_v
        read |= change_v == 0
        if abs(change_v) > 0:
            own.flickers += (calm and change_v * cell.change_v < 0) / len(cells)
            own.step_v, cell.change_v, changed = min(own.step_v, abs(change_v)), change_v, True
    return read and not changed


@compiled
def _is_wild(given: Any, own: Any, current_a: float, voltage_v: Array) -> bool:
    """One value, however long it is repeated. A second one that differs confirms it."""
    count, total_v = 0, 0.0
    for c in range(len(voltage_v)):
        if not np.isnan(voltage_v[c]):
            count, total_v = count + 1, total_v + voltage_v[c]
    mean_v = total_v / count if count else np.nan
    leaps = given.ohm * abs(current_a - own.believed_a) > tuning.WILD_V
    unfollowed = abs(mean_v - own.believed_v) < tuning.LEAP_V
    wild = leaps and unfollowed and (np.isnan(own.wild_a) or current_a == own.wild_a)
    own.wild_a = current_a if wild else np.nan
    if not wild and np.isfinite(current_a + mean_v):
        own.believed_a, own.believed_v = current_a, mean_v
    return wild


@compiled
def _drop_count(own: Any, dt_s: float, charge_ah: float) -> None:
    own.dropped_s += dt_s
    own.dropped_ah += charge_ah - own.charge_ah if charge_ah - own.charge_ah < np.inf else 0


@compiled
def _is_stuck(own: Any, dt_s: float, repeats: bool) -> bool:
    kept = 1 - min(dt_s / tuning.DOUBT_MEMORY_S, 1.0)
    own.longest_s, own.recently_stuck_s = kept * own.longest_s, kept * own.recently_stuck_s
    if not repeats:
        if own.stuck_s == 0:
            own.longest_s = max(own.longest_s, own.still_s)
        own.still_s = own.stuck_s = 0.0
        return False
    own.still_s += dt_s
    patience_s = tuning.GAP_S + tuning.STILL_MARGIN * max(own.longest_s, dt_s)
    if own.flickers > tuning.NOISY_FLICKERS and own.still_s > patience_s:
        own.stuck_s = own.still_s
    return own.stuck_s > 0


@compiled
def _middle_v(voltage_v: Array) -> float:
    """The mean without the highest and the lowest reading. NaN if too few are left."""
    count, total, low, high = 0, 0.0, np.inf, -np.inf
    for c in range(len(voltage_v)):
        volts = voltage_v[c]
        if not np.isnan(volts):
            count, total, low, high = count + 1, total + volts, min(low, volts), max(high, volts)
    return (total - low - high) / (count - 2) if count >= LEAST_CELLS else np.nan


@compiled
def _drop_leaps(given: Any, cells: Records, dt_s: float, current_a: float, volts: Array) -> None:
    """Near full and empty, and across a gap, cells really do part quickly."""
    middle_v, kept = _middle_v(volts), 1 - min(dt_s / tuning.DOUBT_MEMORY_S, 1.0)
    for c in range(len(cells)):
        cell = cells[c]
        cell.alone_s, cell.paired_s = kept * cell.alone_s, kept * cell.paired_s
        cell.leap_v = 0.0
        if np.isnan(volts[c] + middle_v + current_a):
            cell.apart_v = cell.apart_v if cell.wary_s > 0 else np.nan
            continue
        leap_v = volts[c] - middle_v - cell.apart_v
        most_v = tuning.LEAP_V / (3 if cell.wary_s > 0 else 1)
        most_v += given.ohm * abs(current_a - cell.at_a)
        in_middle = given.low_v < middle_v + cell.apart_v - given.ohm * current_a < given.high_v
        judged = cell.wary_s > 0 or (in_middle and dt_s <= tuning.GAP_S)
        further = abs(volts[c] - middle_v) > abs(cell.apart_v)
        if judged and further and abs(leap_v) > most_v and cell.away_s < tuning.DOUBT_S:
            cell.away_s, cell.leap_v, volts[c] = cell.away_s + dt_s, leap_v, np.nan
            cell.wary_s = tuning.GAP_S
        elif cell.wary_s > 0 and cell.away_s < tuning.DOUBT_S:
            cell.away_s, cell.wary_s = 0.0, cell.wary_s - dt_s
        else:
            cell.away_s, cell.wary_s = 0.0, 0.0
            cell.apart_v, cell.at_a = volts[c] - middle_v, current_a
    for c in range(len(cells)):
        here_v = cells[c].leap_v
        if c + 1 < len(cells) and here_v * cells[c + 1].leap_v < 0:
            cells[c].paired_s += dt_s
        elif here_v != 0 and not (c > 0 and here_v * cells[c - 1].leap_v < 0):
            cells[c].alone_s += dt_s


def _screen(
    settings: Records, memory: Records, cells: Records, pack: Array, volts: Array, fresh_v: Array
) -> None:
    """In place. The rows of `pack` are time, current, charge and uncounted time."""
    given, own = settings[0], memory[0]
    for t in range(len(volts)):
        time_s, current_a, charge_ah = pack[0, t], pack[1, t], pack[2, t]
        dt_s = clamp(time_s - own.time_s, 0.0, tuning.DOUBT_S)
        if _is_wild(given, own, current_a, volts[t]):
            _drop_count(own, dt_s, charge_ah)
            pack[1, t] = current_a = np.nan
        step_a = current_a - own.current_a
        repeats = _repeats(own, cells, abs(step_a) < given.steady_a, volts[t])
        own.read_a = own.read_a if repeats else current_a
        missed_v = given.ohm * abs(current_a - own.read_a)
        proven = missed_v > tuning.HELD_STEPS * max(own.step_v, tuning.FINEST_STEP_V)
        own.slow_s = tuning.SLOW_S if proven else own.slow_s - dt_s
        held = repeats and own.slow_s > 0
        for c in range(len(cells)):
            cells[c].last_v = volts[t, c]
        if not _is_stuck(own, dt_s, repeats and step_a == 0):
            own.dropped_s, own.withheld_s = own.dropped_s + own.withheld_s, 0.0
            _drop_leaps(given, cells, dt_s, current_a, volts[t])
        elif abs(current_a) < given.parked_a:  # as a BMS that sleeps: a gap, once it is over
            own.withheld_s += dt_s
        else:
            _drop_count(own, dt_s, charge_ah)
            own.recently_stuck_s += dt_s
            pack[1, t] = np.nan
            for c in range(len(cells)):
                volts[t, c] = np.nan
        for c in range(len(cells)):
            fresh_v[t, c] = np.nan if held else volts[t, c]
        own.time_s, own.current_a, own.charge_ah = time_s, current_a, charge_ah
        pack[2, t], pack[3, t] = charge_ah - own.dropped_ah, pack[3, t] + own.dropped_s


@cache
def _compile() -> Any:
    signature = types.none(_SETTINGS.type, _PACK.type, _CELL.type, *[written(2)] * 3)
    return entry(_screen, signature, from_python=True)
