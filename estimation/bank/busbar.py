"""Which packs of a bank carry current, and how they share it."""

import math
from typing import Any

import numpy as np

from cellgraph.common.samples import Array, Flags

NO_FLOW_C_RATE = 0.002  # a cheap BMS's offset and noise
FLOW_C_RATE = 0.005
CLEAR_C_RATE = 0.015  # a pack that should carry this much is beyond any dead band
NO_FLOW_SHARE = 0.05  # of what it should carry
OFF_SOC = 0.01  # a pack that has missed this much of its capacity is off the bus,
FULL_SOC = 0.95  # unless it is full and the others are charging
SETTLE_S = 120.0  # a step in the load is a departure from its mean over this time
MEMORY_S = 86_400.0
PRIOR_C_RATE, PRIOR_S = 0.02, 60.0  # the packs' sizes count as much as this current for this long


class _Ratio:
    """Each pack's part of a total, by least squares with forgetting."""

    def __init__(self, packs: int) -> None:
        self.products, self.squares = np.zeros(packs), np.zeros(packs)

    def add(self, dt_s: float, parts_a: Array, total_a: float, active: Flags) -> None:
        kept, weight = np.where(active, math.exp(-dt_s / MEMORY_S), 1.0), active * (total_a * dt_s)
        self.products = kept * self.products + weight * parts_a
        self.squares = kept * self.squares + weight * total_a

    def shares(self, prior: Array, prior_weight: float) -> Array:
        shares = (self.products + prior_weight * prior) / (self.squares + prior_weight)
        shares = np.maximum(shares, NO_FLOW_SHARE * prior)
        return shares / shares.sum()


class Busbar:
    """The shares are those with every pack on the bus. Times are on any steady clock."""

    def __init__(self, nameplate_ah: Array) -> None:
        packs = len(nameplate_ah)
        self.nameplate_ah = nameplate_ah
        self.step_share = nameplate_ah / nameplate_ah.sum()  # of a step in the load
        self.mean_share = self.step_share  # in the long run
        self.idle = np.zeros(packs, bool)  # it carried nothing while others did, and has not since
        self.idle_since_unix_s = np.full(packs, np.nan)
        self.missed_ah = np.zeros(packs)  # while idle
        self._steps, self._levels = _Ratio(packs), _Ratio(packs)
        self._prior_weight = float(PRIOR_C_RATE * nameplate_ah.sum()) ** 2 * PRIOR_S
        self._settled_a, self._active = np.zeros(packs), np.zeros(packs, bool)
        self._due_since_s = np.full(packs, np.inf)  # since when it should have carried current

    @property
    def off(self) -> Flags:
        return self.missed_ah > OFF_SOC * self.nameplate_ah

    @property
    def evidence(self) -> Array:
        """How many times more the measured steps count for each share than the packs' sizes."""
        return self._steps.squares / self._prior_weight

    def watch(
        self, now_s: float, unix_s: float, dt_s: float, current_a: Array, read_s: Array, soc: Array
    ) -> None:
        """Find the idle packs. A silent one's current is NaN; `read_s` is when each was read."""
        heard, size_ah, share = np.isfinite(current_a), self.nameplate_ah, self.step_share
        carried_a, carrying = np.where(heard, current_a, 0.0), share * (heard & ~self.idle)
        due_a = share * (carried_a.sum() - carried_a) / np.maximum(carrying.sum() - carrying, share)
        due, amps = abs(due_a) > CLEAR_C_RATE * size_ah, abs(carried_a)
        # Readings come at different times, so one from before the load began shows nothing.
        self._due_since_s = np.where(due, np.minimum(self._due_since_s, now_s), np.inf)
        still = heard & (amps < np.maximum(NO_FLOW_C_RATE * size_ah, NO_FLOW_SHARE * abs(due_a)))
        flows = ~still & (amps > FLOW_C_RATE * size_ah)
        missing = still & (read_s >= self._due_since_s)
        self.idle_since_unix_s[missing & ~self.idle] = unix_s
        self.idle = (self.idle | missing) & ~flows
        counts = missing & ~((due_a > 0) & (soc > FULL_SOC))
        self.missed_ah = (self.missed_ah + counts * abs(due_a) * (dt_s / 3600)) * self.idle

    def learn(self, dt_s: float, current_a: Array, capacity_ah: Array) -> None:
        active = np.isfinite(current_a) & ~self.idle
        parts_a = np.where(active, current_a, 0.0)
        if (active != self._active).any():  # a pack that comes or goes is no step in the load
            self._active, self._settled_a = active, parts_a
        elif active.sum() > 1:
            steps_a, dt_s = parts_a - self._settled_a, min(dt_s, SETTLE_S)
            self._settled_a = self._settled_a - math.expm1(-dt_s / SETTLE_S) * steps_a
            self._steps.add(dt_s, steps_a, steps_a.sum() / self.step_share[active].sum(), active)
            self._levels.add(dt_s, parts_a, parts_a.sum() / self.mean_share[active].sum(), active)
        by_size = capacity_ah / capacity_ah.sum()
        self.step_share = self._steps.shares(by_size, self._prior_weight)
        self.mean_share = self._levels.shares(by_size, self._prior_weight)

    def checkpoint(self) -> dict[str, Any]:
        return {
            "steps": dict(vars(self._steps)),
            "levels": dict(vars(self._levels)),
            "missed_ah": self.missed_ah,
            "idle_since_unix_s": self.idle_since_unix_s.copy(),
        }

    def resume(self, saved: dict[str, Any]) -> None:
        for ratio, sums in ((self._steps, saved["steps"]), (self._levels, saved["levels"])):
            ratio.products, ratio.squares = np.array(sums["products"]), np.array(sums["squares"])
        self.missed_ah = np.array(saved["missed_ah"])
        self.idle, self.idle_since_unix_s = self.off, np.array(saved["idle_since_unix_s"])
