"""Against the real Home Assistant core."""

import json
from contextlib import closing

import numpy as np
import pytest
from graph import Launch
from home_assistant_core import running_core
from sensing import Sensor, is_whole
from viewing import until

from cellgraph.cli.main import main


@pytest.fixture(scope="module")
def core(peers, tmp_path_factory):
    with running_core(peers, tmp_path_factory.mktemp("core")) as core:
        yield core


def sensor(core, *more):
    return closing(Sensor([f"url:={core.url}", "cell:=generic_lfp", *more], "home_assistant"))


def test_silence_means_unchanged_and_unavailable_means_invalid(core):
    for number, millivolts in enumerate([3301, 3312], 1):
        core.set(f"van_cell_voltage_{number}", millivolts, "mV")
    core.set("van_current", -4.5, "A")
    core.set("van_temperature_1", 68, "°F")
    core.set("kettle_current", 9, "A")
    with sensor(core, "device:=van", "stale_s:=1.5") as one:
        message = one.sample(lambda message: message["time_s"] > 3 and is_whole(message))
        assert message["voltage_v"] == pytest.approx([3.301, 3.312])
        assert (message["current_a"], *message["temperature_c"]) == (-4.5, 20)
        core.set("van_current", 7, "A")
        core.set("van_cell_voltage_2", "unavailable")
        one.sample(lambda m: m["current_a"] == 7 and np.isnan(m["voltage_v"][1]))


def test_cells_in_an_attribute_are_found_by_probe(core, capsys):
    core.set("boat_delta_cell_voltage", 0.01, "V", cell_voltages=[3.3, 3.31, 3.3, 3.3])
    core.set("boat_current", 2, "A")
    assert main(["probe", "home_assistant", f"url:={core.url}", "device:=boat", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["voltage_v"], found["current_a"]) == ([3.3, 3.31, 3.3, 3.3], 2)


def test_cells_that_appear_after_the_connection_are_taken_up(core):
    core.set("barge_delta_cell_voltage", "unavailable", "V")
    core.set("barge_current", 2, "A")
    with sensor(core, "device:=barge", "cells:=2", "stale_s:=1") as one:
        one.sample(lambda _: "has arrived" in one.node.trouble or "only the" in one.node.trouble)
        core.set("barge_delta_cell_voltage", 0.01, "V", cell_voltages=[3.3, 3.31])
        one.sample(lambda message: message["voltage_v"].tolist() == [3.3, 3.31])


def test_a_wrong_token_is_named(core, monkeypatch, capsys):
    monkeypatch.setenv("CELLGRAPH_HA_TOKEN", "wrong")
    assert main(["probe", "home_assistant", f"url:={core.url}"]) != 0
    assert "refused the token in CELLGRAPH_HA_TOKEN" in capsys.readouterr().err


def test_our_discovery_makes_entities_that_are_not_taken_for_a_battery(core, capsys):
    def charge():
        ours = (one for name, one in core.entities().items() if "cellgraph" in name and one)
        levels = [state for state, about in ours if about.get("device_class") == "battery"]
        return levels and levels[0] not in ("unknown", "unavailable") and float(levels[0])

    core.set("shed_cell_voltage_1", 3.3, "V")
    core.set("shed_current", 1, "A")
    with Launch("sim", cells=4, speed=1, monitor=False, mqtt=core.broker.address) as launch:
        pack_soc = launch.wait_for("pack/state", lambda state: state["pack_soc"])["pack_soc"]
        assert until(charge, 120) == pytest.approx(100 * pack_soc, abs=15)
        assert main(["probe", "home_assistant", f"url:={core.url}"]) == 0
    assert "cellgraph_" not in capsys.readouterr().out
    assert "mqtt" not in core.complaints()
