"""Protection from raw measurements alone: one table of rules, each with a delay and a release."""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import types
from pydantic import BaseModel, ConfigDict, Field

from cellgraph.bms.signals import UNITS, Signal, Signals
from cellgraph.common.errors import InputError, suggest
from cellgraph.common.samples import Alert, Array
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.native.jit import entry, given, written

CHARGE, DISCHARGE, BOTH = 1, 2, 3
ABOVE, BELOW = 1, -1


class Rule(NamedTuple):
    signal: Signal
    side: int
    trip: float
    release: float
    delay_s: float  # beyond `trip` for this long without a break
    release_s: float  # back past `release` for this long without a break
    stops: int
    latch: bool = False  # never releases by itself


def default_rules(cell: Cell) -> dict[str, Rule]:
    s, limits = Signal, cell.limits
    high_v, low_v = limits.max_voltage_v, limits.min_voltage_v
    in_a, out_a = limits.max_charge_a, limits.max_discharge_a
    hot, cold = limits.max_temperature_c, limits.min_temperature_c
    warm, cool = limits.max_charge_temperature_c, limits.min_charge_temperature_c
    return {
        "over_voltage": Rule(s.VOLTAGE, ABOVE, high_v, high_v - 0.1, 2, 2, CHARGE),
        "under_voltage": Rule(s.VOLTAGE, BELOW, low_v, low_v + 0.2, 2, 2, DISCHARGE),
        # Opening the contactor ends an over-current at once, so only time keeps it from chattering.
        "charge_over_current": Rule(s.CHARGE, ABOVE, in_a, 0.8 * in_a, 2, 30, CHARGE),
        "discharge_over_current": Rule(s.DISCHARGE, ABOVE, out_a, 0.8 * out_a, 2, 30, DISCHARGE),
        "over_temperature": Rule(s.HOTTEST, ABOVE, hot, hot - 5, 3, 3, BOTH),
        "under_temperature": Rule(s.COLDEST, BELOW, cold, cold + 3, 3, 3, BOTH),
        "charge_over_temperature": Rule(s.HOTTEST, ABOVE, warm, warm - 3, 3, 3, CHARGE),
        "charge_under_temperature": Rule(s.COLDEST, BELOW, cool, cool + 3, 3, 3, CHARGE),
        "invalid_voltage": Rule(s.BAD_VOLTAGE, ABOVE, 0.5, 0.4, 2, 2, BOTH),
        "invalid_current": Rule(s.BAD_CURRENT, ABOVE, 0.5, 0.4, 2, 2, BOTH),
        "invalid_temperature": Rule(s.BAD_TEMPERATURE, ABOVE, 0.5, 0.4, 10, 2, BOTH),
        "stale_voltage": Rule(s.MISSED_MOVE, ABOVE, 0.05, 0.01, 10, 2, BOTH),
    }


