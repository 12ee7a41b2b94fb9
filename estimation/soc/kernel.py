"""The compiled loop over samples and cells: it screens readings, then calls model and filter."""

from functools import cache
from typing import Any

import numpy as np
from numba import types

from cellgraph.common.plausibility import TEMPERATURE_C
from cellgraph.common.samples import Array
from cellgraph.estimation.models import compile as compiler
from cellgraph.estimation.native.frame import BEGIN, FINISH, FRAME, Frame, invoke, pointer
from cellgraph.estimation.native.jit import compiled, entry, given
from cellgraph.estimation.native.lanes import (
    WIDTH,
    Lanes,
    any_lane,
    lane,
    maximum,
    minimum,
    sqrt,
    where,
)
from cellgraph.estimation.readings.gaps import LONGEST_S
from cellgraph.estimation.readings.screen import mend
from cellgraph.estimation.readings.tuning import STEADY_RATE

FIELDS = ("soc", "soc_std", "capacity_ah", "capacity_std_ah", "resistance_ohm", "voltage_error_v")
# Rows of a frame's `track`. The totals run over all launches, and charge is net of bleed only.
TOTALS = ("charge_ah", "elapsed_s", "uncounted_s", "readings")
TOTAL_CHARGE, ELAPSED, TOTAL_UNCOUNTED, READINGS = range(4)
LAST_TIME, LAST_CHARGE, LAST_UNCOUNTED = range(4, 7)  # NaN before the first sample
OFF = 7  # seconds switched off, still to be accounted for
FRESH = 8  # 1 until the cell has been started
GUESS, BLEED, THERMOMETER, TRACK = range(9, 13)
# Entries of `limits`; the rest state follows them.
LOW_V, HIGH_V, MOST_A, MOST_AH, STD_FACTOR, REST = range(6)

TILE = 8  # samples taken at a time for each block of cells, so that both stay in the cache
COLDEST_C, HOTTEST_C = TEMPERATURE_C
SANE = 1e9  # beyond this a filter has diverged


@compiled
def _advance(s: Frame, slot: int, total: float) -> Lanes:
    """How much a running total grew. NaN if it, or the one before, is unknown."""
    if not np.isfinite(total):
        return s.track[slot] * np.nan
    grown = total - s.track[slot]
    s.track[slot] = total
    return grown


@compiled
def _count(
    s: Frame, limits: Array, time_s: float, current_a: float, total_ah: float, total_s: float
) -> None:
    """Turn running totals into this step's duration, currents and uncounted time."""
    track, u, most_a = s.track, s.inputs, limits[MOST_A]
    dt = minimum(maximum(_advance(s, LAST_TIME, time_s), 0.0), LONGEST_S)
    uncounted = minimum(maximum(_advance(s, LAST_UNCOUNTED, total_s), 0.0), LONGEST_S)
    charge = _advance(s, LAST_CHARGE, total_ah)
    counted = abs(charge) < limits[MOST_AH]
    charge = where(counted, charge, 0.0)
    uncounted = where(counted, uncounted, maximum(uncounted, dt)) + track[OFF]
    # Charge that moved while the clock stood still is given the least time it could have taken.
    dt = maximum(dt + track[OFF], abs(charge) * (3600 / most_a))
    track[OFF] = 0.0
    covered = maximum(dt - uncounted, 0.0)
    bleed = where(abs(track[BLEED]) < most_a, track[BLEED], 0.0)
    charge -= bleed * covered * (1 / 3600)
    mean = where(dt, 3600 * charge / dt, 0.0)
    s.dt[0], u[compiler.UNCOUNTED], u[compiler.MEAN_CURRENT] = dt, uncounted, mean
    now = current_a - bleed if abs(current_a) < most_a else mean
    change_a = abs(now - u[compiler.CURRENT]) + uncounted * most_a
    s.jumped[0] = change_a > STEADY_RATE * u[compiler.CAPACITY]
    u[compiler.CURRENT] = now
    track[TOTAL_CHARGE] += charge
    track[ELAPSED] += dt
    track[TOTAL_UNCOUNTED] += uncounted


@compiled
def _screen(s: Frame, limits: Array, current_a: float) -> None:
    """Drop impossible readings. A voltage says nothing without its current."""
    u, y, reading = s.inputs, s.y, s.track[THERMOMETER]
    plausible = (reading > COLDEST_C) * (reading < HOTTEST_C)
    u[compiler.TEMPERATURE] = where(plausible, reading, u[compiler.TEMPERATURE])
    high_v = limits[HIGH_V] if abs(current_a) < limits[MOST_A] else -np.inf
    for j in range(s.m):
        y[j] = where((y[j] > limits[LOW_V]) * (y[j] < high_v), y[j], np.nan)
    # Plain counting may look at the voltage only to start, and only if it was told no SOC.
    shown = s.corrects + s.track[FRESH] * (1.0 - (s.track[GUESS] > -np.inf))
    u[compiler.VOLTAGE] = where(shown, y[0], np.nan)


