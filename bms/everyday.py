"""The figures of `pack/state` that an owner looks at daily: what is left, and what has flowed."""

import math
from typing import Any, NamedTuple

from cellgraph.common.samples import Array
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.energy_counter import EnergyCounter
from cellgraph.estimation.health.usable import UsableCharge
from cellgraph.estimation.health.window import Window
from cellgraph.estimation.prediction.outlook import Outlook


class Flow(NamedTuple):
    """Of the whole pack at one sample. NaN where it is not known."""

    current_a: float = math.nan
    charge_ah: float = math.nan  # the sensor's running total
    voltage_v: float = math.nan
    cell_spread_v: float = math.nan


class EverydayFigures:
    def __init__(
        self, cell: Cell, window: Window, series: int, limits_v: tuple[float, float]
    ) -> None:
        self.energy = EnergyCounter(cell.nameplate_ah)
        self._usable = UsableCharge(cell, window, series)
        self._outlook = Outlook(cell, window, series, limits_v)
        self._new_ah = cell.nameplate_ah * (window.full - window.empty)
        self._flow = Flow()

    def add(self, dt_s: float, flow: Flow, temperature_c: Array) -> None:
        self._flow = flow
        self.energy.count(dt_s, flow.charge_ah, flow.voltage_v)
        self._outlook.add(dt_s, flow.current_a * flow.voltage_v, temperature_c)

    def at(self, estimates: Array) -> dict[str, Any]:
        usable = self._usable.at(estimates)
        left, unseen = self._outlook.left(estimates, usable), math.isnan(self._flow.voltage_v)
        return {
            "pack_soc": usable.pack_soc,
            "pack_soc_std": usable.pack_soc_std,
            "pack_soh": usable.usable_capacity_ah / self._new_ah,
            "usable_capacity_ah": usable.usable_capacity_ah,
            "weakest_cell": usable.weakest_cell,
            "emptiest_cell": usable.emptiest_cell,
            "fullest_cell": usable.fullest_cell,
            "cell_spread_v": self._flow.cell_spread_v,
            "usable_energy_wh": left.usable_energy_wh,
            "energy_to_full_wh": left.energy_to_full_wh,
            "time_to_empty_s": math.nan if unseen else left.time_to_empty_s,
            "time_to_full_s": math.nan if unseen else left.time_to_full_s,
            **self.energy.totals(),
        }
