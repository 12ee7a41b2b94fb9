"""The `bluetooth` source on aiobmsble's real decoders, with no radio."""

import json
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

from cellgraph.cli.main import main


def with_radio(peers, kind, mock, *arguments, code=0):
    """What `cellgraph` prints where this BMS is in range."""
    folder, script = peers / "bluetooth", Path(__file__).parent / "programs/read_bluetooth.py"
    command = [folder / "bin/python", script, folder / "source", kind, mock, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    assert done.returncode == code, done.stderr
    return done.stdout, done.stderr


@pytest.mark.parametrize(
    ("kind", "mock", "cells", "current_a", "temperatures_c"),
    [
        ("jikong_bms", "MockJikongBleakClient", 8, -7.063, [28.4, 29.2]),
        ("jbd_bms", "MockJBDBleakClient", 4, -2.87, [22.4, 22.3, 21.7]),
        ("daly_bms", "MockDalyBleakClient", 4, 3.0, [20, 21, 22, 23]),
    ],
)
def test_a_bms_is_found_by_a_scan_and_read(peers, kind, mock, cells, current_a, temperatures_c):
    cellgraph = partial(with_radio, peers, kind, mock)
    listed, _ = cellgraph("probe", "bluetooth")
    assert listed.startswith(kind)
    found = json.loads(cellgraph("probe", "bluetooth", listed.split()[-1], "--json")[0])
    assert (len(found["voltage_v"]), found["current_a"]) == (cells, current_a)
    assert found["temperature_c"] == temperatures_c and f"cells:={cells}" in found["launch"]


def test_setup_connects_only_to_the_bms_that_is_chosen_and_warns_of_steering(peers, tmp_path):
    cellgraph = partial(with_radio, peers, "jbd_bms", "MockJBDBleakClient")
    out = tmp_path / "pack.yaml"
    cells = "--chemistry", "lfp", "--cell-capacity-ah", "100", "--out", out
    cells += "--cells", "4"  # in these frames the cells do not add up to the pack's voltage
    listed, error = cellgraph("setup", "--bluetooth", "scan", *cells, code=2)
    assert "Give --bluetooth ADDRESS" in error and "Listening" not in listed
    cellgraph("setup", "--bluetooth", listed.split()[0], *cells)
    assert "safety" not in cellgraph("graph", out)[1]
    assert "rule out its use where safety" in cellgraph("graph", out, "victron:=127.0.0.1")[1]


@pytest.mark.skipif(sys.version_info >= (3, 12), reason="this Python is new enough")
def test_an_older_python_is_named(capsys):
    assert main(["probe", "bluetooth"]) == 2
    assert "needs Python 3.12" in capsys.readouterr().err
