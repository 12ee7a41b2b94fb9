"""The frames were captured from real boards and published in syssi/esphome-jbd-bms, but for E
(fl4p/batmon-ha), J (simat/BatteryMonitor) and L (the vendor's protocol description)."""

import json
import os
import signal
from contextlib import contextmanager, suppress

import numpy as np
import pytest
from graph import TIMEOUT_S, Launch
from hardware import Bench, Clock, command, pack_of, steady, until
from hypothesis import given
from hypothesis import strategies as st

from cellgraph.cli.main import main
from cellgraph.nodes.sensors.drivers import jbd_frames as jbd
from cellgraph.nodes.sensors.drivers.base import DeviceError, Outputs
from cellgraph.nodes.sensors.drivers.jbd import Jbd, JbdSettings
from cellgraph.nodes.sensors.drivers.reconnect import Link
from cellgraph.nodes.sensors.emulators.jbd import JbdEmulator
from cellgraph.nodes.sensors.emulators.rig import Rig
from cellgraph.nodes.sensors.jbd import JbdNode
from cellgraph.runtime.graph import NodeSpec
from cellgraph.sim.scenario import Scenario

CAPTURED = {
    "A": "DD03001D0618000001F201F400002C7C00000000000080640304030B8B0B8A0B84FA8D77",
    "B": "DD0400080F450F3D0F370F3DFEC677",
    "C": "DD03001D04FCFF130000021C00052B9200000000000020000304030BCA0BC10BBFFA5C77",
    "D": "DD03001D060B000001ED01F400002C7C00000000100080630204030BA00B9D0B98FA5577",
    "E": "DD03001B0A50FDA4B717DAC000002CF300000000000016540308020B7D0B77F8E277",
    "F": "DD030022055F00004ADF4E2000022D1400000000000023600304010BB10000004E204ADF0000FAC277",
    "G": "DD030017000000000000271000002C500000000000002000011000FF0577",
    "H": "DD0400200E100E100E100E100E100E100E100E100E100E100E100E100E100E100E100000FE1E77",
    "I": "DD0500194A42442D53503034533033342D4C34532D323030412D422D55FA0877",
    "J": "DDA5001B13780000000003E8000022C70000000000001900030C020B640B5FFC8377",
    "K": "DD248100FF7F77",
    "L": "DD03001F19DFF8240DA50FA00002249100000000000012570311040B980BA90B960B97F89A77",
}
BOTH = jbd.CHARGE | jbd.DISCHARGE
FRAMES = {name: bytes.fromhex(text) for name, text in CAPTURED.items()}
frames = st.builds(jbd.Frame, st.integers(0, 255), st.integers(0, 255), st.binary(max_size=255))


def data_of(name, register):
    frame, rest = jbd.find_frame(FRAMES[name])
    assert rest == b""
    return jbd.reply_data(frame, register)


@contextmanager
def board(status="C", cells="B"):
    """A serial port that answers with captured frames, and keeps the requests."""
    played = JbdEmulator(Rig(pack_of(4), Scenario(), lambda: 0.0), "charging", balances=False)
    played.replies = {3: FRAMES[status], 4: FRAMES[cells], 5: FRAMES["I"]}
    played.replies[0xE1] = bytes.fromhex("DD E1 00 00 00 00 77")
    played.requests = []
    played.answer = lambda asked: played.requests.append(asked) or played.replies[asked.second]
    played.start()
    try:
        yield played
    finally:
        with suppress(OSError):
            played.close()


def link_to(port, cells=4, timeout_s=2):
    clock = Clock()
    return Link(Jbd(JbdSettings(port=port, timeout_s=timeout_s)), "charging", cells, clock), clock


@pytest.mark.parametrize(
    ("name", "pack_v", "current_a", "cells", "fets", "temperature_c"),
    [
        ("A", 15.60, 0, 4, 3, [22.4, 22.3, 21.7]),
        ("C", 12.76, -2.37, 4, 3, [28.7, 27.8, 27.6]),
        ("D", 15.47, 0, 4, 2, [24.5, 24.2, 23.7]),
        ("E", 26.40, -6.04, 8, 3, [21.0, 20.4]),
        ("F", 13.75, 0, 4, 3, [26.2]),
        ("G", np.nan, 0, 16, 1, []),
        ("J", 49.84, 0, 12, 3, [18.5, 18.0]),
        ("L", 66.23, -20.12, 17, 3, [23.7, 25.4, 23.5, 23.6]),
    ],
)
def test_captured_status(name, pack_v, current_a, cells, fets, temperature_c):
    status = jbd.parse_status(data_of(name, jbd.STATUS))
    assert (status.pack_v, status.current_a) == pytest.approx((pack_v, current_a), nan_ok=True)
    assert (len(status.balancing), status.fets) == (cells, fets)
    assert status.temperature_c.tolist() == pytest.approx(temperature_c)
    assert status.protections == (0x1000 if name == "D" else 0)


