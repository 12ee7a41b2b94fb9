"""One made-up run of a pack of three cells, as each of its owner's tools would write it."""

import csv
import datetime

import numpy as np
import pytest

from cellgraph.storage.logs import lines, open_log

START = datetime.datetime(2024, 6, 14, 23, 59, 40, tzinfo=datetime.UTC)
TIME_S = [0, 10, 20, 30, 40]
CURRENT_A = [0, -12.5, -12.5, 6.25, 0]
CELLS_V = np.array([[3.32], [3.29], [3.28], [3.34], [3.31]]) + np.array([0, 0.004, -0.003])
PACK_V = CELLS_V.sum(axis=1, keepdims=True)


def rows():
    for t, i, cells in zip(TIME_S, CURRENT_A, CELLS_V.round(3).tolist(), strict=True):
        at, pack = START + datetime.timedelta(seconds=t), round(sum(cells), 3)
        yield {
            "t": t, "at": at, "unix": int(at.timestamp()), "us": 61_000_000 + t * 10**6, "i": i,
            "out": -i, "half": -i / 2, "in_a": max(i, 0), "out_a": max(-i, 0), "pack": pack,
            "w": i * pack, "kw": i * pack / 1000, "v": cells, "mv": [round(v * 1e3) for v in cells],
            "mv1": [round(v * 1e3) + 1 for v in cells], "day_s": (86380 + t) % 86400,
            "serial": 45457 + (t >= 20), "ca": round(i * 100), "out_ca": round(-i * 100),
            "pack_mv": round(pack * 1e3), "in_w": max(i, 0) * pack, "out_w": max(-i, 0) * pack,
        }  # fmt: skip


