"""The bank in closed loop, in a launch, and at a pack's sensor."""

import json
import os
import tty

import numpy as np
import pytest
import yaml
from graph import Launch
from hardware import Bench, Clock, steady, until, vedirect_block
from house_bank import HouseBank

from cellgraph.common.errors import InputError
from cellgraph.launch.loader import load
from cellgraph.msgs import topics
from cellgraph.nodes.sensors.bq76952 import Bq76952Node
from cellgraph.runtime.node import Context


def test_no_pack_passes_its_limit_and_losing_one_darkens_nothing():
    wiring = {"off_pack": 3, "off_day": 0.25}
    house = HouseBank(4, {"use": 5, "supply": 0, "soc": 0.95}, wiring=wiring)
    record = house.run(0.33)
    limit_a, currents_a = record.of_command("discharge_limit_a"), record.of_truth("current_a")
    lost = int(np.argmin(record.of_truth("on_bus")[:, 2]))
    assert currents_a[lost - 1].sum() < -20 and limit_a.min() > 50
    assert (-currents_a[1:].sum(axis=1) > limit_a[:-1] - 0.1).any()  # the limit did bind
    assert not np.delete(record.over_a(), lost - 1, axis=0).any()
    assert record.states[-1]["on_bus"] == [True, True, False] and record.inside_bounds.all()
    assert "pack_3" in {one["pack"] for one in record.alerts if one["code"] == "pack_off_bus"}


def test_a_simulated_bank_runs_as_a_launch_and_goes_on_from_its_state(tmp_path):
    given = {"packs": 2, "cells": 3, "state_dir": tmp_path, "monitor": "false", "speed": 3000}
    with Launch("home", **given) as run:
        state = run.wait_for(topics.BANK_STATE, lambda state: state["discharged_wh"] > 20)
        run.restart("bank")
        run.wait_for(topics.BANK_COMMAND, lambda command: command["discharge_limit_a"] > 100)
        assert run.stop() == 0, run.output
    assert state["packs"] == ["pack_1", "pack_2"] and 0.3 < state["pack_soc"] < 0.9
    with Launch("home", **given) as run:
        later = run.wait_for(topics.BANK_STATE)
        assert later["time_s"] > state["time_s"] and later["discharged_wh"] > 20


def test_a_sensor_corrects_its_current_by_the_banks_shunt():
    with Bench(Bq76952Node, emulator=steady(-2.0)) as bench:
        raw = bench.run(3)
        calibration = {"packs": ["x", ""], "gain": [1, 1.25], "offset_a": [0, -0.5]}
        bench.node.on_message(topics.CALIBRATION, calibration | {"hidden_a": [0, 0]})
        before, after = bench.run(), bench.run(10)
    assert "raw_current_a" not in raw and after["raw_current_a"] == raw["current_a"]
    assert after["current_a"] == pytest.approx(-1.2, abs=0.01)
    assert 360 * (after["charge_ah"] - before["charge_ah"]) == pytest.approx(-1.2, abs=0.01)


def test_the_banks_shunt_gives_its_current_until_it_fails(tmp_path):
    shunt, port = os.openpty()
    tty.setraw(port)
    given = json.dumps({"port": os.ttyname(port), "stale_s": 2})
    spec = next(
        one for one in house(tmp_path, arguments=[f"bank_shunt:={given}"]) if one.name == "bank"
    )
    sent, clock = {}, Clock()
    node = spec.kind(spec.params, Context("bank", sent.__setitem__, spec.pack, live=True))
    node.clock = clock
    node.start(None)
    node.on_tick()
    assert not sent  # it waits for its packs, though not for ever
    clock.now += 61

    def current_a():
        clock.now += 1
        node.on_tick()
        return sent[topics.BANK_STATE]["current_a"]

    until(lambda: os.write(shunt, vedirect_block(-7250)) and current_a() == -7.25)
    until(lambda: np.isnan(current_a()))
    assert sent[topics.FAULT]["code"] == "shunt_lost" and sent[topics.BANK_COMMAND]["blind"]
    node.close()
    os.close(shunt)
    os.close(port)


def house(folder, packs=("a", "b"), second=None, arguments=()):
    own = {"emulate": True, "cells": 4, "cell": "generic_lfp"}
    include = [
        {"file": "bq76952", "namespace": "a", "args": own | {"ride_through_s": 600}},
        {"file": "bq76952", "namespace": "b", "args": own | (second or {})},
        {"file": "bank", "args": {"packs": list(packs)}},
    ]
    (folder / "house.yaml").write_text(yaml.safe_dump({"include": include}))
    return load(str(folder / "house.yaml"), list(arguments)).graph.nodes


def test_arguments_for_the_whole_launch_give_one_of_everything(tmp_path):
    nodes = house(tmp_path, arguments=["dashboard:=true", "pylontech:=can0", "state_dir:=state"])
    names = {node.name for node in nodes}
    for viewer in ("dashboard", "pylontech", "history", "monitor"):
        assert {name for name in names if name.endswith(viewer)} == {viewer}
    sensor = next(node for node in nodes if node.name == "a/sensor")
    assert topics.CALIBRATION in {wire.stream.topic for wire in sensor.inputs}


@pytest.mark.parametrize(
    ("packs", "second", "problem"),
    [
        (["a", "c"], None, "there is no pack 'c'"),
        (["a", "a"], None, "listed twice"),
        (["a", "b"], {"cells": 5}, "cannot be in parallel"),
    ],
)
def test_a_wrong_bank_is_explained(tmp_path, packs, second, problem):
    with pytest.raises(InputError, match=problem):
        house(tmp_path, packs, second)
