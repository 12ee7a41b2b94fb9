"""One made-up test (rest, discharge, charge), as each maker would export it."""

import datetime

import numpy as np
import openpyxl
import pytest

from cellgraph.common.errors import InputError
from cellgraph.storage.logs import LogOptions, open_log

TIME_S = [0, 18, 18, 54, 54, 90]
CURRENT_A = [0, 0, -2, -2, 1.5, 1.5]
VOLTAGE_V = [3.8, 3.8, 3.7, 3.65, 3.85, 3.9]
START = datetime.datetime(2024, 3, 1, 23, 59, 30)


def rows():
    for k, (t, i, v) in enumerate(zip(TIME_S, CURRENT_A, VOLTAGE_V, strict=True)):
        step, in_step = k // 2, t - TIME_S[k // 2 * 2]
        yield {
            "n": k + 1, "step": step + 1, "t": t, "h": t / 3600, "min": t / 60, "ms": t * 1000,
            "clock": f"0:{t // 60:02}:{t % 60:02}", "step_s": in_step, "i": i, "size": abs(i),
            "ma": i * 1000, "v": v, "mv": round(v * 1000), "letter": "RDC"[step],
            "name": ("Rest", "CC_DChg", "CCCV_Chg")[step], "epoch_ms": (1.7e9 + t) * 1000,
            "at": START + datetime.timedelta(seconds=t),
        }  # fmt: skip


EXPORTS = {
    "arbin": (
        "Data_Point,Test_Time(s),Date_Time,Step_Time(s),Current(A),Voltage(V),Temperature (C)_1",
        "{n},{t},\t{at:%m/%d/%Y %H:%M:%S},{step_s},{i},{v},21",
    ),
    "arbin with days": ("Test Time (s),Current (A),Voltage (V)", "0 {clock}.000,{i},{v}"),
    "maccor": (
        "Today's Date:\t1 March\n"
        "Rec#\tStep\tTestTime\tAmps\tVolts\tState\tAux #1\t Units\tAux #2\t Units",
        "{n}\t{step}\t  0d {clock}\t{size}\t{v}\t{letter}\t-2501\t C \t21\t C ",
    ),
    "maccor in unnamed minutes": (
        "Rec#\tStep\tTestTime\tAmps\tVolts\tMD\tDPt Time",
        "{n}\t{step}\t{min}\t{size}\t{v}\t{letter}\t{at:%d-%b-%y %I:%M:%S %p}",
    ),
    "neware": (
        "Step Type,Time,Total Time,Current(mA),Voltage(V),Date,V1(V),V2(V),T1(℃)",
        "{name},0:00:{step_s},{clock},{ma},{v},{at},0,0,21",
    ),
    "neware with step time only": (
        "Status,Cur(mA),Voltage(mV),Relative Time(h:min:s.ms),Absolute Time",
        "{name},{ma},{mv},0:00:{step_s:02}:000,{at}",
    ),
    "neware in Chinese": ("工步类型,总时间,电流(A),电压(V),温度(℃)", "{name},{clock},{i},{v},21"),
    "biologic": (
        "EC-Lab ASCII FILE\nNb header lines : 4\n\ntime/s\tcontrol/mA\t<Ewe>/V\t|I|/A\t<I>/mA\t",
        "{t:E}\t7\t{v:E}\t7\t{ma:E}",
    ),
    "biologic with stamps": ("time/s\tEcell/V\tI/mA", "{at:%m/%d/%Y %H:%M:%S.%f}\t{v}\t{ma}"),
    "basytec": (
        "~Resultfile\n~\n~Time[h] Line Command U[V] I[A] T1[°C] State",
        "{h}  {step} {name} {v} {i} 21 1",
    ),
    "digatron": (
        "\nNominal Voltage, 3.7\n\0\n"
        "Step,Status,Prog Time,Voltage,Current,LogTemp001,\n,,,[mV],[mA],[C],",
        "{step},{name},{clock}.000,{mv},{ma},21,",
    ),
    "digatron with #": ("Program Duration#s,Voltage#V,Current#A,T1#degC", "{t},{v},{i},21"),
    "novonix": (
        '[Protocol]\n{"Condition":"time, current, voltage"}\n[Data]\nDate and Time,Step Type,'
        "Run Time (h),Current (A),Potential (V),Circuit Temperature (°C),Temperature (°C)",
        "{at},7,{h},{i},{v},35,21",
    ),
    "bitrode": (
        'Test Name,x\n,\n"Total Time, (h:m:s)",Step,"Current, A","Voltage, V",Mode,',
        '="{clock}.0",{step},{i},{v},{name},',
    ),
    "bdf": ("Test Time / s,Voltage / V,Current / A,Ambient Temperature / degC", "{t},{v},{i},21"),
    "bdf by machine names": (
        "unix_time_second,voltage_volt,current_ampere",
        "17000000{t:02},{v},{i}",
    ),
    "date and time apart": ("Date;Time;I (A);U (V);T (K)", "{at:%d.%m.%Y;%H:%M:%S};{i};{v};294.15"),
    "time of day": ("time,amps,volts,temp_f", "{at:%H:%M:%S},{i},{v},69.8"),
    "epoch": ("timestamp,current_ma,vbat_mv", "{epoch_ms},{ma},{mv}"),
    "units in the values": ("millis|current|voltage", "{ms}|{ma} mA|{v}V"),
    "microamps in a wrong code page": ("t (s),I (?A),U (V)", "{t},{i}e6,{v}"),
    "maccor with a leading colon": (
        "Rec#,Step,Test Time,Current (A),Voltage (V),MD,DPT,EVTemp (C)",
        "{n},{step},:0:0{clock},{size},{v},{letter},,21",
    ),
    "basytec with a blank in its dates": (
        "~Time[h] DateTime Command U[V] I[A] MEM01[°C]",
        "{h} {at:%d.%m.%Y %H:%M:%S} {name} {v} {i} 21",
    ),
    "digatron in German": (
        "Schritt;Status;Progr. Zeit;Schritt Zeit;Spannung;Strom\n;;[ms];[ms];[V];[A]",
        "{step};{name};{ms};{step_s}000;{v};{i}",
    ),
    "French": ("Temps (s);Intensité (A);Tension (V);Température (°C)", "{t};{i};{v};21"),
    "Italian": ("Tempo (s);Corrente (A);Tensione (V);Temperatura (°C)", "{t};{i};{v};21"),
    "Spanish": ("Tiempo (s);Corriente (A);Voltaje (V)", "{t};{i};{v}"),
    "hours in German": ("Zeit [Std];Strom [A];Spannung [V]", "{h};{i};{v}"),
    "shunt monitor": ("millis,bus_voltage_V,shunt_voltage_mV,current_mA", "{ms},{v},7,{ma}"),
    "T before t": ("T,t,I,U", "21,{t},{i},{v}"),
    "compact stamps": ("timestamp,amps,volts", "{at:%Y%m%d%H%M%S},{i},{v}"),
    "compact stamps in two parts": ("timestamp,amps,volts", "{at:%Y%m%d_%H%M%S},{i},{v}"),
    "ctime": ("timestamp,amps,volts", "{at:%a %b %d %H:%M:%S %Y},{i},{v}"),
    "German months": ("Datum,amps,volts", "{at:%d-Mrz-%y %H:%M:%S},{i},{v}"),
    "a sample period": ("Sample Time (s),Timestamp,amps,volts", "18,{at},{i},{v}"),
    "restarting time": ("Step,Time (s),Current (A),Voltage (V)", "{step},{step_s},{i},{v}"),
}


