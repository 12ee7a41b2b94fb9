"""The whole bank, step by step: its packs' messages in; its state, limits and findings out."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from cellgraph.bms.bank import limits
from cellgraph.bms.bank.member import Member
from cellgraph.bms.ride_through import WAYS, amount
from cellgraph.common.samples import Alert, Array
from cellgraph.estimation.bank.estimator import BankEstimator, Currents, PackFigures
from cellgraph.estimation.bank.findings import Key, corrections, findings, label, since
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.energy_counter import EnergyCounter
from cellgraph.estimation.prediction.recent_load import RecentLoad

CHECKPOINT_VERSION = 1
SILENT, SHUNT_LOST = "pack_silent", "shunt_lost"
SILENT_S = 60.0  # a shorter silence is not worth the owner's attention
LONGEST_STEP_S = 900.0  # over a longer gap the current is not known
LIMITING_CELL = {"charge": "fullest_cell", "discharge": "emptiest_cell"}


class Step(NamedTuple):
    command: dict[str, Any]
    state: dict[str, Any]
    alerts: list[Alert]  # the findings that began or ended; `cell` is the pack's place, from 1


class Battery:
    """It holds only numbers, so it can be pickled. Give `members` their messages, then `step`."""

    def __init__(self, cells: Mapping[str, Cell], series: Mapping[str, int] | None = None) -> None:
        self.members = {
            name: Member(cell.nameplate_ah, series[name] if series else 1)
            for name, cell in cells.items()
        }
        self.estimator = BankEstimator(list(cells), list(cells.values()))
        self._energy = EnergyCounter(float(self.estimator.nameplate_ah.sum()))
        self._load = RecentLoad()
        self._findings: dict[Key, str] = {}
        self._began_s = self._now_s = math.nan

    def step(
        self, now_s: float, unix_s: float, shunt_a: float = math.nan, shunt_problem: str = ""
    ) -> Step:
        members, estimator = list(self.members.values()), self.estimator
        dt_s, self._now_s = now_s - self._now_s, now_s
        dt_s = dt_s if 0 < dt_s <= LONGEST_STEP_S else 0.0
        self._began_s = self._began_s if self._began_s <= now_s else now_s
        read = np.array([(one.reading("current_a"), one.raw_a, one.read_s) for one in members]).T
        packs = PackFigures(*np.array([member.figures(now_s) for member in members]).T)
        switched_off = np.array([all(map(member.switch_open, WAYS)) for member in members])
        currents = Currents(read[0], read[1], read[2], shunt_a)
        estimator.step(now_s, unix_s, dt_s, currents, packs, switched_off)
        directions = {
            way: limits.direction(way, members, estimator.busbar, currents.current_a, now_s)
            for way in WAYS
        }
        alerts = self._find(unix_s, shunt_problem)
        state = estimator.figures() | self._readings() | self._limiting(directions)
        state |= self._energies(dt_s, state) | {
            "unix_s": unix_s,
            "pack_current_a": currents.current_a,
            "silent": [member.silent for member in members],
            "findings": [*self._findings.values(), *corrections(estimator)],
        }
        return Step(limits.command(members, directions), state, alerts)

    def calibration(self) -> dict[str, Any]:
        """`bank/calibration`."""
        learnt = self.estimator.calibration
        names = "gain", "gain_std", "offset_a", "dead_band_a", "hidden_a"
        return {"packs": self.estimator.names} | {name: getattr(learnt, name) for name in names}

    def _on_bus(self) -> list[Member]:
        everyone = list(self.members.values())
        on_bus = zip(everyone, self.estimator.on_bus, strict=True)
        return [member for member, on in on_bus if on] or everyone

    def _readings(self) -> dict[str, float]:
        members = self._on_bus()
        volts = [volts for member in members if (volts := member.voltage_v) > 0]
        lowest_v, highest_v = _extremes([member.readings("voltage_v") for member in members])
        coldest_c, warmest_c = _extremes([member.readings("temperature_c") for member in members])
        return {
            "voltage_v": sum(volts) / len(volts) if volts else math.nan,
            "min_cell_v": lowest_v,
            "max_cell_v": highest_v,
            "cell_spread_v": highest_v - lowest_v,
            "min_temperature_c": coldest_c,
            "max_temperature_c": warmest_c,
        }

    def _limiting(self, directions: dict[str, limits.Direction]) -> dict[str, Any]:
        fields: dict[str, Any] = {}
        heard = [member for member in self._on_bus() if not member.silent]
        for way, one in directions.items():
            name = "" if one.limiting is None else self.estimator.names[one.limiting]
            state = self.members[name].state if name else {}
            watts = sum(amount(member.state, f"{way}_power_w") for member in heard)
            amps = sum(amount(member.command, f"{way}_limit_a") for member in heard)
            fields[f"{way}_limiting_pack"] = name
            fields[f"{way}_limiting_cell"] = state.get(LIMITING_CELL[way], 0)
            fields[f"{way}_power_w"] = one.limit_a * watts / amps if amps else 0.0
        return fields

    def _energies(self, dt_s: float, state: Mapping[str, Any]) -> dict[str, float]:
        """Each pack's energy, moved by as much as the others have corrected its SOC."""
        self._energy.add(state["current_a"] * dt_s / 3600, state["voltage_v"])
        self._load.add(dt_s, state["current_a"] * state["voltage_v"])
        states = [member.state for member in self._on_bus() if member.state]
        left_wh = sum(one["usable_energy_wh"] for one in states) if states else math.nan
        room_wh = (
            sum(one.get("energy_to_full_wh", math.nan) for one in states) if states else math.nan
        )
        moved = np.nansum((state["soc"] - self.estimator.packs.soc) * state["capacity_ah"])
        moved_wh = float(np.nan_to_num(moved * state["voltage_v"]))
        left_wh, room_wh = max(left_wh + moved_wh, 0.0), max(room_wh - moved_wh, 0.0)
        return self._energy.totals() | {
            "usable_energy_wh": left_wh,
            "energy_to_full_wh": room_wh,
            "time_to_empty_s": self._load.time_to_empty_s(left_wh),
            "time_to_full_s": self._load.time_to_full_s(room_wh),
        }

    def _find(self, unix_s: float, shunt_problem: str) -> list[Alert]:
        before, found = self._findings, findings(self.estimator, self._findings)
        for place, (name, member) in enumerate(self.members.items(), 1):
            silent_s = self._now_s - max(member.seen_s, self._began_s)
            if member.silent and silent_s >= SILENT_S:
                found[SILENT, place] = before.get((SILENT, place)) or (
                    f"{label(name)} has had no readings{since(unix_s - silent_s)}, so the bank's "
                    "limits are reduced: check its link. If it is gone, take it out of 'packs'."
                )
        if shunt_problem:
            found[SHUNT_LOST, 0] = f"The bank's shunt gives no current: {shunt_problem}."
        self._findings = found
        return [
            Alert(*key, "warning", key in found, found.get(key, ""))
            for key in sorted(found.keys() ^ before.keys())
        ]

    def checkpoint(self) -> dict[str, Any]:
        return {
            "version": CHECKPOINT_VERSION,
            "totals": self._energy.totals(),
            "estimator": self.estimator.checkpoint(),
        }

    def resume(self, saved: Mapping[str, Any]) -> None:
        if saved["version"] > CHECKPOINT_VERSION:
            raise ValueError(f"it has version {saved['version']}, which is a later release's")
        self._energy.resume(saved["totals"])
        self.estimator.resume(saved["estimator"])


def _extremes(readings: list[Array]) -> tuple[float, float]:
    values = np.concatenate([*readings, [np.nan]])
    return float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
