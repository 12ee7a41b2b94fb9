"""Processes that die, freeze or are told to end."""

import os
import signal

import psutil
import pytest
from graph import Launch
from toy_nodes import totals, toy_launch

FOR_EVER = {"samples": 10**9, "period_s": 0.001}


def test_every_process_survives_being_killed_or_frozen(tmp_path):
    blows = [(name, signal.SIGKILL) for name in ("ramp", "total", "writer", "broker")]
    with Launch(toy_launch(tmp_path), **FOR_EVER) as run:
        run.wait_for("total")
        for name, number in [*blows, ("total", signal.SIGSTOP), ("broker", signal.SIGSTOP)]:
            before = run.status(name)
            os.kill(before["pid"], number)
            after = run.status(name, lambda status, old=before: status["pid"] != old["pid"])
            assert after["restarts"] > before["restarts"]
        pids = [run.pid(name) for name in ("ramp", "total", "writer", "broker")]
        reached = run.status("writer")["seq"]
        for pid in pids:
            os.kill(pid, signal.SIGKILL)
        run.status("writer", lambda status: status["seq"] > reached + 600)
        assert run.stop() == 0
    rows = (tmp_path / "out.txt").read_text().splitlines()
    assert len(rows) > reached + 600
    assert rows == totals(len(rows))
    assert "total: silent for 2 s; restarting it" in run.output


def test_on_hardware_a_gap_is_counted_and_a_lost_fault_is_said_again(tmp_path):
    (tmp_path / "live.yaml").write_text("""
args: {endpoint: null}
endpoint: $(endpoint)
nodes:
  - {node: toy_nodes:LiveRamp, params: {samples: 1000000, period_s: 0.005, path: trigger}}
  - toy_nodes:Total
""")
    with Launch(tmp_path / "live.yaml") as run:
        run.wait_for("total")
        broker = run.pid("broker")
        os.kill(broker, signal.SIGSTOP)  # what it is sent from now on dies with it
        (tmp_path / "trigger").touch()
        run.status("broker", lambda status: status["pid"] != broker)
        assert run.wait_for("pack/fault", timeout_s=30)["code"] == "hot"
        assert run.status("total", lambda status: status["missed"] > 0)["restarts"] == 0


def test_a_viewer_that_was_down_learns_of_a_fault(tmp_path):
    (tmp_path / "live.yaml").write_text("""
args: {endpoint: null}
endpoint: $(endpoint)
nodes:
  - {node: toy_nodes:LiveRamp, params: {samples: 1000000, period_s: 0.05, path: trigger}}
  - {name: lamp, node: toy_nodes:Lamp, timeout_s: 2}
""")
    with Launch(tmp_path / "live.yaml") as run:
        lamp = run.status("lamp", lambda status: status["health"] == "ok")["pid"]
        os.kill(lamp, signal.SIGSTOP)
        (tmp_path / "trigger").touch()
        shown = run.wait_for("node/lamp/status", lambda status: status["detail"], timeout_s=30)
    assert (shown["detail"], shown["restarts"]) == ("hot", 1)


def test_a_node_that_keeps_dying_ends_the_launch_with_its_error(tmp_path):
    with Launch(toy_launch(tmp_path, total="{die_at: 5}")) as run:
        assert run.wait() == 1
    assert "error: total: keeps dying: ZeroDivisionError: a bug of the user's" in run.output
    assert [line.split(" in ")[-1] for line in run.output.splitlines() if "restarting" in line] == [
        "0.1 s",
        "0.2 s",
        "0.4 s",
    ]
    assert run.output.count("Traceback") == 1
    assert "in deliver" in run.output and "in on_message" in run.output


def test_an_optional_node_that_keeps_dying_leaves_the_others_alone(tmp_path):
    extra = "  - {node: toy_nodes:OptionalTotal, max_restarts: 1, params: {die_at: 5}}"
    with Launch(toy_launch(tmp_path, extra)) as run:
        run.wait()
    assert "the others run on without it" in run.output
    assert (tmp_path / "out.txt").read_text().splitlines() == totals(1000)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_process_outlives_the_launcher(tmp_path, number):
    stubborn = """  - command: [sh, -c, 'trap "" TERM; sleep 1000 & wait']"""
    with Launch(toy_launch(tmp_path, stubborn), **FOR_EVER) as run:
        run.status("command", lambda status: status["health"] == "ok")
        family = psutil.Process(run.process.pid).children(recursive=True)
        assert len(family) >= 7
        if number == signal.SIGKILL:
            os.kill(run.pid("total"), signal.SIGSTOP)
        assert run.stop(number) == (-number if number == signal.SIGKILL else 0)
    _, alive = psutil.wait_procs(family, timeout=15)
    assert [one for one in alive if one.status() != psutil.STATUS_ZOMBIE] == []
