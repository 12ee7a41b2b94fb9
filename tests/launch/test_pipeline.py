"""The shipped pipeline as a whole, with the real estimators."""

import fcntl
import os
import pty
import signal
import struct
import subprocess
import termios
from contextlib import suppress

import numpy as np
import pytest
from graph import COMMAND, Launch, cellgraph, free_endpoint

SIM = {"cells": 3, "speed": 0, "duration_s": 900, "monitor": False}


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    out = tmp_path_factory.mktemp("sim") / "out.csv"
    with Launch("sim", **SIM, cells_per_process=3, out=out) as run:
        assert run.wait() == 0, run.output
    return out


def test_killed_nodes_and_one_process_per_cell_change_no_row(undisturbed, tmp_path):
    settings = SIM | {"speed": 100, "out": tmp_path / "out.csv", "state_dir": tmp_path / "state"}
    with Launch("sim", **settings) as run:
        run.status("guard", lambda status: status["seq"] > 150)
        for names in (("soc_2", "table"), ("capacity", "sensor"), ("guard", "broker")):
            pids = {name: run.pid(name) for name in names}
            for pid in pids.values():
                os.kill(pid, signal.SIGKILL)
            for name in names:
                run.status(name, lambda status: status["restarts"] == 1)
        assert run.wait() == 0, run.output
    assert len(table(undisturbed)) == 3 * 901
    assert settings["out"].read_text() == undisturbed.read_text()


@pytest.mark.parametrize(
    ("estimator", "cell"), [("kf", "advisor_linear"), ("pf", "advisor"), ("svsf", "advisor")]
)
def test_other_estimators_run_with_the_capacity_node(estimator, cell, tmp_path):
    options = "{capacity_settings: {epoch_samples: 300}}"
    settings = SIM | {"cells": 1, "duration_s": 3000, "sample_period_s": 2, "capacity_ah": 8}
    settings |= {"load": "cccv", "true_soc": 0.3, "estimator_options": options}
    with Launch("sim", **settings, estimator=estimator, cell=cell, out=tmp_path / "out") as run:
        assert run.wait() == 0, run.output
    last = table(tmp_path / "out")[-1]
    assert last["soc"] == pytest.approx(0.3 + 0.5 * 3000 / 3600, abs=0.03)
    assert abs(last["capacity_ah"] - 7) < 0.7
    assert np.isnan(last["soc_std"]) == (estimator == "svsf")


def test_a_second_launch_resumes_with_what_was_learnt(tmp_path):
    settings = SIM | {"cells": 2, "duration_s": 2000, "load": "cccv", "true_soc": 0.15}
    settings |= {"capacity_ah": 8, "state_dir": tmp_path / "state"}
    for name, duration_s in (("first", 2000), ("second", 5)):
        with Launch("sim", **settings | {"duration_s": duration_s}, out=tmp_path / name) as run:
            assert run.wait() == 0, run.output
    first, second = table(tmp_path / "first")[-2:], table(tmp_path / "second")[:2]
    assert np.all(np.abs(first["capacity_ah"] - 8) > 0.3)
    np.testing.assert_allclose(second["capacity_ah"], first["capacity_ah"], rtol=0.005)
    np.testing.assert_allclose(second["soc"], first["soc"], atol=0.003)

    another_pack = {"cell": "generic_nmc", "capacity_ah": 30}
    with Launch("sim", **settings | {"duration_s": 5} | another_pack) as run:
        assert run.wait() == 0, run.output
    assert "it was saved for another cell model" in run.output
    assert (tmp_path / "state" / "soc_1.checkpoint.set-aside-1").exists()


def test_a_terminal_gets_a_live_table_and_a_summary():
    screen, terminal = pty.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("HHHH", 30, 100, 0, 0))
    words = [*COMMAND, "launch", "sim", "cells:=2", "speed:=50", f"endpoint:={free_endpoint()}"]
    process = subprocess.Popen(words, stdout=terminal, env=os.environ | {"TERM": "xterm"})
    os.close(terminal)
    shown, interrupted = b"", False
    with suppress(OSError):  # the terminal's other side has closed
        while data := os.read(screen, 65536):
            shown += data
            if shown.count(b"SOH %") > 1 and not interrupted:
                process.send_signal(signal.SIGINT)
                interrupted = True
    os.close(screen)
    assert process.wait() == 0
    assert b"Against the truth" in shown.split(b"Summary of")[1]
    assert b"\x1b[?25h" in shown  # the cursor is back


def test_the_measured_leaf_pack(shared, tmp_path):
    data, cell = shared / "data/packs/leaf_6s", tmp_path / "leaf.yaml"
    log = data / "pack_0_3c.csv"
    tests = "--ocv", data / "cell_slow.csv", "--dynamic", data / "cell_pulses.csv"
    assert cellgraph("fit", *tests, "-o", cell).returncode == 0
    paths = {"log": os.path.relpath(log, tmp_path), "cell": cell.name, "out": "o.csv"}
    with Launch("replay", cwd=tmp_path, parallel=2, speed=0, **paths) as run:
        assert run.wait() == 0, run.output
    assert "Summary of 13870 samples" in run.output
    assert "\x1b" not in run.output
    done = cellgraph("estimate", log, "--cell", cell, "--parallel", 2, "--out-dir", tmp_path)
    assert done.returncode == 0
    live, offline = table(tmp_path / "o.csv"), table(tmp_path / log.name)
    assert len(live) == 6 * 13870
    assert live.dtype.names == offline.dtype.names
    for name in live.dtype.names:
        np.testing.assert_allclose(live[name], offline[name], rtol=0, atol=1e-6)
    final = live["soc"][-6:]
    assert list(np.argsort(final)[:2] + 1) == [1, 4]
    assert final[0] < 0.05
