"""The date of each sample, and logs that have only the pack's voltage."""

import time

import numpy as np
import pandas
import pytest

from cellgraph._columns import read_columns
from cellgraph.cli.main import main
from cellgraph.common.errors import InputError
from cellgraph.estimation.cell import load_cell
from cellgraph.storage.logs import open_log, with_usable_voltage

NOON = 1718366400  # 2024-06-14 12:00 UTC


@pytest.fixture(autouse=True)
def two_hours_east(monkeypatch):
    monkeypatch.setenv("TZ", "EET-2")
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()


@pytest.mark.parametrize(
    ("names", "first", "second"),
    [
        ("time", "2024-06-14T12:00:00Z", "2024-06-14T12:00:10Z"),
        ("time", "2024-06-14 14:00:00", "2024-06-14 14:00:10"),
        ("datetime(utc)", "2024-06-14 12:00:00", "2024-06-14 12:00:10"),
        ("time_s", NOON, NOON + 10),
        ("timestamp", NOON * 1000, NOON * 1000 + 10_000),
        ("Date", 45457 + 14 / 24, 45457 + 14 / 24 + 10 / 86400),
        ("time_s,unix_s", f"0,{NOON}", f"10,{NOON + 10}"),
        ("Test Time (s),Date", "0,06/14/2024 14:00:00", "10,06/14/2024 14:00:10"),
    ],
)
def test_dates_are_found_and_convert_keeps_them(opened, tmp_path, names, first, second):
    log = opened(f"{names},amps,volts\n{first},0,3\n{second},0,3\n")
    assert log.read().unix_s.tolist() == [NOON, NOON + 10]
    assert main(["convert", str(log.path), "-o", str(tmp_path / "out.csv")]) == 0
    assert open_log(tmp_path / "out.csv").read().unix_s.tolist() == [NOON, NOON + 10]


def test_dates_follow_a_pause_and_are_never_guessed(opened):
    rows = "".join(f"{k},01/02/2024 {10 + (k > 20)}:00:{k:02},0,3\n" for k in range(50))
    text = "Test Time (s),Date,amps,volts\n" + rows
    assert np.isnan(opened(text).read().unix_s).all()
    steps_s = np.diff(opened(text, date_order="dmy").read().unix_s)
    assert steps_s.tolist() == [1] * 20 + [3601] + [1] * 28
    assert opened("time_s,amps,volts\n0,0,3\n").read().unix_s is None


def test_dates_of_a_data_frame():
    dates = pandas.to_datetime(["2024-06-14 14:00:00", "2024-06-14 14:00:10"])
    for time_s in (dates, dates.tz_localize("Europe/Berlin"), [NOON, NOON + 10]):
        frame = pandas.DataFrame({"time_s": time_s, "current_a": 0, "voltage_v": 13.2})
        chunk = read_columns(frame, series=4)
        assert (chunk.unix_s.tolist(), chunk.voltage_v[0, 0]) == ([NOON, NOON + 10], 3.3)


def test_series_gives_the_mean_cell(opened):
    assert opened("time_s,amps,volts\n0,0,13.2\n", series=4).read().voltage_v.tolist() == [[3.3]]
    with pytest.raises(InputError, match="leave out series"):
        opened("time_s,amps,cell 1,cell 2\n0,0,3.3,3.3\n", series=2).read()


@pytest.mark.parametrize(
    ("volts", "cause"),
    [(52.8, r"about 16\): --series"), (0, "missing or 0"), (-3.3, "swapped"), (0.2, "--unit")],
)
def test_a_log_without_a_usable_voltage_names_the_cause(opened, volts, cause):
    log = opened(f"time_s,amps,volts\n0,0,{volts}\n1,0,{volts}\n")
    with pytest.raises(InputError, match=cause):
        list(with_usable_voltage(log.chunks(), load_cell("generic_lfp"), log.path))


@pytest.mark.parametrize(
    "stamp",
    [
        "Fri Jun 14 2024 14:00:00 GMT+0200 (Central European Summer Time)",
        "Fri Jun 14 2024 21:00:00 GMT+0900 (日本標準時)",
        "Fri, 14 Jun 2024 12:00:00 GMT",
        "2024-06-14 14:00:00 +0200 CEST",
        "2024-06-14T14:00:00+02:00[Europe/Berlin]",
        "6/14/2024, 8:00:00\u202fAM EDT",
    ],
)
def test_dates_as_programming_languages_print_them(opened, stamp):
    assert opened(f"createdAt;amps;volts\n{stamp};0;3\n").read().unix_s.tolist() == [1718366400]
