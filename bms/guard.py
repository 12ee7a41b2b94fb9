"""The guard's decisions: protection, limits and balancing, joined into a command and a state."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from cellgraph.bms.balancing import Balancer
from cellgraph.bms.power_limits import CAPACITY, ESTIMATES, Limits, PackLimits
from cellgraph.bms.protection import CHARGE, DISCHARGE, Protection, RuleChange, changed_rules
from cellgraph.common.samples import Alert, Array
from cellgraph.estimation.cell import Cell

ASSUMED_CAPACITY_STD = 0.05  # of the nominal capacity, where the SOC node gives none


class GuardOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    rules: dict[str, RuleChange] = {}
    balance: bool = True
    balance_deadband: float = Field(default=0.005, ge=0, le=1)  # of the capacity
    horizon_s: float = Field(default=10.0, ge=0.1, le=3600)
    fallback_c_rate: float = Field(default=0.3, ge=0)
    assumed_soc_std: float = Field(default=0.02, ge=0, le=1)  # for observers, which give none


class Checked(NamedTuple):
    """A sample that protection has seen. Implausible readings are NaN."""

    stopped: int
    current_a: float
    voltage_v: Array
    temperature_c: Array


class Guard:
    def __init__(self, cell: Cell, cells: int, options: GuardOptions | None = None) -> None:
        self._options = options = options or GuardOptions()
        rules = changed_rules(cell, options.rules)
        self.protection = Protection(cell, cells, rules)
        self.balancer = Balancer(cells, options.balance_deadband)
        self._limits = PackLimits(cell, rules, options.horizon_s, options.fallback_c_rate)
        self._nominal_ah = capacity_ah = cell.capacity_ah
        assumed = np.nan, options.assumed_soc_std, capacity_ah, ASSUMED_CAPACITY_STD * capacity_ah
        rows = [[*assumed, np.nan], [-1, 0, 1e-6 * capacity_ah, 0, 0], [2, 1e9, 1e9, 1e9, 1e9]]
        # Full size, because broadcasting costs more than the comparisons do.
        self._assumed, self._least, self._most = np.repeat(np.array(rows)[..., None], cells, 2)

    def check(
        self, dt_s: float, current_a: float, voltage_v: Array, temperature_c: Array
    ) -> tuple[Checked, list[Alert]]:
        alerts = self.protection.check(dt_s, current_a, voltage_v, temperature_c)
        return Checked(self.protection.stopped, *self.protection.signals.plausible()), alerts

    def select(self, fields: Sequence[str], values: Array | None) -> Array:
        """The rows of a SOC node's output that the guard uses; NaN where it has none."""
        if values is not None and tuple(fields[: len(ESTIMATES)]) == ESTIMATES:
            return values[: len(ESTIMATES)]
        estimates = np.full((len(ESTIMATES), len(self.balancer.bleeding)), np.nan)
        for row, name in enumerate(ESTIMATES):
            if values is not None and name in fields:
                estimates[row] = values[fields.index(name)]
        return estimates

    def complete(self, estimates: Array) -> Array:
        """Put assumptions in the place of what is absent or absurd. Such a SOC becomes NaN."""
        sane = (estimates >= self._least) & (estimates <= self._most)
        return np.where(sane, estimates, self._assumed)

    def limits(self, sample: Checked, estimates: Array) -> Limits:
        """`estimates` comes from `complete`, here and below."""
        in_a, out_a, in_w, out_w = self._limits.limits(*sample[1:], estimates)
        charge, discharge = not sample.stopped & CHARGE, not sample.stopped & DISCHARGE
        return Limits(in_a * charge, out_a * discharge, in_w * charge, out_w * discharge)

    def command(self, sample: Checked, estimates: Array, limits: Limits) -> dict[str, Any]:
        # Bleeding is a discharge and a source of heat.
        may_bleed = self._options.balance and not sample.stopped & DISCHARGE
        return {
            "charge_allowed": not sample.stopped & CHARGE,
            "discharge_allowed": not sample.stopped & DISCHARGE,
            "charge_limit_a": limits.charge_a,
            "discharge_limit_a": limits.discharge_a,
            "balance": self.balancer.update(estimates, may_bleed),
        }

    def pack_state(self, reported: Array, estimates: Array, limits: Limits) -> dict[str, Any]:
        """`reported` comes from `select`: an uncertainty that was only assumed is not published."""
        state: dict[str, Any] = dict(zip(ESTIMATES, reported, strict=True))
        state["capacity_ah"] = estimates[CAPACITY]
        state["soh"] = estimates[CAPACITY] / self._nominal_ah
        state |= self._limits.usable(estimates)._asdict()
        return state | {"charge_power_w": limits.charge_w, "discharge_power_w": limits.discharge_w}
