"""The shipped launch files, with real processes."""

import json
import os
import signal
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from graph import Launch
from mcap.reader import make_reader

from cellgraph.nodes.sensors.sim import SimNode


def recorded(tmp_path, name, **arguments):
    """A function from a topic and a field to all its values, and the launch's output."""
    path, messages = tmp_path / "run.mcap", defaultdict(list)
    with Launch(name, record=path, speed=0, cells_per_process=8, **arguments) as run:
        assert run.wait() == 0, run.output
    with path.open("rb") as file:
        wanted = [f"pack/{kind}" for kind in ("truth", "state", "measurement", "fault", "command")]
        for _, channel, message in make_reader(file).iter_messages(wanted):
            messages[channel.topic].append(json.loads(message.data))
    return lambda kind, field: np.array([m[field] for m in messages[f"pack/{kind}"]]), run.output


def test_the_demo_finds_every_soc_and_capacity_from_one_average_model(tmp_path):
    values, output = recorded(tmp_path, "demo")
    true_ah = values("truth", "capacity_ah")[-1]
    assert (true_ah.min(), np.sort(true_ah)[1], true_ah.max()) == pytest.approx((5.6, 6.3, 7.7))
    error = values("state", "soc") - values("truth", "soc")
    converged = values("truth", "time_s") > 600
    assert np.sqrt(np.mean(error[converged] ** 2, axis=0)).max() < 0.01
    assert values("state", "capacity_ah")[0] == pytest.approx(7.0)
    assert values("state", "capacity_ah")[-1] == pytest.approx(true_ah, rel=0.02)
    assert values("state", "weakest_cell")[-1] == 3
    assert set(values("fault", "cell")) <= {3}
    assert "Against the truth" in output


def test_balancing_shrinks_the_spread_and_grows_the_usable_capacity(tmp_path):
    values, _ = recorded(tmp_path, "balance", cells=4, sample_period_s=60)
    soc, capacity_ah = values("truth", "soc"), values("truth", "capacity_ah")
    room_ah = (1 - soc) * capacity_ah
    usable_ah = room_ah.min(axis=1) + (soc * capacity_ah).min(axis=1)
    assert np.ptp(room_ah[-1]) < 0.15 * np.ptp(room_ah[0])
    assert usable_ah[0] < 0.85 * capacity_ah.min() < 0.97 * capacity_ah.min() < usable_ah[-1]
    assert not values("measurement", "bleed_a")[:, room_ah[0].argmax()].any()
    assert np.abs(values("state", "soc") - soc)[10:].max() < 0.02


def test_the_contactor_stops_a_charger_that_ignores_its_limits(tmp_path):
    load = (
        "[{kind: current, c_rate: 2, until_soc: 1.5}, {kind: current, c_rate: -4, duration_s: 60}]"
    )
    values, _ = recorded(tmp_path, "sim", cells=1, load=load, sim="{obey_limits: false}")
    assert values("fault", "code").tolist() == ["over_voltage"] * 2
    tripped, released = values("fault", "seq")
    current_a = values("measurement", "current_a")
    assert current_a[tripped + 1 : tripped + 3] == pytest.approx([14, 0], abs=0.1)
    assert values("measurement", "voltage_v").max() < 3.96
    assert current_a[released] < -27 and values("command", "charge_allowed")[released]


class LiveSim(SimNode):
    """Waits for nothing, like hardware."""

    live = True
    optional_inputs = ()


def test_live_protection_survives_frozen_estimators_and_a_frozen_sensor(tmp_path):
    (tmp_path / "live.yaml").write_text(
        "pack: {cell: advisor, cells: 2}\n"
        "args: {endpoint: null}\n"
        "endpoint: $(endpoint)\n"
        "nodes:\n"
        "  - name: sensor\n"
        "    node: test_closed_loop:LiveSim\n"
        "    timeout_s: 300\n"
        "    params: {speed: 20, duration_s: 1e6, true_soc: [0.5, 0.9], load: rest}\n"
        "  - {node: soc, timeout_s: 300}\n"
        "  - {node: capacity, timeout_s: 300}\n"
        "  - {node: guard, params: {silence_s: 0.5}}\n"
    )
    with Launch(tmp_path / "live.yaml", cwd=Path(__file__).parent) as run:
        run.wait_for("pack/command", lambda command: command["balance"][1])
        pids = [run.pid("soc"), run.pid("sensor")]
        try:
            os.kill(pids[0], signal.SIGSTOP)
            run.wait_for("pack/fault", lambda f: f["code"] == "estimates_stale" and f["active"])
            run.wait_for("pack/command", lambda c: c["discharge_allowed"] and not c["balance"][1])
            os.kill(pids[1], signal.SIGSTOP)
            run.wait_for(
                "pack/command", lambda c: not (c["charge_allowed"] or c["discharge_allowed"])
            )
            run.wait_for("pack/fault", lambda f: f["code"] == "sensor_silent" and f["active"])
        finally:
            for pid in pids:
                os.kill(pid, signal.SIGCONT)
        run.wait_for("pack/command", lambda c: c["charge_allowed"] and c["balance"][1])
