"""Which way a log's current counts, where its format does not say."""

import re

import numpy as np

from cellgraph.common.current_sign import SignCheck
from cellgraph.common.samples import Array
from cellgraph.storage.logs.columns import Column
from cellgraph.storage.logs.header import Header
from cellgraph.storage.logs.names import squash
from cellgraph.storage.logs.values import looks_numeric

# A signed counter is no gauge: it counts the same way as the current that it was summed from.
_COUNT = "(?:capacity|cap|current)?m?ah"
_GAUGES = {
    "falls": re.compile(f".*(?:discharged?|discharging|consumed|used|drawn){_COUNT}"
                        "|.*m?ah(?:used|consumed|drawn|discharged)"),
    "rises": re.compile(
        ".*(?:soc|stateofcharge|chargelevel|battery(?:level|percent(?:age)?|remaining))"
        "(?:pct|percent)?"
        f"|.*(?:remain(?:ing)?|residual|charged|charge(?=cap|current)){_COUNT}"
        "|.*(?:(?:remain(?:ing)?|residual)capacity|capacityremain(?:ing)?|剩余容量)(?:m?ah)?"
    ),
}  # fmt: skip
_NO_GAUGE = re.compile("min(?!g)|max|limit|target|setpoint|phone|remote|controller|^rc|^tx")
_MOST_GAUGES = 4
_LEAST_STEPS = 3  # of a gauge: fewer may be its rounding, or a reset
_OPTION = "--sign charge-positive or --sign discharge-positive settles it"


def find_gauges(header: Header) -> list[Column]:
    """The columns of SOC, of remaining charge, and of charge counted in one direction."""
    found = []
    for index, name in enumerate(header.names):
        key = squash(name[:100])
        kind = next((kind for kind, names in _GAUGES.items() if names.fullmatch(key)), "")
        if kind and not _NO_GAUGE.search(key) and any(map(looks_numeric, header.values(index))):
            found.append(Column(index, name, "gauge", kind))
    return found[:_MOST_GAUGES]


def rising_with_charge(values: Array, gauges: list[Column]) -> Array:
    """Some monitors count consumed charge below zero."""
    return np.abs(values) * [1 if column.kind == "rises" else -1 for column in gauges]


class SignEvidence:
    """The voltage's response to the current, and failing that the steps of the log's gauges."""

    def __init__(self) -> None:
        self.voltage = SignCheck()
        self._agreeing = self._contradicting = 0
        self._flows = False

    def add(self, time_s: Array, current_a: Array, voltage_v: Array, gauges: Array | None) -> None:
        self.voltage.add(time_s, current_a, voltage_v)
        self._flows = self._flows or bool(np.nan_to_num(current_a).any())
        for gauge in () if gauges is None else gauges.T:
            known = np.isfinite(gauge)
            steps, amps = np.diff(gauge[known]), current_a[known]
            votes = (steps * amps[1:])[amps[1:] * amps[:-1] > 0]
            self._agreeing += int((votes > 0).sum())
            self._contradicting += int((votes < 0).sum())

    @property
    def _by_gauges(self) -> int:
        fewer, more = sorted([self._agreeing, self._contradicting])
        clear = more >= _LEAST_STEPS and fewer <= more / 5
        return int(np.sign(self._agreeing - self._contradicting)) * clear

    @property
    def reversal(self) -> str:
        """What shows that the current is positive in discharge, or "" if nothing does."""
        if self.voltage.response < 0:
            return "the voltage falls when the current rises"
        if not self.voltage.response and self._by_gauges < 0:
            return "its SOC or charge counter moves against the current"
        return ""

    def verdict(self, stated: bool, turned_for: str) -> str:
        """A warning about the whole log, or "". The evidence is that of the current as written."""
        if turned_for and (self.voltage.has_steps_of(1) or not self.reversal):
            return (
                "only a part of the log fits a current that is positive in discharge: it may lack "
                "a sign. Name a charge/discharge column with --column state=NAME"
            )
        if turned_for:
            return ""
        looks_reversed = self.reversal and f"{self.reversal}, so the current's sign looks reversed"
        if problem := self.voltage.problem or looks_reversed:
            return (
                f"{problem}. Current must be positive when charging: "
                "see --sign, or name a charge/discharge column with --column state=NAME"
            )
        if stated or not self._flows or self.voltage.response or self._by_gauges:
            return ""
        return (
            "the current's sign is unchecked, as neither the voltage nor an SOC shows it. "
            f"It is taken as positive when charging; {_OPTION}"
        )


def turned_round(reversal: str) -> str:
    return f"{reversal}, so its sign is reversed to be positive when charging; {_OPTION}"
