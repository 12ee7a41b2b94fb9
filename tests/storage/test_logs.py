import gzip
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellgraph.common.errors import InputError
from cellgraph.storage.logs import lines, open_log
from cellgraph.storage.logs.profile import read_profile

HEADER = "time_s,current_a,voltage_v\n"
CLEAN = """time_s,current_a,cell_1_v,cell_2_v,temperature_c
0,0,3.712,3.801,21.5
1000.5,-1.25,3.655,3.75,21.5
1001,-1.25,3.654,3.749,
"""


def each_line(change):
    return "".join(change(line) + "\n" for line in CLEAN.splitlines())


SAVED_AS = {
    "clean": CLEAN,
    "utf-8 with a mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "cp1252": CLEAN.replace("temperature_c", "Temp (°C)").encode("cp1252"),
    "gbk": CLEAN.replace("time_s,current_a", "时间(s),电流(A)").encode("gbk"),
    "shift-jis": CLEAN.replace("time_s,current_a", "時間(s),電流(A)").encode("cp932"),
    "gzip": gzip.compress(CLEAN.encode()),
    "old Mac": CLEAN.replace("\n", "\r"),
    "capitals and blanks": CLEAN.upper().replace(",", " , "),
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "thousands points": CLEAN.replace(",", ";").replace(".", ",").replace("1000", "1.000"),
    "thousands commas": CLEAN.replace("1000.5", '"1,000.5"').replace("1001", '"1,001"'),
    "quoted commas": each_line(lambda s: '"' + s.replace(",", '","').replace(".", ",") + '"'),
    "whole lines in quotes": each_line(lambda line: f'"{line}";;'),
    "title and empty rows": 'Pack 7, "spring\n,,,,\n' + CLEAN.replace("\n", "\n\n,,,,\r\n"),
    "header broken in a cell": CLEAN.replace("current_a", '"Current\n(A)"'),
    "channels listed above": "Logged,Time,Current,Voltage\n" + CLEAN,
    "header repeated": CLEAN.replace("1001", CLEAN.splitlines()[0] + "\n1001"),
    "index column": each_line(lambda line: ("," if "time" in line else "7,") + line),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "accountant's minus": CLEAN.replace("-1.25", "(1.25)"),
}


@pytest.mark.parametrize("name", SAVED_AS)
def test_how_a_file_is_saved_changes_nothing(opened, name):
    log = opened(SAVED_AS[name])
    chunk = log.read()
    assert chunk.time_s.tolist() == [0, 1000.5, 1001]
    assert chunk.current_a.tolist() == [0, -1.25, -1.25]
    assert chunk.voltage_v.tolist() == [[3.712, 3.801], [3.655, 3.75], [3.654, 3.749]]
    np.testing.assert_array_equal(chunk.temperature_c[:, 1], [21.5, 21.5, np.nan])
    assert all("sign is unchecked" in warning for warning in log.warnings)