V, MV = "{v[0]},{v[1]},{v[2]}", "{mv[0]},{mv[1]},{mv[2]}"
LAYOUTS = {
    "LeafSpy": (
        "Date/Time,Gids,Pack Volts,Pack Amps,Pack T1 F,Pack T1 C,Pack T3 C,CP1,CP2,CP3,epoch time",
        "{at:%d/%m/%Y %H:%M:%S},186,{pack},{out},69.8,21,none,{mv[0]},-{mv[1]},{mv[2]},{unix}",
    ),
    "PX4": (
        "timestamp,voltage_v,current_a,temperature,"
        + ",".join(f"voltage_cell_v[{k}]" for k in range(4)),
        "{us},{pack},{out},21," + V + ",0",
    ),
    "PX4 with a power module": (
        "timestamp,voltage_v,current_a,discharged_mah,voltage_cell_v[0],voltage_cell_v[1]",
        "{us},{pack},{out},5,0,0",
    ),
    "PX4 through PlotJuggler": (
        "__time,battery_status/current_a,battery_status/voltage_v",
        "{t},{out},{pack}",
    ),
    "ArduPilot with cells": (
        "FMT, 128, 89, FMT, BBnNZ, Type,Length,Name,Format,Columns\n"
        "FMT, 1, 9, BAT, QBffc, TimeUS,Instance,Volt,Curr,Temp\n"
        "FMT, 2, 9, BCL, QBfHHHH, TimeUS,Instance,Volt,V1,V2,V3,V4",
        "BAT, {us}, 0, {pack}, {out}, 21\nMSG, {us}, hello\n"
        "BCL, {us}, 0, {pack}, {mv1[0]}, {mv1[1]}, {mv1[2]}, 0",
    ),
    "ArduPilot of 2014": (
        "FMT, 9, 19, CURR, Ihhf, TimeMS,Volt,Curr,CurrTot",
        "CURR, {t}000, {pack}e2, {out}e2, 5",
    ),
    "ArduPilot through a log viewer": (
        "timestamp(ms),BAT[0].Volt,BAT[0].Curr",
        "{t}000,{pack},{out}",
    ),
    "ArduPilot as JSON": (
        "",
        '{{"meta": {{"type": "BAT", "timestamp": {unix}}}, '
        '"data": {{"TimeUS": {us}, "Inst": 0, "Volt": {pack}, "Curr": {out}, "CurrTot": 5}}}}',
    ),
    "MAVLink": (
        "timestamp,SYS_STATUS.voltage_battery,SYS_STATUS.current_battery",
        "{unix},{pack_mv},{out_ca}",
    ),
    "VESC Tool over midnight, with two motors": (
        "ms_today;input_voltage;temp_motor;current_motor;current_in;current_in_setup;num_vescs;",
        "{day_s}000;{pack};60;99;{half};{out};2;",
    ),
    "VESC Express": (
        ";".join(
            f"{key}:{key}:x:2:0:0"
            for key in ("Input Voltage", "Current", "Current In", "V7 Current In", "BMS_T1")
        )
        + ";t_day:Time:s:3:0:1",
        "{pack};99;{half};{half};21;{day_s}",
    ),
    "Victron VRM with spanning devices": (
        "timestamp,Solar Charger [279],,Battery Monitor [512],,\n"
        "UTC (+00:00),Voltage,Current,Voltage,Current,Battery temperature\n,V,A,V,A,F",
        "{at:%Y-%m-%d %H:%M:%S},14,2,{pack},{i},69.8",
    ),
    "Victron VRM without a monitor": (
        "timestamp,System overview [0],System overview [0]\nUTC,Current,Voltage\n,A,V",
        "{at:%Y-%m-%d %H:%M:%S},{i},{pack}",
    ),
    "Victron VRM with an empty corner, and only the battery's power": (
        ",System overview [0],,Solar Charger [1]\nEtc/UTC (+00:00),Voltage,Battery Power,Current\n"
        ",V,W,A",
        "{at:%Y-%m-%d %H:%M:%S},{pack},{w},7",
    ),
    "Orion, known by its other columns": (
        "Time,Pack State of Charge (SOC),Pack Current,Pack Voltage",
        "{at:%a %b %d %H:%M:%S} EDT 2024,80,{out},{pack}",
    ),
    "Orion": (
        "Time,Pack Amperage (Current),Pack Voltage,Pack Open-Circuit Voltage,"
        "Highest battery temperature,Lowest battery temperature",
        "{at:%a %b %d %H:%M:%S} GMT+09:00 2024,{out},{pack},13,22,20",
    ),
    "Orion with cells": (
        "Time, Pack Voltage, Pack Current, Pack CCL, High Temperature, Low Temperature,"
        + ",".join(f"{kind}Cell Voltage {k}" for kind in ("", "Open ") for k in (1, 2, 3)),
        "{at:%a %b %d %H:%M:%S} CDT 2024,{pack},{out},10,22,20," + V + ",3,3,3",
    ),
    "Orion's CAN signals in another logger": (
        "timestamps,Pack_Current,Pack_Inst_Voltage,Pack_DCL",
        "{at},{out},{pack},100",
    ),
    "Airdata": (
        "time(millisecond),datetime(utc),voltage(v),battery_percent,current(A),"
        "battery_temperature(f)," + ",".join(f"voltageCell{k}" for k in (1, 2, 3, 4)),
        "{t}000,{at:%Y-%m-%d %H:%M:%S},{pack},90,{out},69.8," + V + ",0",
    ),
    "Soul EV Spy": (
        "ELM327.Voltage_V,system.scan_start_time_ms,ldc.out_DC_A,battery.DC_V,battery.DC_current_A,"
        "battery.module_temperature1_C," + ",".join(f"battery.cell_voltage{k}_V" for k in range(3)),
        "13,{unix}000,12,{pack},{out},21," + V,
    ),
    "Overkill Solar's tester": (
        ",".join(
            f"{kind} reading unix time,milliseconds,current,cell 1 mv,cell 2 mv,cell 3 mv"
            for kind in ("loaded", "unloaded")
        ),
        "{unix},{t}000,{i}," + MV + ",{unix},{t}900,0,3300,3300,3300",
    ),
    "known only by their units": ("ms,Vo(mV),Cu(mA)", "{t}000,{pack_mv},{i}e3"),
    "two powers": ("Time,vBat,pCharge,pDisCharge", "{at},{pack},{in_w},{out_w}"),
    "a second set of columns": (
        "time_s" + ",amps,cell 1,cell 2,cell 3" * 2,
        "{t},{i}," + V + ",0,3,3,3",
    ),
    "a time with a longer name": (
        "time to go,remaining_time,poll.start_time_ms,bms.current_A,bms.voltage_V",
        "9,9,{unix}000,{i},{pack}",
    ),
    "only a discharge current, with a sign": (
        "Time,Discharge Current (A),Voltage",
        "{at},{out},{pack}",
    ),
    "Batrium": (
        "LogDate\tLogTime\tCellVoltMin\tPackAmp\tPackVolt",
        "{at:%Y-%m-%d\t%H:%M:%S.%f}\t3.2\t{i}\t{pack}",
    ),
    "Batrium after a spreadsheet": (
        "LogDate,LogTime,PackAmp,PackVolt",
        "{serial},{at:%H:%M:%S},{i},{pack}",
    ),
    "rostopic": (
        "%time,field.header.stamp,field.voltage,field.current,field.capacity,field.cell_voltage0",
        "{unix}000000000,0,{pack},{i},100,nan",
    ),
    "prefixes": (
        "Time,Garage BMS Current,Garage BMS Balancing Current,Garage BMS Total Voltage,"
        "Garage BMS MOSFET Temperature,Garage BMS Temperature Sensor 1,PV Current,PV Voltage,"
        + ",".join(f"Garage BMS Cell Voltage {k}" for k in (1, 2, 3)),
        "{at},{i},1,{pack},45,21,3,80," + V,
    ),
    "a device whose name speaks of other things": (
        "Time,overkill_solar_current,overkill_solar_balancing_current,"
        + ",".join(f"overkill_solar_cell_voltage_{k}" for k in (1, 2, 3)),
        "{at},{i},1," + V,
    ),
    "a shunt beside a balancer": (
        "Time,jk_balancer_current,smartshunt_current,"
        + ",".join(f"jk_balancer_cell_{k}_voltage" for k in (1, 2, 3)),
        "{at},1,{i}," + V,
    ),
    "prefixes and small units": (
        "Time,jk_current_mA,jk_cell_1_mV,jk_cell_2_mV,jk_cell_3_mV",
        "{at},{i}e3," + MV,
    ),
    "steps in the names": ("Time,bms current (10mA),bms voltage (0.001 V)", "{at},{ca},{pack_mv}"),
    "steps in a row of units": ("Time,Current,Voltage\n,0.01A,mV", "{at},{ca},{pack_mv}"),
    "centiamperes": ("Time,current_cA,voltage_mV", "{at},{ca},{pack_mv}"),
    "in and out": ("Time,Current In (A),Current Out (A),Voltage", "{at},{in_a},{out_a},{pack}"),
    "French": (
        "Horodatage,Courant (A),Tension (V),Cellule 1,Cellule 2,Cellule 3",
        "{at},{i},{pack}," + V,
    ),
    "Grafana, with the temperature in rows of its own": (
        "Time,Temperature,Current,Voltage",
        "{at:%Y-%m-%d %H:%M:%S}.1,21,,\n{at:%Y-%m-%d %H:%M:%S}.2,,{i},{pack}",
    ),
    "Grafana, with empty windows": (
        "Time,Current,Voltage",
        "{at:%Y-%m-%d %H:%M:%S}.1,{i},{pack}\n{at:%Y-%m-%d %H:%M:%S}.9,,",
    ),
    "suffixes": (
        "time,current.mean (A),cell_1.mean (mV),cell_2.mean (mV),cell_3.mean (mV)",
        "{unix}000,{i}," + MV,
    ),
    "a shunt beside a BMS": (
        "Time,smartshunt_battery_current,smartshunt_battery_voltage,jbd_cell_1,jbd_cell_2,jbd_cell_3",
        "{at},{i},{pack}," + V,
    ),
    "only the cells have a prefix": (
        "Time,Current,Voltage,daly_cell_1,daly_cell_2,daly_cell_3",
        "{at},{i},{pack}," + MV,
    ),
    "unused slots between cells": (
        "ts,voltage,current,cell1,cell2,cell3,cell4,cell5,cell6,temp1,temp2",
        "{unix}000,{pack},{i},{mv[0]},{mv[1]},0,0,{mv[2]},65535,21,-40",
    ),
    "unused slots without a total": (
        "time_s,current_a,Cell 1,Cell 2,Cell 3,Cell 4,Cell 5,Cell 6,Cell 7",
        "{t},{i}," + V + ",65535,65535,65.535,0",
    ),
    "two currents": (
        "Time,Battery Discharge Current (A),Battery Charging Current (A),Battery Voltage",
        "{at},-{out_a},{in_a},{pack}",
    ),
    "power, and only some cells": (
        "Time,Power (W),Voltage (mV),Cell 1,Cell 2,Cell 3",
        "{at},{w}e1,{pack}e4," + V,
    ),
    "batmon's names": (
        "Time,van_soc_current,van_soc_total_voltage,van_uptime,van_temperatures_1,other_current,"
        + ",".join(f"van_cell_voltages_{k}" for k in (1, 2, 3)),
        "{at},{i},{pack},{us},21,7," + V,
    ),
    "InfluxDB 2, filled by Home Assistant": (
        ",result,table,_time,_value,_field,_measurement,domain,entity_id",
        ",,0,{at},{i},value,A,sensor,jk_current\n,,1,{at},{pack},value,V,sensor,jk_voltage\n"
        ",,2,{at},JK 1,friendly_name_str,A,sensor,jk_current\n"
        ",,3,{at},JK 1,friendly_name_str,V,sensor,jk_voltage",
    ),
    "JSON in an indented array": (
        "[",
        ' {{\n  "time": "{at}",\n  "amps": {i},\n  "volts": {pack}\n }},',
    ),
    "power": ("Time,Power (kW),Cell 1,Cell 2,Cell 3", "{at},{kw}," + V),
    "Grafana, sparse and with units": (
        '"Time","bms current","bms total voltage","bms temperature"',
        "{at:%d.%m.%Y %H:%M:%S}.1,{i} A,,\n{at:%d.%m.%Y %H:%M:%S}.2,undefined,{pack} V,21 °C",
    ),
    "Grafana, series as rows": (
        '"Series";"Time";"Value"',
        '"current";"{at:%Y-%m-%dT%H:%M:%S}+11:00";{i}\n"voltage";"{at:%Y-%m-%dT%H:%M:%S}+11:00";{pack}',
    ),
    "InfluxDB with a tag for the cell": (
        "#group,false\n,result,table,_time,_value,_field,_measurement,cell",
        ",,0,{at},{i},current,pack,\n"
        + "\n".join(f",,{k},{{at}},{{v[{k - 1}]}},voltage,cells,{k}" for k in (1, 2, 3)),
    ),
    "InfluxDB 1, filled by Home Assistant": (
        "name,tags,time,mean",
        "mA,entity_id=jk_current,{unix}000000000,{i}e3\nV,entity_id=jk_voltage,{unix}000000000,{pack}",
    ),
    "JSON with lists": (
        "",
        '{{"timestamp": {unix}, "data": {{"current": {i}, '
        '"cells_mv": [{mv[0]}, {mv[1]}, {mv[2]}], "temps": [20, 22]}}}}',
    ),
    "JSON of MQTT messages": (
        "",
        '{{"time": "{at}", "topic": "jk/sensor/current/state", "value": {i}}}\n'
        '{{"time": "{at}", "topic": "jk/sensor/total_voltage/state", "value": {pack}}}',
    ),
}


