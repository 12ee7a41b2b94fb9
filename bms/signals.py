"""What the protection rules look at: a raw measurement, checked for plausibility."""

import math
from collections.abc import Sequence
from enum import IntEnum
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import types

from cellgraph.common import plausibility
from cellgraph.common.plausibility import TEMPERATURE_C
from cellgraph.common.samples import Array
from cellgraph.estimation.native.jit import compiled, entry, given, written


class Signal(IntEnum):
    VOLTAGE = 0
    CHARGE = 1
    DISCHARGE = 2
    HOTTEST = 3
    COLDEST = 4
    BAD_VOLTAGE = 5
    BAD_CURRENT = 6
    BAD_TEMPERATURE = 7
    MISSED_MOVE = 8  # from frozen_readings.py
    TAP_ERROR = 9  # from cross_checks.py
    PACK_ERROR = 10
    FUTILE_BLEED = 11  # from bleed_budget.py
    LOST = 12


UNITS = {
    Signal.VOLTAGE: "V",
    Signal.CHARGE: "A",
    Signal.DISCHARGE: "A",
    Signal.HOTTEST: "°C",
    Signal.COLDEST: "°C",
    Signal.TAP_ERROR: "V of error in the sense wire between this cell and the next",
    Signal.PACK_ERROR: "V unexplained between the pack's voltage and the sum of its cells",
}
MEANINGS = {  # of a fault on the other signals
    Signal.BAD_VOLTAGE: "missing or implausible reading",
    Signal.BAD_CURRENT: "missing or implausible reading",
    Signal.BAD_TEMPERATURE: "a thermometer is missing or gives an implausible reading",
    Signal.MISSED_MOVE: "the reading stands still, though the current must have moved the voltage",
    Signal.FUTILE_BLEED: "bleeding does not bring this cell down; check its sense wires",
}


class Extremes(NamedTuple):
    """Over each channel's last valid reading. NaN until there is one."""

    lowest_v: float
    highest_v: float
    mean_v: float
    coldest_c: float
    hottest_c: float


class Signals:
    """`values[signal, channel]`; channel 0 is the pack. NaN: does not apply, or is not known."""

    def __init__(self, limits: plausibility.Limits, cells: int, unused: Sequence[int] = ()) -> None:
        self.values = np.full((len(Signal), cells + 1), np.nan)
        self.thermometers = 0  # the most that a sample has listed
        self._steps_s = np.empty_like(self.values)
        self._unused = np.array(unused, dtype=float) - 1
        self._last = np.full((3, cells + 1), np.nan)
        self._range_v = np.array(plausibility.voltage_range_v(limits))
        self._most_a = plausibility.most_current_a(limits)

    def update(
        self, current_a: float, voltage_v: Array, temperature_c: Array, lost: bool
    ) -> Extremes:
        if len(voltage_v) + 1 != self.values.shape[1]:
            raise ValueError(f"{len(voltage_v)} voltages for {self.values.shape[1] - 1} cells")
        self.thermometers = max(self.thermometers, len(temperature_c))
        current_a = current_a if plausibility.is_current(current_a, self._most_a) else math.nan
        memory = self._unused, self.thermometers, self._last, self.values
        seen = Extremes(*_compile()(self._range_v, current_a, voltage_v, temperature_c, *memory))
        self.values[Signal.LOST, 0] = lost
        if lost:  # it says nothing of any one channel
            self.values[Signal.BAD_VOLTAGE : Signal.BAD_TEMPERATURE + 1] = np.nan
        return seen

    def steps_s(self, dt_s: float) -> Array:
        """For `Protection.judge`, as if every value were new."""
        self._steps_s.fill(dt_s)
        return self._steps_s

    @property
    def last_valid_v(self) -> Array:
        return self._last[0, 1:].copy()

    def plausible(self) -> tuple[float, Array, Array]:
        """The last sample's current, 0 if unknown, and each cell's voltage and temperature."""
        current_a, coldest = self.values.item(Signal.CHARGE, 0), self.values[Signal.COLDEST]
        temperature_c = np.fmin(coldest[1:], coldest[0])
        voltage_v = self.values[Signal.VOLTAGE, 1:].copy()
        return 0.0 if math.isnan(current_a) else current_a, voltage_v, temperature_c

    def forget_thermometers(self) -> None:
        """Take those that the next sample lists for all that there are."""
        self.thermometers, self._last[1:] = 0, np.nan
        self.values[Signal.BAD_TEMPERATURE, self.values[Signal.BAD_TEMPERATURE] == _GONE] = 0


