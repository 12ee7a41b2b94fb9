"""The guard's decisions: protection, limits and balancing, joined into a command and a state.

`check` needs only the measurement, so faults never wait. `command` also takes the estimates.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellgraph.bms.balancing import Balancer
from cellgraph.bms.bleed_budget import BleedBudget
from cellgraph.bms.charge_voltage import LEAD_V, ChargeVoltage
from cellgraph.bms.chemistry import chemistry_of
from cellgraph.bms.cross_checks import RECENT_S, CrossChecks
from cellgraph.bms.derating import Derating
from cellgraph.bms.estimates import CAPACITY, ESTIMATES, SOC, SOC_STD, Block, completed, reported
from cellgraph.bms.everyday import EverydayFigures, Flow
from cellgraph.bms.frozen_readings import BY_SWITCH, NO_TEST, FrozenReadings
from cellgraph.bms.options import GuardOptions
from cellgraph.bms.power_limits import VOLTAGE_MARGIN_V, PackLimits
from cellgraph.bms.protection import Protection
from cellgraph.bms.ratings import ratings_of
from cellgraph.bms.readings import Readings, Sifted, SourceReport, Values
from cellgraph.bms.reserve import reserve_ah
from cellgraph.bms.ride_through import WAYS
from cellgraph.bms.rules import BLIND, BOTH, CHARGE, DISCHARGE, changed_rules
from cellgraph.bms.signals import Signal, Signals
from cellgraph.bms.top_balancing import TopBalancer
from cellgraph.common.samples import Alert, Array
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.health.window import soc_window

CHECKPOINT_VERSION = 2  # version 1 had only `faults`, and no number
LONGEST_BLEED_S = 600.0  # a longer gap between samples is an outage, in which bleeding ends
WEAK = "significantly_weak"
# Unwatched, the cells' temperatures are unknown too: half the current gives a quarter of the heat.
BLIND_SHARE, BLIND_C_RATE = 0.5, 0.5
_NO_BLEED, _ALL_NEW = np.empty(0), SourceReport()


class Checked(NamedTuple):
    """A sample that protection has seen, and what follows from it alone."""

    dt_s: float
    stopped: int
    blind: bool  # a reading is missing. That stops both ways, but is not counted in `most_..._a`
    unseen_s: float  # since the current was read
    current_a: float  # when the voltages were read
    voltage_v: Array  # each cell's last valid one
    temperature_c: Array
    most_charge_a: float
    most_discharge_a: float
    charge_limit_v: float  # per cell
    absorbing: bool
    bleed: Array  # 1 or 0. With a flat curve, the cells to bleed; else those that may be bled
    flow: Flow


class Guard:
    """It holds only numbers, so it can be pickled. `series` cells stand behind each reading."""

    may_be_in_a_bank = True  # which needs the reserves, to limit a pack that has fallen silent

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
        chemistry = chemistry_of(cell)
        ratings = ratings_of(cell, options, parallel)
        rules = changed_rules(ratings.limits, options.rules)
        self._discharge_limit_v = rules["under_voltage"].trip * cells * series

        self._readings, self._read_at_a = Readings(ratings.limits), 0.0
        self._bms_a = math.inf, math.inf  # the BMS's own limits, when it was last heard
        self._signals = Signals(cell.limits, cells, options.unused_thermometers)
        self._frozen = FrozenReadings(chemistry, cells, rules["stale_voltage"].trip)
        self._cross_checks = CrossChecks(chemistry, rules["pack_voltage_mismatch"].trip)
        self._protection = Protection(rules, cells)

        most_v = rules["over_voltage"].trip - VOLTAGE_MARGIN_V
        self._charge_voltage = ChargeVoltage(chemistry, options, most_v)
        self._derating = Derating(chemistry, rules, ratings, self._charge_voltage.absorption_v)
        rated_a = self._derating.charge_a, self._derating.discharge_a
        # A full cell of a flat chemistry rests well below the voltage that fills it.
        full_v = self._charge_voltage.absorption_v + LEAD_V if chemistry.flat else 0.0
        self._pack_limits = PackLimits(cell, rules, options, rated_a, chemistry.flat, full_v)
        window = soc_window(cell, options.full_v, options.empty_v)
        ends_v = rules["under_voltage"].trip, self._charge_voltage.absorption_v
        self._everyday = EverydayFigures(cell, window, series, ends_v)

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
        source: SourceReport = _ALL_NEW,
        charge_ah: float = math.nan,
    ) -> tuple[Checked, list[Alert]]:
        """Take a sample, `dt_s` after the last. Also returns the faults that began or ended."""
        values, steps_s = self._signals.values, self._signals.steps_s(dt_s)
        unseen_s, new_voltages = 0.0, True
        if source.read_s:
            given = Values(current_a, pack_v, voltage_v, temperature_c)
            sifted = self._readings.sift(source.time_s, given, source.read_s)
            current_a, pack_v, voltage_v, temperature_c = sifted.values
            unseen_s, new_voltages = sifted.age_s.current, _note_steps(sifted, steps_s)
            pack_v = math.nan if math.isnan(steps_s[Signal.PACK_ERROR, 0]) else pack_v
        seen = self._signals.update(current_a, voltage_v, temperature_c, source.lost)
        current_a, voltage_v, temperature_c = self._signals.plausible()
        self._read_at_a = current_a if new_voltages else self._read_at_a

        measured = len(bleed_a) > 0
        if not measured:
            bleed_a = self._top.assumed_bleed_a() if self._top else np.zeros(self._cells)
        missed_v, tap_v = values[Signal.MISSED_MOVE, 1:], values[Signal.TAP_ERROR, 1:]
        step_s = steps_s[Signal.VOLTAGE, 1:]
        test = self._frozen.update(dt_s, current_a, voltage_v, step_s, seen.mean_v, missed_v)
        values[Signal.PACK_ERROR, 0] = self._cross_checks.update(
            dt_s, current_a, voltage_v, bleed_a, pack_v / self._series, tap_v
        )
        alerts = self._protection.judge(values, steps_s)
        blind = bool(self._protection.stopped & BLIND)
        stopped = self._protection.stopped & BOTH | CHARGE * (test == BY_SWITCH)
        if not source.lost:
            self._bms_a = source.charge_limit_a, source.discharge_limit_a
        bms_in_a, bms_out_a = self._bms_a
        stopped |= CHARGE * (bms_in_a <= 0) | DISCHARGE * (bms_out_a <= 0)

        stage, read_at_a = self._charge_voltage, self._read_at_a
        may_charge = not stopped & CHARGE and test == NO_TEST
        limit_v = stage.update(0.0 if blind else dt_s, read_at_a, seen, may_charge)
        charge_a, discharge_a = self._derating.most_a(read_at_a, seen)
        may_charge &= blind or not stage.descending
        string_v, spread_v = (
            seen.mean_v * self._cells * self._series,
            seen.highest_v - seen.lowest_v,
        )
        return Checked(
            *(dt_s, BOTH if blind else stopped, blind, unseen_s, read_at_a),
            *(self._signals.last_valid_v, temperature_c),
            min(charge_a, bms_in_a) if may_charge else 0.0,
            0.0 if stopped & DISCHARGE else min(discharge_a, bms_out_a),
            charge_limit_v=min(limit_v, stage.stopping_v) if blind else limit_v,
            absorbing=not stage.floating,
            bleed=self._bleed(dt_s, current_a, voltage_v, seen.lowest_v, bleed_a, measured),
            flow=Flow() if blind else Flow(current_a, charge_ah, string_v, spread_v),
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
        if self._protection.stopped & (DISCHARGE | BLIND) or not self._options.balance:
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
            stopped=BOTH,
            blind=True,
            charge_limit_v=min(last.charge_limit_v, self._charge_voltage.stopping_v),
            bleed=np.zeros(self._cells),
            flow=Flow(),
        )

    def command(
        self, sample: Checked, block: Block | None, stale: NDArray[np.bool_] | None = None
    ) -> dict[str, Any]:
        """Call it once for each sample, in order. The SOC of a `stale` cell counts as unknown."""
        estimates = self._completed(reported(block, self._cells))
        if stale is not None:
            estimates[SOC, stale] = np.nan
        self._everyday.add(sample.dt_s, sample.flow, sample.temperature_c)
        readings = sample.current_a, sample.voltage_v, sample.temperature_c
        most_a = sample.most_charge_a, sample.most_discharge_a
        gentle_a = BLIND_C_RATE * self._nominal_ah
        blind_a = min(BLIND_SHARE * most_a[0], gentle_a), min(BLIND_SHARE * most_a[1], gentle_a)
        if sample.blind:
            limits = self._pack_limits.suspend(blind_a)
        else:
            limits = self._pack_limits.update(sample.dt_s, *readings, estimates, most_a)
        bleed = sample.bleed
        balance = (bleed > 0).tolist() if self._top else self._balancer.update(estimates, bleed)
        command = {
            "charge_allowed": not sample.stopped & CHARGE,
            "discharge_allowed": not sample.stopped & DISCHARGE,
            "charge_limit_a": limits.charge_a,
            "discharge_limit_a": limits.discharge_a,
            "charge_limit_v": sample.charge_limit_v * self._cells * self._series,
            "discharge_limit_v": self._discharge_limit_v,
            "charge_limit_guessed": self._derating.guessed[0],
            "discharge_limit_guessed": self._derating.guessed[1],
            "absorbing": sample.absorbing,
            "blind": sample.blind,
            "balance": balance,
        }
        if self._options.ride_through_s:
            command["ride_through_s"] = self._options.ride_through_s
        if self._options.ride_through_s or self.may_be_in_a_bank:
            for way, name in enumerate(WAYS):
                whole_ah = reserve_ah(self._pack_limits, way, blind_a[way], *readings, estimates)
                left_ah = whole_ah - limits[way] * sample.unseen_s / 3600
                command[f"blind_{name}_limit_a"] = blind_a[way]
                command[f"{name}_reserve_ah"] = left_ah if left_ah > 0 else 0.0
        return command

    def pack_state(self, block: Block) -> dict[str, Any]:
        """With the limits of the last command. An uncertainty that was only assumed stays NaN."""
        given, limits = reported(block, self._cells), self._pack_limits.latest
        estimates = self._completed(given)
        state: dict[str, Any] = dict(zip(ESTIMATES, given, strict=True))
        if WEAK in block["fields"]:
            state[WEAK] = (block["values"][block["fields"].index(WEAK)] > 0).tolist()
        state["capacity_ah"] = estimates[CAPACITY]
        state["soh"] = estimates[CAPACITY] / self._nameplate_ah
        state |= self._everyday.at(estimates)
        if math.isnan(given.item(SOC_STD, given[SOC_STD].argmax())):  # which finds any NaN
            state["pack_soc_std"] = math.nan
        state["charge_power_w"] = limits.charge_w * self._series
        state["discharge_power_w"] = limits.discharge_w * self._series
        return state

    def _completed(self, estimates: Array) -> Array:
        return completed(estimates, self._nominal_ah, self._options.assumed_soc_std)

    def load_code(self) -> None:
        """Judge one sample, so that all compiled code is loaded. This guard is then of no use."""
        block = {"fields": ["soc"], "values": np.ones((1, self._cells))}
        sample = self.check(0.0, 0.0, np.zeros(self._cells), np.empty(0))[0]
        self.command(sample._replace(blind=False), block)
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
            "totals": self._everyday.energy.totals(),
        }

    def resume(self, saved: dict[str, Any], keep_faults: bool = True) -> None:
        if (version := saved.get("version", 1)) > CHECKPOINT_VERSION:
            raise ValueError(f"its guard has version {version}, which is a later release's")
        if self._top:
            self._top.resume(saved.get("imbalance", {}))
        self._charge_voltage.floating = bool(saved.get("floating", False))
        self._everyday.energy.resume(saved.get("totals", {}))
        saved = saved if keep_faults else {"faults": []}
        self._protection.resume(saved["faults"])
        self._signals.thermometers = int(saved.get("thermometers", 0))
        frozen = [cell for code, cell in saved["faults"] if code == "stale_voltage"]
        self._frozen.resume(saved.get("readings", {}), frozen)
        self._cross_checks.resume(saved.get("pack_voltage", {}))
        self._budget.resume(saved.get("bled", {}))


def _note_steps(sifted: Sifted, steps_s: Array) -> bool:
    """Let the rules count only new readings. Returns whether a cell has one."""
    step_s, age_s = sifted.step_s, sifted.age_s
    steps_s[[Signal.CHARGE, Signal.DISCHARGE], 0] = step_s.current
    steps_s[[Signal.VOLTAGE, Signal.MISSED_MOVE], 1:] = step_s.cells
    longest_s = np.fmax.reduce(step_s.cells)
    # Voltages can be compared only with those of the same moment.
    together = age_s.cells.max() <= RECENT_S
    steps_s[Signal.TAP_ERROR] = longest_s if together else np.nan
    steps_s[Signal.PACK_ERROR] = longest_s if together and age_s.pack <= RECENT_S else np.nan
    return not math.isnan(longest_s)
