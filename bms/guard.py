"""The guard's decisions: protection, limits and balancing, joined into a command and a state.

`check` needs only the measurement, so faults never wait. `command` also takes the estimates.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellgraph.bms.balancing import Balancer
from cellgraph.bms.bleed_budget import BleedBudget
from cellgraph.bms.charge_voltage import ChargeVoltage
from cellgraph.bms.chemistry import chemistry_of
from cellgraph.bms.cross_checks import CrossChecks
from cellgraph.bms.derating import Derating
from cellgraph.bms.estimates import CAPACITY, ESTIMATES, SOC, Block, completed, reported
from cellgraph.bms.frozen_readings import BY_SWITCH, NO_TEST, FrozenReadings
from cellgraph.bms.options import GuardOptions
from cellgraph.bms.power_limits import VOLTAGE_MARGIN_V, PackLimits
from cellgraph.bms.protection import Protection
from cellgraph.bms.rules import CHARGE, DISCHARGE, changed_rules
from cellgraph.bms.signals import Signal, Signals
from cellgraph.bms.top_balancing import TopBalancer
from cellgraph.common.samples import Alert, Array
from cellgraph.estimation.cell import Cell

CHECKPOINT_VERSION = 2  # version 1 had only `faults`, and no number
LONGEST_BLEED_S = 600.0  # a longer gap between samples is an outage, in which bleeding ends
WEAK = "significantly_weak"
_NO_BLEED = np.empty(0)


class Checked(NamedTuple):
    """A sample that protection has seen, and what follows from it alone. Implausible is NaN."""

    dt_s: float
    stopped: int
    current_a: float
    voltage_v: Array
    temperature_c: Array
    most_charge_a: float
    most_discharge_a: float
    charge_limit_v: float  # per cell
    bleed: Array  # 1 or 0. With a flat curve, the cells to bleed; else those that may be bled


class Guard:
    """It holds only numbers, so it can be pickled. `series` cells stand behind each reading."""

    def __init__(
        self,
        cell: Cell,
        cells: int,
        options: GuardOptions | None = None,
        parallel: int = 1,
        series: int = 1,
    ) -> None:
        self._options = options = options or GuardOptions()
        self._cells, self._series, self._nominal_ah = cells, series, cell.capacity_ah
        self._nameplate_ah = cell.nameplate_ah
        rated = options.model_dump(include={"max_charge_a", "max_discharge_a"}, exclude_none=True)
        limits = cell.limits.model_copy(update={name: a * parallel for name, a in rated.items()})
        rules, chemistry = changed_rules(limits, options.rules), chemistry_of(cell)

        self._signals = Signals(cell.limits, cells, options.unused_thermometers)
        self._frozen = FrozenReadings(chemistry, cells, rules["stale_voltage"].trip)
        self._cross_checks = CrossChecks(chemistry, rules["pack_voltage_mismatch"].trip)
        self._protection = Protection(rules, cells)

        most_v = rules["over_voltage"].trip - VOLTAGE_MARGIN_V
        self._charge_voltage = ChargeVoltage(chemistry, options, most_v)
        self._derating = derating = Derating(
            chemistry,
            rules,
            generic=cell.chemistry_only and options.max_charge_a is None,
            precharge_v=limits.min_voltage_v,
            absorption_v=self._charge_voltage.absorption_v,
        )
        rated_a = derating.charge_a, derating.discharge_a
        self._pack_limits = PackLimits(cell, rules, options, rated_a, chemistry.flat)

        self._budget = BleedBudget(chemistry, cells)
        deadband = options.balance_deadband
        self._top = TopBalancer(chemistry, cells, deadband) if chemistry.flat else None
        self._balancer = Balancer(cells, deadband)

    def check(
        self,
        dt_s: float,
        current_a: float,
        voltage_v: Array,
        temperature_c: Array,
        bleed_a: Array = _NO_BLEED,
        pack_v: float = math.nan,
    ) -> tuple[Checked, list[Alert]]:
        """Take a sample, `dt_s` after the last. Also returns the faults that began or ended."""
        seen = self._signals.update(current_a, voltage_v, temperature_c)
        current_a, voltage_v, temperature_c = self._signals.plausible()
        values, measured = self._signals.values, len(bleed_a) > 0
        if not measured:
            bleed_a = self._top.assumed_bleed_a() if self._top else np.zeros(self._cells)
        missed_v, tap_v = values[Signal.MISSED_MOVE, 1:], values[Signal.TAP_ERROR, 1:]
        test = self._frozen.update(dt_s, current_a, voltage_v, seen.mean_v, missed_v)
        values[Signal.PACK_ERROR, 0] = self._cross_checks.update(
            dt_s, current_a, voltage_v, bleed_a, pack_v / self._series, tap_v
        )
        alerts = self._protection.judge(dt_s, values)
        stopped = self._protection.stopped | CHARGE * (test == BY_SWITCH)

        charge_a, discharge_a = self._derating.most_a(current_a, seen)
        may_charge = not stopped & CHARGE and test == NO_TEST
        return Checked(
            *(dt_s, stopped, current_a, voltage_v, temperature_c),
            most_charge_a=charge_a * may_charge,
            most_discharge_a=discharge_a * (not stopped & DISCHARGE),
            charge_limit_v=self._charge_voltage.update(dt_s, current_a, seen, may_charge),
            bleed=self._bleed(dt_s, current_a, voltage_v, seen.lowest_v, bleed_a, measured),
        ), alerts

    def _bleed(
        self,
        dt_s: float,
        current_a: float,
        voltage_v: Array,
        lowest_v: float,
        bleed_a: Array,
        measured: bool,
    ) -> Array:
        dt_s, barred = min(dt_s, LONGEST_BLEED_S), np.empty(self._cells)
        self._budget.update(dt_s, voltage_v, lowest_v, bleed_a, barred)
        # Where no bleed is reported, there may be nothing that obeys: that is no fault.
        self._signals.values[Signal.FUTILE_BLEED, 1:] = barred if measured else 0.0
        # Bleeding is a discharge and a source of heat.
        if self._protection.stopped & DISCHARGE or not self._options.balance:
            barred[:] = 1.0
        if not self._top:
            return 1 - barred
        self._top.update(dt_s, current_a, voltage_v, bleed_a, barred)
        return self._top.bleeding.copy()

    def note_outage(self) -> None:
        """Samples went unjudged, so a limit that the next one breaks may be long broken."""
        self._protection.withdraw_grace()

    def unheard(self, last: Checked) -> Checked:
        """What stands in for a sample while the sensor is silent: nothing is allowed."""
        self.note_outage()
        return last._replace(
            stopped=CHARGE | DISCHARGE,
            most_charge_a=0.0,
            most_discharge_a=0.0,
            charge_limit_v=min(last.charge_limit_v, self._charge_voltage.stopping_v),
            bleed=np.zeros(self._cells),
        )

    def command(
        self, sample: Checked, block: Block | None, stale: NDArray[np.bool_] | None = None
    ) -> dict[str, Any]:
        """Call it once for each sample, in order. The SOC of a `stale` cell counts as unknown."""
        estimates = self._completed(reported(block, self._cells))
        if stale is not None:
            estimates[SOC, stale] = np.nan
        readings = sample.current_a, sample.voltage_v, sample.temperature_c
        most_a = sample.most_charge_a, sample.most_discharge_a
        limits = self._pack_limits.update(sample.dt_s, *readings, estimates, most_a)
        bleed = sample.bleed
        balance = (bleed > 0).tolist() if self._top else self._balancer.update(estimates, bleed)
        return {
            "charge_allowed": not sample.stopped & CHARGE,
            "discharge_allowed": not sample.stopped & DISCHARGE,
            "charge_limit_a": limits.charge_a,
            "discharge_limit_a": limits.discharge_a,
            "charge_limit_v": sample.charge_limit_v * self._cells * self._series,
            "balance": balance,
        }

    def pack_state(self, block: Block) -> dict[str, Any]:
        """With the limits of the last command. An uncertainty that was only assumed stays NaN."""
        given, limits = reported(block, self._cells), self._pack_limits.latest
        estimates = self._completed(given)
        state: dict[str, Any] = dict(zip(ESTIMATES, given, strict=True))
        if WEAK in block["fields"]:
            state[WEAK] = (block["values"][block["fields"].index(WEAK)] > 0).tolist()
        state["capacity_ah"] = estimates[CAPACITY]
        state["soh"] = estimates[CAPACITY] / self._nameplate_ah
        state |= self._pack_limits.usable(estimates)._asdict()
        state["usable_energy_wh"] *= self._series
        state["charge_power_w"] = limits.charge_w * self._series
        state["discharge_power_w"] = limits.discharge_w * self._series
        return state

    def _completed(self, estimates: Array) -> Array:
        return completed(estimates, self._nominal_ah, self._options.assumed_soc_std)

    def load_code(self) -> None:
        """Judge one sample, so that all compiled code is loaded. This guard is then of no use."""
        block = {"fields": [], "values": np.empty((0, self._cells))}
        self.command(self.check(0.0, 0.0, np.zeros(self._cells), np.empty(0))[0], block)
        self.pack_state(block)

    def active(self) -> list[Alert]:
        return self._protection.active(self._signals.values)

    def clear_faults(self) -> list[Alert]:
        """The operator has looked at the pack. A fault that its reading still shows stays."""
        self._signals.forget_thermometers()
        self._signals.values[Signal.FUTILE_BLEED] = np.nan
        self._budget.resume({})
        return self._protection.clear(self._signals.values)

    def forget_imbalance(self) -> None:
        """A cell was replaced. All leads go, since they may have been measured against it."""
        self._budget.resume({})
        self._balancer.bleeding[:] = False
        if self._top:
            self._top.resume({})

    def checkpoint(self) -> dict[str, Any]:
        """Nothing in it depends on the cell's model or size."""
        active = self.active()
        # Without a fault, fewer thermometers in the next launch are the owner's choice.
        needed = any(alert.code.endswith("temperature") for alert in active)
        return {
            "version": CHECKPOINT_VERSION,
            "faults": [[alert.code, alert.cell] for alert in active],
            "thermometers": self._signals.thermometers * needed,
            "readings": self._frozen.checkpoint(),
            "pack_voltage": self._cross_checks.checkpoint(),
            "bled": self._budget.checkpoint(),
            "imbalance": self._top.checkpoint() if self._top else {},
            "floating": self._charge_voltage.floating,
        }

    def resume(self, saved: dict[str, Any], keep_faults: bool = True) -> None:
        if (version := saved.get("version", 1)) > CHECKPOINT_VERSION:
            raise ValueError(f"its guard has version {version}, which is a later release's")
        if self._top:
            self._top.resume(saved.get("imbalance", {}))
        self._charge_voltage.floating = bool(saved.get("floating", False))
        saved = saved if keep_faults else {"faults": []}
        self._protection.resume(saved["faults"])
        self._signals.thermometers = int(saved.get("thermometers", 0))
        frozen = [cell for code, cell in saved["faults"] if code == "stale_voltage"]
        self._frozen.resume(saved.get("readings", {}), frozen)
        self._cross_checks.resume(saved.get("pack_voltage", {}))
        self._budget.resume(saved.get("bled", {}))
