import pickle
from datetime import UTC, datetime

import numpy as np
import pytest
from graph import Launch
from pydantic import ValidationError

from cellgraph.estimation.cell import load_cell
from cellgraph.msgs.topics import COMMAND, MEASUREMENT, TRUTH
from cellgraph.nodes.sensors.sim import SimNode
from cellgraph.runtime.node import Context, Pack
from cellgraph.sim.everyday.pack import simulate
from cellgraph.sim.everyday.settings import Everyday
from cellgraph.storage.checkpoint import read_checkpoint, write_checkpoint

FREE = {"charge_allowed": True, "discharge_allowed": True, "balance": []}
FREE |= {"charge_limit_a": 999, "discharge_limit_a": 999}


def start(connected=(), cell="generic_lfp", snapshot=None, **params):
    sent = {MEASUREMENT: [], TRUTH: []}
    pack = Pack(load_cell(cell).with_capacity(100), 4)
    context = Context(
        "sensor", lambda t, m: sent[t].append(m), pack, connected=frozenset(connected)
    )
    usual = {"speed": 0, "sample_period_s": 60, "days": 1, "everyday": {}}
    node = SimNode(SimNode.Params(**usual | params), context)
    node.start(pickle.loads(pickle.dumps(snapshot)))
    return node, sent


def drain(node, sent, command=None):
    while not node.finished:
        node.poll()
        if command:
            node.on_message(COMMAND, FREE | command | {"seq": sent[TRUTH][-1]["seq"]})
    return {
        name: np.array([message[name] for message in messages])
        for messages in sent.values()
        for name in messages[0]
    }


def test_the_node_publishes_the_log_of_its_packs_size_and_chemistry():
    habit = {"habit": "ebike", "bms": {"jitter": 0.3}}
    got = drain(*start(cell="generic_nmc", everyday=habit, seed=4, start="2024-02-28", days=2))
    same = {"cells": 4, "nameplate_ah": 100, "chemistry": "nmc", "sample_period_s": 60, "seed": 4}
    log = simulate(Everyday(**habit, **same, start="2024-02-28"), 2)
    assert np.array_equal(got["voltage_v"], log.samples.voltage_v)
    assert np.array_equal(got["soc"], log.soc) and np.array_equal(got["unix_s"], log.unix_s)
    assert got["unix_s"][0] == datetime(2024, 2, 28, tzinfo=UTC).timestamp()


def test_it_obeys_the_limits_of_current_and_voltage_and_bleeds():
    command = {"charge_limit_a": 9, "discharge_limit_a": 2, "charge_limit_v": 4 * 3.42}
    command["balance"] = [False, True, False, False]
    got = drain(*start([COMMAND], everyday={"soc": 0.8}), command)
    assert (got["current_a"].min(), got["current_a"].max()) == pytest.approx((-2, 9), abs=0.15)
    assert got["voltage_v"].sum(axis=1).max() == pytest.approx(4 * 3.42, abs=0.01)
    assert got["bleed_a"][-1] == pytest.approx([0, 0.1, 0, 0], abs=0.003)
    moved_ah = (got["soc"][-1] - got["soc"][0]) * got["capacity_ah"][0]
    assert moved_ah[0] - moved_ah[1] == pytest.approx(2.4, abs=0.1)
    stopped = drain(*start([COMMAND]), {"charge_allowed": False, "discharge_allowed": False})
    assert abs(stopped["current_a"]).max() < 0.2


def test_a_checkpoint_or_a_snapshot_goes_on_as_if_nothing_had_happened(tmp_path):
    ageing = {"everyday": {"ageing_per_year": 1}}
    whole = drain(*start(days=1.5, **ageing))
    first, sent = start(days=0.75, **ageing)
    done = len(drain(first, sent)["seq"])
    write_checkpoint(tmp_path / "sensor", {}, first.checkpoint(), 0.0)
    resumed = start(days=0.75, **ageing)
    resumed[0].resume(read_checkpoint(tmp_path / "sensor", {})[0], 3600.0)
    for second in (resumed, start(snapshot=first.snapshot(), days=1.5, **ageing)):
        got = drain(*second)
        for name in ("unix_s", "voltage_v", "charge_ah", "capacity_ah"):
            assert np.array_equal(got[name], whole[name][done:])
    assert whole["capacity_ah"][-1] / whole["capacity_ah"][0] == pytest.approx(0.996, abs=0.001)


@pytest.mark.parametrize(
    ("before", "after", "reason"),
    [
        ({}, {"capacity": 0.8}, "capacity 0.95, not 0.8"),
        (None, {}, "not in"),
        ({}, None, "in every"),
    ],
)
def test_the_checkpoint_of_another_pack_is_refused(before, after, reason):
    with pytest.raises(ValueError, match=reason):
        start(everyday=after)[0].resume(start(everyday=before)[0].checkpoint(), 0.0)


@pytest.mark.parametrize(
    ("params", "reason"),
    [
        ({"load": "cccv"}, "'everyday' takes no load"),
        ({"everyday": {"seed": 2}}, "give seed as an argument"),
        ({"start": "2025"}, "a date such as"),
        ({"sample_period_s": 0.0001}, "sample_period_s must lie"),
        ({"everyday": {"highest_soc": 0.2, "lowest_soc": 0.5}}, "highest_soc must be above"),
    ],
)
def test_settings_that_would_be_ignored_or_cannot_work_are_refused(params, reason):
    with pytest.raises(ValidationError, match=reason):
        start(**params)


def test_launch_home_goes_on_where_it_stopped(tmp_path):
    for ending in ("6:00:00", "12:00:00"):
        steady = {"cells": 4, "days": 0.25, "bms": "{}"}
        with Launch("home", state_dir=tmp_path, **steady) as launch:
            assert launch.wait() == 0, launch.output
            assert f"ending at {ending}" in launch.output
            assert "Against the truth" in launch.output and "afresh" not in launch.output
