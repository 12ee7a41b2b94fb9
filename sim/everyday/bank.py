"""Everyday packs in parallel. Their currents follow from their voltages, resistances and cables."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from cellgraph.common.errors import InputError
from cellgraph.common.samples import Array
from cellgraph.sim.command import Command, current_limits_a
from cellgraph.sim.everyday import bank_kernel, bms, cells, charger
from cellgraph.sim.everyday.cells import DAY_S
from cellgraph.sim.everyday.electrodes import draw_make
from cellgraph.sim.everyday.habits import plan_day
from cellgraph.sim.everyday.settings import Everyday, Share
from cellgraph.sim.scenario import NotNegative, Settings

PackNumber = Annotated[int, Field(ge=0)]  # from 1; 0 is none
Gain = Annotated[float, Field(ge=0.5, le=2)]
SHUNT_NOISE_A, SHUNT_STEP_A = 0.01, 0.01  # as a SmartShunt
_SEEDS_APART = 1_000_003  # so that no pack is another seed's


class Wiring(Settings):
    """How the packs differ. Cables are given as a share of a new string's series resistance."""

    worn_pack: PackNumber = 1  # it alone has the weak cell, if there is a worn one
    worn_capacity: Share = 0.88  # of the others'
    cable: NotNegative = 0.3
    long_cable_pack: PackNumber = 2
    long_cable: NotNegative = 0.9
    current_gains: list[Gain] = Field(default=[1.06, 0.94, 1.02], min_length=1)  # in turn
    shunt: bool = True  # on the whole bank
    off_pack: PackNumber = 0  # its breaker is open,
    off_day: NotNegative = 10.8  # after this many days
    off_days: NotNegative = 2.0  # and for this many


class Truth(NamedTuple):
    soc: Array  # (packs, cells)
    capacity_ah: Array
    current_a: Array  # (packs,) this and the rest
    most_in_a: Array  # since the sample before
    most_out_a: Array
    on_bus: Array

    @property
    def left_ah(self) -> Array:
        return (self.soc * self.capacity_ah).min(axis=1)

    @property
    def usable_ah(self) -> Array:
        return self.left_ah + ((1 - self.soc) * self.capacity_ah).min(axis=1)

    @property
    def bank_soc(self) -> float:
        return float(self.left_ah @ self.on_bus / (self.usable_ah @ self.on_bus))


