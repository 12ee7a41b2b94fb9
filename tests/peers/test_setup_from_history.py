"""From `cellgraph setup` on the real Home Assistant core to the named weak cell."""

import re
import subprocess
import time

import numpy as np
import pytest
from everyday import DAY_S, pack_log
from graph import COMMAND, Launch
from home_assistant_core import running_core

DAYS, KEPT_DAYS = 30, 10  # as the recorder keeps them: only the last days have their states
HOUR_S = 3600
QUIETLY = {"stdin": subprocess.DEVNULL, "capture_output": True, "text": True}
CELLS = ["--chemistry", "lfp", "--cell-capacity-ah", 100]


@pytest.fixture(scope="module")
def log():
    return pack_log(DAYS, weak_cell=3, sample_period_s=120)


@pytest.fixture(scope="module")
def core(peers, tmp_path_factory, log):
    """Its BMS gives millivolts and Fahrenheit, and counts a discharge as positive."""
    samples = log.samples
    sensors = {
        "sensor.shed_current": ("A", -samples.current_a),
        "sensor.shed_temperature_1": ("°F", 32 + 1.8 * samples.temperature_c[:, 0].round()),
    }
    for number, voltage_v in enumerate(samples.voltage_v.T, 1):
        sensors[f"sensor.shed_cell_voltage_{number}"] = "mV", 1000 * voltage_v
    with running_core(peers, tmp_path_factory.mktemp("core")) as core:
        unix_s = samples.time_s - samples.time_s[-1] + time.time()
        core.order(statistics=[[key, unit, hours(unix_s, v)] for key, (unit, v) in sensors.items()])
        for rows in np.array_split(np.flatnonzero(unix_s > unix_s[-1] - KEPT_DAYS * DAY_S), 20):
            core.order(states=states(sensors, unix_s, rows))
        core.set("boat_delta_cell_voltage", 0.01, "V", cell_voltages=[3.3, 3.31, 3.3, 3.3])
        core.set("boat_current", 2, "A")
        yield core


def hours(unix_s, values):
    starts_s, firsts = np.unique(unix_s // HOUR_S * HOUR_S, return_index=True)
    parts = zip(starts_s[:-1], np.split(values, firsts[1:]), strict=False)
    return [[start_s, part.mean(), part.min(), part.max()] for start_s, part in parts]


def states(sensors, unix_s, rows):
    """With an outage of some minutes on every day."""
    return [
        [
            entity_id,
            "unavailable" if row % 720 in (100, 101, 102) else f"{values[row]:.2f}",
            {"unit_of_measurement": unit},
            unix_s[row] + 0.01 * order,
        ]
        for row in rows
        for order, (entity_id, (unit, values)) in enumerate(sensors.items())
    ]


def printed(folder, *words):
    # No limit but the test's own: the first command may have to compile the estimators.
    done = subprocess.run([*COMMAND, *map(str, words)], cwd=folder, **QUIETLY)
    assert done.returncode == 0, done.stdout + done.stderr
    return " ".join(done.stdout.split())


def test_the_weak_cell_is_named_at_once_and_the_launch_goes_on_from_there(core, log, tmp_path):
    setup = ["setup", "--home-assistant", core.url, "--battery", "shed", *CELLS]
    said = printed(tmp_path, *setup)
    assert "10.0 days of states, and 20.0 days of hourly statistics" in said
    assert "a positive current is discharging: the voltage shows it" in said
    assert "Cell 3 limits the pack" in said
    low_ah, high_ah = map(float, re.search(r"\((\d+) to (\d+) Ah\)", said).groups())
    assert low_ah < log.capacity_ah[-1].min() < high_ah < 1.25 * low_ah
    assert core.token not in (tmp_path / "pack.yaml").read_text()

    with Launch("pack.yaml", cwd=tmp_path, dashboard=False, monitor=False) as launch:
        state = launch.wait_for("pack/state", lambda state: all(state["capacity_ah"]), 600)
        assert state["significantly_weak"] == [False, False, True, False]
        assert state["soc"] == pytest.approx(log.soc[-1], abs=0.06)
        assert launch.stop() == 0
    assert "set-aside" not in launch.output
    assert "Cell 3 limits the pack" in printed(tmp_path, "history", "pack-state")
    assert "holds a state already" in printed(tmp_path, *setup, "--force")


def test_each_pack_of_a_bank_gets_its_own_history(core, tmp_path):
    where = ["--home-assistant", core.url, "--battery", "shed,boat", "--history-days", 2]
    said = printed(tmp_path, "setup", *where, *CELLS)
    assert "The sign of the current in boat is unchecked" in said
    assert not (tmp_path / "pack-state/boat").exists()
    signs = ["--current-sign", "discharging,charging"]
    said += printed(tmp_path, "setup", *where, *CELLS, *signs, "--force")
    assert "2.0 days of states, and 0.0 days of hourly statistics" in said
    for name in "shed", "boat":
        assert (tmp_path / "pack-state" / name / "soc.checkpoint").is_file()
