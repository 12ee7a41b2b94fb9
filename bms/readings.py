"""Tells the readings of a gateway from the samples that repeat them, and doubts a lone wild one.

A gateway's BMS protects the pack itself, so the guard can afford to wait for a second reading.
"""

import math
from typing import NamedTuple

import numpy as np

from cellgraph.common import plausibility
from cellgraph.common.samples import Array
from cellgraph.estimation.cell import Limits

# From one reading to the next. A load of 1 C moves a large cell by a third of this.
JUMP_V, JUMP_K = 0.3, 10.0
STAND_IN = 3.5  # intervals: the last good reading stands in for the next two, if they are invalid
USUAL_INTERVAL_S, LONGEST_INTERVAL_S = 10.0, 60.0  # of the gateways' example configurations


class Values(NamedTuple):
    """One number for each channel of a sample."""

    current: float
    pack: float
    cells: Array
    thermometers: Array

    def joined(self) -> Array:
        return np.concatenate(([self.current, self.pack], self.cells, self.thermometers))

    def like(self, joined: Array) -> "Values":
        end = 2 + len(self.cells)
        return Values(float(joined[0]), float(joined[1]), joined[2:end], joined[end:])


class SourceReport(NamedTuple):
    """What a sample says besides its values."""

    lost: bool = False
    charge_limit_a: float = math.inf  # the BMS's own
    discharge_limit_a: float = math.inf
    time_s: float = math.nan
    read_s: Values | None = None  # when each value was read, unless all are new


class Sifted(NamedTuple):
    values: Values
    step_s: Values  # since the reading before; NaN where the sample only repeats that one
    age_s: Values


class Readings:
    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._read_s: Array = np.empty(0)
        self._good: Array
        self._good_s: Array
        self._interval_s: Array
        self._jumps: Array

    def sift(self, time_s: float, values: Values, read_s: Values) -> Sifted:
        given, given_s = values.joined(), read_s.joined()
        if len(given) != len(self._read_s):
            self._begin(values)
        new = np.isfinite(given_s) & (given_s != self._read_s)
        self._read_s = given_s
        valid = (self._least <= given) & (given <= self._most)
        unusual = (given < self._usual[0]) | (given > self._usual[1])
        follows = given_s - self._good_s < STAND_IN * self._interval_s
        far = (np.abs(given - self._good) > self._jump) & (follows | unusual)
        far |= np.isnan(self._good) & unusual
        jumped = valid & far
        self._jumps += new & jumped
        recent = time_s - self._good_s < STAND_IN * self._interval_s
        doubted = ~valid | (jumped & (self._jumps <= 1))

        taken = ~doubted & ((given_s != self._good_s) | (given != self._good))
        gap_s = np.clip(given_s - self._good_s, 0.0, LONGEST_INTERVAL_S)
        self._interval_s = np.where(taken & (gap_s > 0), gap_s, self._interval_s)
        self._good = np.where(taken, given, self._good)
        self._good_s = np.where(taken, given_s, self._good_s)
        self._jumps[taken] = 0
        return Sifted(
            values.like(np.where(doubted, np.where(recent, self._good, np.nan), given)),
            values.like(np.where(taken, np.nan_to_num(gap_s), np.nan)),
            values.like(time_s - self._good_s),
        )

    def _begin(self, like: Values) -> None:
        def each(current: float, pack: float, cell: float, thermometer: float) -> Array:
            cells, thermometers = len(like.cells), len(like.thermometers)
            return np.repeat([current, pack, cell, thermometer], [1, 1, cells, thermometers])

        limits, (cold_c, hot_c) = self._limits, plausibility.TEMPERATURE_C
        most_a = plausibility.most_current_a(limits)
        low_v, high_v = plausibility.voltage_range_v(limits)
        self._least = each(-most_a, 0.0, low_v, cold_c)
        self._most = each(most_a, math.inf, high_v, hot_c)
        self._jump = each(max(limits.max_charge_a, limits.max_discharge_a), np.inf, JUMP_V, JUMP_K)
        self._usual = (
            each(-limits.max_discharge_a, 0.0, limits.min_voltage_v, limits.min_temperature_c),
            each(limits.max_charge_a, np.inf, limits.max_voltage_v, limits.max_temperature_c),
        )
        self._read_s, self._good, self._good_s = np.full((3, len(self._jump)), np.nan)
        self._jumps = np.zeros(len(self._jump))  # since the last good reading
        self._interval_s = np.full(len(self._jump), USUAL_INTERVAL_S)
