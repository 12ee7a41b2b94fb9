"""Logs in folders, archives, Parquet files and ROS bags."""

import datetime
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas
import pytest
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from cellgraph.common.errors import InputError
from cellgraph.storage.logs import LogOptions, lines, open_log
from cellgraph.storage.recording.recorder import Recorder

START = datetime.datetime(2024, 2, 1, 23, 59)


def table(times_s, form="%Y-%m-%d %H:%M:%S", volts=3.3):
    stamps = ((START + datetime.timedelta(seconds=t), t) for t in times_s)
    return "Time,amps,volts\n" + "".join(f"{at:{form}},{t},{volts}\n" for at, t in stamps)


@pytest.fixture(params=["folder", "zip"])
def joined(request, tmp_path):
    def joined(files, **options):
        path = tmp_path / "logs"
        if request.param == "zip":
            with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
                for name, text in files.items():
                    archive.writestr(name, text)
        else:
            for name, text in files.items():
                (path / name).parent.mkdir(parents=True, exist_ok=True)
                (path / name).write_text(text)
        return open_log(path, LogOptions(**options))

    return joined


@pytest.mark.parametrize(
    "files",
    [
        {"b.csv": table([0, 30]), "a/a.csv": table([90, 120]), ".hidden": "", "notes.txt": "Hi"},
        {"a.csv": table([0, 30, 90]), "b.csv": table([30, 90, 120]), "c.csv": table([90, 120])},
        {"a.csv": table([30, 0], "%d/%m/%Y %T"), "b.csv": table([120, 90], "%d/%m/%Y %T")},
        {"2024-02-01.csv": table([0, 30], "%T"), "2024-02-02.csv": table([90, 120], "%T")},
        {"2024/02/01/a.csv": table([0, 30], "%T"), "02.02.2024.csv": table([90, 120], "%T")},
    ],
    ids=["by date", "overlapping", "day first and newest first", "named by date", "in subfolders"],
)
def test_files_are_one_log(joined, files):
    log = joined(files)
    chunk = log.read()
    assert (chunk.time_s - chunk.time_s[0]).tolist() == chunk.current_a.tolist() == [0, 30, 90, 120]
    assert chunk.unix_s - START.timestamp() == pytest.approx([0, 30, 90, 120])
    assert ("notes.txt" in files) == any("notes.txt" in warning for warning in log.warnings)


def test_daily_files_that_each_count_from_zero(joined):
    text = "time_s,current_a,voltage_v\n0,{},3.3\n10,0,3.3\n"
    log = joined({"b_20240201.csv": text.format(1), "a_20240202.csv": text.format(2)})
    chunk = log.read()
    assert chunk.time_s.tolist() == [0, 10, 86400, 86410]
    assert chunk.current_a.tolist() == [1, 0, 2, 0]
    assert "begin at midnight" in log.warnings[0]


def test_counters_go_on_and_series_divides_once(joined):
    text = "time_s,current_a,voltage_v,ah\n{},1,13.2,0\n{},1,13.2,1\n"
    chunk = joined({"b": text.format(0, 3600), "a": text.format(3610, 7210)}, series=4).read()
    assert (chunk.time_s[-1], chunk.ah.tolist(), chunk.voltage_v[0]) == (7210, [0, 1, 1, 2], 3.3)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"a": table([0, 30, 60]), "b": table([0, 30, 60, 90], volts=3.2)}, "other readings"),
        ({"a": table([0, 90]), "b": table([30, 60])}, "other readings"),
        ({"a": table([0]), "b": "time_s,amps,volts\n0,0,3\n"}, "only one has dates"),
        ({"a": table([0], "%d/%m/%Y %T"), "b": table([9 * 86400], "%d/%m/%Y %T")}, "--date-order"),
        ({"a": "Hi", "b": "time,amps\n0,1\n"}, "no voltage column"),
    ],
)
def test_files_that_are_not_one_log(joined, files, message):
    with pytest.raises(InputError, match=message):
        joined(files).read()


@pytest.mark.parametrize("date", [None, 1718366400])
def test_the_parts_of_a_recording_keep_its_totals(tmp_path, date):
    for part in (0, 1):
        recorder = Recorder(tmp_path / f"run{part}.mcap")
        for seq in (2 * part, 2 * part + 1):
            times = {"seq": seq, "time_s": 100.0 * seq, "unix_s": date and date + 100 * seq}
            readings = {"current_a": 36, "charge_ah": seq, "voltage_v": [3], "temperature_c": []}
            recorder.add("pack/measurement", times | readings)
        recorder.close()
    chunk = open_log(tmp_path).read()
    assert (chunk.charge_ah.tolist(), chunk.uncounted_s[-1]) == ([0, 1, 2, 3], 0)


