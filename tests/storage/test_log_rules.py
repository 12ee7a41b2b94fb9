"""Held values, markers and several batteries: what is read, and what is asked."""

import datetime
import json

import numpy as np
import pytest

from cellgraph.common.errors import InputError
from cellgraph.estimation.coulomb_counter import ChargeCounter
from cellgraph.storage.logs.options import SeveralPacksError

START = datetime.datetime(2024, 6, 14, 23, 59, 40, tzinfo=datetime.UTC)


def history(*readings):
    return "entity_id,state,last_changed\n" + "".join(
        f"sensor.{name},{value},{START + datetime.timedelta(seconds=t):%Y-%m-%dT%H:%M:%S.%fZ}\n"
        for name, value, t in readings
    )


def test_a_value_holds_until_it_changes_but_not_through_an_outage(opened):
    currents = [(-10, 0), (20, 1800), ("unavailable", 2700), (-4, 3600), (0, 4500), (0.1, 90_000)]
    text = history(
        ("kitchen_temperature", 19, -500),
        *(("bms_current", value, t) for value, t in currents),
        ("bms_voltage", 13.2, 0.1),
        ("bms_voltage", 13.3, 1800.1),
    )
    samples = opened(text).read().samples(ChargeCounter().count)
    assert samples.charge_ah[-1] == pytest.approx(-5 + 5 - 1)
    assert samples.uncounted_s[-1] == pytest.approx(900 + 85_500)
    assert set(samples.voltage_v[samples.current_a == -10, 0]) == {13.2}
    assert np.isnan(samples.temperature_c).all()


def test_a_silence_in_a_busy_history_is_an_outage(opened):
    voltages = [("voltage", 13 + t / 1e4, t) for t in (*range(0, 1000, 10), 2990)]
    samples = opened(history(("current", -9, 0), *voltages)).read().samples(ChargeCounter().count)
    assert samples.uncounted_s[-1] == 2000


def test_a_polled_sensor_that_falls_silent_is_missing(opened):
    readings = [("current", 5, t) for t in range(0, 100, 10)]
    readings += [("voltage", 13, t) for t in (*range(0, 400, 10), 2000)]
    chunk = opened(history(*readings).replace("last_changed", "time")).read()
    assert len(chunk) == 41
    assert np.isnan(chunk.current_a[20:]).all()


def test_hourly_statistics_are_pointed_out(opened):
    readings = [(name, 13 + k / 10, 3600 * k) for name in ("current", "voltage") for k in range(5)]
    log = opened(history(*readings))
    log.read()
    assert any("long-term statistics" in warning for warning in log.warnings)


TWO_PACKS = {
    "Inst": "TimeUS,Inst,Volt,Curr,CurrTot\n"
    + "".join(f"{t},{pack},{10 + pack},-{pack},0\n" for t in (1, 2) for pack in (1, 2)),
    "device": "time,device,current,cell 1,cell 2\n"
    + "".join(f"{t},pack{pack},{pack},3,3\n" for t in (1, 2) for pack in (1, 2)),
    "'Pack'": "time,Pack,current,cell 1,cell 2\n"
    + "".join(f"{t},{pack},{pack},3,3\n" for t in (1, 2) for pack in (1, 2)),
    "_measurement": ",result,table,_time,_measurement,current,voltage\n"
    + "".join(f",,0,{START},bms{pack},{pack},13\n" for pack in (1, 1, 2, 2)),
    "bms 1": "time,bms1_current,bms1_voltage,bms2_current,bms2_voltage\n0,1,11,2,12\n",
    "jk 1": history(*((f"jk_{k}_{name}", k, 0) for k in (1, 2) for name in ("current", "voltage"))),
    "'1', '2'": "timestamp,Battery Monitor [1],,Battery Monitor [2],\n"
    "UTC,Voltage,Current,Voltage,Current\n2024-06-14 12:00:00,11,1,12,2\n",
}


@pytest.mark.parametrize("named", TWO_PACKS)
def test_two_batteries_are_never_mixed(opened, named):
    with pytest.raises(SeveralPacksError, match=f"{named}.*--namespace") as raised:
        opened(TWO_PACKS[named])
    for namespace in ("2", raised.value.packs[1]):
        assert set(opened(TWO_PACKS[named], namespace=namespace).read().current_a) == {2}


