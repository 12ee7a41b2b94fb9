import pickle
import random
from dataclasses import replace

import numpy as np
import pytest

from cellgraph.common.errors import InputError
from cellgraph.estimation.cell import load_cell
from cellgraph.msgs.codec import decode, encode
from cellgraph.msgs.topics import COMMAND, FAULT, MEASUREMENT, OPERATOR, SOC, STATE
from cellgraph.nodes.guard import GuardNode
from cellgraph.runtime.checkpointer import Checkpointer
from cellgraph.runtime.node import Context, Pack

PACK = Pack(load_cell("advisor"), 2)


class Bench:
    def __init__(self, live=False, snapshot=None, connected=(SOC,), pack=PACK, **params):
        self.now, self.sent = 0.0, {COMMAND: [], STATE: [], FAULT: []}
        context = Context("guard", self.send, pack, live=live, connected=frozenset(connected))
        self.node = GuardNode(GuardNode.Params(**params), context)
        self.node.clock = lambda: self.now
        self.node.start(snapshot)

    def send(self, topic, message):
        self.sent[topic].append(decode(topic, encode(message)))

    def feed(self, messages):
        for topic, message in messages:
            self.node.on_message(topic, message)

    def live(self, seqs, cells=(1, 2), period_s=1.0, lag=0, **readings):
        for seq in seqs:
            self.now = seq * period_s
            self.feed([measurement(seq, **readings), *(block(seq - lag, cell) for cell in cells)])
            self.node.on_tick()
        return self.sent[COMMAND][-1]

    @property
    def faults(self):
        return [(fault["code"], fault["active"]) for fault in self.sent[FAULT]]

    def wire(self):
        return {topic: list(map(encode, messages)) for topic, messages in self.sent.items()}


def measurement(seq, volts=3.7, time_s=None):
    stamp = {"seq": seq, "time_s": float(seq if time_s is None else time_s)}
    readings = {"voltage_v": np.array([3.6, volts]), "temperature_c": np.empty(0)}
    return MEASUREMENT, stamp | {"current_a": 0.0, "charge_ah": 0.0} | readings


def block(seq, cell):
    values = np.array([[0.3 + 0.25 * cell + seq * 1e-4]])
    return SOC, {
        "seq": seq,
        "time_s": float(seq),
        "first_cell": cell,
        "fields": ["soc"],
        "values": values,
    }


def interleaved(seed):
    streams = [[measurement(seq, 4.1 if 5 <= seq < 12 else 3.7) for seq in range(20)]]
    streams += [[block(seq, cell) for seq in range(20)] for cell in (1, 2)]
    turns = random.Random(seed).sample([0, 1, 2] * 20, 60)
    return [streams[turn].pop(0) for turn in turns]


def test_each_sample_gets_one_answer_whatever_the_order_of_arrival():
    benches = [Bench() for _ in range(6)]
    for seed, bench in enumerate(benches):
        bench.feed(interleaved(seed))
        assert bench.wire() == benches[0].wire()
    for topic in (COMMAND, STATE):
        assert [message["seq"] for message in bench.sent[topic]] == list(range(20))
    refused = [command["seq"] for command in bench.sent[COMMAND] if not command["charge_allowed"]]
    assert refused == list(range(7, 14))
    assert bench.sent[COMMAND][0]["balance"] == [False, True]


@pytest.mark.parametrize("cut", [1, 17, 33])
def test_a_snapshot_leads_to_the_same_output(cut):
    messages, first = interleaved(0), Bench()
    first.feed(messages[:cut])
    snapshot = first.node.snapshot()
    first.sent = {topic: [] for topic in first.sent}
    first.feed(messages[cut:])
    second = Bench(snapshot=pickle.loads(pickle.dumps(snapshot)))
    second.feed(messages[cut:])
    assert second.wire() == first.wire()


def test_faults_do_not_wait_for_estimates_and_the_wait_is_reported():
    bench = Bench()
    bench.feed(measurement(seq, 4.1) for seq in range(3))
    assert bench.faults == [("over_voltage", True)]
    for bench.now in (0.0, 100.0):
        bench.node.on_tick()
    assert bench.sent[COMMAND] == []
    assert "SOC of sample 0" in bench.node.trouble


