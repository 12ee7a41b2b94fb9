"""The table of protection rules, and a user's changes to it."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from cellgraph.bms.signals import Signal
from cellgraph.common.errors import InputError, suggest
from cellgraph.estimation.cell import Limits

NOTHING, CHARGE, DISCHARGE, BOTH = range(4)
BLIND = 4  # stops both as well, but only because a reading is missing
LOST = "sensor_lost"  # the sensor raises this alert itself, since it can name what is lost
LOST_S, LOST_SAMPLES = 2.0, 3
ABOVE, BELOW = 1, -1


class Rule(NamedTuple):
    signal: Signal
    side: int
    trip: float
    release: float
    delay_s: float  # the time beyond `trip`, less half the time since spent inside
    release_s: float  # back past `release` for this long without a break
    stops: int
    instant: float = math.nan  # a second level, which trips on one sample
    samples: int = 1  # the delay spans at least this many, however slow the sensor
    latch: bool = False  # never releases by itself


def default_rules(limits: Limits) -> dict[str, Rule]:
    s = Signal
    high_v, low_v = limits.max_voltage_v, limits.min_voltage_v
    in_a, out_a = limits.max_charge_a, limits.max_discharge_a
    hot, cold = limits.max_temperature_c, limits.min_temperature_c
    warm, cool = limits.max_charge_temperature_c, limits.min_charge_temperature_c
    dead_v = 0.7 * low_v  # 1.75 V for LFP, 2 V for NMC: below this the anode's copper dissolves
    return {
        "over_voltage": Rule(s.VOLTAGE, ABOVE, high_v, high_v - 0.1, 2, 2, CHARGE, high_v + 0.2),
        "under_voltage": Rule(s.VOLTAGE, BELOW, low_v, low_v + 0.2, 2, 2, DISCHARGE, low_v - 0.5),
        "deep_discharge": Rule(s.VOLTAGE, BELOW, dead_v, dead_v + 0.2, 10, 10, BOTH),
        # Opening the contactor ends an over-current at once, so only time keeps it from chattering.
        "charge_over_current": Rule(s.CHARGE, ABOVE, in_a, 0.8 * in_a, 2, 30, CHARGE, 2 * in_a),
        "discharge_over_current": Rule(
            s.DISCHARGE, ABOVE, out_a, 0.8 * out_a, 2, 30, DISCHARGE, 2 * out_a
        ),
        "over_temperature": Rule(s.HOTTEST, ABOVE, hot, hot - 5, 3, 3, BOTH, hot + 15),
        "under_temperature": Rule(s.COLDEST, BELOW, cold, cold + 3, 3, 3, BOTH),
        "charge_over_temperature": Rule(s.HOTTEST, ABOVE, warm, warm - 3, 3, 3, CHARGE),
        "charge_under_temperature": Rule(s.COLDEST, BELOW, cool, cool + 3, 3, 3, CHARGE),
        # A missing reading gets the three samples that a silent sensor gets.
        "invalid_voltage": Rule(s.BAD_VOLTAGE, ABOVE, 0.5, 0.4, 2, 2, BLIND, samples=3),
        "invalid_current": Rule(s.BAD_CURRENT, ABOVE, 0.5, 0.4, 2, 2, BLIND, samples=3),
        "invalid_temperature": Rule(s.BAD_TEMPERATURE, ABOVE, 0.5, 0.4, 10, 2, BLIND, samples=3),
        LOST: Rule(s.LOST, ABOVE, 0.5, 0.4, LOST_S, 2, BLIND, samples=LOST_SAMPLES),
        "stale_voltage": Rule(s.MISSED_MOVE, ABOVE, 0.05, 0.01, 10, 2, BOTH),
        "sense_wire": Rule(s.TAP_ERROR, ABOVE, 0.075, 0.04, 30, 30, BOTH, samples=3),
        "pack_voltage_mismatch": Rule(s.PACK_ERROR, ABOVE, 0.15, 0.1, 30, 30, BOTH, samples=3),
        # A charger may hold a cell that is really ahead at the top all day, but not overnight.
        "balancing_ineffective": Rule(s.FUTILE_BLEED, ABOVE, 0.5, 0.4, 86_400, 2, NOTHING),
    }


class RuleChange(BaseModel):
    """A user's change to one rule. A new `trip` alone takes the other levels along with it."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    trip: float | None = None
    release: float | None = None
    instant: float | None = None
    delay_s: float | None = Field(default=None, ge=0)
    release_s: float | None = Field(default=None, ge=0)
    latch: bool | None = None


def changed_rules(limits: Limits, changes: Mapping[str, RuleChange]) -> dict[str, Rule]:
    rules = default_rules(limits)
    for code, change in changes.items():
        if code not in rules:
            raise InputError(f"rules: unknown rule '{code}'; {suggest(code, rules)}")
        old, new = rules[code], change.model_dump(exclude_none=True)
        trip, is_current = (
            new.get("trip", old.trip),
            old.signal in (Signal.CHARGE, Signal.DISCHARGE),
        )
        for name, level in (("release", old.release), ("instant", old.instant)):
            new.setdefault(name, level * trip / old.trip if is_current else level + trip - old.trip)
        if is_current and min(trip, new["release"]) <= 0:
            raise InputError(f"rules: {code}: give currents as sizes, above 0")
        rules[code] = rule = old._replace(**new)
        for name, side in (("release", -rule.side), ("instant", rule.side)):
            if side * (new[name] - trip) <= 0:
                raise InputError(
                    f"rules: {code}: {name} is {new[name]:g}, but it must be "
                    f"{'above' if side == ABOVE else 'below'} trip, which is {trip:g}"
                )
    return rules