@pytest.mark.parametrize("values", [(80, 80, 79, 79), (1, 2, 3, 4), (13.1, 13.2, 13.1, 13.2)])
def test_a_reading_or_a_count_names_no_battery(opened, values):
    rows = (f"{t},{value},1,3,3\n" for t, value in enumerate(values))
    assert len(opened("time_s,Pack,amps,cell 1,cell 2\n" + "".join(rows)).read()) == 4


def test_another_devices_event_in_vrm_loses_no_charge(opened):
    rows = [f"2024-06-14 12:{minute:02}:00,13,60,\n" for minute in range(11)]
    rows.insert(3, "2024-06-14 12:02:50,,,Bulk\n")
    text = "timestamp,Battery Monitor [1],,Solar Charger [2]\nUTC,Voltage,Current,State\n,V,A,\n"
    samples = opened(text + "".join(rows)).read().samples(ChargeCounter().count)
    assert samples.charge_ah[-1] == pytest.approx(10)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("time_s,amps,volts,cell 1,cell 2\n0,0,9.9,3.3,3.3\n", "2 cells do not add up to 'volts'"),
        ("time_s,amps,volts,temp\n0,0,3,55\n", "read as °C"),
        ("time_s,amps,volts\n" + "5,0,3\n" * 20, "all rows have the same time"),
    ],
    ids=range(3),
)
def test_what_is_doubtful_is_warned_of(opened, text, warning):
    log = opened(text)
    log.read()
    assert len(log.warnings) == 1 and warning in log.warnings[0]


def test_the_user_may_give_a_units_factor(opened):
    units = {"current": "0.1 A", "voltage": "10mV", "temperature": "0.1C"}
    chunk = opened("time_s,Current x10,cell 1,cell 2,temp\n0,-55,330,331,215\n", units=units).read()
    found = [*chunk.current_a, *chunk.voltage_v[0], chunk.temperature_c[0, 0]]
    assert found == pytest.approx([-5.5, 3.3, 3.31, 21.5])


def test_a_second_battery_far_down_the_file(opened):
    rows = (f"{t},{pack},{pack},3\n" for pack in (1, 2) for t in range(600))
    text = "time_s,pack_id,amps,volts\n" + "".join(rows)
    with pytest.raises(InputError, match=r":602: going by 'pack_id'.*--namespace"):
        opened(text).read()
    assert opened(text, namespace="2").read().current_a.tolist() == [2] * 600


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,pv_current,pv_voltage\n0,1,80\n", "no current column"),
        ("time,max_current,min_voltage\n0,1,3\n", "no current column"),
        ("time,a_current,b_current,jk_cell_1,jk_cell_2\n0,1,2,3,3\n", "could be the current"),
        ("time_s,charge current,discharge current,volts\n0,50,100,13\n", "may be limits"),
        ("time_s,amps,cell 1\n" + "0,0,65535\n" * 600 + "1,0,3300\n", "--unit voltage=mV"),
        ("time_s,power,volts\n0,-1.2,52\n", "W or in kW"),
        (history(("current", 1, 0)), "no voltage column among.*sensor.current"),
        (
            "time,name,value\n"
            + "".join(f"{START},current,{k}\n{START},voltage,{k}\n" for k in range(9)),
            "several values at the same time",
        ),
        ("time_s,name,value\n" + "1,current,1\n2,current,1\n3,voltage,3\n" * 2, "starts again"),
        (
            "time_s,current_a,Cell 1,Cell 2,Cell 3\n" + "0,0,3,3,0\n" * 600 + "0,0,3,3,3\n" * 9,
            ":602: 'Cell 3' seemed unused",
        ),
        ('{"time": 1, "current": oops}', "no object that can be read"),
        ("FMT, 128, 89, FMT, BBnNZ, Type,Length,Name,Format,Columns\n", "no BAT messages"),
        ("ULog\x01\x12\x35\0", "ulog2csv"),
        ("time_s,Current (A*10),volts\n0,55,3\n", "factor.*--unit current=0.1A"),
        ("time_s,Current (0.1A),volts\n0,5.5,3\n", "factor.*--unit current=0.1A"),
        ("time_s,amps,cell 1,cell 2\n0,1,330,331\n", "--unit voltage=10mV"),
        (history(("current", 1, 0), ("voltage", 13, 0), ("temperature", 72, 0)), "°C or in °F"),
        ("timestamp,amps,volts\n" + "1.71837E+09,1,3\n" * 9, "spreadsheet has rounded"),
        ("(1718366400.000000) can0 100#F401\n", "a CAN log.*launch can_log"),
        (
            "time,amps,"
            + ",".join(f"bms open cell voltage {k}" for k in (1, 2, 3))
            + "\n0,1,3,3,3\n",
            "no voltage column",
        ),
        ("time_s,amps,volts\n0,nan,3\n", "the current never has a value"),
        ("timestamp,Solar Charger [1],\nUTC,Voltage,Current\n", "no current column.*Charger"),
    ],
    ids=range(22),
)
def test_what_could_be_misread_is_refused(opened, text, message):
    with pytest.raises(InputError, match=message):
        opened(text).read()


