"""An everyday pack, run for days at a time or sample by sample. Both give the same numbers."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from cellgraph.common.samples import Array, Samples
from cellgraph.estimation.coulomb_counter import ChargeCounter
from cellgraph.sim.everyday import bms, cells, charger, kernel
from cellgraph.sim.everyday.cells import DAY_S
from cellgraph.sim.everyday.electrodes import draw_make
from cellgraph.sim.everyday.habits import plan_day
from cellgraph.sim.everyday.log import Log
from cellgraph.sim.everyday.settings import Everyday, midnight_unix_s

_MOST_VALUES = 200_000  # of one cell column, in one call of the kernel


class EverydayPack:
    def __init__(self, settings: Everyday) -> None:
        self.settings = s = settings
        shapes, spread = np.random.default_rng(s.seed).spawn(2)
        self.make = draw_make(s.chemistry, s.step_soc, shapes)
        self._cells = cells.build_cells(s, self.make, spread)
        self._dynamics = cells.build_dynamics(self.make)
        self._charger, self._bms = charger.build_charger(s), bms.build_bms(s)
        self._counter = ChargeCounter()
        self._advance = kernel.compile_advance()
        self._day, self._plan = 0, plan_day(s, 0)
        self._cells["temperature_c"] = self._plan["ambient_c"][0]

    @property
    def time_s(self) -> float:
        return float(self._bms["time_s"][0])

    @property
    def due_s(self) -> float:
        """When the BMS takes its next sample, if it is awake then."""
        return float(self._bms["due_s"][0])

    @property
    def voltage_v(self) -> Array:
        return self._cells["voltage_v"].copy()

    def switch(
        self,
        charge_limit_a: float = math.inf,
        discharge_limit_a: float = math.inf,
        charge_limit_v: float = math.inf,
        bleed_a: Array | float = 0.0,
    ) -> None:
        """Set limits and bleeding from outside. They hold until the next call."""
        limits = (charge_limit_a, discharge_limit_a, charge_limit_v)
        for name, limit in zip(charger.SWITCHES, limits, strict=True):
            self._charger[name] = limit
        self._cells["commanded_a"] = bleed_a

    def run(self, duration_s: float, most_samples: float = math.inf) -> Log:
        """Go on to the last sample within `duration_s` from now, or until there are so many."""
        s, until_s = self.settings, self.time_s + duration_s
        most_a_day = DAY_S / (s.sample_period_s * (1 - s.bms.jitter))
        parts: list[tuple[Array, Array]] = []
        while not parts or (most_samples > 0 and self.due_s <= until_s):
            room = int(min(most_samples, most_a_day + 1, _MOST_VALUES // s.cells + 1))
            parts.append(self._fill(room, until_s))
            most_samples -= len(parts[-1][0])
        time_s, current_a, temperature_c, true_a = np.concatenate([p[0] for p in parts]).T.copy()
        voltage_v, bleed_a, soc, capacity_ah = np.concatenate([p[1] for p in parts], axis=1)
        each_c = temperature_c[:, None].repeat(s.cells, axis=1)
        totals = self._counter.count(time_s, current_a)
        samples = Samples(time_s, current_a, *totals, voltage_v, each_c, bleed_a)
        return Log(samples, midnight_unix_s(s.start) + time_s, soc, capacity_ah, true_a)

    def _fill(self, room: int, until_s: float) -> tuple[Array, Array]:
        s = self.settings
        if self.time_s >= (self._day + 1) * DAY_S:
            self._day += 1
            self._plan = plan_day(s, self._day)
            if s.replaced_cell and self._day == s.replaced_day:
                new_ah = s.replacement_capacity * s.nameplate_ah
                cells.replace_cell(self._cells, s.replaced_cell, new_ah)
        of_pack = np.empty((room, len(kernel.PACK_COLUMNS)))
        of_cells = np.empty((len(kernel.CELL_COLUMNS), room, s.cells))
        rows = self._advance(
            *(self._bms, self._charger, self._dynamics, self._cells, self.make.curves),
            *(self._plan, self._day * DAY_S, until_s, of_pack, of_cells),
        )
        return of_pack[:rows], of_cells[:, :rows]

    def state(self) -> dict[str, Any]:
        """All that changes, as plain values and arrays of its own."""
        state: dict[str, Any] = {"day": self._day, "counter": asdict(self._counter)}
        for part, (records, names) in self._changing().items():
            state[part] = {name: records[name].copy() for name in names}
        return state

    def restore(self, state: Mapping[str, Any]) -> None:
        for part, (records, names) in self._changing().items():
            for name in names:
                records[name] = state[part][name]
        self._day, self._plan = state["day"], plan_day(self.settings, state["day"])
        self._counter = ChargeCounter(**state["counter"])

    def _changing(self) -> dict[str, tuple[Any, tuple[str, ...]]]:
        return {
            "cells": (self._cells, cells.CHANGING),
            "charger": (self._charger, charger.CHANGING),
            "bms": (self._bms, bms.CHANGING),
        }


def simulate(settings: Everyday, days: float) -> Log:
    return EverydayPack(settings).run(days * DAY_S)
