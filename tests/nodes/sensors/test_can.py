import csv
import gzip
import json
import pickle
import re

import can
import numpy as np
import pytest
from graph import Launch
from hardware import Clock, pack_of
from hypothesis import given
from hypothesis import strategies as st

from cellgraph.cli.main import main
from cellgraph.common.errors import InputError
from cellgraph.nodes.sensors.can_log import CanLogNode, CanLogParams, readings_of
from cellgraph.nodes.sensors.drivers.base import Reading
from cellgraph.nodes.sensors.drivers.can import CanBus, CanBusSettings
from cellgraph.nodes.sensors.drivers.can_frames import Decoder
from cellgraph.nodes.sensors.drivers.can_map import SHIPPED, CanSettings, load_map
from cellgraph.nodes.sensors.drivers.reconnect import Link
from cellgraph.nodes.sensors.emulators.can import encode
from cellgraph.runtime.node import Context
from cellgraph.storage.logs import open_log

EXAMPLE = load_map(CanSettings())
DBC = SHIPPED["example"].with_suffix(".dbc")
HEAD = "version: 1\ncurrent_sign: discharging\n"
# 12.34 A of discharge, 22.35 V, 25 and 26 °C; then cells of 3700 to 3750 mV.
SWEEP = ["100#D204BB0882840000", "101#0007740E7E0E880E", "101#0107920E9C0EA60E"]
VOLTS = [3.70, 3.71, 3.72, 3.73, 3.74, 3.75]


def frame(text):
    identifier, data = text.split("#")
    return can.Message(
        arbitration_id=int(identifier, 16),
        data=bytes.fromhex(data),
        is_extended_id=len(identifier) > 3,
    )


def decoded(frames, signals=EXAMPLE):
    decoder = Decoder(signals)
    for one in frames:
        decoder.add(frame(one) if isinstance(one, str) else one, 0.0)
    return decoder.reading(0.0).signed(signals.current_sign)


def map_file(tmp_path, text):
    (tmp_path / "map.yaml").write_text(HEAD + text)
    return tmp_path / "map.yaml"


def candump(times_s, channel="can0", sweep=SWEEP):
    return "".join(f"({time:.6f}) {channel} {text}\n" for time in times_s for text in sweep)


def read_log(path, **params):
    return list(readings_of(CanLogParams(log=path, **params)))


def test_a_sweep_gives_volts_amps_and_degrees():
    reading = decoded(SWEEP)
    assert reading.voltage_v == pytest.approx(VOLTS)
    assert (reading.current_a, reading.pack_v) == pytest.approx((-12.34, 22.35))
    assert reading.temperature_c.tolist() == [25, 26]


@pytest.mark.parametrize(
    ("last", "invalid"),
    [
        ("101#0005740E7E0E880E", [1]),  # its flag is cleared
        ("101#0007FFFF7E0E880E", [0]),  # 65535
        ("101#0907000000000000", []),  # an unknown multiplexer value
        ("00000101#0000000000000000", []),  # the extended identifier is another message
        ("101#0007740E7E", []),  # cut short within cell 2
        ("101#", []),
    ],
)
def test_only_the_invalid_cells_are_nan(last, invalid):
    expected = np.array(VOLTS)
    expected[invalid] = np.nan
    np.testing.assert_allclose(decoded([*SWEEP, last]).voltage_v, expected)


@given(st.lists(st.tuples(st.sampled_from(["100", "101", "7FF"]), st.binary(max_size=12))))
def test_any_frames_give_values_in_range_or_nan(frames):
    reading = decoded(f"{identifier}#{data.hex()}" for identifier, data in frames)
    assert len(reading.voltage_v) == 6
    assert not (reading.voltage_v >= 65.535).any()
    assert not abs(reading.current_a) >= 327.67


