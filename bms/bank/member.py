"""What a bank knows of one of its packs: its latest messages, and what they allow."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from cellgraph.bms.guard import BLIND_SHARE
from cellgraph.bms.ride_through import WAYS, amount
from cellgraph.estimation.bank.busbar import FLOW_C_RATE

SIGNS = {"charge": 1.0, "discharge": -1.0}
SWITCHING_S = 2.0  # a current that was read within this of a BMS's ban may be from before it
# A silent pack's last limit holds for this long. After that its neighbours' limits say more, since
# they share its voltage and its room.
STANDING_S = 1200.0
UNHEARD_SOC_PER_S = 0.1 / 3600  # its bounds widen while even its guard is silent

Message = Mapping[str, Any]


class Member:
    """Times are on the bank's clock."""

    def __init__(self, nameplate_ah: float, series: int) -> None:
        self.measurement: Message = {}
        self.command: Message = {}
        self.state: Message = {}
        self.faults: set[tuple[str, int]] = set()
        self.unheard = False  # its commands have stopped
        self.read_s = self.seen_s = self._state_s = -math.inf
        self._series, self._flow_a = series, FLOW_C_RATE * nameplate_ah
        self._seen: Message = {}  # the last command that rested on readings
        self._banned_s = dict.fromkeys(WAYS, math.inf)  # since when its BMS forbids
        self._said_open = dict.fromkeys(WAYS, False)
        self._leaks = dict.fromkeys(WAYS, False)  # current has flowed despite that

    def take_measurement(self, measurement: Message, now_s: float) -> None:
        self.measurement, time_s = measurement, measurement["time_s"]
        self.read_s = now_s - (time_s - measurement.get("current_time_s", time_s))
        if measurement.get("lost"):
            return
        for way in WAYS:
            self._said_open[way] = bool(measurement.get(f"{way}_switch_open"))
            if self._said_open[way] or measurement.get(f"bms_{way}_limit_a") == 0:
                self._banned_s[way] = min(self._banned_s[way], now_s)
                flows = SIGNS[way] * measurement["current_a"] > self._flow_a
                self._leaks[way] |= flows and not self._switching(way)
            else:
                self._banned_s[way], self._leaks[way] = math.inf, False

    def take_command(self, command: Message, now_s: float) -> None:
        self.command, self.unheard = command, False
        if not command.get("blind"):
            self._seen, self.seen_s = command, now_s

    def take_state(self, state: Message, now_s: float) -> None:
        self.state, self._state_s = state, now_s

    def take_fault(self, fault: Message) -> None:
        self.faults.discard((fault["code"], fault["cell"]))
        if fault["active"] and fault["severity"] == "fault":
            self.faults.add((fault["code"], fault["cell"]))

    @property
    def silent(self) -> bool:
        return self.unheard or not self.command or bool(self.command.get("blind"))

    def reading(self, name: str) -> float:
        return math.nan if self.unheard else float(self.measurement.get(name, math.nan))

    @property
    def raw_a(self) -> float:
        if self.measurement.get("current_fallback"):
            return math.nan
        return self.reading("raw_current_a" if "raw_current_a" in self.measurement else "current_a")

    def readings(self, name: str) -> Any:
        return np.empty(0) if self.unheard else self.measurement.get(name, np.empty(0))

    @property
    def voltage_v(self) -> float:
        return self._series * float(self.readings("voltage_v").sum()) or math.nan

    def figures(self, now_s: float) -> tuple[float, ...]:
        """In the order of `PackFigures`."""
        if not (state := self.state):
            return (math.nan,) * 5
        unheard = UNHEARD_SOC_PER_S * (now_s - self._state_s) * self.unheard
        return (
            state["pack_soc"],
            min(state.get("pack_soc_std", math.nan) + unheard, 0.5),
            state["usable_capacity_ah"],
            state["capacity_std_ah"][state["weakest_cell"] - 1],
            self._series * state["resistance_ohm"].sum(),
        )

    def switch_open(self, way: str) -> bool:
        """By its BMS's word, which holds until current flows all the same."""
        return (self._said_open[way] or self._switching(way)) and not self._leaks[way]

    def _switching(self, way: str) -> bool:
        """A gateway may tell of a ban some seconds before it tells that the current has ended."""
        switched_s = self._banned_s[way] + SWITCHING_S
        return "current_time_s" in self.measurement and self.read_s < switched_s < math.inf

    def limit_a(self, way: str, now_s: float) -> float:
        """Infinite for a pack that has never spoken."""
        if not self.silent:
            return _limit_a(self.command, way)
        standing = now_s - self.seen_s < STANDING_S
        return min(self.blind_limit_a(way), _limit_a(self._seen, way) if standing else math.inf)

    def blind_limit_a(self, way: str) -> float:
        if f"blind_{way}_limit_a" in self.command:
            return amount(self.command, f"blind_{way}_limit_a")
        return BLIND_SHARE * _limit_a(self._seen, way) if self._seen else math.inf


def _limit_a(command: Message, way: str) -> float:
    return amount(command, f"{way}_limit_a") * command[f"{way}_allowed"]