def test_a_damaged_archive(tmp_path):
    path = tmp_path / "log.zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("log.csv", table([0, 30]))
    path.write_bytes(path.read_bytes().replace(b"3.3", b"3.4"))
    with pytest.raises(InputError, match="damaged zip"):
        open_log(path).read()


@pytest.mark.parametrize(
    "time",
    [
        pandas.date_range("2024-06-14 14:00", periods=2, freq="10s", tz="Europe/Berlin"),
        pandas.to_timedelta([0, 10], "s"),
    ],
)
@pytest.mark.parametrize("cells", [{"cell_1_v": 3.3, "cell_2_v": 3.4}, {"cells": [[3.3, 3.4]] * 2}])
def test_parquet(tmp_path, time, cells):
    columns = {"current_a": np.float32([1.1, np.nan]), "note": 'a\n"b"', "raw": b"\xff"}
    pandas.DataFrame(columns | cells, time).to_parquet(tmp_path / "log")
    chunk = open_log(tmp_path / "log").read()
    assert (chunk.time_s.tolist(), chunk.voltage_v.tolist()) == ([0, 10], [[3.3, 3.4]] * 2)
    assert chunk.current_a == pytest.approx([1.1, np.nan], nan_ok=True)
    assert chunk.unix_s is None if time.dtype.kind == "m" else chunk.unix_s[0] == 1718366400
    (tmp_path / "log").write_bytes((tmp_path / "log").read_bytes()[:-20])
    with pytest.raises(InputError, match="not a readable Parquet"):
        open_log(tmp_path / "log")


@pytest.mark.parametrize("storage", [StoragePlugin.SQLITE3, StoragePlugin.MCAP])
def test_a_bag_with_two_batteries(tmp_path, storage):
    store, kind = get_typestore(Stores.ROS2_HUMBLE), "sensor_msgs/msg/BatteryState"
    stamp = store.types["builtin_interfaces/msg/Time"](0, 0)
    header = store.types["std_msgs/msg/Header"](stamp, "")
    with Writer(tmp_path / "bag", version=9, storage_plugin=storage) as bag:
        for topic, cells in (("/main/battery", [3.3, 3.4]), ("/spare/battery", [np.nan] * 2)):
            connection = bag.add_connection(topic, kind, typestore=store)
            readings = 6.7, 21, -5, 0, 0, 0, 0, 0, 0, 0, True, np.float32(cells), np.float32([])
            data = store.serialize_cdr(store.types[kind](header, *readings, "", ""), kind)
            for second in (1718366400, 1718366410):
                bag.write(connection, second * 10**9, data)
    with pytest.raises(InputError, match=r"/main/battery.*--namespace"):
        open_log(tmp_path / "bag")
    chunk = open_log(tmp_path / "bag", LogOptions(namespace="main")).read()
    assert (chunk.unix_s.tolist(), chunk.current_a[0]) == ([1718366400, 1718366410], -5)
    assert (chunk.voltage_v[0].tolist(), chunk.temperature_c[0, 0]) == ([3.3, 3.4], 21)
    (file,) = (tmp_path / "bag").glob("bag*")
    assert open_log(file, LogOptions(namespace="spare")).read().voltage_v.tolist() == [[6.7]] * 2


@pytest.mark.parametrize(
    "sheet",
    [
        [
            ["timestamp", "Battery Monitor [512]"],
            ["UTC", "Voltage", "Current"],
            [None, "V", "A"],
            [START, 13.2, -5],
        ],
        [["time", "sensor", "value"], [START, "bms current", -5], [START, "bms voltage", 13.2]],
    ],
)
def test_owners_tables_in_a_workbook(tmp_path, sheet):
    book = openpyxl.Workbook()
    for row in sheet:
        book.active.append(row)
    book.save(tmp_path / "log.xlsx")
    chunk = open_log(tmp_path / "log.xlsx").read()
    assert (chunk.current_a.tolist(), chunk.voltage_v.tolist()) == ([-5], [[13.2]])


@pytest.mark.parametrize(
    ("header", "line"),
    [("timestamp,amps,volts", "{0},1,3"), ("time,name,value", "{0},current,1\n{0},voltage,3")],
    ids=["newest first", "long"],
)
def test_sorting_takes_no_more_memory_for_a_longer_log(tmp_path, monkeypatch, header, line):
    monkeypatch.setattr(lines, "BLOCK", 10_000)
    monkeypatch.setattr(lines, "ROWS", 200)
    monkeypatch.setattr("cellgraph.storage.logs.header.MAX_PREAMBLE_LINES", 50)
    peaks = []
    for count in (600, 1500, 4500):
        rows = (line.format(1718366400 - k) for k in range(count))
        (tmp_path / "log.csv").write_text("\n".join([header, *rows]))
        tracemalloc.start()
        assert sum(map(len, open_log(tmp_path / "log.csv").chunks())) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.3 * peaks[1]
