"""The plain formats of CAN logs, and the units of their stamps."""

import base64
import json
from datetime import datetime

import numpy as np
import pytest
from hardware import pack_of

from cellgraph.cli.main import main
from cellgraph.common.errors import InputError
from cellgraph.launch.loader import load
from cellgraph.nodes.sensors.can_log import CanLogParams, readings_of
from cellgraph.nodes.sensors.drivers.can_files import open_frames
from cellgraph.runtime.node import Context

DATE_S = 1_718_366_400
SWEEP = [(0x100, "F401BC0782820000"), (0x101, "0007E40CE40CE40C"), (0x101, "0107E40CE40CE40C")]
SAVVYCAN = "Time Stamp,ID,Extended,Dir,Bus,LEN,D1,D2,D3,D4,D5,D6,D7,D8\n"
PYTHON_CAN = "timestamp,arbitration_id,extended,remote,error,dlc,data\n"


def savvycan(stamp, number, data):
    return f"{stamp:.0f},{number:08X},false,Rx,0,8,{data.hex(',').upper()},\n"


def python_can(stamp, number, data):
    return f"{stamp:f},{number:#x},0,0,0,8,{base64.b64encode(data).decode()}\n"


def log_text(row, start_s, per_s, period_s=0.5):
    """Six cells of 3.3 V and 5 A of discharge, in ten sweeps."""
    return "".join(
        row((start_s + sweep * period_s + n / 100) * per_s, number, bytes.fromhex(data))
        for sweep in range(10)
        for n, (number, data) in enumerate(SWEEP)
    )


def read(tmp_path, text, **params):
    (tmp_path / "a.csv").write_text(text)
    return list(readings_of(CanLogParams(log=tmp_path / "a.csv", **params)))


def assert_read_right(readings, start_s):
    assert [time_s for time_s, _ in readings] == pytest.approx([1, 2, 3, 4, 4.52])
    time_s, last = readings[-1]
    assert [*last.voltage_v, last.current_a] == pytest.approx([3.3] * 6 + [-5])
    date_s = DATE_S + time_s if start_s == DATE_S else np.nan
    assert last.unix_s == pytest.approx(date_s, abs=1e-3, nan_ok=True)


@pytest.mark.parametrize(
    ("header", "row", "start_s", "per_s"),
    [
        (SAVVYCAN, savvycan, 1, 1e6),
        (SAVVYCAN, savvycan, 1718, 1e6),  # as seconds, these stamps would be dates
        (SAVVYCAN, savvycan, DATE_S, 1e6),
        (SAVVYCAN, savvycan, DATE_S, 1e3),
        (PYTHON_CAN, python_can, 0, 1),
        (PYTHON_CAN, python_can, DATE_S, 1),
        (PYTHON_CAN, python_can, DATE_S, 1e3),
        (PYTHON_CAN, python_can, DATE_S, 1e6),
        ("t,id,x,r,e,n,bytes\n", python_can, 0, 1),
    ],
)
def test_stamps_whose_unit_is_plain(tmp_path, header, row, start_s, per_s):
    assert_read_right(read(tmp_path, header + log_text(row, start_s, per_s)), start_s)


@pytest.mark.parametrize(("header", "row"), [(SAVVYCAN, savvycan), (PYTHON_CAN, python_can)])
def test_milliseconds_that_are_no_dates_are_asked_about(tmp_path, header, row):
    text = header + log_text(row, 20, 1e3)
    with pytest.raises(InputError, match="give time_unit:="):
        read(tmp_path, text)
    assert_read_right(read(tmp_path, text, time_unit="ms"), 20)


def test_a_thinned_log_with_dates_is_in_seconds(tmp_path):
    readings = read(tmp_path, PYTHON_CAN + log_text(python_can, DATE_S, 1, period_s=1000))
    assert readings[-1][0] == pytest.approx(9000.02)


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("Dir,", "").replace("Rx,", ""),  # the older layout
        lambda text: "My pack\n\n" + text.replace(",", ";").replace("false", "FALSE"),
        lambda text: text.replace(",00000", ",").replace(",07,", ",7,").replace(",\n", "\n"),
        lambda text: text + "5530000,00000101,false,Rx,0,8,01,07,E4,0C,E4,0C,E4,0",
    ],
)
def test_savvycan_after_a_spreadsheet_or_a_power_cut(tmp_path, change):
    assert_read_right(read(tmp_path, change(SAVVYCAN + log_text(savvycan, 1, 1e6))), 1)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (" (1.5)  can0  100   [2]  F4 01", (1.5, 0x100, False, "f401", False)),
        (" (001.500)  can0  RX - -  00000100   [1]  41   'A'", (1.5, 0x100, True, "41", False)),
        (" (1.5)  can0  100  [12] " + " AB" * 12, (1.5, 0x100, False, "ab" * 12, False)),
        (" (1.5)  can0  100   [8]  remote request", (1.5, 0x100, False, "", True)),
        ("(1.5) can0 100##1F401 R", (1.5, 0x100, False, "f401", False)),
        ("(1.5) can0 100#R8", (1.5, 0x100, False, "", True)),
        (
            " (2024-06-14 12:00:00.500000)  can0  100   [1]  00",
            (datetime(2024, 6, 14, 12).timestamp() + 0.5, 0x100, False, "00", False),
        ),
        (SAVVYCAN + "7,100,true,Rx,0,12" + ",AB" * 12, (7, 0x100, True, "ab" * 12, False)),
        (" (1.5)  can0  100   [8]  F4 01", None),
        (SAVVYCAN + "1.7E+15,100,true,Rx,0,1,AB", None),
        (PYTHON_CAN + "1.5,0x100,0,0,0,8,F401BC0782820000", None),  # hex in place of base64
    ],
)
def test_one_line(tmp_path, line, expected):
    (tmp_path / "a.txt").write_text(line)
    with open_frames(tmp_path / "a.txt") as file:
        found = [
            (f.timestamp, f.arbitration_id, f.is_extended_id, f.data.hex(), f.is_remote_frame)
            for f in file.frames
        ]
    assert found == ([expected] if expected else [])


def test_a_launch_needs_no_map_and_publishes_the_logs_dates(tmp_path):
    (tmp_path / "a.csv").write_text(SAVVYCAN + log_text(savvycan, DATE_S, 1e6))
    sensor = load("can_log", [f"log:={tmp_path / 'a.csv'}", "cell:=generic_lfp"]).entries[0]
    sent = []
    node = sensor.kind(sensor.params, Context("", lambda _, one: sent.append(one), pack_of(6)))
    node.start(None)
    node.poll()
    assert (sent[0]["unix_s"], sent[0]["pack_voltage_v"]) == pytest.approx(
        (DATE_S + 1, 19.8), abs=1e-3
    )


@pytest.mark.parametrize("name", ["can_candump.log", "can_candump_ta.log", "can_savvycan.csv"])
def test_owners_logs(shared, name, capsys):
    assert main(["probe", "can_log", f"log:={shared / 'data/owner_logs' / name}", "--json"]) == 0
    last = json.loads(capsys.readouterr().out)
    assert (last["voltage_v"], last["current_a"]) == ([3.3] * 6, -5)