@given(st.lists(st.floats(2, 4.5) | st.just(np.nan), min_size=6, max_size=6), st.floats(-300, 300))
def test_what_the_emulator_sends_is_what_is_read(volts, current_a):
    reading = decoded(encode(EXAMPLE, Reading(current_a, np.array(volts), np.array([20.0]))))
    np.testing.assert_allclose(reading.voltage_v, volts, atol=0.00051)
    assert reading.current_a == pytest.approx(current_a, abs=0.0051)


def test_foxbms_map(shared):
    dbc = shared / "data/can/foxbms.dbc"
    assert len(load_map(CanSettings(map="foxbms", dbc=dbc)).voltages) == 216
    signals = load_map(CanSettings(map="foxbms", dbc=dbc, cells=8, temperatures=2))
    frames = ["250#01F73A39D5C85068", "260#0001F61900000000", "233#00000000000003E8"]
    reading = decoded(frames, signals)
    np.testing.assert_allclose(reading.voltage_v, [np.nan] * 4 + [3.7, 3.701, 3.65, 4.2])
    np.testing.assert_equal(reading.temperature_c, [-10, np.nan])
    assert reading.current_a == -10


def test_a_little_endian_dbc_that_loads_only_leniently(shared, tmp_path):
    path = map_file(
        tmp_path,
        "current: {signal: SmoothBattCurrent132}\n"
        "voltages: [{message: ID401CellVoltages, signal: 'Cell{n}', "
        "valid: {signal: StatusFlags, values: [0x2A]}}]",
    )
    signals = load_map(CanSettings(map=path, dbc=shared / "data/can/Model3CAN.dbc"))
    reading = decoded(["401#002A8890EC905091", "132#00009CFF0000"], signals)
    assert len(reading.voltage_v) == 108
    assert [*reading.voltage_v[:3], reading.current_a] == pytest.approx([3.7, 3.71, 3.72, -10])
    emulated = decoded(encode(signals, Reading(-10.0, np.full(108, 3.7), np.zeros(1))), signals)
    assert [*emulated.voltage_v, emulated.current_a] == pytest.approx([3.7] * 108 + [-10])


def test_cells_named_by_an_index_signal(tmp_path):
    (tmp_path / "bms.dbc").write_text(
        'VERSION ""\nBO_ 2147483702 Cell: 3 BMS\n SG_ Id : 0|8@1+ (1,0) [0|0] "" X\n'
        ' SG_ U : 8|16@1+ (0.0001,0) [0|0] "Volts" X\n'
    )
    path = map_file(
        tmp_path, "dbc: bms.dbc\nvoltages: [{signal: U, index: Id, first: 1, count: 2}]"
    )
    signals = load_map(CanSettings(map=path))
    reading = decoded(["00000036#02EC90", "00000036#018890", "00000036#030100"], signals)
    assert reading.voltage_v == pytest.approx([3.7, 3.71])
    assert decoded(encode(signals, reading), signals).voltage_v == pytest.approx([3.7, 3.71])


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("voltages: [{signal: cel1}]", ":3: .*no signal 'cel1'; did you mean 'Cell1'"),
        ("voltages: [{signal: 'Cell{n}', count: 7}]", "no signal 'Cell7'"),
        ("voltages: [{signal: Cell1, message: Cell}]", "did you mean 'Cells'"),
        ("voltages:\n- {signal: Cell1}\n- {signal: Cell1}", ":5: 'Cell1' is used twice"),
        ("voltages: [{signal: Current}]", "unit 'A'; add 'unit:' with one of V, mV"),
        ("voltages: [{signal: Cell1, unit: 10mV}]", "unit '10mV'"),
        ("voltages: [{signal: Cell1, index: Group}]", "needs 'first' and 'count'"),
        ("voltages: [{signal: Cell1, valid: {signal: Current, values: [1]}}]", "'Cells' has no"),
        ("voltages: [{signal: Cell1}]\npack_voltage: {signal: 'Cell{n}'}", ":4: .*name one"),
        ("voltages: [{signal: '{n.__class__}'}]", "no signal"),
        ("voltage: []", "did you mean 'voltages'"),
    ],
)
def test_a_wrong_map_is_explained(tmp_path, text, said):
    with pytest.raises(InputError, match=said):
        load_map(CanSettings(map=map_file(tmp_path, text), dbc=DBC))


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"map": "foxbms"}, "give dbc:="),
        ({"map": "foxbm"}, "did you mean 'foxbms'"),
        ({"cells": 7}, "finds 6 voltages"),
        ({"dbc": SHIPPED["example"]}, "not a readable DBC"),
    ],
)
def test_wrong_settings_are_explained(settings, said):
    with pytest.raises(InputError, match=said):
        load_map(CanSettings(**settings))


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16"])
def test_files_as_windows_saves_them(tmp_path, encoding):
    texts = {"a.dbc": DBC.read_text().replace("degC", "°C"), "a.txt": candump([0])}
    for name, text in texts.items():
        (tmp_path / name).write_text(text, encoding, newline="\r\n")
    ((_, reading),) = read_log(tmp_path / "a.txt", dbc=tmp_path / "a.dbc")
    assert [*reading.voltage_v, *reading.temperature_c] == pytest.approx([*VOLTS, 25, 26])


