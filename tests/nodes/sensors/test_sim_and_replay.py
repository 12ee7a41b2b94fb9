import pickle

import numpy as np
import pytest

from cellgraph.estimation.cell import load_cell
from cellgraph.msgs.codec import encode
from cellgraph.msgs.topics import COMMAND, MEASUREMENT, TRUTH
from cellgraph.nodes.sensors import pace
from cellgraph.nodes.sensors.replay import ReplayNode
from cellgraph.nodes.sensors.sim import SimNode
from cellgraph.runtime.node import Context, Pack
from cellgraph.storage.checkpoint import read_checkpoint, write_checkpoint

PACK = Pack(load_cell("advisor"), 2)
STEADY = {"load": {"kind": "current", "current_a": -50}, "sensors": {"current_step_a": 1}}


def start(kind, snapshot=None, connected=(), **params):
    sent = {MEASUREMENT: [], TRUTH: []}
    context = Context(
        "sensor", lambda t, m: sent[t].append(m), PACK, connected=frozenset(connected)
    )
    node = kind(kind.Params(**{"speed": 0} | params), context)
    node.start(pickle.loads(pickle.dumps(snapshot)))
    return node, sent


def drain(node):
    while not node.finished and node.poll() is not None:
        pass


def order(node, seqs):
    for seq in seqs:
        allowed = {"charge_allowed": True, "discharge_allowed": True, "balance": [seq == 3, False]}
        node.on_message(
            COMMAND, allowed | {"seq": seq, "charge_limit_a": 0, "discharge_limit_a": 10 + seq}
        )


@pytest.mark.parametrize("delay", [1, 2, 5])
def test_a_sample_waits_for_and_obeys_the_command_of_a_fixed_earlier_one(delay):
    node, sent = start(SimNode, connected=[COMMAND], delay=delay, **STEADY)
    for seq in range(6):
        drain(node)
        assert len(sent[MEASUREMENT]) == seq + delay
        order(node, [seq])
    drain(node)
    assert [m["current_a"] for m in sent[MEASUREMENT]] == [0] * delay + list(range(-10, -16, -1))
    assert [m["seq"] for m in sent[MEASUREMENT] if m["bleed_a"][0]] == [3 + delay]


def test_without_a_guard_it_runs_open_loop_to_its_duration():
    node, sent = start(SimNode, duration_s=1, sample_period_s=0.1, **STEADY)
    drain(node)
    assert [m["time_s"] for m in sent[TRUTH]] == [k / 10 for k in range(11)]
    assert sent[MEASUREMENT][-1]["charge_ah"] == pytest.approx(-50 / 3600)


def test_without_a_duration_it_ends_with_the_load():
    node, sent = start(SimNode, load=[{"kind": "rest", "duration_s": 3}] * 2)
    drain(node)
    assert node.finished and sent[MEASUREMENT][-1]["time_s"] == 6


def test_a_silence_leaves_a_gap_in_time_but_none_in_seq():
    silence = {"kind": "silence", "at_s": 3, "duration_s": 4}
    node, sent = start(SimNode, connected=[COMMAND], duration_s=8, faults=silence)
    order(node, range(4))
    drain(node)
    assert [(m["seq"], m["time_s"]) for m in sent[MEASUREMENT]] == list(enumerate([0, 1, 2, 7, 8]))


def test_sim_goes_on_exactly_from_a_snapshot():
    first, expected = start(SimNode, connected=[COMMAND], duration_s=40)
    order(first, range(40))
    for _ in range(15):
        first.poll()
    second, found = start(SimNode, first.snapshot(), connected=[COMMAND], duration_s=40)
    drain(first)
    drain(second)
    for topic, messages in expected.items():
        assert list(map(encode, found[topic])) == list(map(encode, messages[15:]))


def test_a_checkpoint_carries_the_pack_into_the_next_launch(tmp_path):
    first, before = start(SimNode, duration_s=100, **STEADY)
    drain(first)
    write_checkpoint(tmp_path / "sensor", {}, first.checkpoint(), 0.0)
    second, after = start(SimNode, duration_s=5, load="rest")
    second.resume(read_checkpoint(tmp_path / "sensor", {})[0], 3600.0)
    drain(second)
    assert [m["time_s"] for m in after[TRUTH]] == [101, 102, 103, 104, 105]
    assert np.array_equal(after[TRUTH][-1]["soc"], before[TRUTH][-1]["soc"])


@pytest.fixture
def log(tmp_path):
    rows = (f"{k},{k % 7 - 3},{3.6 + k % 7 / 100:.2f},3.7\n" for k in range(20_000))
    (tmp_path / "pack.csv").write_text("time_s,current_a,cell_1_v,cell_2_v\n" + "".join(rows))
    return tmp_path / "pack.csv"


def test_replay_plays_every_row_and_goes_on_from_a_snapshot(log):
    first, expected = start(ReplayNode, log=log)
    assert ReplayNode.count_cells(first.params) == 2
    while len(expected[MEASUREMENT]) < 19_000:
        first.poll()
    second, found = start(ReplayNode, first.snapshot(), log=log)
    drain(first)
    drain(second)
    assert [m["time_s"] for m in expected[MEASUREMENT]] == list(range(20_000))
    assert list(map(encode, found[MEASUREMENT])) == list(
        map(encode, expected[MEASUREMENT][19_000:])
    )


def test_replay_keeps_the_logs_pace_but_not_through_a_gap(tmp_path, monkeypatch):
    rows = "".join(f"{time_s},0,3.6\n" for time_s in (50, 52, 57, 90_000, 90_001, 90_002))
    (tmp_path / "gap.csv").write_text("time_s,current_a,voltage_v\n" + rows)
    node, sent = start(ReplayNode, log=tmp_path / "gap.csv", speed=10, duration_s=89_951)
    waits = []
    monkeypatch.setattr(pace, "monotonic", lambda: sum(waits))
    while (wait_s := node.poll()) is not None:
        waits.append(wait_s)
    assert waits == pytest.approx([0, 0.2, 0.5, 6, 0.1])
    assert node.finished and len(sent[MEASUREMENT]) == 5