def text_of(layout, order=list):
    header, line = LAYOUTS[layout]
    return "\n".join([header, *(line.format(**row) for row in order(list(rows())))]) + "\n"


def check(chunk, line):
    assert chunk.time_s - chunk.time_s[0] == pytest.approx(TIME_S, abs=1e-4)
    assert chunk.current_a == pytest.approx(CURRENT_A)
    assert chunk.voltage_v == pytest.approx(CELLS_V if "[" in line else PACK_V)
    measured = any(text in line for text in ("21", "22", "69.8"))
    assert chunk.temperature_c[-1, 0] == pytest.approx(21 if measured else np.nan, nan_ok=True)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_tool_gives_the_same_samples(opened, layout):
    check(opened(text_of(layout)).read(), LAYOUTS[layout][1])


@pytest.mark.parametrize("layout", [name for name in LAYOUTS if "{at" in LAYOUTS[name][1]])
def test_newest_first(opened, monkeypatch, layout):
    monkeypatch.setattr(lines, "BLOCK", 100)
    check(opened(text_of(layout, reversed)).read(), LAYOUTS[layout][1])


@pytest.mark.parametrize("layout", ["LeafSpy", "PX4", "Orion", "rostopic", "prefixes"])
def test_the_order_of_the_columns_changes_nothing(opened, layout):
    turned = (",".join(line.split(",")[::-1]) for line in text_of(layout).splitlines())
    check(opened("\n".join(turned)).read(), LAYOUTS[layout][1])