def test_markers_are_missing_readings_and_a_broken_wire_keeps_its_cell(opened):
    text = "time_s,amps,cell 1,cell 2\n0,1,65535,65535\n1,65535,65535,65535\n2,1,3.3,3.4\n"
    chunk = opened(text).read()
    np.testing.assert_array_equal(chunk.voltage_v, [[np.nan] * 2, [np.nan] * 2, [3.3, 3.4]])
    np.testing.assert_array_equal(chunk.current_a, [1, np.nan, 1])
    for unit, value, current_a in (
        ("current_a", 6553.5, np.nan),
        ("current_ma", 6553.5, 6.5535),
        ("power_w", 65535, np.nan),
    ):
        chunk = opened(f"time_s,{unit},volts\n0,0,3\n1,{value},3\n").read()
        assert chunk.current_a[1] == pytest.approx(current_a, nan_ok=True)
    text = "time_s,amps,volts,cell 1,cell 2,cell 3,cell 4\n0,1,9.9,3.3,3.3,0,0\n"
    assert opened(text).cells == 3
    chunk = opened("timestamp,voltage_v,current_a,discharged_mah\n1,0,-1,0\n2,15,2,0\n").read()
    np.testing.assert_array_equal(
        [chunk.current_a, chunk.voltage_v[:, 0]], [[np.nan, -2], [np.nan, 15]]
    )


def test_a_temperature_of_zero_is_no_thermometer_except_in_a_pack_log(opened):
    log = opened("time_s,amps,volts,T-Batt\n0,0,3,0.0\n1,0,3,0.0\n")
    assert np.isnan(log.read().temperature_c).all() and not log.has_temperature
    assert "no thermometer" in log.warnings[0]
    assert opened("time_s,amps,volts,temperature_c\n0,0,3,0\n").read().temperature_c == 0


def test_a_number_that_a_spreadsheet_made_a_date_is_missing(opened):
    log = opened("time_s;current_a;voltage_v\n0;1;3.95 В\n1;1;3.сен\n2;1;3.Sep\n")
    np.testing.assert_array_equal(log.read().voltage_v[:, 0], [3.95, np.nan, np.nan])
    assert "unreadable in 2 rows" in log.warnings[0]


@pytest.mark.parametrize("state", ["Charge ON Discharge ON", "Discharge: on", "Charge/Discharge"])
def test_the_state_of_a_switch_gives_no_sign(opened, state):
    assert opened(f"time_s,amps,volts,Status\n0,20,3,{state}\n").read().current_a == 20


def test_bad_json_lines_are_counted(opened):
    records = [json.dumps({"time_s": t, "current_a": 1, "voltage_v": 3}) for t in range(3)]
    log = opened("\n".join([*records[:2], '{"time_s": 1.5, "cur', records[2]]))
    assert log.read().time_s.tolist() == [0, 1, 2]
    assert "skipped 1 row" in log.warnings[0] and "record 3" in log.warnings[0]
