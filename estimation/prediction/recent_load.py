"""The load of the last minutes, and how long some energy lasts at it."""

import math

RECENT_S = 600.0  # evens out a kettle or a cloud, and follows a sunset
PULSE_S, PEAK_S = 10.0, 3600.0  # how long a peak must last to count, and how long it is remembered
IDLE_S = 30 * 86_400.0  # a longer time says only that the current is within its sensor's error


class RecentLoad:
    """Positive when charging. The last discharge is remembered through a rest or a charge."""

    def __init__(self) -> None:
        self.power_w = self.discharge_w = math.nan
        self.peak_w = self._pulse_w = self._last_w = self._weight = 0.0

    def add(self, dt_s: float, power_w: float) -> None:
        """An exponential mean, which at first is the plain mean of what has been seen."""
        if math.isnan(power_w):
            return
        share = -math.expm1(-dt_s / RECENT_S)
        self._weight += share * (1 - self._weight)
        if share >= self._weight:
            self.power_w = power_w
        else:
            self.power_w += (power_w - self.power_w) * share / self._weight
        lasting_w, self._last_w = max(power_w, self._last_w), power_w  # one wild reading is no peak
        self._pulse_w += (self._pulse_w - lasting_w) * math.expm1(-dt_s / PULSE_S)
        if power_w < 0 and self.power_w < 0:
            self.discharge_w = self.power_w
            self.peak_w = min(self._pulse_w, self.peak_w * math.exp(-dt_s / PEAK_S))

    def time_to_empty_s(self, left_wh: float) -> float:
        """NaN unless the battery is being discharged."""
        return _lasts_s(left_wh, -self.power_w)

    def time_to_full_s(self, room_wh: float) -> float:
        """NaN unless it is being charged."""
        return _lasts_s(room_wh, self.power_w)


def _lasts_s(energy_wh: float, power_w: float) -> float:
    time_s = 3600 * energy_wh / power_w if power_w > 0 else math.nan
    return time_s if time_s <= IDLE_S else math.nan