def check(chunk):
    assert chunk.time_s - chunk.time_s[0] == pytest.approx(TIME_S, abs=1e-4)
    assert chunk.current_a == pytest.approx(CURRENT_A)
    assert chunk.voltage_v[:, 0] == pytest.approx(VOLTAGE_V)


@pytest.mark.parametrize("maker", EXPORTS)
def test_every_export_gives_the_same_samples(tmp_path, maker):
    header, line = EXPORTS[maker]
    path = tmp_path / "export.txt"
    path.write_text("\n".join([header, *(line.format(**row) for row in rows())]), "utf-8")
    chunk = open_log(path).read()
    check(chunk)
    expected_c = 21 if any(text in line for text in ("21", "294", "69.8")) else np.nan
    assert chunk.temperature_c == pytest.approx(np.full((6, 1), expected_c), nan_ok=True)


@pytest.mark.parametrize("steps", ["Step ID,Step Name,Step Time", "工步号,工步类型,工步时间"])
@pytest.mark.parametrize("separator", [",", ",\t", "\t"])
def test_neware_records_nested_in_steps_and_cycles(tmp_path, separator, steps):
    lines = [
        "Cycle ID,Cap_Chg(mAh),Cap_DChg(mAh),Efficiency",
        f",{steps},Start Voltage(V),End Voltage(V)",
        ",,Record ID,Time(h:min:s.ms),Voltage(V),Current(mA)",
        "1,15,20,133,5,5",
    ]
    for row in rows():
        if row["n"] % 2:
            lines.append(",{step},{name},0:00:36.000,3.1,3.2".format(**row))
        lines.append(",,{n},0:00:{step_s}.000,{v},{size}e3".format(**row))
    path = tmp_path / "nested.csv"
    path.write_text("\n".join(lines).replace(",", separator), "utf-8")
    log = open_log(path)
    check(log.read())
    assert not log.warnings


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["TEST REPORT"])
    for name, part in sheets.items():
        sheet = book.create_sheet(name)
        sheet.append(["Data_Point", "Total Time", "Date_Time", "Current(A)", "Voltage(V)"])
        for row in part:
            sheet.append([row["n"], row["at"] - START, row["at"], row["i"], row["v"]])
    book.save(path)
    return path


