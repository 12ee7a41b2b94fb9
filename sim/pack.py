"""A series pack with its load, contactors, bleed resistors and sensors."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from cellgraph.common.samples import Array, Samples
from cellgraph.estimation.cell import Cell, load_cell, shipped_cells
from cellgraph.estimation.coulomb_counter import ChargeCounter
from cellgraph.sim.cells import Cells
from cellgraph.sim.command import Command, current_limits_a
from cellgraph.sim.faults import Faults
from cellgraph.sim.loads import Load, Progress
from cellgraph.sim.profiles import Reader
from cellgraph.sim.scenario import Scenario
from cellgraph.sim.sensors import Instruments, Reading


class Run(NamedTuple):
    """What the sensors reported, and the truth at each sample."""

    samples: Samples
    soc: Array  # (T, N)
    capacity_ah: Array  # (T, N)


class SimulatedPack:
    """Call `step` for each sample. The three switches may be set at any time."""

    def __init__(
        self, cell: Cell, cells: int, scenario: Scenario | None = None, read: Reader | None = None
    ) -> None:
        self.scenario = scenario = scenario or Scenario()
        if path := scenario.true_cell:
            shipped = path.name in shipped_cells() and not path.is_file()
            cell = load_cell(path.name if shipped else path).with_capacity(cell.capacity_ah)
        spread, noise = np.random.default_rng(scenario.seed).spawn(2)
        self.cells = Cells(cell, cells, scenario, spread)
        self.load = Load(scenario.load, cell, read)
        self._faults = Faults(scenario.faults, cells)
        self._instruments = Instruments(scenario.sensors, cells, noise)
        self._counter = ChargeCounter()

        self.charge_limit_a = math.inf  # 0 is an open contactor
        self.discharge_limit_a = math.inf
        self.balance = np.zeros(cells, dtype=bool)

        self.time_s = 0.0
        self.current_a = 0.0
        self.voltage_v = self.cells.try_current(0.0, np.zeros(cells))
        self._started = False

    @property
    def soc(self) -> Array:
        return self.cells.plant.x[0].copy()

    @property
    def capacity_ah(self) -> Array:
        return self.cells.capacity_ah

    def obey(self, command: Command) -> None:
        """Set the switches from a `pack/command`."""
        limits = current_limits_a(command, self.scenario.obey_limits)
        self.charge_limit_a, self.discharge_limit_a = limits
        bleeding = command["balance"]
        self.balance[:] = bleeding if True in bleeding else False

    def open_loop(self) -> None:
        """Close the contactors and stop bleeding, as at the start."""
        self.charge_limit_a = self.discharge_limit_a = math.inf
        self.balance[:] = False

    def step(self, dt_s: float | None = None) -> Reading | None:
        """The next sample, or None while the sensor is silent. The first is at rest, at 0 s."""
        dt_s = self.scenario.sample_period_s if dt_s is None else dt_s
        if not self._started:
            dt_s, self._started = 0.0, True
        self.time_s = round(self.time_s + dt_s, 9)
        if self._faults.update(self.time_s):
            self.cells.suffer(self._faults.effects)
        bleed_a = self.balance * np.abs(self.voltage_v) * ((dt_s > 0) / self.scenario.bleed_ohm)
        if dt_s > 0:
            self._flow(dt_s, bleed_a)
        faults = self._faults.effects
        seen = self._instruments.read(
            self.current_a, self.voltage_v, self.cells.temperature_c, faults
        )
        return None if "silence" in faults else Reading(self.time_s, *seen, bleed_a)

    def count(self, reading: Reading) -> dict[str, float]:
        """The running totals at a reading. Call it once for each, in order."""
        return reading.counted(self._counter)

    def run(self, duration_s: float) -> Run:
        """Go on for `duration_s` with the switches as they are."""
        end_s = self.time_s + duration_s - self.scenario.sample_period_s * (1 - 1e-6)
        rows = []
        while self.time_s <= end_s or not self._started:
            if reading := self.step():
                rows.append((*reading, self.soc, self.capacity_ah))
        cells = len(self.balance)
        empty = [np.empty(0)] * 2 + [np.empty((0, cells))] * 5
        time_s, current_a, *each = map(np.array, zip(*rows, strict=True)) if rows else empty
        totals = self._counter.count(time_s, current_a)
        return Run(Samples(time_s, current_a, *totals, *each[:3]), *each[3:])

    def _flow(self, dt_s: float, bleed_a: Array) -> None:
        soc = self.cells.plant.x[0]
        wanted_a, ceiling_v = self.load.demand(dt_s, soc)
        current_a = min(max(wanted_a, -self.discharge_limit_a), self.charge_limit_a)
        if current_a > 0 and ceiling_v < math.inf:
            loaded_v = self.cells.try_current(dt_s, current_a - bleed_a)
            if loaded_v.max() > ceiling_v:
                idle_v = self.cells.try_current(dt_s, -bleed_a)
                share = (ceiling_v - idle_v) / np.maximum(loaded_v - idle_v, 1e-12)
                current_a *= max(0.0, float(share.min()))
        self.current_a = current_a
        self.voltage_v = self.cells.step(dt_s, current_a - bleed_a)
        self.load.advance(dt_s, wanted_a, current_a, soc)

    def state(self) -> dict[str, Any]:
        """All that changes, as plain values and arrays of its own."""
        return {
            "scalars": {name: getattr(self, name) for name in _SCALARS},
            "arrays": [array.copy() for array in self._arrays()],
            "load": asdict(self.load.progress),
            "counter": asdict(self._counter),
            "random": json.dumps(self._instruments.random.bit_generator.state),  # 128-bit numbers
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        vars(self).update(state["scalars"])
        for array, saved in zip(self._arrays(), state["arrays"], strict=True):
            array[:] = saved
        self.load.progress = Progress(**state["load"])
        self._counter = ChargeCounter(**state["counter"])
        self._instruments.random.bit_generator.state = json.loads(state["random"])
        self._faults = Faults(self.scenario.faults, len(self.balance))

    def checkpoint(self) -> dict[str, Any]:
        return {"plant": self.state(), "load": repr(self.scenario.load)}

    def resume(self, checkpoint: Mapping[str, Any]) -> None:
        """The pack and its clock go on from where they stopped, and so does an unchanged load."""
        if "load" not in checkpoint:
            raise ValueError("it is of a simulated pack in everyday use")
        state = checkpoint["plant"]
        same = checkpoint["load"] == repr(self.scenario.load)
        progress = state["load"] | {"rounds": 0} if same else asdict(Progress())
        self.restore(state | {"load": progress})
        self.open_loop()

    def _arrays(self) -> list[Any]:
        plant, last_v = self.cells.plant, self._instruments.last_v
        return [
            plant.x,
            plant.memory,
            self.cells.temperature_c,
            self.voltage_v,
            self.balance,
            last_v,
        ]


_SCALARS = ("time_s", "current_a", "charge_limit_a", "discharge_limit_a", "_started")