def test_live_bus_waits_for_a_sweep_expires_values_and_reconnects():
    clock, settings = Clock(0.0), CanBusSettings(interface="virtual", channel="test-live")
    link = Link(CanBus(settings, EXAMPLE, clock), "discharging", 6, clock)

    def hear(after_s, texts):
        clock.now += after_s
        link.listen()
        for text in texts:
            bms.send(frame(text))
        return link.read()

    with can.Bus("test-live", "virtual") as bms:
        assert (hear(0, SWEEP[:2]), link.problem) == (None, "")
        assert hear(1, SWEEP[2:]).voltage_v == pytest.approx(VOLTS)
        partly = hear(4.5, [])
        assert np.isnan([partly.current_a, *partly.voltage_v]).tolist() == [True] * 4 + [False] * 3
        assert hear(1, []) is None
        assert "no frame of the map" in link.problem
        assert hear(1, SWEEP).current_a == -12.34
        assert bms.recv(0) is None
    link.close()


@pytest.mark.parametrize("name", ["a.asc", "a.blf", "a.csv", "a.trc", "a.b.log.gz"])
def test_every_log_format_reads_alike(tmp_path, name):
    plain = tmp_path / "plain.log"
    plain.write_text(candump(1.7e9 + np.arange(4) * 0.75))
    if name.endswith(".gz"):
        (tmp_path / name).write_bytes(gzip.compress(plain.read_bytes()))
    else:
        with can.Logger(tmp_path / name) as writer:
            for one in can.LogReader(plain):
                writer.on_message_received(one)
    readings = read_log(tmp_path / name)
    assert [time_s for time_s, _ in readings] == pytest.approx([1, 2, 2.25], abs=1e-3)
    assert readings[0][1].unix_s == pytest.approx(1.7e9 + 1, abs=0.01)
    assert readings[-1][1].voltage_v == pytest.approx(VOLTS)


def test_gaps_clock_steps_and_a_cut_line(tmp_path, caplog):
    path = tmp_path / "a.log"
    path.write_text(candump([100, 101, 1e6, 5, 6]) + "(7.0) can0 101#0007740")
    readings = read_log(path)
    assert [time_s for time_s, _ in readings] == [1, 2, 3, 4, 5, 6, 7, 999900, 999901]
    assert np.isnan(readings[6][1].voltage_v).all()
    assert readings[-1][1].voltage_v == pytest.approx(VOLTS)
    assert "time goes back" in caplog.text
    assert "skipped 1 of 16 lines, the first at line 16" in caplog.text


