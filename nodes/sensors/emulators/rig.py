"""The simulated pack behind the emulators, running on the sensor's clock."""

import math
import threading
import time
from dataclasses import replace
from typing import Any

import numpy as np

from cellgraph.nodes.sensors.drivers.base import Clock, Outputs, Reading
from cellgraph.runtime.node import Pack
from cellgraph.sim.pack import SimulatedPack
from cellgraph.sim.scenario import Scenario
from cellgraph.storage.logs.profile import read_profile

RIPPLE_HZ = 100.0


def to_counts(value: float, bits: int, signed: bool) -> int:
    """What a converter makes of `value`. A dead channel (NaN) reads as the top of its range."""
    top = 1 << (bits - signed)
    return top - 1 if math.isnan(value) else round(min(max(value, -top * signed), top - 1))


class Rig:
    """Emulators may use it from threads of their own."""

    def __init__(
        self,
        pack: Pack,
        scenario: Scenario,
        time_s: Clock,
        wall_s: Clock = time.monotonic,
    ) -> None:
        self.plant = SimulatedPack(pack.cell, pack.cells, scenario, read_profile)
        self.cells, self._series = pack.cells, pack.series
        self.most_a = max(pack.cell.limits.max_charge_a, pack.cell.limits.max_discharge_a)
        self.wall_s, self._time_s = wall_s, time_s
        self.paused_s = 0.0  # the drivers' waits, which an emulated bus skips
        self.ripple = 0.0  # the amplitude of an inverter's 100 Hz ripple, as a share of the current
        self.charge_ah = 0.0  # as an accumulator that misses nothing would count it
        self._lock = threading.RLock()
        self._step()

    def sense(self) -> Reading:
        with self._lock:
            self._catch_up()
            return self._sensed

    def sense_briefly(self, window_s: float) -> Reading:
        """With the current as a converter sees it that averages over only `window_s`."""
        sensed = self.sense()
        ripple = self.ripple * np.sinc(RIPPLE_HZ * window_s)
        share = 1 + ripple * math.cos(2 * math.pi * RIPPLE_HZ * self._time_s())
        return replace(sensed, current_a=float(sensed.current_a * share))

    @property
    def unplugged(self) -> bool:
        """True during the scenario's `silence` faults."""
        with self._lock:
            self._catch_up()
            return self._silent

    def switch(self, outputs: Outputs) -> None:
        with self._lock:
            self._catch_up()
            self.plant.charge_limit_a = math.inf if outputs.charge else 0.0
            self.plant.discharge_limit_a = math.inf if outputs.discharge else 0.0
            self.plant.balance[:] = outputs.balance or False

    def truth(self) -> dict[str, Any]:
        with self._lock:
            self._catch_up()
            return {"soc": self.plant.soc, "capacity_ah": self.plant.capacity_ah}

    def state(self) -> dict[str, Any]:
        with self._lock:
            return self.plant.state()

    def _catch_up(self) -> None:
        # The pack moves on half a period before each sample, so no sample straddles two steps.
        until_s = self._time_s() - self.plant.scenario.sample_period_s / 2
        while self.plant.time_s <= until_s:
            self._step()

    def _step(self) -> None:
        before_s = self.plant.time_s
        seen = self.plant.step()
        current_a = (
            seen.current_a if seen and math.isfinite(seen.current_a) else self.plant.current_a
        )
        self.charge_ah += current_a * (self.plant.time_s - before_s) / 3600
        self._silent = seen is None
        unknown = np.full(self.cells, np.nan)
        self._sensed = (
            Reading(seen.current_a, seen.voltage_v * self._series, seen.temperature_c)
            if seen
            else Reading(math.nan, unknown, unknown)
        )


class Worker(threading.Thread):
    """An emulator that runs by itself, calling `work` again and again."""

    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.stopping = threading.Event()

    def work(self) -> None:
        raise NotImplementedError

    def run(self) -> None:
        while not self.stopping.is_set():
            self.work()

    def close(self) -> None:
        self.stopping.set()
        if self.is_alive():
            self.join()
