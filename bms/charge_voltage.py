"""The voltage that a charger should hold at most: absorption, float, and care for a high cell."""

import math

from cellgraph.bms.chemistry import Chemistry
from cellgraph.bms.options import GuardOptions
from cellgraph.bms.signals import Extremes
from cellgraph.common.errors import InputError

REACHED_V = 0.03  # a charger's voltmeter and cables leave the cells about this far below its aim
LEAD_V = 0.05  # how far the highest cell may be above the mean that is aimed for
# Some inverters discharge the pack to get down to a limit below its voltage. So the limit lies no
# further below than the pack will fall by itself: a little, or by what the charging current adds.
PULL_V, MOST_DROP_V = 0.02, 0.05
TOP_V = 0.06  # above the end of the plateau: 3.4 V for LFP, which fills it given time
TAIL_C_RATE, GENTLE_C_RATE = 0.02, 0.1  # data sheets end the charge at 0.05 C
UNBALANCED = 4  # absorption lasts this many times as long if the pack gets only near its top
RECHARGE_SOC = 0.05  # float ends once this share of the capacity has been taken,
RECHARGE_V = 0.04  # or when the cells are this far below the end of their plateau,
RECHARGE_S = 7 * 86_400.0  # or after this long, since only a full charge shows an imbalance
RISE_V_PER_S = 0.002


class ChargeVoltage:
    """Every voltage here is one cell's."""

    def __init__(self, chemistry: Chemistry, options: GuardOptions, most_v: float) -> None:
        flat, plateau_v = chemistry.flat, chemistry.plateau_v
        for name in ("absorption_v", "float_v"):
            given_v = getattr(options, name)
            if given_v and not chemistry.low_v <= given_v <= most_v:
                raise InputError(
                    f"{name} is {given_v:g}; give one cell's voltage, "
                    f"from {chemistry.low_v:.2f} to {most_v:.2f} V"
                )
        usual_v = min(chemistry.absorption_v, most_v)
        self.absorption_v = options.absorption_v or max(usual_v, options.float_v or 0.0)
        self.float_v = min(options.float_v or chemistry.float_v, self.absorption_v)
        self.floating = False
        self.stopping_v = chemistry.low_v  # a charger that holds this gives next to nothing
        self._chemistry, self._most_v, self._absorption_s = chemistry, most_v, options.absorption_s
        self._recharge_v = min(plateau_v, self.float_v) - RECHARGE_V
        self._top_v = min(self.absorption_v - REACHED_V, plateau_v + TOP_V if flat else math.inf)
        self._stage_s = self._taken_ah = 0.0
        self._limit_v = math.inf

    @property
    def descending(self) -> bool:
        """Absorption is over, and the pack has yet to come down to its float voltage."""
        return self.floating and self.float_v < self._limit_v < math.inf

    def update(self, dt_s: float, current_a: float, seen: Extremes, allowed: bool) -> float:
        self._follow(dt_s, current_a, seen)
        aim_v = self.float_v if self.floating else self.absorption_v
        if math.isnan(seen.mean_v):
            return self.stopping_v
        drop_v = min(max(current_a, 0.0) * self._chemistry.settled_ohm, MOST_DROP_V)
        # A charger moves all cells alike, so the mean may rise as far as the highest cell may.
        room_v = min(aim_v + LEAD_V, self._most_v) - seen.highest_v
        limit_v = min(aim_v, seen.mean_v + room_v)
        if not allowed:  # some chargers heed only the voltage
            limit_v = min(limit_v, seen.mean_v - drop_v)
        # It never follows the pack upwards, where a charger that overshoots would lead it.
        least_v = min(seen.mean_v - max(drop_v, PULL_V), self._limit_v, self.absorption_v)
        self._limit_v = min(max(limit_v, least_v), self._limit_v + RISE_V_PER_S * dt_s)
        self.stopping_v = min(seen.mean_v - drop_v, self._limit_v)
        return self._limit_v

    def _absorbing(self, current_a: float, seen: Extremes) -> float:
        """How much of this time counts as absorption. A charger may be set below our voltage."""
        reached_v, c_rate = self.absorption_v - REACHED_V, current_a / self._chemistry.capacity_ah
        even = seen.highest_v - seen.mean_v < LEAD_V
        if seen.mean_v >= (self._top_v if even and c_rate < TAIL_C_RATE else reached_v):
            return 1.0
        near = seen.highest_v >= (self._top_v if c_rate < GENTLE_C_RATE else reached_v)
        return near / UNBALANCED

    def _follow(self, dt_s: float, current_a: float, seen: Extremes) -> None:
        chemistry = self._chemistry
        self._taken_ah = max(self._taken_ah - current_a * dt_s / 3600, 0.0)
        if self.floating:
            self._stage_s += dt_s
        elif share := self._absorbing(current_a, seen):
            self._stage_s, self._taken_ah = self._stage_s + share * dt_s, 0.0
        resting_v = seen.highest_v - min(current_a, 0.0) * chemistry.settled_ohm
        taken = self._taken_ah > RECHARGE_SOC * chemistry.capacity_ah
        if taken or resting_v < self._recharge_v or (self.floating and self._stage_s > RECHARGE_S):
            self.floating, self._stage_s = False, 0.0
        elif not self.floating and self._stage_s > self._absorption_s:
            self.floating, self._stage_s = True, 0.0
