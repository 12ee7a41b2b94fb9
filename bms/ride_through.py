"""What a charger or an inverter may do: as commanded, or less for a time while nobody can see."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

STANDING_S = 60.0  # a receiver keeps to the last message for as long: dbus-mqtt-battery's time-out
WAYS = ("charge", "discharge")


@dataclass(frozen=True)
class Allowance:
    """The default forbids everything."""

    charge_v: float
    discharge_v: float
    charge_a: float = 0.0
    discharge_a: float = 0.0
    charge_allowed: bool = False
    discharge_allowed: bool = False
    absorbing: bool = False  # the charge is not over, however full the pack reads


@dataclass
class _Budget:
    """Of one direction, since the last command that rested on readings."""

    limit_a: float = 0.0  # that command's
    blind_a: float = 0.0
    reserve_ah: float = 0.0
    granted_a: float = 0.0  # what may be flowing now


class RideThrough:
    """Follows `pack/command`. Times are on any steady clock.

    `duration_s` takes the place of the commands' own `ride_through_s`.
    """

    def __init__(self, charge_v: float, discharge_v: float, duration_s: float | None) -> None:
        self.duration_s = duration_s or 0.0
        self.blind = True  # the last command rested on no readings, or none has come
        self._own_s = duration_s
        self._seen = self._commanded = Allowance(charge_v, discharge_v)
        self._budgets = [_Budget(), _Budget()]
        self._seen_at = self._spent_at = -math.inf

    def take(self, command: Mapping[str, Any], now: float) -> None:
        self._spend(now)
        self._commanded = allowed = _allowance_of(command, self._commanded)
        self.blind = bool(command.get("blind"))
        if self._own_s is None:
            self.duration_s = amount(command, "ride_through_s")
        blind_a = [amount(command, f"blind_{way}_limit_a") for way in WAYS]
        if self.blind:  # what can still be seen may forbid more, and never allows more
            for budget, amps in zip(self._budgets, blind_a, strict=True):
                budget.blind_a = min(budget.blind_a, amps)
            return
        self._seen, self._seen_at = allowed, now
        limits_a = allowed.charge_a, allowed.discharge_a
        self._budgets = [
            _Budget(limit_a, min(amps, limit_a), amount(command, f"{way}_reserve_ah"), limit_a)
            for way, limit_a, amps in zip(WAYS, limits_a, blind_a, strict=True)
        ]

    def left_s(self, now: float) -> float:
        """For how much longer it could go on blind."""
        return max(self._seen_at + self.duration_s - now, 0.0)

    def allowance(self, now: float, silent: bool, pack_v: float) -> Allowance:
        """`silent`: the commands have stopped. `pack_v` is the last known voltage, or NaN."""
        self._spend(now)
        if not (silent or self.blind):
            for budget in self._budgets:
                budget.granted_a = budget.limit_a
            return self._commanded
        left_s = self.left_s(now)
        for budget in self._budgets:
            steady_a = max(budget.reserve_ah, 0.0) * 3600 / (left_s + STANDING_S)
            budget.granted_a = min(budget.blind_a, steady_a) if left_s else 0.0
        in_a, out_a = (budget.granted_a for budget in self._budgets)
        # Some chargers heed only the voltage. Never 0 V, which Victron takes as an order to drain.
        charge_v = self._seen.charge_v if left_s else self._commanded.charge_v
        charge_v = pack_v if not in_a and pack_v < charge_v else charge_v
        return replace(
            self._seen,
            charge_v=charge_v,
            discharge_v=self._commanded.discharge_v,
            charge_a=in_a,
            discharge_a=out_a,
            charge_allowed=in_a > 0,
            discharge_allowed=out_a > 0,
        )

    @property
    def bans(self) -> frozenset[str]:
        """The directions that must not be ridden in, whatever an older checkpoint says."""
        allowed = self._seen.charge_allowed, self._seen.discharge_allowed
        return frozenset(way for way, may in zip(WAYS, allowed, strict=True) if not may)

    def checkpoint(self, now: float) -> dict[str, Any]:
        self._spend(now)
        return {
            "duration_s": self.duration_s,
            "blind_s": now - self._seen_at,
            "seen": asdict(self._seen),
            "budgets": [asdict(budget) for budget in self._budgets],
        }

    def resume(self, saved: Mapping[str, Any], now: float, off_s: float) -> None:
        """The launch may have run on after it saved, so the whole limit may have flowed since."""
        if self._own_s is None:
            self.duration_s = saved["duration_s"]
        self._seen = self._commanded = Allowance(**saved["seen"])
        self._budgets = [_Budget(**one | {"granted_a": one["limit_a"]}) for one in saved["budgets"]]
        self._seen_at, self._spent_at = now - off_s - saved["blind_s"], now - off_s
        self.blind = True

    def _spend(self, now: float) -> None:
        for budget in self._budgets:
            if budget.granted_a:
                budget.reserve_ah -= budget.granted_a * (now - self._spent_at) / 3600
        self._spent_at = now


def amount(command: Mapping[str, Any], name: str) -> float:
    """0 for what is absent or absurd: a user's own guard may give only the limits."""
    value = command.get(name) or 0.0
    return float(value) if 0 < value < math.inf else 0.0


def _allowance_of(command: Mapping[str, Any], last: Allowance) -> Allowance:
    charge_v = amount(command, "charge_limit_v")
    may_charge = bool(command["charge_allowed"] and charge_v)
    may_discharge = bool(command["discharge_allowed"])
    return Allowance(
        charge_v or last.charge_v,
        amount(command, "discharge_limit_v") or last.discharge_v,
        amount(command, "charge_limit_a") * may_charge,
        amount(command, "discharge_limit_a") * may_discharge,
        may_charge,
        may_discharge,
        bool(command.get("absorbing")),
    )
