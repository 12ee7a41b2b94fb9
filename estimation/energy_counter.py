"""Running totals of the energy that a battery has taken and given."""

import math
from collections.abc import Mapping

MOST_C_RATE = 20.0  # a count that jumps by more than this could move has been reset


class EnergyCounter:
    """The totals never fall. They are as true as the current sensor."""

    def __init__(self, nameplate_ah: float) -> None:
        self.nameplate_ah = nameplate_ah
        self.charged_wh = self.discharged_wh = self.cycles = 0.0
        self._charge_ah, self._still_s = math.nan, 0.0

    def count(self, dt_s: float, charge_ah: float, voltage_v: float) -> None:
        """From a sensor's own running total of charge, which bridges lost messages."""
        self._still_s += dt_s
        if math.isfinite(charge_ah + voltage_v) and charge_ah != self._charge_ah:
            moved_ah = charge_ah - self._charge_ah
            if abs(moved_ah) <= MOST_C_RATE * self.nameplate_ah * self._still_s / 3600:
                self.add(moved_ah, voltage_v)
            self._charge_ah, self._still_s = charge_ah, 0.0

    def add(self, moved_ah: float, voltage_v: float) -> None:
        """Charging is positive. Nothing is added if either is unknown."""
        if (moved_wh := moved_ah * voltage_v) > 0:
            self.charged_wh += moved_wh
        elif moved_wh < 0:
            self.discharged_wh -= moved_wh
            self.cycles -= moved_ah / self.nameplate_ah

    def totals(self) -> dict[str, float]:
        """For a message, and for a checkpoint."""
        return {
            "charged_wh": self.charged_wh,
            "discharged_wh": self.discharged_wh,
            "cycles": self.cycles,
        }

    def resume(self, totals: Mapping[str, float]) -> None:
        self.charged_wh, self.discharged_wh, self.cycles = (
            float(totals.get(name, 0.0)) for name in self.totals()
        )