class EverydayBank:
    """All packs are of one make, and their BMSs are read at the same moments."""

    def __init__(
        self, settings: Everyday, wiring: Wiring, nameplates_ah: Sequence[float], bleed_ohm: float
    ) -> None:
        for name in wiring.model_fields_set & {"worn_pack", "long_cable_pack", "off_pack"}:
            if (number := getattr(wiring, name)) > len(nameplates_ah):
                raise InputError(f"{name}: there is no pack {number}, only {len(nameplates_ah)}")
        self.settings = s = settings.model_copy(update={"nameplate_ah": sum(nameplates_ah)})
        self._wiring, self._bleed_ohm = wiring, bleed_ohm
        self._packs = [_pack(s, wiring, *one) for one in enumerate(nameplates_ah, 1)]
        shapes, *spreads = np.random.default_rng(s.seed).spawn(1 + len(self._packs))
        self.make = draw_make(s.chemistry, s.step_soc, shapes)
        self._cells = np.array(
            [cells.build_cells(one, self.make, spreads[k]) for k, one in enumerate(self._packs)]
        )
        self._bms = np.concatenate([bms.build_bms(one) for one in self._packs])
        self._strings = np.zeros(len(self._packs), bank_kernel.STRING)
        for k, nameplate_ah in enumerate(nameplates_ah):
            cable = wiring.long_cable if k + 1 == wiring.long_cable_pack else wiring.cable
            self._strings["cable_ohm"][k] = cable * s.cells * self.make.ohm_ah[0] / nameplate_ah
            if k + 1 == wiring.worn_pack:
                self._cells["wear"][k] *= wiring.worn_capacity**-1
        self._inverter, self._dynamics = charger.build_charger(s), cells.build_dynamics(self.make)
        self._advance = bank_kernel.compile_advance()
        self._begin_day(0)
        self._cells["temperature_c"] = self._plan["ambient_c"][0]

    @property
    def time_s(self) -> float:
        return float(self._bms["time_s"][0])

    def obey(self, limits: Command, series: int = 1) -> None:
        """The inverter takes the bank's limits."""
        inverter, limit_v = self._inverter, limits.get("charge_limit_v", math.nan) / series
        inverter["charge_limit_a"], inverter["discharge_limit_a"] = current_limits_a(limits, True)
        inverter["charge_limit_v"] = limit_v if limit_v > 0 else math.inf

    def bleed(self, pack: int, balance: Sequence[bool]) -> None:
        """`pack` counts from 0."""
        own = self._cells[pack]
        own["commanded_a"] = own["voltage_v"] / self._bleed_ohm * balance if any(balance) else 0.0

    def step(self) -> list[dict[str, Any]]:
        """Each pack's next readings, as the fields of its measurement."""
        wiring, strings = self._wiring, self._strings
        if wiring.off_pack:
            off_days = self.time_s / DAY_S - wiring.off_day
            strings["unplugged"][wiring.off_pack - 1] = 0 <= off_days < wiring.off_days
        strings["most_in_a"] = strings["most_out_a"] = 0.0
        voltage_v = np.empty(self._cells.shape)
        plant = self._bms, self._inverter, self._dynamics, strings, self._cells, self.make.curves
        while (tick := self._advance(*plant, self._plan, self._day * DAY_S, voltage_v)) < 0:
            self._begin_day(self._day + 1)
        common = {"time_s": self.time_s}
        if wiring.shunt:
            noise = np.random.default_rng([self.settings.seed, int(self._bms["polls"][0])]).normal()
            steps = (strings["current_a"].sum() + SHUNT_NOISE_A * noise) / SHUNT_STEP_A
            common["bank_current_a"] = round(steps) * SHUNT_STEP_A
        return [
            common | self._readings(k, voltage_v[k], self._silent[k][tick])
            for k in range(len(strings))
        ]

    def _readings(self, pack: int, voltage_v: Array, silent: bool) -> dict[str, Any]:
        string, unknown = self._strings[pack], math.nan if silent else 0.0
        thermometers = int(self.settings.bms.thermometer)
        readings = {
            "current_a": float(string["read_a"]) + unknown,
            "voltage_v": voltage_v + unknown,
            "temperature_c": np.full(thermometers, string["read_c"] + unknown),
            "bleed_a": self._cells["commanded_a"][pack].copy(),
        }
        if silent:
            return readings | {"lost": "the simulated BMS is out of reach"}
        for way in ("charge", "discharge"):
            if string[f"{way}_open"]:
                readings |= {f"{way}_switch_open": True, f"bms_{way}_limit_a": 0.0}
        return readings

    def truth(self) -> Truth:
        capacity_ah, strings = self._cells["capacity_ah"].copy(), self._strings.copy()
        soc = np.clip(self._cells["charge_ah"] / capacity_ah, 0.0, 1.0)
        currents_a = strings["current_a"], strings["most_in_a"], strings["most_out_a"]
        return Truth(soc, capacity_ah, *currents_a, 1 - strings["unplugged"])

    def _begin_day(self, day: int) -> None:
        self._day, self._plan = day, plan_day(self.settings, day)
        self._silent = [plan_day(one, day)["silent"] > 0 for one in self._packs]

    def state(self) -> dict[str, Any]:
        """All that changes, as plain values and arrays of its own."""
        return {"day": self._day} | {
            part: {name: records[name].copy() for name in names}
            for part, (records, names) in self._changing().items()
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        if np.shape(state["cells"]["size_ah"]) != self._cells.shape:
            raise ValueError("its simulated bank has another number of packs")
        for part, (records, names) in self._changing().items():
            for name in names:
                records[name] = state[part][name]
        self._begin_day(state["day"])

    def _changing(self) -> dict[str, tuple[Any, tuple[str, ...]]]:
        return {
            "cells": (self._cells, cells.CHANGING),
            "strings": (self._strings, bank_kernel.CHANGING),
            "inverter": (self._inverter, charger.SWITCHES),
            "bms": (self._bms, bms.CHANGING),
        }


def _pack(s: Everyday, wiring: Wiring, number: int, nameplate_ah: float) -> Everyday:
    gain = wiring.current_gains[(number - 1) % len(wiring.current_gains)]
    worn = number == wiring.worn_pack
    changes = {
        "seed": s.seed + number * _SEEDS_APART,
        "nameplate_ah": nameplate_ah,
        "capacity": s.capacity * (wiring.worn_capacity if worn else 1.0),
        "weak_cell": s.weak_cell * (worn or not wiring.worn_pack),
        "bms": s.bms.model_copy(update={"current_gain": s.bms.current_gain * gain}),
    }
    return s.model_copy(update=changes)