def test_without_a_soc_node_it_commands_from_measurements_alone():
    bench = Bench(connected=())
    bench.feed([measurement(0)])
    assert bench.sent[COMMAND][0]["discharge_limit_a"] == pytest.approx(2.1)


def test_a_measurement_of_another_pack_is_malformed():
    with pytest.raises(InputError, match="3 cell voltages"):
        Bench().feed([(MEASUREMENT, measurement(0)[1] | {"voltage_v": np.ones(3)})])


@pytest.mark.parametrize("failure", [{"cells": [1]}, {"cells": []}, {"lag": 5}])
def test_live_protection_outlasts_dead_or_lagging_estimators(failure):
    bench = Bench(live=True, rise_s=0)
    healthy = bench.live(range(10))
    assert healthy["balance"] == [False, True] and healthy["discharge_limit_a"] > 50
    assert bench.faults == []

    alone = bench.live(range(10, 20), **failure)
    assert alone["balance"] == [False, False] and alone["discharge_allowed"]
    assert alone["discharge_limit_a"] == pytest.approx(2.1)
    assert not bench.live(range(20, 23), volts=4.1, **failure)["charge_allowed"]
    assert bench.faults == [("estimates_stale", True), ("over_voltage", True)]

    assert bench.live(range(23, 28))["balance"] == [False, True]
    assert ("estimates_stale", False) in bench.faults
    assert [command["seq"] for command in bench.sent[COMMAND]] == list(range(28))


@pytest.mark.parametrize(
    ("params", "period_s", "timeout_s"), [({}, 0.1, 3), ({}, 2, 6), ({"silence_s": 0.5}, 0.1, 0.5)]
)
def test_a_silent_sensor_loses_both_permissions_until_it_speaks(params, period_s, timeout_s):
    bench = Bench(live=True, **params)
    bench.live(range(10), period_s=period_s)
    for bench.now in 9 * period_s + timeout_s + np.array([-0.01, 0.01, 0.5]):
        bench.node.on_tick()
    assert len(bench.sent[COMMAND]) == 12
    for command in bench.sent[COMMAND][10:]:
        assert not any(
            [command["charge_allowed"], command["discharge_allowed"], *command["balance"]]
        )
        assert command["charge_limit_a"] == command["discharge_limit_a"] == 0
        assert command["charge_limit_v"] == pytest.approx(3.6 + 3.7)
    assert bench.live([200], period_s=period_s)["discharge_allowed"]
    assert bench.faults == [("sensor_silent", True), ("sensor_silent", False)]


@pytest.mark.parametrize("outage", ["none", "silence", "crash"])
def test_a_limit_that_is_broken_after_an_outage_gets_no_delay(outage):
    bench = Bench(live=True)
    bench.live(range(5))
    if outage == "silence":
        bench.now = 9.0
        bench.node.on_tick()
    elif outage == "crash":
        bench = Bench(live=True, snapshot=bench.node.snapshot())
    command = bench.live([10], volts=PACK.cell.limits.max_voltage_v + 0.01)
    assert (command["charge_allowed"], command["discharge_allowed"]) == (outage == "none", True)


def test_a_stuck_sensor_clock_does_not_hold_up_a_trip():
    bench = Bench(live=True)
    bench.live([0], time_s=7)
    assert not bench.live(range(1, 4), volts=4.1, time_s=7)["charge_allowed"]


@pytest.mark.parametrize("clear", [False, True])
def test_a_latched_fault_outlasts_the_launch_until_it_is_cleared(clear):
    rules = {"over_voltage": {"latch": True}}
    first, second = (
        Bench(live=True, rules=rules),
        Bench(live=True, rules=rules, clear_latched=clear),
    )
    first.live(range(4), volts=4.1)
    second.node.resume(first.node.checkpoint(), 60.0)
    assert second.live(range(10))["charge_allowed"] == clear
    assert second.faults == ([] if clear else [("over_voltage", True)])


