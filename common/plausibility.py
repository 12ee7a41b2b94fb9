"""What can be a cell's reading at all. Anything else is a broken sensor or a "no reading" marker.

These ranges are far wider than the limits that protect a cell: a reading beyond a protection
limit must still count as a reading. Log readers, sensors, estimators and the guard share them, so
that none counts what another calls invalid.
"""

from typing import Protocol

# Below the coldest climate, and above the start of a thermal runaway. An open or shorted
# thermistor and a temperature in kelvin lie outside.
TEMPERATURE_C = (-70.0, 200.0)
# Shares of the cell's lowest and highest allowed voltage. A deeply discharged cell lies inside;
# an open sense wire (0 V) and two cells read as one lie outside.
VOLTAGE_OF_LIMITS = (0.2, 1.5)
# A multiple of the cell's larger current limit: a short circuit must still count as a current.
CURRENT_OF_LIMIT = 100.0
# Where no cell is known: above what a bank of cells carries, and below the marker 32767.
MOST_A = 30_000.0
# What a 16-bit register holds for "no reading", in units of 0.1 A and 0.01 A.
CURRENT_MARKERS = (6553.5, 3276.7, 3276.8, 655.35, 327.67, 327.68)


class Limits(Protocol):
    @property
    def min_voltage_v(self) -> float: ...
    @property
    def max_voltage_v(self) -> float: ...
    @property
    def max_charge_a(self) -> float: ...
    @property
    def max_discharge_a(self) -> float: ...


def voltage_range_v(limits: Limits) -> tuple[float, float]:
    low, high = VOLTAGE_OF_LIMITS
    return low * limits.min_voltage_v, high * limits.max_voltage_v


def most_current_a(limits: Limits) -> float:
    return min(CURRENT_OF_LIMIT * max(limits.max_charge_a, limits.max_discharge_a), MOST_A)


def is_current(current_a: float, most_a: float = MOST_A) -> bool:
    return abs(current_a) <= most_a and abs(current_a) not in CURRENT_MARKERS
