"""A pack behind a flaky gateway, the guard, and an inverter that obeys it, in one process."""

import math
from dataclasses import dataclass, field

import numpy as np

from cellgraph.bms.ride_through import STANDING_S
from cellgraph.estimation.cell import load_cell
from cellgraph.msgs.topics import COMMAND, FAULT, MEASUREMENT, SOC
from cellgraph.nodes.guard import GuardNode
from cellgraph.nodes.outputs.base import Output, OutputParams
from cellgraph.runtime.node import Context, Pack
from cellgraph.sim.everyday.closed_loop import CommandedPack

RIDE_THROUGH_S, STALE_S = 1200.0, 45.0
MEAN_OUTAGE_S, LONGEST_OUTAGE_S = 300.0, 900.0
BAD_VALUES = {
    "voltage_v": [np.nan, 0.0, 65.535, 2.1, 3.9],
    "temperature_c": [np.nan, 85.0, -40.0],
    "current_a": [np.nan, 29_000.0],
}


@dataclass
class Seen:
    outages: int = 0
    restarts: int = 0
    bad_values: int = 0
    blind_s: float = 0.0
    dark_s: float = 0.0  # a discharge limit of 0, with every cell from 30 to 90 %
    least_limit_a: float = math.inf  # in that range
    soc: list = field(default_factory=lambda: [1.0, 0.0])  # the least and the most of any cell
    volts: list = field(default_factory=lambda: [9.0, 0.0])
    faults: set = field(default_factory=set)


class Inverter(Output):
    """It keeps to the last message for a while, and then stops."""

    Params = OutputParams

    def send(self, status):
        self.house.told, self.house.told_at = status, self.clock()
        return ""

    def disconnect(self):
        pass


class FlakyHouse:
    """`estimate` turns a measurement into a block of estimates. Without it, there are none."""

    def __init__(self, settings, outages_per_day=12, restarts_per_day=4, estimate=None):
        self.plant, self.seen = CommandedPack(settings, 16.0, True, 1), Seen()
        cell = load_cell(f"generic_{settings.chemistry}").with_capacity(settings.nameplate_ah)
        self._pack, self._estimate = Pack(cell, settings.cells), estimate
        self._random = np.random.default_rng(settings.seed)
        per_sample = settings.sample_period_s / 86_400
        self._outage, self._restart = outages_per_day * per_sample, restarts_per_day * per_sample
        self.now = self._back_at = self._seq = self._heard_at = self._bad_at = 0
        self.told, self.told_at, self._held = None, -math.inf, None
        self._start()

    def _start(self, saved=(), off_s=0.0):
        def node(kind, **params):
            connected = frozenset([SOC] if self._estimate else [])
            context = Context(kind.__name__, self._send, self._pack, live=True, connected=connected)
            made = kind(kind.Params(ride_through_s=RIDE_THROUGH_S, **params), context)
            made.clock, made.house = lambda: self.now, self
            made.start(None)
            return made

        self._nodes = node(GuardNode, silence_s=60), node(Inverter, command_timeout_s=60)
        for one, checkpoint in zip(self._nodes, saved, strict=False):
            one.resume(checkpoint, off_s)

    def _send(self, topic, message):
        if topic == FAULT and message["active"] and message["severity"] == "fault":
            self.seen.faults.add(message["code"])
        if topic == COMMAND:
            self.seen.blind_s += message["blind"] * self.plant.settings.sample_period_s
        self._nodes[1].on_message(topic, message)

    def _measurement(self, reading):
        random, seen = self._random, self.seen
        if self.now > self._back_at + STALE_S and random.random() < self._outage:
            seen.outages += 1
            self._back_at = self.now + min(random.exponential(MEAN_OUTAGE_S), LONGEST_OUTAGE_S)
        if self.now >= self._back_at:
            self._held = {name: np.array(getattr(reading, name), ndmin=1) for name in BAD_VALUES}
            if self._heard_at > self._bad_at and random.random() < 0.02:
                name = random.choice(list(BAD_VALUES))
                self._held[name][random.integers(len(self._held[name]))] = random.choice(
                    BAD_VALUES[name]
                )
                seen.bad_values, self._bad_at = seen.bad_values + 1, self.now
            self._heard_at = self.now
        lost = self.now - self._heard_at > STALE_S
        message = {"seq": self._seq, "time_s": self.now, "lost": "the gateway" * lost}
        for name, values in self._held.items():
            message[name] = values * (np.nan if lost else 1)
            message[f"{name[:-2]}_time_s"] = np.full(len(values), self._heard_at)
        self._seq += 1
        return message | {name: message[name].item() for name in ("current_a", "current_time_s")}

    def run(self, hours):
        plant, end_s, saved = self.plant, self.plant.time_s + 3600 * hours, None
        while plant.time_s < end_s:
            reading, before = plant.step(), self.now
            self.now = reading.time_s
            measurement = self._measurement(reading)
            if saved:  # the launch has been down for one sample
                self._start(saved, self.now - before)
                saved = None
            guard, output = self._nodes
            if self._estimate:
                guard.on_message(SOC, self._estimate(measurement))
            output.on_message(MEASUREMENT, measurement)
            guard.on_message(MEASUREMENT, measurement)
            output.on_tick()
            if self._random.random() < self._restart:
                self.seen.restarts, saved = (
                    self.seen.restarts + 1,
                    [n.checkpoint() for n in self._nodes],
                )
                output.close()
            self._obey(self.now - before)
        return self.seen

    def _obey(self, dt_s):
        plant, seen = self.plant, self.seen
        limits = self.told.limits if self.now - self.told_at <= STANDING_S else None
        out_a = limits.discharge_a if limits else 0.0
        plant.switch(*((limits.charge_a, out_a, limits.charge_v) if limits else (0, 0, 0)), 0.0)
        if plant.soc.min() > 0.3 and plant.soc.max() < 0.9:
            seen.dark_s += dt_s * (not out_a)
            seen.least_limit_a = min(seen.least_limit_a, out_a)
        for extremes, values in (seen.soc, plant.soc), (seen.volts, plant.voltage_v):
            extremes[:] = min(extremes[0], values.min()), max(extremes[1], values.max())
