"""What dates and counters in a log say about its units, on one made-up test."""

import datetime

import numpy as np
import pytest

from cellgraph.common.errors import InputError
from cellgraph.storage.logs import LogOptions, open_log

STEPS = [(0, 3), (-2, 8), (1.5, 6), (0.5, 2), (-1, 3), (-3, 1), (-3, 1), (-2, 6)]  # A, rows
CURRENT_A = np.repeat(*zip(*STEPS, strict=True))
TIME_S = 20 * np.arange(len(CURRENT_A))
CHARGE_AH = np.cumsum(CURRENT_A) / 180
START = datetime.datetime(2024, 3, 1, 23, 55)


def rows():
    places = [(step, row + 1) for step, (_, count) in enumerate(STEPS) for row in range(count)]
    for t, i, ah, (step, row) in zip(TIME_S.tolist(), CURRENT_A, CHARGE_AH, places, strict=True):
        step_ah = i * row / 180
        yield {
            "t": t, "ms": t * 1000, "min": t / 60, "h": t / 3600, "d": t / 86400, "step": step,
            "at": START + datetime.timedelta(seconds=t), "unix": 1.7e9 + t, "i": i, "ma": i * 1000,
            "serial": 45000 + t / 86400, "ah": ah, "step_ah": step_ah, "size_ah": abs(step_ah),
            "in_mah": max(step_ah, 0) * 1000, "out_mah": max(-step_ah, 0) * 1000,
            "paused": START + datetime.timedelta(seconds=t + 34800 * (step > 2)),
        }  # fmt: skip


@pytest.fixture
def opened(tmp_path):
    def opened(names, line, **options):
        path = tmp_path / "log.csv"
        lines = [f"{names},Step,Volts", *(f"{line},{{step}},3.7".format(**row) for row in rows())]
        path.write_text("\n".join(lines), "utf-8")
        return open_log(path, LogOptions(**options))

    return opened


@pytest.mark.parametrize(
    ("names", "line"),
    [
        ("TestTime,DPT", "{min},{at}"),
        ("TestTime,DPt Time", "{min},{at:%H:%M:%S}"),
        ("TestTime,DPt Time", "{min},{at:%m/%d/%Y %H:%M}"),
        ("TestTime,DPt Time", "{t},{paused}"),
        ("Test Time (s),DPt Time", "{t},{paused}"),
        ("Test_Time,DateTime", "{ms},{unix}"),
        ("Test_Time,DateTime", "{h},{serial}"),
        ("Total Time,Date", "{d},{at}"),
        ("runtime,time_s", "{ms},{t}"),
        ("time,ah", "{ms},{ah}"),
        ("TestTime,Cap. [Ah]", "{min},{size_ah}"),
        ("Time", "{serial}"),
    ],
)
def test_other_columns_settle_the_unit_of_time(opened, names, line):
    log = opened(names + ",Amps", line + ",{i}")
    assert log.read().time_s == pytest.approx(TIME_S, abs=1e-3)
    assert not log.warnings


def test_dates_overrule_a_stated_unit_but_not_the_user_or_a_pack_log(opened):
    names, line = "Program Duration#s,Timestamp,Current#A", "{ms},{at},{i}"
    log = opened(names, line)
    assert log.read().time_s == pytest.approx(TIME_S)
    assert "is read as ms; --unit time=" in log.warnings[0]
    assert opened(names, line, units={"time": "s"}).read().time_s[1] == 20_000
    log = opened("time_s,timestamp,current_a", line)
    assert log.read().time_s[1] == 20_000
    assert "runs in ms" in log.warnings[0]


def test_a_time_that_nothing_settles_is_never_taken_in_silence(opened):
    with pytest.raises(InputError, match=r"csv:1: 'time' has no unit.*--unit time=ms"):
        opened("time,amps", "{ms},{i}")
    assert opened("time,amps", "{ms},{i}", units={"time": "ms"}).read().time_s[1] == 20
    log = opened("time,amps", "{t},{i}")
    log.read()
    assert "'time' has no unit and is read as s" in log.warnings[0]


def test_a_counter_exposes_other_wrong_units(opened):
    with pytest.raises(InputError, match="--unit current=mA"):
        opened("time_s,current,capacity_ah", "{t},{ma},{ah}")
    log = opened("time_s,current_a,ah", "{ms},{i},{ah}")
    log.read()
    assert "a unit is wrong" in log.warnings[0]


@pytest.mark.parametrize(
    ("names", "line"),
    [
        ("Amp-hr", "{size_ah}"),
        ("mAmp-hr", "{size_ah:f}e3"),
        ("Capacity", "{ah}"),
        ("Capacity(Ah)", "{step_ah}"),
        ('"Amp-Hours, AH"', "{step_ah}"),
        ("容量(Ah)", "{size_ah}"),
        ("AhAkku", "{ah}"),
        ("Capacitance_Chg(mAh),Capacitance_DChg(mAh)", "{in_mah},{out_mah}"),
    ],
)
def test_counters_add_up_through_short_steps(opened, names, line):
    log = opened("Time (s),Amps," + names, "{t},{i}," + line)
    assert log.read().ah == pytest.approx(CHARGE_AH, abs=1e-5)
    assert not log.warnings


@pytest.mark.parametrize("value", ["2.9", "0", "{ah:f}e2"])
def test_a_capacity_that_counts_no_charge_is_no_counter(opened, value):
    assert opened("time_s,current_a,capacity_ah", "{t},{i}," + value).read().ah is None


@pytest.mark.parametrize(
    "times",
    [
        ["59:40.0", "59:50.0", "00:00.0", "00:10.0"],
        ["23:59:40", "23:59:50", "1900-01-01 00:00:00", "1900-01-01 00:00:10"],
    ],
)
def test_durations_that_a_spreadsheet_has_saved(tmp_path, times):
    path = tmp_path / "log.csv"
    path.write_text("Total Time,Amps,Volts\n" + "".join(f"{time},1,3\n" for time in times))
    assert np.diff(open_log(path).read().time_s).tolist() == [10, 10, 10]
