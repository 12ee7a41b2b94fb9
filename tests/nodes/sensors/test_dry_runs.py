"""Each shipped hardware launch file, through the whole graph against its emulator."""

import json
import os
import signal

import pytest
from graph import Launch

from cellgraph.cli.main import main
from cellgraph.common.errors import InputError
from cellgraph.launch.loader import load

DRY = {"emulate": True, "speed": 20, "cells_per_process": 16, "monitor": False}
SHUNT = "{chip: ina226, shunt_ohm: 0.002, current_sign: discharging}"


def assert_estimates_follow_the_truth(run):
    state = run.wait_for("pack/state", lambda message: message["seq"] >= 20)
    truth = run.wait_for("pack/truth", lambda message: message["seq"] >= state["seq"])
    assert state["soc"] == pytest.approx(truth["soc"], abs=0.03)


@pytest.mark.parametrize(
    ("name", "more"), [("ina", {}), ("can", {"shunt": SHUNT}), ("jbd", {"actuate": True})]
)
def test_dry_run(name, more):
    with Launch(name, **DRY, **more) as run:
        assert_estimates_follow_the_truth(run)
        run.wait_for("pack/measurement", lambda message: (message["current_a"] or 0) < -0.5)


def test_foxbms_dry_run(shared):
    dbc = shared / "data/can/foxbms.dbc"
    with Launch("can", map="foxbms", dbc=dbc, cells=10, temperatures=4, **DRY) as run:
        assert_estimates_follow_the_truth(run)


def test_bq76952_balances_survives_a_kill_and_goes_safe_without_the_guard():
    emulator = "{true_soc: [0.6, 0.9, 0.6, 0.6], load: {kind: current, c_rate: 0.05}}"
    own = {"crc": True, "actuate": True, "balance": True, "bleed_ohm": 60, "command_timeout_s": 1}
    with Launch("bq76952", emulator=emulator, **own, **DRY) as run:
        assert_estimates_follow_the_truth(run)
        before = run.wait_for(
            "pack/measurement", lambda m: m["bleed_a"][1] and m["current_a"] > 0.1
        )
        os.kill(run.pid("sensor"), signal.SIGKILL)
        run.status("sensor", lambda status: status["restarts"] == 1)
        seen = [before]

        def bleeding_again(message):
            assert message["seq"] > seen[-1]["seq"] and message["time_s"] > seen[-1]["time_s"]
            seen.append(message)
            return message["seq"] > restarted and message["bleed_a"][1]

        restarted = run.status("sensor")["seq"]
        assert run.wait_for("pack/measurement", bleeding_again)["uncounted_s"] > 0

        run.subscriber("pack/fault").receive(0.2)
        os.kill(run.pid("guard"), signal.SIGSTOP)
        run.wait_for("pack/fault", lambda m: m["code"] == "commands_lost" and m["active"])
        run.wait_for(
            "pack/measurement", lambda m: abs(m["current_a"]) < 0.05 and not m["bleed_a"][1]
        )
        run.wait_for("pack/measurement", lambda m: m["current_a"] > 0.1)  # the guard is restarted


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("jbd cells:=4", "no cell model is named"),
        ("jbd cell:=generic_lfp", "add cells:=N"),
        ("jbd cell:=generic_lfp cells:=4 speed:=10", "add emulate:=true"),
        ("jbd emulate:=true actuate:=true command_timeout_s:=1", "two sample periods"),
        ("ina cell:=generic_lfp shunt_ohm:=0.001", "'current_sign' is missing"),
        ("jbd emulate:=true series:=4", "measures each cell"),
        ("bq76952 emulate:=true cells:=17", "at most 16 cells"),
        ("bq76952 emulate:=true inputs:=[1,2,16]", "set cells:=3"),
        ("can cell:=generic_lfp interface:=socketcn", "did you mean 'socketcan'"),
    ],
)
def test_mistakes_are_caught_before_anything_starts(words, said):
    name, *arguments = words.split()
    with pytest.raises(InputError, match=said):
        launch = load(name, arguments)
        sensor = launch.entries[0]
        sensor.kind.prepare(sensor.params, launch.packs[""])


@pytest.mark.parametrize(("name", "cells"), [("bq76952", 4), ("ina", 1), ("can", 6)])
def test_probe_an_emulator(name, cells, capsys):
    assert main(["probe", name, "emulate:=true", "speed:=20", "-n", "2", "--json"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == 2
    reading = json.loads(lines[-1])
    assert reading["voltage_v"] == pytest.approx([4.05] * cells, abs=0.15)
    assert reading["remarks"] == []


def test_probe_says_what_to_check(tmp_path, capsys):
    assert main(["probe", "jbd", f"port:={tmp_path / 'absent'}"]) == 1
    assert "check port:=" in capsys.readouterr().err
    assert main(["probe", "jbd", "prot:=x"]) == 2
    assert capsys.readouterr().err == "error: unknown key 'prot'; did you mean 'port'?\n"
