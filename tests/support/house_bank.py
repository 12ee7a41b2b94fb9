"""Three unlike packs, their estimators and guards, the bank and its inverter, in one process."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from cellgraph.common.bounds import SIGMAS
from cellgraph.estimation.cell import load_cell
from cellgraph.estimation.pack import PackEstimator
from cellgraph.msgs import topics
from cellgraph.msgs.samples import block_message, to_samples
from cellgraph.nodes.bank import BankNode
from cellgraph.nodes.guard import GuardNode
from cellgraph.nodes.sensors.sim_bank import SimBankNode
from cellgraph.runtime.bank import Bank
from cellgraph.runtime.node import Context, Pack

NAMEPLATES_AH = {"pack_1": 280, "pack_2": 280, "pack_3": 314}
CHEAP_BMS = {"current_noise_a": 0.08, "current_offset_a": 0.2, "current_step_a": 0.1}
CHEAP_BMS |= {"dead_band_a": 0.5, "voltage_offset_v": 0.003, "jitter": 0.05, "balancer_a": 0.15}
# So low that the house often wants more than the bank allows.
RATINGS = {"max_charge_a": 40, "max_discharge_a": 50}
WAYS = ("charge", "discharge")


@dataclass
class Record:
    """A row for each sample. `flowed_a` and `own_limit_a` are (samples, ways, packs)."""

    states: list = field(default_factory=list)
    commands: list = field(default_factory=list)
    truths: list = field(default_factory=list)
    flowed_a: list = field(default_factory=list)  # the most since the sample before
    own_limit_a: list = field(default_factory=list)  # what each guard allowed then; inf if blind
    alerts: list = field(default_factory=list)

    def of_state(self, name):
        return np.array([state[name] for state in self.states])

    def of_command(self, name):
        return np.array([command[name] for command in self.commands])

    def of_truth(self, name):
        return np.array([getattr(truth, name) for truth in self.truths])

    @property
    def soc_error(self):
        return self.of_state("pack_soc") - self.of_truth("bank_soc")

    @property
    def inside_bounds(self):
        return abs(self.soc_error) <= SIGMAS * self.of_state("pack_soc_std")

    def over_a(self, stopped=False):
        """By how much a pack passed its own limit while the bank had that direction open, or
        else `stopped`, when the current can only have come from the other packs."""
        zero = np.array([self.of_command(f"{way}_limit_a") == 0 for way in WAYS]).T[:-1, :, None]
        beyond_a = np.array(self.flowed_a[1:]) - self.own_limit_a[:-1]
        return np.maximum(beyond_a, 0) * (zero == stopped)


class HouseBank:
    def __init__(self, cells=16, everyday=None, **params):
        generic, self.record = load_cell("generic_lfp"), Record()
        packs = {name: Pack(generic.with_capacity(ah), cells) for name, ah in NAMEPLATES_AH.items()}
        everyday = {"capacity": 0.95, "weak_cell": 3, "use": 1.3, "bms": CHEAP_BMS} | (
            everyday or {}
        )
        params = {"sample_period_s": 60, "speed": 0, "delay": 1, "everyday": everyday} | params
        self.sensor = self._node(SimBankNode, params, Bank.of(packs), self._sensed)
        self.bank = self._node(BankNode, {}, Bank.of(packs), self._decided)
        self._estimators = {name: PackEstimator(pack.cell, cells) for name, pack in packs.items()}
        self._guards = {
            name: self._node(GuardNode, RATINGS, pack, partial(self._guarded, name))
            for name, pack in packs.items()
        }
        self._cells, self._limits_a = cells, {}

    @staticmethod
    def _node(kind, params, pack, send):
        wanted = getattr(kind, "bank_inputs", [topics.SOC])
        connected = {
            f"{name}{topic[1:]}" if topic.startswith("*/") else topic
            for topic in wanted
            for name in NAMEPLATES_AH
        }
        context = Context("", send, pack, namespace="house", connected=frozenset(connected))
        node = kind(kind.Params(**params), context)
        node.start(None)
        return node

    def run(self, days):
        plant, record = self.sensor.plant, self.record
        until_s = plant.time_s + days * 86_400
        while plant.time_s < until_s:
            self.sensor.poll()
            record.truths.append(truth := plant.truth())
            record.flowed_a.append([truth.most_in_a, truth.most_out_a])
            record.own_limit_a.append(np.array(list(self._limits_a.values())).T)
        return record

    def _sensed(self, topic, message):
        name, kind = topics.split_pack(topic)
        if kind == topics.MEASUREMENT:
            estimator, cells = self._estimators[name], self._cells
            values = estimator.run(to_samples(message, cells))[0]
            block = block_message(message["seq"], message["time_s"], 1, estimator.fields, values)
            self.bank.on_message(topic, message)
            self._guards[name].on_message(kind, message)
            self._guards[name].on_message(topics.SOC, block)

    def _guarded(self, name, topic, message):
        if topic == topics.COMMAND:
            limits_a = [np.inf if message["blind"] else message[f"{way}_limit_a"] for way in WAYS]
            self._limits_a[name] = limits_a
            self.sensor.on_message(f"{name}/{topic}", message)
        self.bank.on_message(f"{name}/{topic}", message)

    def _decided(self, topic, message):
        record = self.record
        kept = {topics.BANK_STATE: record.states, topics.BANK_COMMAND: record.commands}
        kept.get(topic, record.alerts if topic == topics.FAULT else []).append(message)
        if topic in self.sensor.bank_inputs:
            self.sensor.on_message(topic, message)
