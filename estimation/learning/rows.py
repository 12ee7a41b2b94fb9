"""A pack's recent past in bounded memory: each row is the mean of some minutes or hours.

The circuit is linear in its branch currents, so the mean voltage of a row is explained by their
means. Rows are short where charge or voltage moves, and long at rest.
"""

from functools import cache
from typing import Any

import numpy as np
from numba import types

from cellgraph.common.errors import InputError
from cellgraph.common.plausibility import TEMPERATURE_C
from cellgraph.common.samples import Array, Samples
from cellgraph.estimation import circuit
from cellgraph.estimation.learning import tuning
from cellgraph.estimation.models.rc.parameters import BRANCHES
from cellgraph.estimation.models.tables import clamp
from cellgraph.estimation.native.jit import compiled, entry, given, written
from cellgraph.estimation.readings.gaps import LONGEST_S, gap_std, off_std
from cellgraph.estimation.readings.screen import edge_share
from cellgraph.estimation.readings.tuning import GAP_S, STEADY_RATE
from cellgraph.estimation.tuning import LOAD_S

PATHS = 1 + BRANCHES  # of the current: the series resistance, then the branches
# Columns of a row. Charge is in nameplate capacities and current in C. First the running totals:
HOURS, COUNT, COUNT_VARIANCE, GAP_VARIANCE, FULL_HOURS, THROUGHPUT = range(6)
DRIFTS = 6  # the count's error is linear in these four totals:
COUNTED_HOURS, ZERO_HOURS, EDGE_HOURS, CHARGED = range(6, 10)
TEMPERATURE, LOAD, SETTLED, WIDE, NARROW = range(10, 15)  # the last two are the hysteresis states
CURRENTS = 15
MEANS = CURRENTS + PATHS
STEPS = MEANS  # sums of each path's step between two samples, times the current's step
SECONDS, SPAN = STEPS + PATHS, STEPS + PATHS + 1
COLUMNS = SPAN + 1
VOLTAGE, STEP_V, BLED, READ_S = range(4)  # of each cell; the last is only for the open row
# What goes on from sample to sample, after the values that a row is the mean of.
(TIME, CHARGE, UNCOUNTED, READ_A, HELD_A, ZERO_S, BEGAN, BEGAN_V, REST_V, LEAST_A) = range(
    MEANS, MEANS + 10
)
ZERO_STEPS = MEANS + 10  # sums of ΔV·ΔI and ΔI², for steps to a reading of 0 and for the others
ZERO_SHARE = ZERO_STEPS + 4  # of the samples under load, those that a reading of 0 follows
OFF_S = ZERO_SHARE + 1  # switched off, and still to be accounted for
BLIND_S = OFF_S + 1  # for which samples have come without a current
NOW = BLIND_S + 1
# Settings. Each path has a rate, and then a resistance in volts per C.
CAPACITY, TOP_V, HYSTERESIS_RATE, RATES, RESISTANCES = 0, 1, 2, 3, 3 + PATHS
LONGEST_GAP_S = 100 * 86_400.0  # a longer one is a clock that was wrong
_ARRAYS = (
    "settings",
    "pack",
    "cells",
    "now",
    "cells_now",
    "open",
    "cells_open",
    "counted",
    "drift",
)