def test_a_latch_outlasts_an_edit_of_the_cell_until_the_operator_clears_it(tmp_path):
    rules, smaller = {"over_voltage": {"latch": True}}, Pack(PACK.cell.with_capacity(6.8), 2)
    first, second = Bench(live=True, rules=rules), Bench(live=True, rules=rules, pack=smaller)
    first.live(range(4), volts=4.1)
    saver = Checkpointer(first.node, tmp_path)
    saver.save(0.0)
    saver.close()
    Checkpointer(second.node, tmp_path).resume()
    assert not second.live(range(10))["charge_allowed"]
    for action, allowed in (("pack_full", False), ("cell_replaced", False), ("clear_faults", True)):
        second.feed([(OPERATOR, {"action": action, "cell": 0})])
        assert second.live([len(second.sent[COMMAND])])["charge_allowed"] == allowed
    assert second.faults == [("over_voltage", True), ("over_voltage", False)]


def test_series_multiplies_voltages_powers_and_energy_but_not_currents():
    one, many = Bench(), Bench(pack=replace(PACK, series=8))
    for bench in one, many:
        bench.feed([measurement(0), block(0, 1), block(0, 2)])
    single, whole = (bench.sent[COMMAND][0] | bench.sent[STATE][0] for bench in (one, many))
    for name in ("charge_limit_v", "charge_power_w", "discharge_power_w", "usable_energy_wh"):
        assert whole[name] == pytest.approx(8 * single[name]) and whole[name] > 0
    for name in ("charge_limit_a", "discharge_limit_a", "usable_capacity_ah"):
        assert whole[name] == single[name]


def test_a_significantly_weak_cell_is_passed_on_where_the_estimator_names_one():
    bench, named = Bench(), Bench()
    bench.feed([measurement(0), block(0, 1), block(0, 2)])
    both = {"fields": ["soc", "significantly_weak"], "values": np.array([[0.5, 0.5], [0.0, 1.0]])}
    named.feed([measurement(0), (SOC, block(0, 1)[1] | both)])
    assert "significantly_weak" not in bench.sent[STATE][0]
    assert named.sent[STATE][0]["significantly_weak"] == [False, True]


def test_a_slow_sensor_is_no_fault_before_its_second_sample_but_a_dead_one_is():
    slow, dead = Bench(live=True), Bench(live=True)
    for bench, until_s in (slow, 29.0), (dead, 61.0):
        bench.live([0])
        bench.now = until_s
        bench.node.on_tick()
        assert not bench.sent[COMMAND][-1]["discharge_allowed"]
    slow.live(range(1, 4), period_s=30.0)
    assert (slow.faults, dead.faults) == ([], [("sensor_silent", True)])


def discharge(bench, seqs):
    for seq in seqs:
        bench.now = float(seq)
        flow = {"current_a": -3.6, "charge_ah": -0.001 * (seq - seqs[0])}
        bench.feed([(MEASUREMENT, measurement(seq)[1] | flow), block(seq, 1), block(seq, 2)])
    return bench.sent[STATE][-1]


def test_the_totals_outlast_the_launch_even_one_that_clears_its_faults():
    first, second = Bench(), Bench(clear_latched=True)
    discharge(first, range(11))
    second.node.resume(first.node.checkpoint(), 60.0)
    state = discharge(second, range(21))
    assert state["discharged_wh"] == pytest.approx(0.03 * 7.3) and state["charged_wh"] == 0
    assert state["cycles"] == pytest.approx(0.03 / 7)


def test_the_time_to_empty_is_at_the_recent_load_and_unknown_in_a_silence():
    bench = Bench(live=True)
    state = discharge(bench, range(10))
    assert state["time_to_empty_s"] == pytest.approx(0.55 * 7 / 3.6 * 3600, rel=0.05)
    assert np.isnan(state["time_to_full_s"]) and state["cell_spread_v"] == pytest.approx(0.1)
    bench.now = 20.0
    bench.node.on_tick()
    assert np.isnan(
        [bench.sent[STATE][-1][name] for name in ("time_to_empty_s", "cell_spread_v")]
    ).all()
