"""The most current that a data sheet would allow at the present temperatures and voltages."""

import math
from collections.abc import Mapping

from cellgraph.bms.chemistry import Chemistry
from cellgraph.bms.ratings import Ratings
from cellgraph.bms.rules import Rule
from cellgraph.bms.signals import Extremes

CURRENT_MARGIN = 0.95  # a load that obeys the limits must not graze the level that trips
PRECHARGE_C_RATE = 0.05
# As in data sheets' tables: the whole current from 15 K above the lowest temperature to 10 K below
# the highest, and a tenth of it at either end.
COLD_K, HOT_K, LEAST_SHARE = 15.0, 10.0, 0.1
# A flat curve gives no warning of its top, so the current tapers over these last volts, which end
# this far above the absorption voltage.
TAPER_V, CEILING_V = 0.2, 0.1


class Derating:
    def __init__(
        self, chemistry: Chemistry, rules: Mapping[str, Rule], ratings: Ratings, absorption_v: float
    ) -> None:
        trip = {code: rule.trip for code, rule in rules.items()}
        in_a, out_a = ratings.guessed_charge_a, ratings.guessed_discharge_a
        self.charge_a = min(CURRENT_MARGIN * trip["charge_over_current"], in_a or math.inf)
        self.discharge_a = min(CURRENT_MARGIN * trip["discharge_over_current"], out_a or math.inf)
        self.guessed = self.charge_a == in_a, self.discharge_a == out_a
        self._discharge_c = trip["under_temperature"], trip["over_temperature"]
        self._charge_c = (
            max(trip["charge_under_temperature"], trip["under_temperature"]),
            min(trip["charge_over_temperature"], trip["over_temperature"]),
        )
        self._chemistry, self._precharge_v = chemistry, ratings.limits.min_voltage_v
        self._ceiling_v = min(absorption_v + CEILING_V, trip["over_voltage"])

    def most_a(self, current_a: float, seen: Extremes) -> tuple[float, float]:
        """Of charge and of discharge."""
        chemistry = self._chemistry
        charge_a = self.charge_a * _share(seen, *self._charge_c)
        if seen.lowest_v < self._precharge_v:
            charge_a = min(charge_a, PRECHARGE_C_RATE * chemistry.capacity_ah)
        room_v = self._ceiling_v - seen.highest_v + max(current_a, 0.0) * chemistry.least_ohm
        if chemistry.flat and room_v < TAPER_V:
            charge_a = min(charge_a, self.charge_a * max(room_v, 0.0) / TAPER_V)
        return charge_a, self.discharge_a * _share(seen, *self._discharge_c)


def _share(seen: Extremes, coldest_c: float, hottest_c: float) -> float:
    """1 without a thermometer."""
    inside = min((seen.coldest_c - coldest_c) / COLD_K, (hottest_c - seen.hottest_c) / HOT_K)
    return LEAST_SHARE + (1 - LEAST_SHARE) * max(inside, 0.0) if inside < 1 else 1.0