_BROKEN, _GONE = 1.0, 2.0  # a thermometer is listed but gives no reading, or is no longer listed


@compiled
def _temperatures(temperature_c: Array, unused: Array, fitted: int, out: Array) -> None:
    """A thermometer per cell, or else any number of them for the pack as a whole."""
    listed, cells = len(temperature_c), out.shape[1] - 1
    for c in range(cells + 1):
        first, last = (max(c - 1, 0), c) if listed == cells else (0, listed * (c == 0))
        hottest, coldest, broken = -np.inf, np.inf, False
        for i in range(first, last):
            used = True
            for k in range(len(unused)):
                used &= unused[k] != i
            if used and TEMPERATURE_C[0] <= temperature_c[i] <= TEMPERATURE_C[1]:
                hottest, coldest = max(hottest, temperature_c[i]), min(coldest, temperature_c[i])
            else:
                broken |= used
        # A channel that no thermometer belongs to is inside every limit, once all are there.
        known = hottest >= coldest or (not broken and listed >= max(fitted, 1))
        out[Signal.HOTTEST.value, c] = hottest if known else np.nan
        out[Signal.COLDEST.value, c] = coldest if known else np.nan
        bad = _BROKEN if broken else _GONE if c == 0 and listed < fitted else 0.0
        # With none listed and no voltage either, the device is away and nothing is known.
        away = listed == 0 and out[Signal.BAD_VOLTAGE.value, max(c, 1)] > 0
        out[Signal.BAD_TEMPERATURE.value, c] = np.nan if away else bad


@compiled
def _hold(readings: Array, last: Array) -> tuple[float, float, float]:
    """Keep the valid readings; the least, the greatest and the mean of all that are kept."""
    least, most, total, count = np.inf, -np.inf, 0.0, 0
    for c in range(len(last)):
        if not np.isnan(readings[c]):
            last[c] = readings[c]
        if not np.isnan(last[c]):
            least, most = min(least, last[c]), max(most, last[c])
            total, count = total + last[c], count + 1
    return (least, most, total / count) if count else (np.nan, np.nan, np.nan)


def _derive(
    range_v: Array,
    current_a: float,
    voltage_v: Array,
    temperature_c: Array,
    unused: Array,
    thermometers: int,
    last: Array,
    out: Array,
) -> tuple[float, float, float, float, float]:
    out[Signal.BAD_CURRENT.value, 0] = np.isnan(current_a)
    out[Signal.CHARGE.value, 0], out[Signal.DISCHARGE.value, 0] = current_a, -current_a
    for c in range(1, len(voltage_v) + 1):
        valid = range_v[0] <= voltage_v[c - 1] <= range_v[1]
        out[Signal.VOLTAGE.value, c] = voltage_v[c - 1] if valid else np.nan
        out[Signal.BAD_VOLTAGE.value, c] = not valid
    _temperatures(temperature_c, unused, thermometers, out)
    lowest_v, highest_v, mean_v = _hold(out[Signal.VOLTAGE.value], last[0])
    coldest_c = _hold(out[Signal.COLDEST.value], last[1])[0]
    hottest_c = _hold(out[Signal.HOTTEST.value], last[2])[1]
    return lowest_v, highest_v, mean_v, coldest_c, hottest_c


@cache
def _compile() -> Any:
    inputs = given(1), types.float64, given(1), given(1), given(1)
    signature = types.UniTuple(types.float64, 5)(*inputs, types.int64, written(2), written(2))
    return entry(_derive, signature, from_python=True)
