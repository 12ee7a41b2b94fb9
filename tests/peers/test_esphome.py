"""The `esphome` source, against a real node that is built for this machine."""

import json
import shutil
import subprocess
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
from sensing import Sensor, is_whole

from cellgraph.cli.introspection import survey
from cellgraph.cli.main import main

NODE = ["host:=127.0.0.1", "port:=16053"]
BAN = "bms_charge_limit_a"


@pytest.fixture(scope="module")
def program(peers):
    folder = peers / "esphome" / "node"
    folder.mkdir(exist_ok=True)
    shutil.copy(Path(__file__).parent / "programs" / "node.yaml", folder)
    built = subprocess.run(
        [peers / "esphome/bin/esphome", "compile", "node.yaml"],
        cwd=folder,
        capture_output=True,
        text=True,
    )
    assert built.returncode == 0, built.stdout + built.stderr
    return next(path for path in folder.rglob("program") if path.is_file())


@contextmanager
def running(program, home):
    with subprocess.Popen([program], env={"HOME": str(home)}, stdout=subprocess.DEVNULL) as node:
        try:
            yield
        finally:
            node.kill()


def sensor(*more):
    return closing(Sensor([*NODE, "cell:=generic_lfp", "stale_s:=2", *more], "esphome"))


def test_a_sub_device_is_read_and_found_again_after_a_reboot(program, tmp_path):
    with sensor(
        "device:=left",
        "cells:=2",
        'current_from:={"host": "127.0.0.1", "port": 16053, "device": "right"}',
    ) as one:
        one.sample(lambda message: "lost" in message)
        for _ in range(2):
            with running(program, tmp_path):
                message = one.sample(lambda m: is_whole(m) and m["current_a"] == 4 and BAN in m)
                assert message["voltage_v"].tolist() == [3.25, 3.375]
                assert message["temperature_c"].tolist() == [21.5]
                assert message[BAN] == 0 and "bms_discharge_limit_a" not in message
            one.sample(lambda message: "lost" in message)
            assert "ESPHome 127.0.0.1 left" in one.node.trouble


def test_probe_lists_both_batteries(program, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(survey, "LISTEN_S", 1.0)
    with running(program, tmp_path):
        with sensor("device:=right", "cells:=1") as one:
            one.sample(lambda message: message.get("bms_discharge_limit_a") == 0)
        assert main(["probe", "esphome", *NODE, "--json"]) == 0
    left, right = map(json.loads, capsys.readouterr().out.splitlines())
    assert "device:=left cells:=2" in left["launch"] and left["current_a"] == -12.5
    assert "device:=right cells:=1" in right["launch"]
    assert right["protections"] == ["Cell undervoltage"]


def test_a_key_for_a_node_without_encryption_is_explained(program, tmp_path, monkeypatch):
    monkeypatch.setenv("CELLGRAPH_ESPHOME_KEY", "A" * 43 + "=")
    with running(program, tmp_path), sensor("device:=left", "cells:=2") as one:
        one.sample(lambda _: "unset CELLGRAPH_ESPHOME_KEY" in one.node.trouble)