@pytest.mark.parametrize(
    ("text", "message", "options", "last_row"),
    [
        (
            "when,load,u\n1,2,3.5\n",
            r"csv:1: no time column or current column among 'when', 'load', 'u'.*--column time=",
            {"columns": {"time": "when", "current": "LOAD"}},
            [1, 2, 3.5],
        ),
        (
            "0,3.1,3.2,5\n1,3.3,3.4,6\n",
            "--column",
            {"columns": {"time": 1, "current": 4, "voltage": "2-3"}},
            [1, 6, 3.3, 3.4],
        ),
        (
            "time_s,current_a,cell_1_v,cell_3_v\n0,1,3.1,3.3\n",
            "'cell_3_v' where cell 2 should be",
            {"columns": {"voltage": "cell*"}},
            [0, 1, 3.1, 3.3],
        ),
        (
            "time_s,current_a,Current (A),voltage_v\n0,1,2,3\n",
            "--column current=",
            {"columns": {"current": 3}},
            [0, 2, 3],
        ),
        (
            "time,current,voltage\n0,250,3700\n",
            "--unit current=mA",
            {"units": {"current": "mA"}},
            [0, 0.25, 3.7],
        ),
        (
            "time,step,current,voltage\n[s],,[A/kg],[V]\n0,1,250,3\n",
            "no known unit.*--unit current=",
            {"units": {"current": "mA"}},
            [0, 0.25, 3],
        ),
        (HEADER + "0,1,3700\n", "--unit voltage=mV", {"units": {"voltage": "mV"}}, [0, 1, 3.7]),
        (
            "time,amps,volts\n0:00,1,3\n1:30,1,3\n",
            "h:mm or mm:ss",
            {"units": {"time": "h:mm"}},
            [5400, 1, 3],
        ),
        ("t_s\tmA\tmV\n0\t1,500\t3,700\n", "--decimal", {"decimal": "point"}, [0, 1.5, 3.7]),
        (
            "date,amps,volts\n01/02/2024 10:00,1,3\n01/07/2024 10:00,1,3\n",
            r"csv:3: .*--date-order",
            {"date_order": "mdy"},
            [5 * 86400, 1, 3],
        ),
        (
            "時間(s),電流(A),電壓(V)\n0,1,3\n".encode("big5"),
            "--encoding",
            {"encoding": "big5"},
            [0, 1, 3],
        ),
    ],
)
def test_what_is_unclear_names_the_option_that_settles_it(opened, text, message, options, last_row):
    with pytest.raises(InputError, match=message):
        opened(text).read()
    chunk = opened(text, **options).read()
    assert [chunk.time_s[-1], chunk.current_a[-1], *chunk.voltage_v[-1]] == last_row


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "it is empty"),
        (HEADER, "no rows of numbers"),
        (HEADER + "0,1,5,3,7\n1,1,5,3,7\n", "both separators and decimal marks"),
        (HEADER + "3,0,3\n1,0,3\n4,0,3\n2,0,3\n", "oldest first"),
        (HEADER + "soon,0,3\n", "cannot read 'soon'"),
        (HEADER + "0,0,3\ntime_s,voltage_v,current_a\n1,3,0\n", ":3: a second table"),
        (HEADER + "0,0,3\n" + "1;0;3\n" * 50, "most rows are unreadable"),
        (HEADER + "0,0,3\n" + "1" * 2_000_000, ":3: the line is longer than the limit"),
        ("a," * 60_000, "the limit is 50,000"),
        (b"\xd0\xcf\x11\xe0\0\0", "an xls workbook"),
        (b"PK\x03\x04 and no more", "not a readable xlsx"),
        (gzip.compress(CLEAN.encode())[:40], "damaged gzip"),
        (bytes(range(256)) * 4, "it is not text"),
        ("cell," + HEADER + "1,0,0,3\n2,0,0,4\n1,1,0,3\n2,1,0,4\n", "several cells"),
    ],
    ids=range(14),
)
def test_refusals(opened, content, message):
    with pytest.raises(InputError, match=message):
        opened(content).read()


def test_bad_rows_are_counted_aloud_and_bad_values_are_nan(opened, caplog):
    rows = "0,n/a,3.0\n1,1,3.1\nreboot,,\n2,1,9.9e37\n3,1,3.33,1,3.3\n4,3.4\n?,1,3\n5,1,3.5\n6,1"
    chunk = opened(HEADER + rows).read()
    assert chunk.time_s.tolist() == [0, 1, 2, 5]
    np.testing.assert_array_equal(chunk.current_a, [np.nan, 1, 1, 1])
    np.testing.assert_array_equal(chunk.voltage_v[:, 0], [3, 3.1, np.nan, 3.5])
    assert "skipped 2 rows without a readable time (the first on line 4: 'reboot,,')" in caplog.text
    assert "skipped 1 row with more fields than the header (on line 6" in caplog.text
    assert "skipped 2 rows with too few fields (the first on line 7" in caplog.text
    assert "voltage is missing or unreadable in 1 row (on line 5)" in caplog.text


@pytest.mark.parametrize("block", [1, 20, lines.BLOCK])
@pytest.mark.parametrize(
    ("times", "mended"),
    [
        ([0, 10, 20, 0, 20, 30], [0, 10, 20, 20, 20, 30]),
        ([0, 10, 9999, 30, 40, 50], [0, 10, 10, 30, 40, 50]),
        ([0, 10, 20, 30, 5, 10, 15], [0, 10, 20, 30, 35, 40, 45]),
        ([0, 5, 0, 10, 0, 10, 20], [0, 5, 5, 15, 15, 25, 35]),
        ([9000, 9010, 9020, 5430, 5440], [9000, 9010, 9020, 9030, 9040]),
    ],
)
def test_time_that_falls_back_is_mended_wherever_blocks_end(
    opened, monkeypatch, block, times, mended
):
    monkeypatch.setattr(lines, "BLOCK", block)
    log = opened(HEADER + "".join(f"{time},0,3\n" for time in times))
    assert log.read().time_s.tolist() == mended
    assert "time" in log.warnings[0].split(": ", 1)[1]


