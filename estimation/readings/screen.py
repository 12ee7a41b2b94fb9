"""Mends what cheap sensors get wrong, before an estimator sees the samples.

    a counter that restarts   its step is replaced by what the current says
    a current that reads 0    in a dead band or a dropout, it is filled in as the pack has taught
    a gain or a sign          is set right, as the pack has taught
    a short gap in the count  the current at its edges flows on
    a voltage that sags       while a balancer draws through the sense wire, it is no reading

Clean samples pass unchanged. No cell's voltage affects another's, so grouping changes nothing.
"""

from functools import cache
from typing import Any

import numpy as np
from numba import types

from cellgraph.common.plausibility import CURRENT_MARKERS, most_current_a, voltage_range_v
from cellgraph.common.samples import Array, Samples
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.coulomb_counter import SHORT_S
from cellgraph.estimation.models.tables import clamp
from cellgraph.estimation.native.jit import compiled, entry, given, written
from cellgraph.estimation.pack_model import CurrentSensor, Totals
from cellgraph.estimation.readings import tuning
from cellgraph.estimation.readings.gaps import LONGEST_S
from cellgraph.estimation.tuning import TOP_SOC

CAPACITY, MOST_A, LOW_V, HIGH_V, TOP_V, OHM, MENDS = range(7)  # settings
GAIN, CHARGE_GAIN, DROPOUT, BAND_A, EDGE_A = range(7, 12)  # and those that are learnt
# The memory. Each cell's last voltage follows, and then for how long it may go on sagging.
TIME, CHARGE, UNCOUNTED, CURRENT, HELD_A, ZEROS, ZERO_S, ADDED_AH, OWN = range(9)


class Screen:
    def __init__(self, cell: Cell, cells: int, mends: bool) -> None:
        """Without `mends` it only guards the counter, which keeps the papers' filters plain."""
        top_v = float(cell.ocv_v(TOP_SOC)) if mends else np.inf
        ohm = tuning.SAG_MARGIN * float(cell.resistance_ohm(1.0, 25.0, 600.0)) if mends else 0.0
        ranges = most_current_a(cell.limits), *voltage_range_v(cell.limits)
        self._settings = np.array([cell.capacity_ah, *ranges, top_v, ohm, mends, 1, 1, 0, 0, 0])
        self._memory = np.zeros(OWN + 2 * cells)
        self._memory[:CURRENT] = np.nan
        self.arrays = self._settings, self._memory  # for compiled code that calls `mend` itself

    def use(self, sensor: CurrentSensor) -> None:
        self._settings[GAIN:DROPOUT] = sensor.gain, sensor.charge_gain
        self._settings[DROPOUT:] = sensor.dropout_share, sensor.band_a, sensor.edge_a

    @property
    def totals(self) -> Totals:
        """The last, as the sensor gave them."""
        return Totals(*self._memory[:CURRENT].tolist())

    def __call__(self, samples: Samples) -> Samples:
        totals = samples.time_s, samples.current_a, samples.charge_ah, samples.uncounted_s
        pack, voltage_v = np.array(totals, dtype=float), np.array(samples.voltage_v, dtype=float)
        _compile()(*self.arrays, pack, voltage_v)
        rest = voltage_v, samples.temperature_c, samples.bleed_a
        return Samples(pack[0], pack[1], pack[2], pack[3], *rest)

    def state(self) -> dict[str, Array]:
        pack = np.concatenate([self._settings[DROPOUT:], self._memory[:OWN]])
        by_cell = self._memory[OWN:].reshape(2, -1).copy()
        return {"pack": pack, "by_cell": by_cell, "gains": self._settings[GAIN:DROPOUT].copy()}

    def restore(self, state: dict[str, Array] | Array, off_s: float | None) -> None:
        self._settings[GAIN:DROPOUT] = 1.0
        if isinstance(state, dict):  # the first form was this one array
            self._settings[GAIN:DROPOUT] = state.get("gains", 1.0)
            state = np.append(state["pack"], state["by_cell"])
        self._settings[DROPOUT:], self._memory[:] = np.split(state, [len(self._settings) - DROPOUT])
        if off_s is not None:  # a new launch has a clock and a counter of its own
            self._memory[:CURRENT], self._memory[CURRENT:] = np.nan, 0.0


@compiled
def edge_share(held_a: float, zero_s: float) -> float:
    """How much of `edge_a` flows, `zero_s` after the current last read `held_a`."""
    return float(np.sign(held_a) * np.exp(-zero_s / tuning.BAND_MEMORY_S))


