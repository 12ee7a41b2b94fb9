"""What the owner says of a pack, checked against its readings."""

import argparse
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from cellgraph.cli.options.estimator import count, positive
from cellgraph.cli.setup_steps.questions import Questions, one_of
from cellgraph.cli.setup_steps.search import Candidate
from cellgraph.common.current_sign import SignCheck
from cellgraph.common.errors import InputError
from cellgraph.common.samples import Array
from cellgraph.estimation.cell import load_cell
from cellgraph.nodes.sensors.gateways.battery import Battery
from cellgraph.nodes.sensors.gateways.home_assistant_history import Recorded

T = TypeVar("T")
CHEMISTRIES = ("lfp", "nmc")
SIGNS = ("charging", "discharging")
NOTICEABLE_A = 1.0  # above a BMS's offset, so that the owner can tell which way it flows
BEYOND_LIMITS_V = 0.05  # a typical cell this far outside its chemistry's range is of another

Signals = tuple[Array, Array, Array]  # times, currents and cell voltages


@dataclass
class PackPlan:
    candidate: Candidate
    chemistry: str
    cells: int | None  # one of these two is known
    series: int | None
    cell_capacity_ah: float
    parallel: int
    max_charge_a: float | None
    max_discharge_a: float | None
    current_sign: str = "charging"
    sign_basis: str = ""  # how that is known; empty if it is unchecked
    recorded: Recorded | None = None

    @property
    def name(self) -> str:
        return self.candidate.name


class Interview:
    """Takes each answer from its flag, which has one value for all packs or one for each."""

    def __init__(self, args: argparse.Namespace, questions: Questions, packs: int) -> None:
        self._args, self._questions, self._packs = args, questions, packs

    def plan(self, index: int, candidate: Candidate) -> PackPlan:
        found, name = candidate.found, candidate.name
        if not found.battery.current:
            raise InputError(
                f"{name} gives no current; see current_from in docs/engineer/sensors.md"
            )

        def required(key: str, question: str, parse: Callable[[str], T], usual: str = "") -> T:
            given = self._given(key, index)
            return given or self._questions.required(_flag(key), question, parse, usual)

        def optional(key: str, question: str, parse: Callable[[str], T], usual: str = "") -> Any:
            return self._given(key, index) or self._questions.optional(question, parse, usual)

        if self._packs > 1 and self._questions.interactive:
            print(f"About {name}:")
        cells = series = None
        if found.cells:
            cells = self._cell_count(candidate, self._given("cells", index))
        else:
            series = required("cells", "How many cells are in series?", count)
        guess = found.arguments["cell"].removeprefix("generic_") if cells else ""
        question = "Which chemistry: lfp (LiFePO4), or nmc (also for NCA)?"
        chemistry = required("chemistry", question, one_of(CHEMISTRIES), guess)
        _check_voltage(name, found.reading.voltage_v / (series or 1), chemistry)
        sheet = "current of one cell by its data sheet, in A? Enter if you do not know:"
        return PackPlan(
            *(candidate, chemistry, cells, series),
            required("cell_capacity_ah", "What capacity is printed on one cell, in Ah?", positive),
            optional("parallel", "How many cells are in parallel in the pack?", count, "1") or 1,
            optional("max_charge_a", f"The highest charge {sheet}", positive),
            optional("max_discharge_a", f"The highest discharge {sheet}", positive),
        )

    def _given(self, key: str, index: int) -> Any:
        values = getattr(self._args, key) or [None]
        if len(values) not in (1, self._packs):
            raise InputError(
                f"{_flag(key)} has {len(values)} values for {self._packs} pack(s); "
                "give one, or one for each"
            )
        return values[index % len(values)]

    def _cell_count(self, candidate: Candidate, given: int | None) -> int:
        name, heard, missing = candidate.name, candidate.found.cells, candidate.found.missing_cells
        if given and given != heard:
            raise InputError(
                f"--cells is {given}, but {heard} cells of {name} report. Check the gateway's list "
                "of cells, or give a slow one time with --listen-s"
            )
        silent = (np.flatnonzero(np.isnan(candidate.found.reading.voltage_v)) + 1).tolist()
        if silent or abs(missing) >= 0.5:
            doubt = (
                f"{name} gives no voltage for cell {', '.join(map(str, silent))} of {heard}"
                if silent
                else f"{name} gives {heard} cells, but has the voltage of {heard + missing:.0f}"
            ) + ". Check the gateway's list of cells and the sense wires"
            if not (given or self._questions.confirm(f"{doubt}. Go on with {heard}?", False)):
                raise InputError(f"{doubt}; to go on all the same, give --cells {heard}")
        elif not math.isnan(missing):
            print(f"The {heard} cells of {name} add up to its voltage.")
        return heard

    def settle_sign(self, index: int, plan: PackPlan) -> None:
        found, given = plan.candidate.found, self._given("current_sign", index)
        usual = found.battery.topics.current_sign
        past = plan.recorded.chunks() if plan.recorded else iter(())
        shown = sign_shown((one.time_s, one.current_a, one.voltage_v) for one in past)
        shown = shown or sign_shown(_heard(found.battery, plan.cells or plan.series or 1))
        if shown and given not in (None, shown):
            raise InputError(
                f"--current-sign is {given}, but the voltage of {plan.name} shows that a positive "
                f"current is {shown}; leave the flag out"
            )
        sign, basis = (shown, "the voltage shows it") if shown else (given, "you said so")
        sign = sign or self._ask_sign(plan.name, found.battery.current[1].history[-1][1])
        plan.current_sign, plan.sign_basis = sign or usual, basis if sign else ""
        if sign:
            print(f"In {plan.name} a positive current is {sign}: {basis}.")
        else:
            print(
                f"The sign of the current in {plan.name} is unchecked. See that it is negative "
                "under a load, or give --listen-s 120 and switch a large load on once meanwhile."
            )

    def _ask_sign(self, name: str, current_a: float) -> str | None:
        """`current_a` is as the gateway gives it."""
        flows = abs(current_a) >= NOTICEABLE_A
        question = (
            f"{abs(current_a):.1f} A flowed in {name} just now. Was it charging or discharging?"
            if flows
            else f"When {name} gives a positive current, is it charging or discharging?"
        )
        answer = self._questions.optional(f"{question} Enter if you do not know:", one_of(SIGNS))
        return SIGNS[1 - SIGNS.index(answer)] if answer and flows and current_a < 0 else answer