def test_workbook_continues_over_sheets_and_leaves_out_plan_and_statistics(tmp_path):
    data = list(rows())
    sheets = {
        "test": data[3:],
        "Statistics_1": data[5:],
        "Channel_1_1": data[:4],
        "Channel_1_2": data[4:],
    }
    check(open_log(workbook(tmp_path / "a.xlsx", **sheets)).read())


def test_workbook_of_two_channels_asks_which(tmp_path):
    path = workbook(tmp_path / "a.xlsx", Channel_1=list(rows())[:2], Channel_2=rows())
    with pytest.raises(InputError, match="--sheet"):
        open_log(path)
    check(open_log(path, LogOptions(sheet="Channel_2")).read())


def book_of(path, **sheets):
    book = openpyxl.Workbook()
    for name, (header, keys, part) in sheets.items():
        sheet = book.create_sheet(name)
        for row in [header.split(","), *([row[key] for key in keys.split()] for row in part)]:
            sheet.append(row)
    book.save(path)
    return path


def test_sheets_are_joined_by_test_time_whatever_column_is_first(tmp_path):
    data, form = list(rows()), ("Date_Time,Test_Time(s),Current(A),Voltage(V)", "at t i v")
    later = [row | {"at": row["at"] + datetime.timedelta(hours=1)} for row in data]
    path = book_of(tmp_path / "a.xlsx", Channel_1=(*form, data), Channel_2=(*form, later))
    with pytest.raises(InputError, match="--sheet"):
        open_log(path)
    form = "Cycle_Index,Test_Time(s),Current(A),Voltage(V)", "step t i v"
    check(open_log(book_of(path, Channel_1=(*form, data[:1]), Channel_2=(*form, data[1:]))).read())


@pytest.mark.parametrize(
    ("records", "temperatures", "names"),
    [
        ("record", "auxTemp", "DataPoint,Date,T1"),
        ("Detail_1", "DetailTemp_1", "Record ID,Realtime,Auxiliary channel TU1 T(°C)"),
    ],
)
def test_neware_temperatures_join_by_record_number(tmp_path, records, temperatures, names):
    data = [row | {"c": 20 + row["n"]} for row in rows()]
    main, side = ("DataPoint,Total Time,Cur(A),Voltage(V)", "n clock i v"), (names, "n at c")
    sheets = {
        records: (*main, data[:4]),
        records + "_1": (*main, data[4:]),
        temperatures: (*side, data[:2]),
        temperatures + "_1": (*side, data[3:5]),
    }
    chunk = open_log(book_of(tmp_path / "a.xlsx", **sheets)).read()
    check(chunk)
    np.testing.assert_array_equal(chunk.temperature_c[:, 0], [21, 22, np.nan, 24, 25, np.nan])


@pytest.mark.parametrize(
    ("name", "samples", "cells", "span_s", "charge_ah"),
    [  # the charge is read off each file's own counters
        ("arbin/2017*", 287, 1, 1022.9, 0.603),
        ("arbin/*.xlsx", 2696, 1, 96008.1, 0.673),
        ("arbin/sample*", 13, 1, 271.2, None),
        ("basytec/*", 74, 1, 70.2, 0.00125),
        ("bdf/*", 13086, 1, 125628.2, None),
        ("biologic/*.mpt", 13, 1, 120.1, 0),
        ("biologic/*.txt", 8, 1, 12.5, 0.00075),
        ("bitrode/*", 1681, 6, 1116.7, -54.88),
        ("digatron/*", 397, 1, 3921.5, -2.726),
        ("maccor/*.052", 333, 1, 3.3, -0.00448),
        ("maccor/*.txt", 6704, 1, 183171.6, None),
        ("maccor/*.csv", 15, 1, 13.1, None),
        ("neware/*", 9065, 1, 518538, -0.00298),
        ("novonix/*", 207, 1, 12287.5, 1.7065),
    ],
)
def test_real_exports(shared, name, samples, cells, span_s, charge_ah):
    (path,) = (shared / "data/exports").glob(name)
    log = open_log(path)
    chunk = log.read()
    assert (len(chunk), log.cells) == (samples, cells)
    assert np.diff(chunk.time_s).min() >= 0
    assert np.ptp(chunk.time_s) == pytest.approx(span_s, abs=0.1)
    assert not [warning for warning in log.warnings if "sign" in warning]
    if charge_ah is not None:
        counted_ah = chunk.current_a[1:] @ np.diff(chunk.time_s) / 3600
        counted_ah = counted_ah if chunk.ah is None else chunk.ah[-1]
        assert counted_ah == pytest.approx(charge_ah, rel=0.01)