def test_summer_time_ends_in_a_log_that_names_its_zone(opened):
    hours = ["03:00", "02:30", "02:00", "02:30", "02:00", "01:30"]
    hours = [*(f"{hour:02}:00" for hour in range(23, 3, -1)), *hours]
    text = "timestamp,Battery Monitor [1],\nEurope/Berlin (+01:00),Voltage,Current\n,V,A\n"
    chunk = opened(text + "".join(f"2024-10-27 {hour}:00,13,0\n" for hour in hours)).read()
    assert np.diff(chunk.time_s[:6]).tolist() == np.diff(chunk.unix_s[:6]).tolist() == [1800] * 5
    assert chunk.unix_s[0] == 1729985400


@pytest.mark.parametrize("collection", ["owner_logs", "more_logs"])
def test_the_collection_of_owners_logs(shared, collection):
    folder = shared / "data" / collection
    with (folder / "expected.csv").open() as file:
        expected = list(csv.reader(file))[1:]
    assert expected
    for name, *figures, _ in expected:
        chunk = open_log(folder / name).read()
        amps, volts = chunk.current_a, chunk.voltage_v
        found = (
            np.ptp(chunk.time_s),
            amps.min(),
            amps.max(),
            volts.shape[1],
            volts.min(),
            volts.max(),
        )
        assert found == pytest.approx(list(map(float, figures)), rel=1e-3), name