@compiled
def _begin(s: Frame, limits: Array) -> None:
    """Start the fresh cells, and tell the others of a gap."""
    track, u, x, cov = s.track, s.inputs, s.x, s.cov
    fresh = s.reset[0] = track[FRESH]
    if any_lane(fresh + u[compiler.UNCOUNTED]):
        for i in range(s.n):
            x[i] = where(fresh, limits[REST + i], x[i])
            for j in range(s.n):
                cov[i, j] = where(fresh, 0.0, cov[i, j])
        x[0] = where(fresh, track[GUESS], x[0])
        s.dt[0] = where(fresh, 0.0, s.dt[0])
        invoke(s.model, (s, BEGIN, x, x, 1))
        known = (track[GUESS] > -np.inf) + (u[compiler.VOLTAGE] > 0.0)
        track[FRESH] = where(known, 0.0, fresh)


@compiled
def _finish(s: Frame, memory: int, reports: int) -> None:
    """Let the model have its say, and start afresh from the voltage wherever it went wrong."""
    track, x, cov = s.track, s.x, s.cov
    error = s.y[0] - s.predicted[0]
    read = abs(error) < SANE
    s.error[0], s.error[1] = where(read, error, 0.0), where(read, s.spread[0], 0.0)
    track[READINGS] += read
    invoke(s.model, (s, FINISH, x, x, 1))
    size = abs(x[0])
    for i in range(s.n):
        size += abs(x[i]) + abs(cov[i, i])
    for i in range(memory):
        size += abs(s.memory[i]) * 0.0
    for i in range(reports):
        size += abs(s.report[i])
    sane = size < SANE
    if any_lane(1.0 - sane):
        track[FRESH] = where(sane, track[FRESH], 1.0)
        track[GUESS] = where(sane, track[GUESS], np.nan)
        for i in range(s.n):
            x[i] = where(sane, x[i], 0.0)
            for j in range(s.n):
                cov[i, j] = where(sane, cov[i, j], 0.0)
        x[0], cov[0, 0] = where(sane, x[0], 0.5), where(sane, cov[0, 0], compiler.UNKNOWN_STD**2)
        for i in range(memory):
            s.memory[i] = where(abs(s.memory[i]) < np.inf, s.memory[i], 0.0)
        for i in range(reports):
            s.report[i] = where(abs(s.report[i]) < SANE, s.report[i], 0.0)


@compiled
def _publish(s: Frame, limits: Array, out: Array, t: int, first: int) -> None:
    spare, u, report, error = s.seen, s.inputs, s.report, s.error
    spare[0] = minimum(maximum(s.x[0], 0.0), 1.0)
    spare[1] = sqrt(maximum(s.cov[0, 0], 0.0)) * limits[STD_FACTOR]
    for c in range(s.count):
        cell = np.uint64(first + c)
        out[t, 0, cell], out[t, 1, cell] = lane(spare, c)[0], lane(spare, c)[1]
        out[t, 2, cell] = lane(u, c)[compiler.CAPACITY]
        out[t, 3, cell] = lane(u, c)[compiler.CAPACITY_STD]
        out[t, 4, cell], out[t, 5, cell] = lane(report, c)[0], lane(error, c)[0]
        for i in range(len(FIELDS), out.shape[1] - 1):  # the last field is `weak`
            out[t, i, cell] = lane(report, c)[i - len(FIELDS) + 1]


def _run(
    frames: Array,
    limits: Array,
    memory: int,
    screen_settings: Array,
    screen_memory: Array,
    weak: Array,
    time_s: Array,
    current_a: Array,
    charge_ah: Array,
    uncounted_s: Array,
    readings: Array,
    temperature_c: Array,
    bleed_a: Array,
    scratch: Array,
    out: Array,
) -> None:
    """It screens the samples too, since a second call from Python would cost more than that."""
    pack, measured, steps, cells = scratch[:, :4].T, scratch[:, 4:], len(out), len(weak)
    for t in range(steps):
        pack[0, t], pack[1, t] = time_s[t], current_a[t]
        pack[2, t], pack[3, t] = charge_ah[t], uncounted_s[t]
        for j in range(measured.shape[1]):
            measured[t, j] = readings[t, j]
        for c in range(cells):
            out[t, -1, c] = weak[c]
    mend(screen_settings, screen_memory, pack, measured[:, :cells])
    for begin in range(0, steps, TILE):
        for block in range(len(frames)):
            s, first = pointer(frames[block], FRAME), block * WIDTH
            count, y, track = s.count, s.y, s.track
            for t in range(begin, min(begin + TILE, steps)):
                for c in range(count):
                    cell = np.uint64(first + c)
                    lane(track, c)[BLEED] = bleed_a[t, cell]
                    lane(track, c)[THERMOMETER] = temperature_c[t, cell]
                for j in range(s.m):
                    for c in range(count):
                        lane(y, c)[j] = measured[t, np.uint64(j * cells + first + c)]
                _count(s, limits, pack[0, t], pack[1, t], pack[2, t], pack[3, t])
                _screen(s, limits, pack[1, t])
                _begin(s, limits)
                invoke(s.filter, (s,))
                _finish(s, memory, out.shape[1] - len(FIELDS))
                _publish(s, limits, out, t, first)


@cache
def compiled_loop() -> Any:
    samples = *[given(1)] * 4, *[given(2)] * 3
    own = types.int64[::1], types.float64[::1], types.int64, *[types.float64[::1]] * 3
    signature = types.none(*own, *samples, types.float64[:, ::1], types.float64[:, :, ::1])
    return entry(_run, signature, from_python=True)