def test_dates_count_across_midnight_and_zones(opened):
    text = "timestamp,amps,volts\n{},0,3\n{},0,3\n"
    for first, second in [
        ("01/02/2024 23:59", "02/02/2024 00:01"),
        ("2/1/24 11:59 PM", "2/2/24 12:01 AM"),
        ("2024-10-27T02:59:00+02:00", "2024-10-27T02:01:00+01:00"),
    ]:
        assert opened(text.format(first, second)).read().time_s.tolist() == [0, 120]


def test_signs(opened):
    text = "time_s,current_a,voltage_v,mode\n0,{},3,DCHG\n1,{},3,DCHG\n2,{},3,CHRG\n"
    for currents in [(-5, 1, 2), (5, -1, 2), (5, -1, -2)]:  # the second row is regeneration
        assert opened(text.format(*currents)).read().current_a.tolist() == [-5, 1, 2]
    log = opened(text.format(5, 5, 2).replace("DCHG", "PULSE"))
    assert log.read().current_a.tolist() == [5, 5, 2]
    assert "neither charge nor discharge" in log.warnings[0]
    rows = "".join(f"{k},{2 * (k > 20)},{3.8 - 0.1 * (k > 20)}\n" for k in range(40))
    log = opened(HEADER + rows)
    assert log.read().current_a[-1] == 2
    assert "looks reversed" in log.warnings[0]
    log = opened(HEADER + rows, sign="discharge-positive")
    assert (log.read().current_a[-1], log.warnings) == (-2, [])


@pytest.mark.parametrize(
    ("names", "counts"),
    [
        ("Charge_Capacity(Ah),Discharge_Capacity(Ah)", ["0,0", "1,0", "2,0", "0,1", "0,2"]),
        ("AhAccu", ["0", "1", "2", "1", "0"]),
        ("Ah", ["0", "1", "2", "3", "4"]),
    ],
)
def test_a_testers_counters_become_one_signed_total(opened, names, counts):
    rows = "".join(f"{k},{1 if k < 3 else -1},3,{count}\n" for k, count in enumerate(counts))
    chunk = opened(f"Time (h),Current (A),Voltage (V),{names}\n{rows}").read()
    assert chunk.ah.tolist() == [0, 1, 2, 1, 0]


def test_cells_are_ordered_by_number_and_taps_must_add_up(opened):
    text = "time_s,current_a,voltage_v,V2,V1,Temp 1,Temp 2\n0,0,{},3.2,3.1,20,22\n"
    chunk = opened(text.format(6.3)).read()
    assert (chunk.voltage_v.tolist(), chunk.temperature_c.tolist()) == ([[3.1, 3.2]], [[21, 21]])
    assert opened(text.format(3.3)).read().voltage_v.tolist() == [[3.3]]


def test_profiles(tmp_path):
    path = tmp_path / "load.csv"
    path.write_text("Time (s);Speed (km/h)\n0;0\n1,5;36\n")
    kind, time_s, speed_mps = read_profile(path)
    assert (kind, time_s.tolist(), speed_mps.tolist()) == ("speed", [0, 1.5], [0, 10])
    path.write_text("time_s,speed_kmh\n")
    with pytest.raises(InputError, match="no rows of numbers"):
        read_profile(path)
    path.write_text("time_s,current_ma\n0,-250\n")
    assert read_profile(path)[2].tolist() == [-0.25]


def test_memory_does_not_grow_with_the_log(opened, monkeypatch):
    monkeypatch.setattr(lines, "BLOCK", 20_000)
    peaks = []
    for count in (5_000, 50_000):
        log = opened(HEADER + "".join(f"{k:06},-1.5,3.7\n" for k in range(count)))
        tracemalloc.start()
        assert sum(map(len, log.chunks())) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@given(st.text('0123456789.,;:-e"\t\n /', max_size=80))
def test_any_rows_are_read_in_order_or_refused(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(HEADER + "0,0,3\n" + rows)
    try:
        chunk = open_log(path).read()
    except InputError as error:
        assert "any.csv" in str(error)
    else:
        assert np.isfinite(chunk.time_s).all()
        assert (np.diff(chunk.time_s) >= 0).all()
