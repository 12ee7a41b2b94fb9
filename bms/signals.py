"""What the protection rules look at: a raw measurement, checked for plausibility."""

import math
from enum import IntEnum
from functools import cache
from typing import Any

import numpy as np
from numba import types

from cellgraph.common.samples import Array
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.native.jit import entry, given, written

PLAUSIBLE_C = (-70.0, 200.0)
PLAUSIBLE_OF_LIMIT_V = (0.2, 1.5)  # of the lowest and of the highest allowed voltage
PLAUSIBLE_OF_LIMIT_A = 100.0  # a short circuit must still count as a current
LEAST_OCV_SPAN_V = 0.1  # from empty to full; even the plateau of LFP rises by this


class Signal(IntEnum):
    VOLTAGE = 0
    CHARGE = 1
    DISCHARGE = 2
    HOTTEST = 3
    COLDEST = 4
    BAD_VOLTAGE = 5
    BAD_CURRENT = 6
    BAD_TEMPERATURE = 7
    MISSED_MOVE = 8  # how far a voltage should have moved since its reading last changed


UNITS = {
    Signal.VOLTAGE: "V",
    Signal.CHARGE: "A",
    Signal.DISCHARGE: "A",
    Signal.HOTTEST: "°C",
    Signal.COLDEST: "°C",
    Signal.MISSED_MOVE: "V of change expected, but none read",
}
_LAST_V, _LEAST_A, _MOST_A, _MOVED_AH, _THERMOMETERS = range(5)


class Signals:
    """`values[signal, channel]`; channel 0 is the pack. NaN: does not apply, or is not known."""

    def __init__(self, cell: Cell, cells: int) -> None:
        limits = cell.limits
        self.values = np.full((len(Signal), cells + 1), np.nan)
        self._memory = np.zeros((5, cells + 1))
        warm_c = np.full(9, 40.0)
        self._settings = np.array(
            [
                PLAUSIBLE_OF_LIMIT_V[0] * limits.min_voltage_v,
                PLAUSIBLE_OF_LIMIT_V[1] * limits.max_voltage_v,
                PLAUSIBLE_OF_LIMIT_A * max(limits.max_charge_a, limits.max_discharge_a),
                np.min(cell.resistance_ohm(np.linspace(0.1, 0.9, 9), warm_c, 1.0)),
                LEAST_OCV_SPAN_V / cell.capacity_ah,
            ]
        )
        self._derive = _compile()

    def update(
        self, dt_s: float, current_a: float, voltage_v: Array, temperature_c: Array
    ) -> Array:
        if len(voltage_v) + 1 != self.values.shape[1]:
            raise ValueError(f"{len(voltage_v)} voltages for {self.values.shape[1] - 1} cells")
        sample = dt_s, current_a, voltage_v, temperature_c
        self._derive(self._settings, *sample, self._memory, self.values)
        return self.values

    def plausible(self) -> tuple[float, Array, Array]:
        """The last sample's current, 0 if unknown, and each cell's voltage and temperature."""
        current_a, coldest = float(self.values[Signal.CHARGE, 0]), self.values[Signal.COLDEST]
        temperature_c = np.fmin(coldest[1:], coldest[0])
        voltage_v = self.values[Signal.VOLTAGE, 1:].copy()
        return 0.0 if math.isnan(current_a) else current_a, voltage_v, temperature_c

    def state(self) -> tuple[Array, Array]:
        return self.values.copy(), self._memory.copy()

    def restore(self, state: tuple[Array, Array]) -> None:
        self.values[:], self._memory[:] = state


def _derive(
    settings: Array,
    dt_s: float,
    current_a: float,
    voltage_v: Array,
    temperature_c: Array,
    memory: Array,
    out: Array,
) -> None:
    low_v, high_v, most_a = settings[0], settings[1], settings[2]
    ohm, volts_per_ah = settings[3], settings[4]
    known = abs(current_a) <= most_a
    out[Signal.BAD_CURRENT.value, 0] = not known
    out[Signal.CHARGE.value, 0] = current_a if known else np.nan
    out[Signal.DISCHARGE.value, 0] = -current_a if known else np.nan
    current_a = current_a if known else 0.0

    cells = len(voltage_v)
    for c in range(1, cells + 1):
        volts = voltage_v[c - 1]
        valid = low_v <= volts <= high_v
        out[Signal.VOLTAGE.value, c] = volts if valid else np.nan
        out[Signal.BAD_VOLTAGE.value, c] = not valid
        if valid and volts != memory[_LAST_V, c]:
            memory[_LAST_V, c], memory[_MOVED_AH, c] = volts, 0.0
            memory[_LEAST_A, c] = memory[_MOST_A, c] = current_a
        elif valid and known:
            memory[_LEAST_A, c] = min(memory[_LEAST_A, c], current_a)
            memory[_MOST_A, c] = max(memory[_MOST_A, c], current_a)
            memory[_MOVED_AH, c] += current_a * min(dt_s, 60.0) / 3600
        move_v = (memory[_MOST_A, c] - memory[_LEAST_A, c]) * ohm
        move_v += abs(memory[_MOVED_AH, c]) * volts_per_ah
        out[Signal.MISSED_MOVE.value, c] = move_v if valid else np.nan

    # A thermometer per cell, or else any number of them for the pack as a whole.
    per_cell = len(temperature_c) == cells
    for c in range(cells + 1):
        first, last = max(c - 1, 0), c * per_cell
        if c == 0 and not per_cell:
            last = len(temperature_c)
        hottest, coldest, working = -np.inf, np.inf, 0
        for i in range(first, last):
            if PLAUSIBLE_C[0] <= temperature_c[i] <= PLAUSIBLE_C[1]:
                hottest, coldest = max(hottest, temperature_c[i]), min(coldest, temperature_c[i])
                working += 1
        wild = False
        for i in range(first, last):
            wild |= temperature_c[i] < PLAUSIBLE_C[0] or temperature_c[i] > PLAUSIBLE_C[1]
        # One that has never reported is taken as not fitted.
        fitted = memory[_THERMOMETERS, c] = max(memory[_THERMOMETERS, c], working)
        out[Signal.HOTTEST.value, c] = hottest if working else np.nan
        out[Signal.COLDEST.value, c] = coldest if working else np.nan
        bad = 1.0 if wild or working < fitted else 0.0
        out[Signal.BAD_TEMPERATURE.value, c] = bad if wild or fitted else np.nan


@cache
def _compile() -> Any:
    sample = types.float64, types.float64, given(1), given(1)
    signature = types.none(given(1), *sample, written(2), written(2))
    return entry(_derive, signature, from_python=True)
