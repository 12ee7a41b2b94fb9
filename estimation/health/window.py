"""The part of a cell's SOC that its owner uses, from the voltages taken for full and empty."""

from typing import NamedTuple

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.estimation.cell import Cell

SOC = np.linspace(0, 1, 1001)
TAIL_RATE, CUT_OFF_RATE = 0.05, 0.2  # C: the usual currents at the end of a charge and a discharge
SETTLED_S = 600.0
LEAST_WINDOW = 0.2


class Window(NamedTuple):
    """The cell's SOCs at which the pack shows 0 and 100 %."""

    empty: float = 0.0
    full: float = 1.0


def soc_window(cell: Cell, full_v: float | None = None, empty_v: float | None = None) -> Window:
    """The voltages are one cell's, under the charger and under the load."""
    limits = cell.limits
    for name, given_v in (("full_v", full_v), ("empty_v", empty_v)):
        if given_v is not None and not limits.min_voltage_v <= given_v <= limits.max_voltage_v:
            raise InputError(
                f"{name} is {given_v:g}; give one cell's voltage, "
                f"from {limits.min_voltage_v:g} to {limits.max_voltage_v:g} V"
            )
    window = Window(
        0.0 if empty_v is None else _reached(cell, empty_v, -CUT_OFF_RATE),
        1.0 if full_v is None else _reached(cell, full_v, TAIL_RATE),
    )
    if window.full - window.empty < LEAST_WINDOW:
        raise InputError(
            f"empty_v and full_v leave only {window.empty:.0%} to {window.full:.0%} of the cell; "
            "give the voltages at which a discharge and a charge end"
        )
    return window


def _reached(cell: Cell, voltage_v: float, rate: float) -> float:
    """A make differs from the generic curve, so stop short by that: the ends must be reached."""
    drop_v = rate * cell.capacity_ah * cell.resistance_ohm(SOC, 25.0, SETTLED_S)
    soc = np.interp(voltage_v, np.maximum.accumulate(cell.ocv_v(SOC) + drop_v), SOC)
    margin = cell.chemistry.scatter(np.array(soc)) * cell.chemistry_only
    return float(soc - np.sign(rate) * margin)
