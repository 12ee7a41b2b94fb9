"""The figures of a whole bank, from those of its packs."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cellgraph.common.samples import Array, Flags
from cellgraph.estimation.bank.busbar import Busbar
from cellgraph.estimation.bank.calibration import ShuntCalibration
from cellgraph.estimation.bank.pooling import SocPooling
from cellgraph.estimation.cell import Cell

REJOINED_CYCLES = 1.0  # after this much discharge, a pack that was off the bus is level again


class Currents(NamedTuple):
    """Each array has a value for each pack. NaN is not known."""

    current_a: Array
    raw_a: Array  # before the shunt's correction; NaN while a stand-in gives the current
    read_s: Array  # when it was read
    shunt_a: float = math.nan


class PackFigures(NamedTuple):
    """Each array has a value for each pack, as its own estimators have it. NaN is not known."""

    soc: Array
    soc_std: Array
    capacity_ah: Array  # usable
    capacity_std_ah: Array
    resistance_ohm: Array  # of its cells


class BankEstimator:
    def __init__(self, names: Sequence[str], cells: Sequence[Cell]) -> None:
        self.names = list(names)
        self.nameplate_ah = np.array([cell.nameplate_ah for cell in cells])
        self.busbar = Busbar(self.nameplate_ah)
        self.calibration = ShuntCalibration(self.nameplate_ah)
        self.packs = PackFigures(*np.full((len(PackFigures._fields), len(names)), np.nan))
        self.current_a = math.nan
        self.on_bus: Flags = np.ones(len(names), bool)
        self._pooling = SocPooling(cells[0])
        self._parted_ah = np.zeros(len(names))  # what it must give before it is level again

    @property
    def capacity_ah(self) -> Array:
        """Each pack's, or its nameplate until that is known."""
        return np.where(self.packs.capacity_ah > 0, self.packs.capacity_ah, self.nameplate_ah)

    def step(
        self,
        now_s: float,
        unix_s: float,
        dt_s: float,
        currents: Currents,
        packs: PackFigures,
        switched_off: Flags | bool = False,
    ) -> None:
        """`switched_off`: a pack says that both of its switches are open."""
        busbar, current_a, self.packs = self.busbar, currents.current_a, packs
        busbar.watch(now_s, unix_s, dt_s, current_a, currents.read_s, packs.soc)
        busbar.learn(dt_s, np.where(switched_off, np.nan, current_a), self.capacity_ah)
        off, self.on_bus = busbar.off, ~(busbar.off | switched_off)
        self.calibration.add(dt_s, currents.shunt_a, currents.raw_a, busbar.step_share, busbar.idle)
        given_ah = np.fmax(-current_a, 0.0) * (dt_s / 3600)
        self._parted_ah = np.where(
            off, REJOINED_CYCLES * self.nameplate_ah, np.maximum(self._parted_ah - given_ah, 0.0)
        )
        self.current_a = currents.shunt_a
        if self.calibration.disagrees or math.isnan(self.current_a):
            self.current_a = self._summed_a(current_a)

    def _summed_a(self, current_a: Array) -> float:
        """A silent pack carries its share."""
        heard, share = np.isfinite(current_a), self.busbar.mean_share * self.on_bus
        if heard.all():
            return float(current_a.sum())
        heard_share = share[heard].sum()
        return float(current_a[heard].sum() * share.sum() / heard_share) if heard_share else np.nan

    def figures(self) -> dict[str, Any]:
        """The fields of `bank/state` that need no limits and no voltages."""
        packs, capacity_ah = self.packs, self.capacity_ah
        linked = self.on_bus & (self._parted_ah == 0)
        soc, soc_std = self._pooling.pooled(packs.soc, packs.soc_std, linked)
        counted = self.on_bus if self.on_bus.any() else ~self.on_bus
        known = counted & np.isfinite(soc)
        weights = capacity_ah[known] / capacity_ah[known].sum() if known.any() else np.full(0, 1.0)
        usable_ah = float(capacity_ah[counted].sum()) if known.any() else math.nan
        share = self.busbar.mean_share * counted
        # The packs share their curve, so their errors are added as if they went together.
        return {
            "packs": self.names,
            "pack_soc": float(weights @ soc[known]) if known.any() else math.nan,
            "pack_soc_std": float(weights @ soc_std[known]) if known.any() else math.nan,
            "pack_soh": usable_ah / float(self.nameplate_ah[counted].sum()),
            "usable_capacity_ah": usable_ah,
            "usable_capacity_std_ah": float(packs.capacity_std_ah[counted].sum()),
            "current_a": self.current_a,
            "soc": soc,
            "soc_std": soc_std,
            "capacity_ah": packs.capacity_ah,
            "capacity_std_ah": packs.capacity_std_ah,
            "soh": packs.capacity_ah / self.nameplate_ah,
            "current_share": share * self.on_bus / share.sum(),
            "on_bus": self.on_bus.tolist(),
        }

    def checkpoint(self) -> dict[str, Any]:
        return {
            "packs": self.names,
            "busbar": self.busbar.checkpoint(),
            "calibration": self.calibration.checkpoint(),
            "parted_ah": self._parted_ah,
        }

    def resume(self, saved: Mapping[str, Any]) -> None:
        """With other packs than before the shares are learnt anew, but no BMS's errors are lost."""
        then = list(saved["packs"])
        places = {now: then.index(name) for now, name in enumerate(self.names) if name in then}
        self.calibration.resume(saved["calibration"], places)
        if then == self.names:
            self.busbar.resume(saved["busbar"])
            self._parted_ah = np.array(saved["parted_ah"])
        else:
            self._parted_ah = REJOINED_CYCLES * self.nameplate_ah
            self._parted_ah[list(places)] = saved["parted_ah"][list(places.values())]