def test_captured_cells_and_refusal():
    assert jbd.parse_cells(data_of("B", 4), 4).tolist() == [3.909, 3.901, 3.895, 3.901]
    np.testing.assert_equal(jbd.parse_cells(data_of("H", 4), 16), [3.6] * 15 + [np.nan])
    np.testing.assert_equal(jbd.parse_cells(bytes.fromhex("FFFF0E10"), 2), [np.nan, 3.6])
    with pytest.raises(DeviceError, match="status 0x81"):
        data_of("K", 0x24)
    with pytest.raises(DeviceError, match="asked for register 0x03"):
        data_of("B", jbd.STATUS)


def test_balancing_bits_count_from_the_lowest_cell():
    data = bytearray(data_of("L", jbd.STATUS))
    data[12:16] = bytes.fromhex("8001 0001")
    assert np.flatnonzero(jbd.parse_status(bytes(data)).balancing).tolist() == [0, 15, 16]


def test_no_flipped_bit_gives_a_reading():
    for bit in range(8 * len(FRAMES["E"])):
        damaged = bytearray(FRAMES["E"])
        damaged[bit // 8] ^= 1 << bit % 8
        if frame := jbd.find_frame(bytes(damaged))[0]:
            with pytest.raises(DeviceError):
                jbd.reply_data(frame, jbd.STATUS)


@given(frames, st.binary(max_size=20), st.integers(1, 40))
def test_a_frame_is_found_after_noise_in_any_chunks(frame, noise, size):
    stream, pending, found = noise + bytes(frame), b"", []
    for start in range(0, len(stream), size):
        one, pending = jbd.find_frame(pending + stream[start : start + size])
        found += [one] if one else []
    assert found == [frame]


@given(st.binary(max_size=600))
def test_any_bytes_are_parsed_or_refused(data):
    frame, pending = jbd.find_frame(data)
    assert frame or len(pending) < 255 + jbd.OVERHEAD
    with suppress(DeviceError):
        status = jbd.parse_status(data)
        assert (len(status.balancing), len(status.temperature_c)) == (data[21], data[22])


def test_driver_sends_the_documented_bytes():
    with board() as played:
        link, _ = link_to(played.port)
        assert link.read().current_a == -2.37
        for charge, discharge in (True, True), (False, True), (False, True), (True, False):
            link.apply(Outputs(charge, discharge))
        link.apply(Outputs())
        link.close()
    assert link.device.identity == "JBD-SP04S034-L4S-200A-B-U"
    assert [bytes(request).hex().upper() for request in played.requests] == [
        *("DDA50500FFFB77", "DDA50300FFFD77", "DDA50400FFFC77"),
        *("DD5AE1020000FF1D77", "DD5AE1020001FF1C77", "DD5AE1020002FF1B77", "DD5AE1020003FF1A77"),
    ]


def test_bad_checksum_then_recovery_past_noise_and_an_echo():
    with board() as played:
        link, clock = link_to(played.port, timeout_s=1)
        played.replies[4] = FRAMES["B"].replace(b"\x45", b"\x46")
        assert link.read() is None
        assert "bad checksum" in link.problem
        played.replies[4] = bytes(jbd.Frame(jbd.READ, 4)) + b"\0\xdd\xff\xff\xff" + FRAMES["B"]
        assert link.read() is None
        clock.now += 1
        assert link.read().voltage_v[0] == 3.909
        link.close()


def test_unplugged_adapter_is_found_again(tmp_path):
    port = tmp_path / "ttyUSB0"
    link, clock = link_to(str(port))
    for _ in range(2):
        with board() as played:
            os.symlink(played.port, port)
            assert link.read().pack_v == 12.76
        port.unlink()
        assert link.read() is None
        clock.now += 10
        assert link.read() is None
        assert "check port:=" in link.problem
        clock.now += 10


@contextmanager
def emulated(timeout_s=2, **settings):
    rig = Rig(pack_of(4), Scenario(**steady(-1.5)), Clock(5.0))
    played = JbdEmulator(rig, "charging", balances=False)
    played.start()
    device = Jbd(JbdSettings(port=played.port, timeout_s=timeout_s, **settings))
    link = Link(device, "charging", 4, Clock())
    try:
        yield played, link
    finally:
        link.close()
        played.close()


@pytest.mark.parametrize(
    ("delays_s", "between_pieces_s"),
    [([None] * 3, 0), ([0, None, None, None], 0), ([0.15], 0), ([], 0.15)],
)
def test_lost_late_and_broken_up_replies_cost_no_sample(delays_s, between_pieces_s):
    with emulated(timeout_s=0.1) as (played, link):
        link.listen()
        played.delays_s.extend(delays_s)
        played.between_pieces_s = between_pieces_s
        assert link.read().current_a == -1.5
        played.delays_s.append(None)
        link.apply(Outputs())
        assert (link.refusal, link.read().charge_on) == ("", False)


def test_a_board_that_forgets_its_block_is_blocked_again():
    with emulated() as (played, link):
        link.apply(Outputs())
        played.reset()
        assert link.read().charge_on
        link.apply(Outputs())
        assert not link.read().charge_on


def test_an_unused_thermistor_is_named_and_can_be_left_out():
    for chosen, expected_c in (None, [25, 25, np.nan]), ([2], [25]), ([], []):
        with emulated(thermistors=chosen) as (played, link):
            played.unused_thermistors = 1
            reading = link.read()
        np.testing.assert_allclose(reading.temperature_c, expected_c, atol=0.2)
        assert ("thermistors:='[1, 2]'" in "".join(reading.notes)) == (chosen is None)
    with emulated(thermistors=[3]) as (_, link):
        assert link.read() is None
    assert "it has 2 thermistors" in link.problem


@pytest.mark.parametrize(("unit_a", "current_a"), [(None, np.nan), (0.1, -1.5)])
def test_a_current_whose_unit_is_in_doubt_is_withheld(unit_a, current_a):
    with emulated(current_unit_a=unit_a) as (played, link):
        played.tenfold = True
        reading = link.read()
    assert reading.current_a == pytest.approx(current_a, nan_ok=True)
    assert ("current_unit_a:=" in reading.current_note) == (unit_a is None)


def test_wrong_number_of_cells_names_the_right_one():
    with board("G", "H") as played:
        link, _ = link_to(played.port)
        assert link.read() is None
    assert "set cells:=16" in link.problem


def test_the_boards_own_balancing_is_counted_without_actuation():
    emulator = steady(1.0, true_soc=[0.5, 0.5, 0.8, 0.5])
    with Bench(JbdNode, bleed_ohm=50, timeout_s=2, emulator=emulator) as bench:
        last = bench.run(4, obey=command(False, False))
    assert last["current_a"] == 1.0
    assert last["bleed_a"].tolist() == pytest.approx([0, 0, last["voltage_v"][2] / 50, 0])
    assert bench.plant.balance.tolist() == [False, False, True, False]


def test_probe_shows_captured_frames(capsys):
    with board("D") as played:
        assert main(["probe", "jbd", f"port:={played.port}", "timeout_s:=2", "actuate:=true"]) == 0
    assert all(request.first == jbd.READ for request in played.requests)
    shown = capsys.readouterr().out
    for text in "JBD-SP04S034", "3: 3.895 V", "15.61 V (the pack reads 15.47 V)", "charge off,":
        assert text in shown
    with board("G", "H") as played:
        assert main(["probe", "jbd", f"port:={played.port}", "timeout_s:=2", "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["voltage_v"] == [3.6] * 15 + [None]


def test_captured_frames_through_the_graph():
    pack = {"cell": "generic_nmc", "cells": 4, "cells_per_process": 4}
    with board() as played, Launch("jbd", port=played.port, sample_period_s=0.1, **pack) as run:
        measured = run.wait_for("pack/measurement", lambda m: m["charge_ah"] < 0 and m["current_a"])
        assert measured["current_a"] == -2.37
        assert measured["voltage_v"] == [3.909, 3.901, 3.895, 3.901]
        assert 0.5 < run.wait_for("cell/4/soc")["soc"] < 0.95
        run.wait_for("pack/command")
        assert run.stop() in (0, 130)
    assert all(request.first == jbd.READ for request in played.requests)


@contextmanager
def switching(folder, command_timeout_s):
    """A launch that has closed the FETs of an emulated board, and never kills a frozen sensor."""
    pack = {"cell": "generic_nmc", "cells": 4, "cells_per_process": 4, "monitor": False}
    with emulated() as (played, _):
        params = {"port": played.port, "actuate": True, "sample_period_s": 0.2}
        params["command_timeout_s"] = command_timeout_s
        sensor = {"name": "sensor", "node": "jbd", "timeout_s": 600, "params": params}
        (folder / "pack.yaml").write_text(json.dumps({"nodes": [sensor], "include": ["pipeline"]}))
        played._blocked = BOTH
        with Launch(folder / "pack.yaml", **pack) as run:
            until(lambda: played._blocked == 0, TIMEOUT_S)
            yield run, played


def test_the_fets_open_even_if_the_launcher_is_killed(tmp_path):
    with switching(tmp_path, 600) as (run, played):
        run.stop(signal.SIGKILL)
        until(lambda: played._blocked == BOTH)


def test_the_fets_open_with_the_sensor_stopped_or_killed_along_with_the_launcher(tmp_path):
    with switching(tmp_path, 1) as (run, played):
        sensor = run.pid("sensor")
        os.kill(sensor, signal.SIGSTOP)
        until(lambda: played._blocked == BOTH)
        os.kill(sensor, signal.SIGCONT)
        until(lambda: played._blocked == 0)
        for pid in sensor, run.process.pid:
            os.kill(pid, signal.SIGKILL)
        until(lambda: played._blocked == BOTH)


def test_a_crash_of_the_sensor_cuts_nothing_but_a_launch_that_gives_up_opens_the_fets(tmp_path):
    with switching(tmp_path, 600) as (run, played):
        for restarts in range(NodeSpec.max_restarts + 1):
            pid = run.status("sensor", lambda status, n=restarts: status["restarts"] == n)["pid"]
            assert played._blocked == 0
            os.kill(pid, signal.SIGKILL)
        assert run.wait() == 1
        assert played._blocked == BOTH
