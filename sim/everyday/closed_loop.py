"""An everyday pack under the guard's command, a sample at a time, as `SimulatedPack` is run."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from cellgraph.sim.command import Command, current_limits_a
from cellgraph.sim.everyday import kernel
from cellgraph.sim.everyday.pack import EverydayPack
from cellgraph.sim.everyday.settings import Everyday
from cellgraph.sim.sensors import Reading

# These make the cells what they are. Any other setting may change between two launches.
IDENTITY = {
    *("chemistry", "nameplate_ah", "start", "capacity", "capacity_spread", "resistance_spread"),
    *("step_soc", "weak_cell", "weak_capacity"),
}


class CommandedPack(EverydayPack):
    """`series`: each cell stands for so many, which the command's pack voltage counts."""

    def __init__(self, settings: Everyday, bleed_ohm: float, obey_limits: bool, series: int):
        super().__init__(settings)
        self._bleed_ohm, self._obey_limits, self._series = bleed_ohm, obey_limits, series
        self.soc = self.capacity_ah = np.empty(0)  # the truth at the last reading

    def obey(self, command: Command) -> None:
        limit_v = command.get("charge_limit_v") if self._obey_limits else None
        limit_v = limit_v / self._series if limit_v and limit_v > 0 else math.inf
        bleeding = command["balance"]
        bleed_a = self.voltage_v / self._bleed_ohm * bleeding if True in bleeding else 0.0
        charge_a, discharge_a = current_limits_a(command, self._obey_limits)
        self.switch(charge_a, discharge_a, limit_v, bleed_a)

    def step(self) -> Reading | None:
        """The next sample, or None while the BMS is asleep or out of reach."""
        due_s = self.due_s
        while self.due_s == due_s:  # twice across midnight
            of_pack, of_cells = self._fill(1, due_s)
        if not len(of_pack):
            return None
        time_s, current_a, temperature_c, _ = of_pack[0].tolist()
        each = of_cells[:, 0]
        self.soc, self.capacity_ah = each[kernel.SOC], each[kernel.CAPACITY]
        thermometers = np.full(int(self.settings.bms.thermometer), temperature_c)
        return Reading(time_s, current_a, each[kernel.VOLTAGE], thermometers, each[kernel.BLEED])

    def count(self, reading: Reading) -> dict[str, float]:
        """The running totals at a reading. Call it once for each, in order."""
        return reading.counted(self._counter)

    def checkpoint(self) -> dict[str, Any]:
        return {"plant": self.state(), "everyday": self._identity()}

    def resume(self, checkpoint: Mapping[str, Any]) -> None:
        """The cells, the date and the weather go on from where they stopped."""
        if "everyday" not in checkpoint:
            raise ValueError("it is of a simulated pack that is not in everyday use")
        saved = checkpoint["everyday"]
        for name, value in self._identity().items():
            if saved[name] != value:
                raise ValueError(f"its simulated pack has {name} {saved[name]}, not {value}")
        self.restore(checkpoint["plant"])
        self.switch()

    def _identity(self) -> dict[str, Any]:
        return self.settings.model_dump(mode="json", include=IDENTITY)
