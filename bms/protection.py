"""Protection from raw measurements alone: every rule, judged for every channel."""

from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

import numpy as np
from numba import types

from cellgraph.bms.rules import BLIND, LOST, Rule
from cellgraph.bms.signals import MEANINGS, UNITS
from cellgraph.common.samples import Alert, Array
from cellgraph.estimation.native.jit import entry, given, written

# Time inside a level undoes this much time beyond it, so an overload on over a third of the
# samples trips in the end.
RECOVERY = 0.5
_ACTIVE, _HELD_S, _PROVEN, _CHANGED = range(4)
_IDLE = -np.inf  # in _HELD_S: no change is called for


class Protection:
    """`values` is `Signals.values`. Channel 0 is the pack, then come the cells."""

    def __init__(self, rules: Mapping[str, Rule], cells: int) -> None:
        self.rules = dict(rules)
        self.stopped = BLIND  # until the first sample
        self._table = np.array(list(self.rules.values()), dtype=float)
        self._memory = np.zeros((4, len(self.rules), cells + 1))
        self._memory[_HELD_S] = _IDLE

    def judge(self, values: Array, steps_s: Array) -> list[Alert]:
        """Sets `stopped`, and returns what began or ended.

        `steps_s` has the time since each value's last reading, or NaN if it is that one still.
        """
        self.stopped, changes = _compile()(self._table, values, steps_s, self._memory)
        return self._alerts(self._memory[_CHANGED], values) if changes else []

    def active(self, values: Array) -> list[Alert]:
        return self._alerts(self._memory[_ACTIVE], values)

    def resume(self, faults: Iterable[tuple[str, int]]) -> None:
        """Begin with these codes and channels active: each must earn its release."""
        self._memory[_ACTIVE] = 0
        for code, channel in faults:
            self._memory[_ACTIVE, list(self.rules).index(code), channel] = 1

    def withdraw_grace(self) -> None:
        """Until a channel is seen inside its level again, it gets no delay before it stops."""
        self._memory[_PROVEN] = 0

    def clear(self, values: Array) -> list[Alert]:
        """End every fault, latched or not, unless its last reading was beyond the trip level."""
        cleared = []
        for row, (code, rule) in enumerate(self.rules.items()):
            beyond = rule.side * (values[rule.signal] - rule.trip) > 0
            for channel in np.flatnonzero((self._memory[_ACTIVE, row] > 0) & ~beyond).tolist():
                self._memory[:, row, channel] = 0, _IDLE, 0, 0
                cleared.append(Alert(code, channel, "fault", False, "cleared by the operator"))
        return [alert for alert in cleared if alert.code != LOST]

    def _alerts(self, chosen: Array, values: Array) -> list[Alert]:
        alerts, rules = [], list(self.rules.items())
        for row, channel in np.argwhere(chosen).tolist():
            code, rule = rules[row]
            if code == LOST:
                continue
            active = bool(self._memory[_ACTIVE, row, channel])
            detail = _describe(rule, values[rule.signal, channel], active)
            alerts.append(Alert(code, channel, "fault", active, detail))
        return alerts


def _describe(rule: Rule, value: float, active: bool) -> str:
    if rule.signal not in UNITS:
        return MEANINGS[rule.signal] if active else "valid again"
    if np.isnan(value):
        return "active when the last launch ended"
    if np.isinf(value):
        return "no thermometer belongs here any more"
    end = "latches" if rule.latch else f"releases at {rule.release:.4g}"
    return f"{value:.4g} {UNITS[rule.signal]}; trips at {rule.trip:.4g}, {end}"


def _judge(table: Array, values: Array, steps_s: Array, memory: Array) -> tuple[int, int]:
    stopped = changes = 0
    for r in range(len(table)):
        signal, side, trip, release = int(table[r, 0]), table[r, 1], table[r, 2], table[r, 3]
        delay_s, release_s, stops = table[r, 4], table[r, 5], int(table[r, 6])
        instant, samples, latch = table[r, 7], table[r, 8], table[r, 9]
        longest_s = delay_s / (samples - 1) if samples > 1 else np.inf
        for c in range(values.shape[1]):
            value, dt_s, active = values[signal, c], steps_s[signal, c], memory[_ACTIVE, r, c] > 0
            memory[_CHANGED, r, c] = 0
            # Without a new reading, nothing counts towards a change or undoes one.
            if np.isnan(value) or np.isnan(dt_s):
                if active or (memory[_PROVEN, r, c] == 0 and memory[_HELD_S, r, c] > _IDLE):
                    stopped |= stops
                continue
            beyond, held_s = side * (value - trip) > 0, memory[_HELD_S, r, c]
            step_s = min(dt_s, longest_s)
            if active:
                back = side * (value - release) <= 0 and not latch
                held_s = max(held_s + dt_s, 0.0) if back else _IDLE
                due = held_s >= release_s - 1e-6
            elif beyond:
                held_s = max(held_s + step_s, 0.0)  # the first such sample starts the clock
                due = held_s >= delay_s - 1e-6 or side * (value - instant) > 0
            else:
                held_s -= RECOVERY * step_s
                held_s, due = held_s if held_s > -step_s else _IDLE, False
            if due:
                active, held_s = not active, _IDLE
                memory[_ACTIVE, r, c], memory[_CHANGED, r, c] = active, 1
                changes += 1
            memory[_HELD_S, r, c] = held_s
            if not beyond:
                memory[_PROVEN, r, c] = 1
            # The delay rides out a disturbance. A channel that was never good gets no such grace.
            if active or memory[_PROVEN, r, c] == 0:
                stopped |= stops
    return stopped, changes


@cache
def _compile() -> Any:
    signature = types.UniTuple(types.int64, 2)(given(2), given(2), given(2), written(3))
    return entry(_judge, signature, from_python=True)
