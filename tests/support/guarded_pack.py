"""An everyday pack in closed loop with the guard's decisions, in one process."""

from dataclasses import dataclass, field

import numpy as np

from cellgraph.bms.guard import Guard
from cellgraph.bms.options import GuardOptions
from cellgraph.estimation.cell import load_cell
from cellgraph.sim.everyday.closed_loop import CommandedPack


@dataclass
class Seen:
    faults: list = field(default_factory=list)  # (code, cell) of each that began
    highest_soc: float = 0.0  # the true one
    bled_ah: object = 0.0  # per cell
    samples: int = 0
    paused: int = 0  # samples at which a charge in progress was limited to 0 without a fault
    switched: int = 0  # times that the charge switch was opened without one


class GuardedPack:
    """The guard has the generic cell and no estimator, which none of its faults depends on."""

    def __init__(self, settings, bleed_ohm=16.0, obey_limits=True, **options):
        self.plant = CommandedPack(settings, bleed_ohm, obey_limits, 1)
        self._cell = load_cell(f"generic_{settings.chemistry}").with_capacity(settings.nameplate_ah)
        self._options = GuardOptions(**options)
        self.guard = Guard(self._cell, settings.cells, self._options)
        self.seen, self.command, self.reading = Seen(), None, None

    def restart(self):
        saved = self.guard.checkpoint()
        self.guard = Guard(self._cell, self.plant.settings.cells, self._options)
        self.guard.resume(saved)

    @property
    def imbalance_ah(self):
        return np.ptp((1 - self.plant.soc) * self.plant.capacity_ah)

    def run(self, hours, misread=None, until=None):
        """`misread` turns the true reading's voltages, and the last ones given, into new ones."""
        plant, seen, end_s = self.plant, self.seen, self.plant.time_s + 3600 * hours
        while plant.time_s < end_s and not (until and self.reading and until(self)):
            if (reading := plant.step()) is None:
                continue
            last = self.reading or reading
            if misread:
                reading = reading._replace(voltage_v=misread(reading.voltage_v, last.voltage_v))
            dt_s, self.reading = reading.time_s - last.time_s, reading
            sample, alerts = self.guard.check(dt_s, *reading[1:])
            allowed = self.command and self.command["charge_allowed"]
            self.command = self.guard.command(sample, None)
            if allowed and not self.command["charge_allowed"] and not self.guard.active():
                seen.switched += 1
            plant.obey(self.command)
            seen.faults += [(alert.code, alert.cell) for alert in alerts if alert.active]
            seen.highest_soc = max(seen.highest_soc, plant.soc.max())
            seen.bled_ah += reading.bleed_a * (dt_s / 3600)
            seen.samples += 1
            seen.paused += not (sample.most_charge_a or sample.stopped) and sample.current_a > 0
        return seen
