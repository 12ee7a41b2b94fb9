"""The `ros2` launch and the bridge, against a real rclpy node on Fast DDS."""

import json
import math
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from graph import Launch

import cellgraph

ROBOT = Path(__file__).parent / "programs" / "robot.py"
CELL = {"cell": "generic_nmc", "cell_capacity_ah": 5, "ros2": "/estimated", "sample_period_s": 0.2}


@pytest.fixture(autouse=True)
def alone(monkeypatch):
    assert [name for _, name in socket.if_nameindex()] == ["lo"], "run it with make test-peers"
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    monkeypatch.setenv("ROS_DOMAIN_ID", "7")


@contextmanager
def robot(peers, quality, **fields):
    """The estimates that it hears, from the first that has a SOC."""
    command = [peers / "ros2/bin/python", ROBOT, quality, json.dumps(fields)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=sys.stderr, text=True) as node:
        try:
            heard = (json.loads(line) for line in node.stdout if line.startswith("{"))
            yield (one for one in heard if math.isfinite(one["percentage"] + one["voltage"]))
        finally:
            node.kill()


def at_rest_v(soc):
    return float(cellgraph.load_cell("generic_nmc").ocv_v(soc))


def test_a_message_from_rclpy_comes_back_with_our_soc_also_after_a_reboot(peers):
    cells_v = [at_rest_v(0.7)] * 3
    sent = {"voltage": sum(cells_v), "current": -0.01, "cell_voltage": cells_v, "percentage": 0.1}
    with Launch("ros2", cells=3, **CELL) as run:
        for quality in "reliable", "best_effort":
            with robot(peers, quality, **sent) as heard:
                answer = next(heard)
                state = run.wait_for("pack/state", lambda state: state["pack_soc"])
            assert answer["percentage"] == pytest.approx(0.7, abs=0.05)
            assert answer["percentage"] == pytest.approx(state["pack_soc"], abs=0.02)
            assert answer["cell_voltage"] == pytest.approx(cells_v)
            assert answer["current"] == pytest.approx(-0.01)
            assert (answer["design_capacity"], answer["power_supply_technology"]) == (5, 2)
            run.unsubscribe()
            lost = run.wait_for("pack/measurement", lambda message: message.get("lost"))["lost"]
            assert "no BatteryState arrives" in lost
        assert run.stop() == 0, run.output


def test_a_robot_that_knows_only_its_packs_voltage(peers):
    sent = {"voltage": 4 * at_rest_v(0.4), "cell_voltage": [math.nan] * 4}
    with Launch("ros2", series=4, **CELL), robot(peers, "best_effort", **sent) as heard:
        answer = next(heard)
    assert answer["percentage"] == pytest.approx(0.4, abs=0.08)
    assert answer["voltage"] == pytest.approx(sent["voltage"])
