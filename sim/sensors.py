"""What imperfect sensors make of the truth."""

from typing import NamedTuple

import numpy as np

from cellgraph.common.samples import Array
from cellgraph.estimation.coulomb_counter import ChargeCounter
from cellgraph.sim.scenario import Sensors


class Reading(NamedTuple):
    """One sample. NaN comes from a dead channel."""

    time_s: float
    current_a: float  # has flowed since the sample before
    voltage_v: Array
    temperature_c: Array
    bleed_a: Array

    def counted(self, counter: ChargeCounter) -> dict[str, float]:
        """Add this sample to `counter`, and give its running totals."""
        counter.count(np.array([self.time_s]), np.array([self.current_a]))
        return {"charge_ah": counter.charge_ah, "uncounted_s": counter.uncounted_s}


class Instruments:
    def __init__(self, sensors: Sensors, cells: int, random: np.random.Generator) -> None:
        self._sensors, self.random = sensors, random
        # One array for all channels, the current first, so that a sample takes few calls.
        counts = (1, cells, cells)
        s = sensors
        self._noise = np.repeat(
            (s.current_noise_a, s.voltage_noise_v, s.temperature_noise_c), counts
        )
        steps = np.repeat((s.current_step_a, s.voltage_step_v, s.temperature_step_c), counts)
        self._per_unit = 1 / np.maximum(steps, 1e-12)
        self._offset = np.repeat((s.current_offset_a, 0.0, 0.0), counts)
        self._offset[1 : 1 + cells] = s.voltage_offset_v * random.uniform(-1, 1, cells)
        self.last_v = np.full(cells, np.nan)

    def read(
        self, current_a: float, voltage_v: Array, temperature_c: Array, faults: dict[str, Array]
    ) -> tuple[float, Array, Array]:
        values = self.random.standard_normal(len(self._noise)) * self._noise + self._offset
        volts, degrees = values[1 : 1 + len(voltage_v)], values[1 + len(voltage_v) :]
        values[0] += current_a * self._sensors.current_gain
        volts += voltage_v
        degrees += temperature_c
        np.divide(np.rint(values * self._per_unit), self._per_unit, out=values)
        if "stuck_voltage" in faults:
            np.copyto(volts, self.last_v, where=(faults["stuck_voltage"] > 0) & (self.last_v > 0))
        self.last_v = volts.copy()
        for kind, channels in (("dead_voltage", volts), ("dead_temperature", degrees)):
            if kind in faults:
                channels[faults[kind] > 0] = np.nan
        return np.nan if "dead_current" in faults else float(values[0]), volts, degrees
