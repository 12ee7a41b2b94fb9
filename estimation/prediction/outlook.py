"""The energy and the time that are left at the recent load, cheaply enough for every sample.

A prediction is made only every so often. What it finds, the energy that load and cold will cost and
the time that a taper will add, changes slowly, and is applied to each sample's own figures.
"""

import copy
import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from cellgraph.common.samples import Array, Samples
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.health.usable import Usable, UsableCharge
from cellgraph.estimation.health.window import CUT_OFF_RATE, TAIL_RATE, Window
from cellgraph.estimation.pack_setup import PackSetup
from cellgraph.estimation.prediction.predictor import SOC, Load, Predictor, Start
from cellgraph.estimation.prediction.recent_load import RecentLoad

RENEW_S, RENEW_SAMPLES = 60.0, 32  # a prediction is renewed once both have passed
RENEW_SOC = 0.05  # or once the pack's SOC has moved by this


class Left(NamedTuple):
    """A time is NaN unless the pack is on its way there."""

    usable_energy_wh: float
    energy_to_full_wh: float
    time_to_empty_s: float
    time_to_full_s: float


class Outlook:
    """It holds only numbers. `limits_v` are where a discharge ends and where a charger holds."""

    def __init__(
        self, cell: Cell, window: Window, series: int, limits_v: tuple[float, float] | None = None
    ) -> None:
        limits_v = limits_v or (cell.limits.min_voltage_v, cell.limits.max_voltage_v)
        self.load = RecentLoad()
        self._predictor = Predictor(cell.build(), window, series, limits_v)
        self._usual_cell_w = -CUT_OFF_RATE * cell.capacity_ah * series * float(cell.ocv_v(0.5))
        self._tail_a = TAIL_RATE * cell.capacity_ah
        self._temperature_c: Array = np.array(math.nan)
        self._age_s, self._samples, self._at_soc, self._charging = 0.0, 0, math.inf, False
        self._lost_wh, self._charging_loss, self._taper_s = 0.0, 1.0, 0.0

    def add(self, dt_s: float, power_w: float, temperature_c: Array) -> None:
        """Take a sample. The temperatures are each cell's."""
        self.load.add(dt_s, power_w)
        self._temperature_c = temperature_c
        self._age_s += dt_s
        self._samples += 1

    def left(self, estimates: Array, usable: Usable) -> Left:
        """`usable` is of these `estimates`, which are (fields, cells)."""
        load = self.load
        if (
            (self._age_s >= RENEW_S and self._samples >= RENEW_SAMPLES)
            or abs(usable.pack_soc - self._at_soc) > RENEW_SOC
            or (load.power_w > 0 and not self._charging)
        ):
            self._renew(estimates, usable)
        left_wh = max(usable.rested_energy_wh - self._lost_wh, 0.0)
        room_wh = usable.rested_room_wh * self._charging_loss
        to_full_s = load.time_to_full_s(room_wh) + self._taper_s * (room_wh > 0)
        return Left(left_wh, room_wh, load.time_to_empty_s(left_wh), to_full_s)

    def _renew(self, estimates: Array, usable: Usable) -> None:
        load, start = self.load, Start(estimates, self._temperature_c)
        self._charging = load.power_w > 0
        if np.isnan(estimates[SOC]).any():
            return
        self._age_s, self._samples, self._at_soc = 0.0, 0, usable.pack_soc
        drawn_w = (
            load.discharge_w if load.discharge_w < 0 else self._usual_cell_w * len(estimates.T)
        )
        end = self._predictor.run(start, Load.steady(drawn_w, load.peak_w))
        self._lost_wh = usable.rested_energy_wh - end.energy_wh if end.cell else 0.0
        self._charging_loss, self._taper_s = 1.0, 0.0
        if self._charging and usable.rested_room_wh > 0:
            end = self._predictor.run(start, Load.steady(load.power_w, tail_a=self._tail_a))
            if end.cell:
                self._charging_loss = end.energy_wh / usable.rested_room_wh
                self._taper_s = max(end.time_s - 3600 * end.energy_wh / load.power_w, 0.0)


class OutlookOnDemand:
    """For samples that come one by one. Nothing is predicted unless somebody asks."""

    def __init__(self, setup: PackSetup) -> None:
        self._setup, self._load, self._time_s = setup, RecentLoad(), math.inf

    def add(self, samples: Samples) -> Callable[[Array, Usable], Left]:
        """Returns what gives the last sample's figures from its estimates, at any later time."""
        power_w = _power_w(samples, self._setup.series).tolist()
        for time_s, watts in zip(samples.time_s.tolist(), power_w, strict=True):
            self._load.add(max(time_s - self._time_s, 0.0), watts)
            self._time_s = time_s
        return partial(self._left, copy.copy(self._load), samples.temperature_c[-1])

    @cached_property
    def _fresh(self) -> Outlook:
        return Outlook(self._setup.cell, self._setup.window, self._setup.series)

    def _left(self, load: RecentLoad, each_c: Array, estimates: Array, usable: Usable) -> Left:
        outlook = copy.copy(self._fresh)
        outlook.load = load
        outlook.add(0.0, math.nan, each_c)
        return outlook.left(estimates, usable)


def _power_w(samples: Samples, series: int) -> Array:
    return np.asarray(samples.current_a * samples.voltage_v.sum(axis=1) * series)


def left_through(setup: PackSetup, samples: Samples, values: Array) -> list[Left]:
    """At each sample of a log, whose estimates are (samples, fields, cells)."""
    cell, window, series = setup.cell, setup.window, setup.series
    usable, outlook = UsableCharge(cell, window, series), Outlook(cell, window, series)
    steps_s = np.diff(samples.time_s, prepend=samples.time_s[0]).clip(min=0)
    power_w = _power_w(samples, series)
    found = []
    for row, estimates in enumerate(values):
        outlook.add(steps_s.item(row), power_w.item(row), samples.temperature_c[row])
        found.append(outlook.left(estimates, usable.at(estimates)))
    return found