class RuleChange(BaseModel):
    """A user's change to one rule. A new `trip` alone takes `release` along with it."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    trip: float | None = None
    release: float | None = None
    delay_s: float | None = Field(default=None, ge=0)
    release_s: float | None = Field(default=None, ge=0)
    latch: bool | None = None


def changed_rules(cell: Cell, changes: Mapping[str, RuleChange]) -> dict[str, Rule]:
    rules = default_rules(cell)
    for code, change in changes.items():
        if code not in rules:
            raise InputError(f"rules: unknown rule '{code}'; {suggest(code, rules)}")
        old, new = rules[code], change.model_dump(exclude_none=True)
        trip = new.get("trip", old.trip)
        if old.signal in (Signal.CHARGE, Signal.DISCHARGE):
            new.setdefault("release", old.release * trip / old.trip)
            if min(trip, new["release"]) <= 0:
                raise InputError(f"rules: {code}: give currents as sizes, above 0")
        rules[code] = rule = old._replace(**{"release": old.release + trip - old.trip} | new)
        if rule.side * (rule.trip - rule.release) <= 0:
            raise InputError(
                f"rules: {code}: release is {rule.release:g}, but it must be "
                f"{'below' if rule.side == ABOVE else 'above'} trip, which is {rule.trip:g}"
            )
    return rules


class Protection:
    """Judges every rule for every channel. Channel 0 is the pack, then come the cells."""

    def __init__(self, cell: Cell, cells: int, rules: Mapping[str, Rule] | None = None) -> None:
        self.rules = dict(rules or default_rules(cell))
        self.stopped = BOTH  # until the first sample
        self.signals = Signals(cell, cells)
        self._table = np.array(list(self.rules.values()), dtype=float)
        self._memory = np.zeros((4, len(self.rules), cells + 1))  # see `_judge`
        self._memory[_HELD_S] = -1
        self._judge = _compile()

    def check(
        self, dt_s: float, current_a: float, voltage_v: Array, temperature_c: Array
    ) -> list[Alert]:
        """Take a sample, `dt_s` after the last. Sets `stopped`; returns what began or ended."""
        values = self.signals.update(dt_s, current_a, voltage_v, temperature_c)
        self.stopped, changes = self._judge(self._table, values, dt_s, self._memory)
        return self._alerts(self._memory[_CHANGED]) if changes else []

    def active(self) -> list[Alert]:
        return self._alerts(self._memory[_ACTIVE])

    def _alerts(self, chosen: Array) -> list[Alert]:
        alerts, rules = [], list(self.rules.items())
        for row, channel in np.argwhere(chosen).tolist():
            code, rule = rules[row]
            active = bool(self._memory[_ACTIVE, row, channel])
            value = self.signals.values[rule.signal, channel]
            if rule.signal not in UNITS:
                detail = "missing or implausible reading" if active else "valid again"
            elif np.isnan(value):
                detail = "active when the last launch ended"
            else:
                unit = UNITS[rule.signal]
                detail = f"{value:.4g} {unit}; trips at {rule.trip:.4g}, "
                detail += "latches" if rule.latch else f"releases at {rule.release:.4g}"
            alerts.append(Alert(code, channel, "fault", active, detail))
        return alerts

    def latch(self, faults: list[tuple[str, int]]) -> None:
        """Begin with these codes and channels active: each must earn its release."""
        self._memory[_ACTIVE] = 0
        for code, channel in faults:
            self._memory[_ACTIVE, list(self.rules).index(code), channel] = 1

    def state(self) -> tuple[Any, ...]:
        return self.stopped, self._memory.copy(), self.signals.state()

    def restore(self, state: tuple[Any, ...]) -> None:
        self.stopped, self._memory[:], signals = state
        self.signals.restore(signals)


_ACTIVE, _HELD_S, _PROVEN, _CHANGED = range(4)


def _judge(table: Array, values: Array, dt_s: float, memory: Array) -> tuple[int, int]:
    stopped = changes = 0
    for r in range(len(table)):
        signal, side, trip, release = int(table[r, 0]), table[r, 1], table[r, 2], table[r, 3]
        delay_s, release_s, stops, latch = table[r, 4], table[r, 5], int(table[r, 6]), table[r, 7]
        for c in range(values.shape[1]):
            value, active = values[signal, c], memory[_ACTIVE, r, c] > 0
            held_s = memory[_HELD_S, r, c]  # how long a change has been called for; -1: it is not
            memory[_CHANGED, r, c] = 0
            if not np.isnan(value):  # no reading neither counts towards a change nor undoes one
                beyond = side * (value - trip) > 0
                if (side * (value - release) <= 0 and not latch) if active else beyond:
                    held_s = 0.0 if held_s < 0 else held_s + dt_s
                else:
                    held_s = -1.0
                if held_s >= (release_s if active else delay_s) - 1e-6:
                    active, held_s = not active, -1.0
                    memory[_CHANGED, r, c] = 1
                    changes += 1
                memory[_ACTIVE, r, c], memory[_HELD_S, r, c] = active, held_s
                if not beyond:
                    memory[_PROVEN, r, c] = 1
            # The delay rides out a disturbance. A channel that was never good gets no such grace.
            if active or (held_s >= 0 and memory[_PROVEN, r, c] == 0):
                stopped |= stops
    return stopped, changes


@cache
def _compile() -> Any:
    signature = types.UniTuple(types.int64, 2)(given(2), given(2), types.float64, written(3))
    return entry(_judge, signature, from_python=True)