class Rows:
    def __init__(self, cells: int, settings: Array) -> None:
        self.settings = settings
        self.most = max(min(tuning.MOST_ROWS, tuning.MOST_READINGS // cells), 100)
        self.pack = np.zeros((0, COLUMNS))
        self.cells = np.zeros((READ_S, 0, cells), dtype=np.float32)
        self.counted = np.zeros(0)  # each row's count as it first was, whatever is mended later
        self.drift = np.zeros(4)  # what the count is known to miss, for each of its `DRIFTS`
        self.now = np.zeros(NOW)
        self.now[[TIME, CHARGE, UNCOUNTED, BEGAN_V]] = np.nan
        self.now[[TEMPERATURE, LEAST_A]] = 25.0, tuning.MOST_BAND
        self.cells_now = np.array([[np.nan], [0.0]]).repeat(cells, axis=1)  # voltage, bled
        self.open = np.zeros(COLUMNS)
        self.cells_open = np.zeros((4, cells))
        self.trace = np.empty((2, 0))  # of the last samples: the count's variance, and the count

    def add(self, samples: Samples, read_a: Array, fresh_v: Array) -> int:
        """Take screened samples, the current as it was read, and the voltages that a slow link has
        not repeated. Gives the number of new rows.
        """
        pack = np.array(
            (samples.time_s, samples.current_a, samples.charge_ah, samples.uncounted_s, read_a)
        )
        self.trace = pack[:2]
        each = samples.voltage_v, fresh_v, samples.temperature_c, samples.bleed_a
        state = self.settings, self.now, self.cells_now, self.open, self.cells_open
        done, before = 0, len(self.pack)
        while (done := _compile()(*state, self.drift, pack, *each, done)) >= 0:
            self.close_row()
        return len(self.pack) - before

    def close_row(self) -> None:
        row, sums, seconds = self.open, self.cells_open, self.open[SECONDS]
        if seconds > 0:
            row[:MEANS] /= seconds
            row[SPAN] = abs(self.now[COUNT] - self.now[BEGAN])
            read_s = np.where(sums[READ_S] > seconds / 2, sums[READ_S], np.nan)
            own = np.array([sums[VOLTAGE] / read_s, sums[STEP_V], sums[BLED] / seconds], np.float32)
            self.pack = np.concatenate([self.pack, row[None]])
            self.counted = np.append(self.counted, row[COUNT])
            self.cells = np.concatenate([self.cells, own[:, None]], axis=1)
        row[:] = sums[:] = 0.0

    def trim(self) -> int:
        """Drop the oldest rows that are too many, and give their number."""
        extra = max(len(self.pack) - self.most, 0)
        self.pack, self.cells = self.pack[extra:], self.cells[:, extra:]
        self.counted = self.counted[extra:]
        return extra

    def mend(self, which: slice, gain: float = 1.0, drift: float = 0.0) -> None:
        """Rewrite these rows' readings of the current as `gain` times themselves, plus `drift`."""
        rows, chosen = self.pack, np.zeros(len(self.pack) + 1)
        chosen[which] = 1.0  # of the steps that lead to each row, and to the present
        steps = np.diff(np.vstack([rows[:1, :MEANS], rows[:, :MEANS], self.now[:MEANS]]), axis=0)
        charged = steps[:, CHARGED] - (gain < 0) * steps[:, COUNT]
        added = {
            COUNT: (gain - 1) * steps[:, COUNT] + drift * steps[:, COUNTED_HOURS],
            CHARGED: abs(gain) * charged - steps[:, CHARGED],
        }
        for total, more in added.items():
            rows[:, total] -= np.cumsum((chosen * more)[:0:-1])[::-1]
        rows[which, CURRENTS:MEANS] = gain * rows[which, CURRENTS:MEANS] + drift
        rows[which, STEPS:SECONDS] *= gain**2
        rows[which, SPAN] *= abs(gain)
        self.cells[STEP_V, which] *= gain
        if chosen[-1]:
            self.now[CURRENTS:MEANS] *= gain
            self.now[[HELD_A, READ_A]] *= gain
            self.now[LEAST_A] *= abs(gain)
        if gain < 0:  # the hysteresis has followed the wrong count
            self.cells[VOLTAGE, which], self.now[SETTLED] = np.nan, 0.0

    def loosen(self, row: int, std: float) -> None:
        """So much charge may have gone uncounted just before this row."""
        self.pack[row:, GAP_VARIANCE] += std**2
        self.now[GAP_VARIANCE] += std**2
        self.open[GAP_VARIANCE] += std**2 * self.open[SECONDS]

    def rest_v(self, first: int = 0) -> Array:
        """Roughly, the mean cell's voltage in each row without its overpotential."""
        known = np.isfinite(cells_v := self.cells[VOLTAGE, first:])
        voltage_v = cells_v.sum(axis=1, where=known) / np.where(known.any(1), known.sum(1), np.nan)
        drop_v = self.pack[first:, CURRENTS:MEANS] @ self.settings[RESISTANCES:]
        return np.asarray(voltage_v - drop_v)

    def since_last_row(self) -> Array:
        """By how much the totals have grown since the middle of the last row."""
        return np.asarray(self.now[:MEANS] - self.pack[-1, :MEANS])

    def state(self) -> dict[str, Array]:
        return {name: getattr(self, name) for name in _ARRAYS}

    def restore(self, state: dict[str, Array], off_s: float | None) -> None:
        state = {"pack": state["rows"], **state} if "rows" in state else state
        state = {"counted": state["pack"][:, COUNT], "drift": np.zeros(4), **state}
        rates = slice(HYSTERESIS_RATE, RESISTANCES)
        if state["cells_now"].shape != self.cells_now.shape:
            raise InputError("the saved history is of another number of cells")
        if not np.allclose(state["settings"][rates], self.settings[rates]):
            raise InputError("the saved history is of a cell model with other time constants")
        for name in _ARRAYS:
            setattr(self, name, np.array(state[name]))
        self.now = np.pad(self.now, (0, NOW - len(self.now)))
        self.now[LEAST_A] = self.dead_band
        if off_s is not None:
            self.now[[TIME, CHARGE, UNCOUNTED]] = np.nan
            self.now[OFF_S] += off_s if 0 <= off_s < np.inf else 86_400.0
            self.now[GAP_VARIANCE] += off_std(off_s) ** 2

    @property
    def dead_band(self) -> float:
        """The least current that the sensor has shown, in C."""
        return float(min(self.now[LEAST_A], tuning.MOST_BAND))

    @property
    def dropout_share(self) -> float:
        """1 if the reading often falls to 0 while the voltage does not follow, and else 0."""
        zero_v, zero_a, other_v, other_a = self.now[ZERO_STEPS:ZERO_SHARE]
        if (
            self.now[ZERO_SHARE] < tuning.LEAST_DROPOUTS
            or min(zero_a, other_a) < tuning.DROPOUT_EVIDENCE
            or other_v <= 0
        ):
            return 0.0
        return float(1 - zero_v / zero_a / (other_v / other_a) > 0.5)


@compiled
def _flow(p: Array, now: Array, dt_s: float, moved: float, rate: float, missed: float) -> None:
    """Move the branches and the hysteresis on. In a long rest, an offset would turn the latter."""
    now[CURRENTS], mean = rate, moved * 3600 / dt_s
    for j in range(1, PATHS):
        now[CURRENTS + j] = circuit.lag(now[CURRENTS + j], mean, dt_s * p[RATES + j])
    swing = (moved + missed) * p[HYSTERESIS_RATE]
    now[WIDE], now[NARROW] = circuit.hysteresis(now[WIDE], now[NARROW], swing)
    now[LOAD], now[SETTLED] = abs(mean), min(now[SETTLED] + abs(swing), 2.0)


@compiled
def _count(now: Array, dt_s: float, lost_s: float, moved: float, rate: float, read: float) -> None:
    """Add to the count, to its variance, and to the totals that its errors grow with."""
    hours, before = (dt_s - lost_s) / 3600, now[CURRENTS]
    now[HOURS] += min(dt_s, LONGEST_GAP_S) / 3600
    now[COUNT] += moved
    now[THROUGHPUT] += abs(moved)
    now[COUNTED_HOURS] += hours
    now[CHARGED] += max(moved, 0.0)
    per_moved, per_day = tuning.COUNT_WALK
    missed = (rate - before) * hours  # when between two samples the current changed is not known
    now[COUNT_VARIANCE] += per_moved**2 * abs(moved) + per_day**2 * hours / 24 + missed**2 / 12
    if read == 0:
        now[ZERO_S] += dt_s
        now[ZERO_HOURS] += hours
        now[EDGE_HOURS] += hours * edge_share(now[HELD_A], now[ZERO_S])
    elif not np.isnan(read):
        now[HELD_A], now[ZERO_S] = read, 0.0
        # A running quantile, so that one small reading does not end the dead band.
        risen = min(now[LEAST_A] * (1 + 0.2 * tuning.BAND_QUANTILE), tuning.MOST_BAND)
        now[LEAST_A] = min(risen, max(abs(read), 0.8 * risen))
    if np.isnan(read):
        now[GAP_VARIANCE] += off_std(now[BLIND_S] + lost_s) ** 2 - off_std(now[BLIND_S]) ** 2
    now[BLIND_S] = now[BLIND_S] + lost_s if np.isnan(read) else 0.0
    if lost_s > 0:
        now[GAP_VARIANCE] += gap_std(before, rate, lost_s) ** 2


@compiled
def _missed(now: Array, drift: Array) -> float:
    total = 0.0
    for j in range(len(drift)):
        total += drift[j] * now[DRIFTS + j]
    return total


@compiled
def _mean_c(temperature_c: Array, t: int, last_c: float) -> float:
    total = count = 0.0
    for c in range(temperature_c.shape[1]):
        if TEMPERATURE_C[0] < temperature_c[t, c] < TEMPERATURE_C[1]:
            total, count = total + temperature_c[t, c], count + 1
    return total / count if count else last_c


def _add(
    p: Array,
    now: Array,
    cells_now: Array,
    row: Array,
    cells_row: Array,
    drift: Array,
    pack: Array,
    voltage_v: Array,
    fresh_v: Array,
    temperature_c: Array,
    bleed_a: Array,
    first: int,
) -> int:
    """Take samples until the open row is whole. Gives the next sample's index, or -1 at the end.

    The first two rows of `pack` are overwritten with the trace.
    """
    cells, per_ah = voltage_v.shape[1], 1 / p[CAPACITY]
    for t in range(first, len(voltage_v)):
        if not np.isfinite(pack[0, t] + pack[2, t] + pack[3, t]):
            pack[0, t], pack[1, t] = now[COUNT_VARIANCE] + now[GAP_VARIANCE], now[COUNT]
            continue
        dt_s, moved = pack[0, t] - now[TIME], (pack[2, t] - now[CHARGE]) * per_ah
        lost_s = clamp(pack[3, t] - now[UNCOUNTED], 0.0, LONGEST_S) + now[OFF_S]
        if lost_s > GAP_S and row[SECONDS] > 0:
            return t
        now[TIME], now[CHARGE], now[UNCOUNTED], now[OFF_S] = pack[0, t], pack[2, t], pack[3, t], 0.0
        dt_s, moved = max(clamp(dt_s, 1e-3, LONGEST_S), lost_s), moved if abs(moved) < 10 else 0.0
        known = not np.isnan(pack[1, t])
        rate, read = pack[1, t] * per_ah if known else moved * 3600 / dt_s, pack[4, t] * per_ah
        shows = known and lost_s == 0 and dt_s <= GAP_S and abs(moved) < tuning.STEP_SOC
        step, read_step = (rate - now[CURRENTS], read - now[READ_A]) if shows else (0.0, 0.0)
        to_zero, read_step = read == 0, read_step if abs(now[READ_A]) > 0 else 0.0
        if abs(now[READ_A]) > STEADY_RATE:
            now[ZERO_SHARE] += (to_zero - now[ZERO_SHARE]) / (10 * tuning.DROPOUT_MEMORY)
        now[READ_A] = read
        step = step if abs(step) > STEADY_RATE / 4 else 0.0  # noise would only blur the response
        step = step if read != 0 and now[ZERO_S] == 0 else 0.0  # a reading of 0 may be false

        missed = -_missed(now, drift)
        _count(now, dt_s, lost_s, moved, rate, read)
        missed += _missed(now, drift)
        for j in range(PATHS):
            row[STEPS + j] -= step * now[CURRENTS + j]
        _flow(p, now, dt_s, moved, rate, missed)
        drop_v = 0.0
        for j in range(PATHS):
            row[STEPS + j] += step * now[CURRENTS + j]
            drop_v += p[RESISTANCES + j] * now[CURRENTS + j]
        now[TEMPERATURE] = _mean_c(temperature_c, t, now[TEMPERATURE])

        weight = dt_s if lost_s == 0 else min(dt_s, 1.0)
        highest_v, step_v = -np.inf, 0.0
        for c in range(cells):
            volts = voltage_v[t, c] if known else np.nan
            if 0 < bleed_a[t, c] < p[CAPACITY]:
                cells_now[1, c] += bleed_a[t, c] * (dt_s - lost_s) * per_ah / 3600
            cells_row[BLED, c] += weight * cells_now[1, c]
            if volts > 0:
                cells_row[VOLTAGE, c] += weight * volts
                cells_row[READ_S, c] += weight
                highest_v = max(highest_v, volts)
            volts = np.nan if np.isnan(fresh_v[t, c]) else volts
            rise_v, cells_now[0, c] = volts - cells_now[0, c], volts
            if step != 0:
                cells_row[STEP_V, c] += step * rise_v
            step_v += 0.0 if np.isnan(rise_v) else rise_v
        if abs(read_step) > STEADY_RATE:
            at = ZERO_STEPS + (0 if to_zero else 2)
            kept = 1 - 1 / tuning.DROPOUT_MEMORY
            now[at] = kept * now[at] + step_v * np.sign(read_step)
            now[at + 1] = kept * now[at + 1] + abs(read_step)

        if highest_v > 0:
            follow = 1.0 if lost_s > 0 or now[REST_V] == 0 else -np.expm1(-dt_s / LOAD_S)
            now[REST_V] += follow * (highest_v - drop_v - now[REST_V])
            now[FULL_HOURS] += weight / 3600 * (highest_v > p[TOP_V])
        pack[0, t], pack[1, t] = now[COUNT_VARIANCE] + now[GAP_VARIANCE], now[COUNT]
        if row[SECONDS] == 0:
            now[BEGAN], now[BEGAN_V] = now[COUNT] - moved, now[REST_V]
        for i in range(MEANS):
            row[i] += weight * now[i]
        row[SECONDS] += weight
        span = abs(now[COUNT] - now[BEGAN])
        bent = span > tuning.LEAST_ROW_SOC and abs(now[REST_V] - now[BEGAN_V]) > tuning.ROW_V
        if span > tuning.ROW_SOC or bent or row[SECONDS] > tuning.ROW_S:
            return t + 1
    return -1


@cache
def _compile() -> Any:
    state = given(1), written(1), written(2), written(1), written(2)
    signature = types.int64(*state, given(1), written(2), *[given(2)] * 4, types.int64)
    return entry(_add, signature, from_python=True)
