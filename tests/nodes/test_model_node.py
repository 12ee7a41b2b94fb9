"""The three estimating nodes wired by hand: the same as offline, across crashes and restarts."""

import pickle
from collections import deque

import numpy as np
import pytest
from everyday import DAY_S, LFP, follow, pack_log, recount

from cellgraph.common.errors import InputError
from cellgraph.estimation.cell import load_cell
from cellgraph.estimation.health.findings import Findings
from cellgraph.msgs.codec import decode, encode
from cellgraph.msgs.topics import CAPACITY, EVIDENCE, FINDINGS, MEASUREMENT, MODEL, OPERATOR, SOC
from cellgraph.nodes.capacity import CapacityNode
from cellgraph.nodes.model import ModelNode
from cellgraph.nodes.soc import SocNode
from cellgraph.runtime.node import Context, Pack
from cellgraph.storage.checkpoint import read_checkpoint, write_checkpoint

KINDS = SocNode, CapacityNode, ModelNode


class Graph:
    def __init__(self, cell=LFP, live=False, snapshots=(None,) * 3, lose=lambda message: False):
        self.sent, self.rows, self.lose = deque(), [], lose
        connected = frozenset([CAPACITY, MODEL, EVIDENCE])
        context = Context("node", self.send, Pack(cell, 4), range(1, 5), live, "", connected)
        self.nodes = [kind(kind.Params(), context) for kind in KINDS]
        for node, snapshot in zip(self.nodes, snapshots, strict=True):
            node.start(snapshot)

    def send(self, topic, message):
        self.sent.append((topic, encode(message)))

    def deliver(self, topic, message):
        self.send(topic, message)
        while self.sent:
            topic, payload = self.sent.popleft()
            message = decode(topic, payload)
            if topic == SOC:
                self.rows.append(message["values"].copy())
            if topic == FINDINGS:
                self.findings = Findings.from_text(message["findings"])
            for node in self.nodes * (not self.lose(message)):
                if topic in node.subscribes + node.optional_inputs:
                    node.on_message(topic, message)
                if node.has_deferred_work:
                    node.do_deferred_work()

    def play(self, samples, rows):
        for k in rows:
            names = "time_s", "current_a", "charge_ah", "uncounted_s"
            message = {name: float(getattr(samples, name)[k]) for name in names}
            each = {"voltage_v": samples.voltage_v[k], "temperature_c": samples.temperature_c[k]}
            self.deliver(MEASUREMENT, message | each | {"seq": k})
        return np.array(self.rows)

    def command(self, action, cell=0, **more):
        self.deliver(OPERATOR, {"seq": 0, "time_s": 0.0, "action": action, "cell": cell} | more)

    def relaunched(self, folder, cell=LFP):
        other = Graph(cell)
        for old, new in zip(self.nodes, other.nodes, strict=True):
            write_checkpoint(folder / "node", {}, old.checkpoint(), 0.0)
            new.cell_changed = cell is not LFP
            new.resume(read_checkpoint(folder / "node", {})[0], 60.0)
        return other


@pytest.fixture(scope="module")
def log():
    return pack_log(6, weak_cell=2, weak_capacity=0.8, sample_period_s=120)


@pytest.fixture(scope="module")
def learnt(log):
    graph = Graph()
    return graph.play(log.samples, range(3200)), pickle.dumps([n.snapshot() for n in graph.nodes])


def resumed(learnt):
    return Graph(snapshots=pickle.loads(learnt[1]))


def test_the_graph_equals_estimate_also_across_a_crash(log, learnt):
    later = resumed(learnt).play(log.samples, range(3200, len(log.soc)))
    offline = follow(log)
    assert offline.weak == [2]
    np.testing.assert_array_equal(np.concatenate([learnt[0], later]), offline.out)


def test_a_real_time_soc_node_that_misses_a_model_gets_it_later(log):
    missed = set()

    def lose_first_copy(message):
        first = "values" in message and "learnt" in message and message["learnt"] not in missed
        missed.add(message["learnt"] if first else "")
        return first

    graph = Graph(live=True, lose=lose_first_copy)
    graph.play(log.samples, range(1100))
    assert len(missed) > 2
    assert graph.nodes[0].checkpoint()["adopted"]["tables"]


@pytest.mark.parametrize("nameplate_ah", [100, 98])
def test_what_was_learnt_survives_a_restart_and_an_edit(log, learnt, tmp_path, nameplate_ah):
    cell = LFP if nameplate_ah == 100 else LFP.with_capacity(nameplate_ah)
    rows = resumed(learnt).relaunched(tmp_path, cell).play(log.samples, range(3200, 3300))
    np.testing.assert_allclose(rows[:, 2], np.broadcast_to(learnt[0][-1, 2], (100, 4)), rtol=0.02)
    assert np.abs(rows[:, 0] - log.soc[3200:3300]).max() < 0.04
    assert rows[-1, -1].tolist() == [0, 1, 0, 0]


@pytest.mark.parametrize(
    ("cell", "reason"),
    [
        (load_cell("generic_nmc").with_capacity(100), "another voltage curve"),
        (LFP.with_capacity(280), "cells of 100 Ah, not 280 Ah"),
    ],
)
def test_it_is_not_taken_for_another_chemistry_or_size(learnt, cell, reason):
    for old, new in zip(resumed(learnt).nodes, Graph(cell).nodes, strict=True):
        with pytest.raises(InputError, match=reason):
            new.resume(old.checkpoint(), 60.0)


def test_a_replaced_cell_starts_from_the_nameplate_and_the_others_go_on(log, learnt):
    graph = resumed(learnt)
    graph.command("cell_replaced", 2)
    last, before = graph.play(log.samples, range(3200, 3280))[-1], learnt[0][-1]
    assert last[2, 1] == pytest.approx(100, rel=0.06)
    assert last[3, 1] > 8
    np.testing.assert_allclose(last[2, [0, 2, 3]], before[2, [0, 2, 3]], rtol=0.02)
    assert not last[-1].any()


def test_an_operators_full_holds_through_the_next_models():
    log = pack_log(2, habit="backup", soc=0.94, lowest_soc=0.75, highest_soc=0.95, soc_spread=0)
    graph = Graph()
    graph.play(log.samples, range(5))
    graph.command("pack_full")
    rows = graph.play(log.samples, range(5, len(log.soc)))
    assert rows[5, 0].min() > 0.95
    assert np.abs(rows[-1, 0] - log.soc[-1]).max() < 0.08
    assert rows[-1, 1].max() < 0.06


def test_an_operators_test_sets_the_capacity_and_is_published_as_a_finding():
    log = pack_log(1, habit="backup", lowest_soc=0.75, capacity=0.7)
    graph = Graph()
    graph.play(log.samples, range(1000))
    graph.command("pack_tested", capacity_ah=70.0)
    last = graph.play(log.samples, range(1000, 1100))[-1]
    np.testing.assert_allclose(last[2], 70, rtol=0.04)
    assert graph.findings.tested_ah == 70


def test_the_graph_leaves_out_the_same_readings_as_estimate():
    log = pack_log(2, bms={"current_noise_a": 0.03})
    samples, stuck = log.samples, log.samples.time_s // (DAY_S / 4) == 5
    for readings in samples.current_a, samples.voltage_v:
        readings[stuck] = readings[stuck.argmax()]
    samples.voltage_v[1500:1530, 1:3] += [0.2, -0.2]
    recount(samples)
    offline = follow(log)
    assert {"stuck_readings", "loose_sense_wire"} <= {code for code, _ in offline.warnings}
    np.testing.assert_allclose(Graph().play(samples, range(len(samples))), offline.out, atol=1e-9)