def check_bank(plans: list[PackPlan]) -> None:
    kinds = [f"{plan.cells or plan.series} {plan.chemistry} cells" for plan in plans]
    if len(set(kinds)) > 1:
        listed = ", ".join(f"{p.name} has {kind}" for p, kind in zip(plans, kinds, strict=True))
        raise InputError(f"these cannot be in parallel: {listed}. Set each up by itself")


def sign_shown(signals: Iterable[Signals]) -> str | None:
    """What a positive current is, if the voltage's response leaves no doubt."""
    check = SignCheck()
    for part in signals:
        check.add(*part)
    return {1: "charging", -1: "discharging"}.get(check.response)


def _heard(battery: Battery, in_series: int) -> Iterator[Signals]:
    """While the gateway was listened to, with its own sign."""
    time_s, current_a = np.array(battery.current[1].history).T
    if battery.pack_voltage:
        voltage_v = [[battery.pack_voltage[1].nearest(at_s) / in_series] for at_s in time_s]
    else:
        voltage_v = [[cell.nearest(at_s) for cell in battery.voltages.values()] for at_s in time_s]
    yield time_s, current_a, np.array(voltage_v)


def _check_voltage(name: str, voltage_v: Array, chemistry: str) -> None:
    limits, valid_v = load_cell(f"generic_{chemistry}").limits, voltage_v[np.isfinite(voltage_v)]
    low_v, high_v = limits.min_voltage_v - BEYOND_LIMITS_V, limits.max_voltage_v + BEYOND_LIMITS_V
    if valid_v.size and not low_v <= (typical_v := np.median(valid_v)) <= high_v:
        raise InputError(
            f"the cells of {name} read about {typical_v:.2f} V, and {chemistry} cells work from "
            f"{limits.min_voltage_v:g} to {limits.max_voltage_v:g} V; check the chemistry and "
            "the number of cells"
        )


def _flag(key: str) -> str:
    return f"--{key.replace('_', '-')}"