@pytest.mark.parametrize(
    ("name", "text", "said"),
    [
        ("a.log", "", "no frame of the map (0x101, 0x100)"),
        ("a.log", candump([0]) + candump([1], "can1"), "choose one with channel:="),
        ("a.log", "x" * 20_000, "a.log:1: a line of over"),
        ("a.csv", "time,volts\n0,3.7\n", "a CSV file of SavvyCAN or python-can"),
        ("a.log", "  can0  100   [1]  00\n", "candump -L or -ta"),
        ("a.log", candump([0, 0.5, 0.01, 0.4, 0.01, 0.4, 0.01]), "stamps do not rise"),
        ("a.log", candump([9, 8, 7, 6]), "stamps do not rise"),
        ("a.blf", "text", "unreadable CAN log"),
    ],
)
def test_a_wrong_log_is_explained(tmp_path, name, text, said):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=re.escape(said)):
        read_log(tmp_path / name)


def test_every_current_frame_is_counted_and_a_crash_changes_nothing(tmp_path):
    path = tmp_path / "a.log"
    idle = ["100#0000BB0882840000", *SWEEP[1:]]  # the pulses fall between the samples
    path.write_text("".join(candump([n], sweep=idle) + candump([n + 0.5]) for n in range(10)))

    def play(snapshot=None):
        sent, snapshots = [], []
        context = Context("sensor", lambda _, message: sent.append(message), pack_of(6))
        node = CanLogNode(CanLogParams(log=path, speed=0, duration_s=9), context)
        node.start(snapshot and pickle.loads(snapshot))
        while not node.finished:
            snapshots.append(pickle.dumps(node.snapshot()))
            node.poll()
        return sent, snapshots

    sent, snapshots = play()
    assert {message["current_a"] for message in sent} == {0}
    assert sent[-1]["charge_ah"] == pytest.approx(-12.34 / 2 * 8 / 3600)
    np.testing.assert_equal(play(snapshots[4])[0], sent[4:])


@pytest.fixture
def zeekr(shared, tmp_path):
    text = "pack_voltage: {signal: PackVoltage}\nvoltages: [{signal: 'Cell_{n:03}'}]"
    folder = shared / "data/can"
    return {
        "log": folder / "zeekr.candump.log",
        "dbc": folder / "zeekr_0x142.dbc",
        "map": map_file(tmp_path, text),
    }


def test_the_real_110_cell_log_sums_to_its_pack_voltage(zeekr, capsys):
    assert main(["probe", "can_log", *(f"{k}:={v}" for k, v in zeekr.items()), "--json"]) == 0
    last = json.loads(capsys.readouterr().out)
    volts = last["voltage_v"]
    assert (len(volts), min(volts), max(volts), last["pack_v"]) == (110, 3.693, 3.7, 407.1)
    assert sum(volts) == pytest.approx(406.74, abs=0.005)
    assert (last["current_a"], last["remarks"]) == (None, ["the map names no current signal"])


def test_the_real_110_cell_log_through_the_graph(zeekr, tmp_path):
    out, record = tmp_path / "out.csv", tmp_path / "out.mcap"
    pack = {"cell": "generic_nmc", "cells_per_process": 110}
    with Launch("can_log", at_rest=True, speed=0, out=out, record=record, **pack, **zeekr) as run:
        assert run.wait() == 0, run.output
    rows = list(csv.DictReader(out.read_text().splitlines()))
    assert len(rows) == 12 * 110  # each second from the first whole sweep on, and the end
    assert open_log(record).read().voltage_v[-1].sum() == pytest.approx(406.74, abs=0.005)
    soc, std = (np.array([float(row[name]) for row in rows[-110:]]) for name in ("soc", "soc_std"))
    assert np.ptp(soc) < 0.02
    ocv_v = pack_of(1).cell.ocv_v
    assert ocv_v(soc - 3 * std).sum() < 406.74 < ocv_v(soc + 3 * std).sum()