@compiled
def _counter_step(
    p: Array, m: Array, dt_s: float, lost_s: float, current_a: float, total_ah: float
) -> float:
    """What to add to the count, where the counter has restarted or leapt."""
    step_ah, flowed_ah = total_ah - m[CHARGE], current_a * min(dt_s, SHORT_S) / 3600
    most_a = 2 * max(abs(current_a), abs(m[CURRENT])) + tuning.COUNTER_RATE * p[CAPACITY]
    off_ah = abs(step_ah - current_a * max(dt_s - lost_s, 0.0) / 3600)
    off_ah -= tuning.COUNTER_SLACK * p[CAPACITY]
    restarted = off_ah > 0 and abs(total_ah) <= abs(flowed_ah)
    leapt = off_ah > most_a * max(dt_s, 1.0) / 3600
    # An absurd total would swallow all later steps in rounding, and the filter refuses it anyway.
    return flowed_ah - step_ah if (restarted or leapt) and abs(step_ah) < LONGEST_S else 0.0


@compiled
def _fill_current(p: Array, m: Array, dt_s: float, lost_s: float, read_a: float) -> float:
    """The current that really flows, if the reading is 0 or missing. Adds its charge."""
    bridged = p[MENDS] > 0 and 0 < lost_s <= tuning.GAP_S
    if np.isnan(read_a):
        m[ZERO_S] += dt_s
        current_a = m[CURRENT] if m[ZERO_S] <= tuning.GAP_S else 0.0
    elif read_a == 0:
        m[ZEROS], m[ZERO_S] = m[ZEROS] + 1, m[ZERO_S] + dt_s
        current_a = p[BAND_A] + p[EDGE_A] * edge_share(m[HELD_A], m[ZERO_S])
        if m[ZEROS] <= tuning.DROPOUT_SAMPLES and lost_s == 0:
            current_a += p[DROPOUT] * (m[HELD_A] - current_a)
        m[ADDED_AH] += current_a * max(dt_s - lost_s, 0.0) / 3600
    else:
        current_a, m[HELD_A], m[ZEROS], m[ZERO_S] = read_a, read_a, 0.0, 0.0
    if bridged and current_a * m[CURRENT] > 0:
        m[ADDED_AH] += np.sign(current_a) * min(abs(current_a), abs(m[CURRENT])) * lost_s / 3600
    return current_a


@compiled
def _drop_sags(p: Array, m: Array, dt_s: float, current_a: float, voltage_v: Array, t: int) -> None:
    cells, least_a = voltage_v.shape[1], tuning.PARKED_RATE * p[CAPACITY]
    most_v = tuning.SAG_V + p[OHM] * max(m[CURRENT] - current_a, 0.0)  # that it can really fall
    for c in range(cells):
        volts, last, sagging = voltage_v[t, c], OWN + c, OWN + cells + c
        if not p[LOW_V] < volts < p[HIGH_V]:
            voltage_v[t, c] = np.nan
            continue
        step_v = volts - m[last]
        if step_v > tuning.SAG_V or current_a < -least_a:
            m[sagging] = 0.0
        elif m[last] > p[TOP_V] and step_v < -most_v and dt_s <= tuning.GAP_S:
            m[sagging] = tuning.SAG_S
        m[last] = volts
        if m[sagging] > 0:
            m[sagging] -= dt_s
            voltage_v[t, c] = np.nan


@compiled
def mend(p: Array, m: Array, pack: Array, voltage_v: Array) -> None:
    """In place. The rows of `pack` are time, current, charge and uncounted time."""
    for t in range(len(voltage_v)):
        time_s, total_ah = pack[0, t], pack[2, t]
        dt_s = clamp(time_s - m[TIME], 0.0, LONGEST_S)
        lost_s = clamp(pack[3, t] - m[UNCOUNTED], 0.0, LONGEST_S)
        read_a = pack[1, t] if abs(pack[1, t]) < p[MOST_A] else np.nan
        for marker in CURRENT_MARKERS:
            read_a = np.nan if abs(read_a) == marker else read_a
        gain = p[GAIN] * (p[CHARGE_GAIN] if p[GAIN] * read_a > 0 else 1.0)
        current_a = _fill_current(p, m, dt_s, lost_s, gain * read_a)
        step_ah = total_ah - m[CHARGE]
        if np.isfinite(step_ah):
            mended_ah = _counter_step(p, m, dt_s, lost_s, current_a / gain, total_ah)
            m[ADDED_AH] += mended_ah + (gain - 1) * (step_ah + mended_ah)
        pack[1, t] = np.nan if np.isnan(read_a) else current_a
        pack[2, t] += m[ADDED_AH]
        _drop_sags(p, m, dt_s, current_a, voltage_v, t)
        m[CURRENT] = current_a
        for slot, total in ((TIME, time_s), (CHARGE, total_ah), (UNCOUNTED, pack[3, t])):
            m[slot] = total if np.isfinite(total) else m[slot]


@cache
def _compile() -> Any:
    signature = types.none(given(1), written(1), written(2), written(2))
    return entry(mend, signature, from_python=True)
