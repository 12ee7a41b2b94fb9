import pickle
import struct
from contextlib import suppress

import numpy as np
import pytest
from hardware import Bench, Clock, command, pack_of, steady
from hypothesis import given
from hypothesis import strategies as st

from cellgraph.nodes.sensors.bq76952 import Bq76952Node
from cellgraph.nodes.sensors.drivers import bq76952_frames as bq
from cellgraph.nodes.sensors.drivers.base import DeviceError, Outputs
from cellgraph.nodes.sensors.drivers.bleed_turns import READINGS_PER_TURN, BleedTurns
from cellgraph.nodes.sensors.drivers.bq76952 import Bq76952, Bq76952Settings
from cellgraph.nodes.sensors.drivers.reconnect import Link
from cellgraph.nodes.sensors.emulators.bq76952 import Bq76952Emulator
from cellgraph.nodes.sensors.emulators.i2c import EmulatedBus
from cellgraph.nodes.sensors.emulators.rig import Rig
from cellgraph.sim.scenario import Scenario


class Board:
    """The driver and an emulated chip, with a tap on the wires between them."""

    def __init__(self, running=True, driver=None, cells=4, load_a=-1.5, **settings):
        self.clock = Clock(0.0)
        self.rig = Rig(pack_of(cells), Scenario(**steady(load_a)), self.clock, self.clock)
        self.chip = Bq76952Emulator(self.rig, Bq76952Settings(**settings), running)
        device = Bq76952(
            Bq76952Settings(**settings | (driver or {})), EmulatedBus(self.rig, {8: self})
        )
        self.link = Link(device, "charging", cells, self.clock)
        self.writes, self.tamper = [], lambda register, data: data

    def write(self, data):
        self._register = data[0]
        self.writes += [data.hex(" ").upper()] if len(data) > 1 else []
        self.chip.write(data)

    def read(self, size):
        return self.tamper(self._register, self.chip.read(size))

    def sample(self, after_s=10):
        self.clock.now += after_s
        return self.link.read()


def test_published_crc_vectors():
    assert bq.crc8(b"123456789") == 0xF4
    for register, reply, value in (0x14, "68 33 0B 31", 2920), (0x3A, "18 0B FC FA", -1000):
        data = bq.strip_crc(bq.read_header(8, register), bytes.fromhex(reply))
        assert struct.unpack("<h", data) == (value,)
    framed = bq.add_crc(bq.write_header(8, 0x3E), bytes.fromhex("80 91 7A 30"))
    assert framed.hex(" ").upper() == "80 04 91 FE 7A 61 30 90"
    assert bq.trailer(0x9180, b"\x7a\x30") == b"\x44\x06"
    assert bq.parse_buffer(1, b"\x95\x76" + bytes(30), b"\xf3\x06", 2) == b"\x95\x76"


@given(st.integers(0, 127), st.binary(min_size=1, max_size=32), st.integers(0, 10_000))
def test_crc_round_trips_and_catches_any_flipped_bit(register, data, bit):
    header = bq.read_header(8, register)
    framed = bytearray(bq.add_crc(header, data))
    assert bq.strip_crc(header, bytes(framed)) == data
    framed[bit // 8 % len(framed)] ^= 1 << bit % 8
    with pytest.raises(DeviceError):
        bq.strip_crc(header, bytes(framed))


@given(st.binary(max_size=40), st.binary(max_size=3), st.integers(1, 32))
def test_any_reply_has_the_wanted_size_or_is_refused(buffer, trailer, wanted):
    with suppress(DeviceError):
        assert len(bq.parse_buffer(1, buffer, trailer, wanted)) == wanted
    if wanted <= len(buffer):
        assert bq.parse_buffer(1, buffer, bq.trailer(1, buffer), wanted) == buffer[:wanted]


@pytest.mark.parametrize("crc", [False, True])
def test_reads_the_pack(crc):
    board = Board(
        crc=crc, inputs=[1, 2, 5, 16], thermistors=["ts1", "hdq"], driver={"inputs": None}
    )
    reading = board.sample()
    np.testing.assert_allclose(reading.voltage_v, board.rig.plant.voltage_v, atol=0.003)
    assert reading.current_a == pytest.approx(-1.5)
    assert reading.temperature_c == pytest.approx([25, 25], abs=0.3)
    assert reading.pack_v == pytest.approx(reading.voltage_v.sum(), abs=0.01)
    assert (reading.charge_on, reading.discharge_on, reading.protections) == (True, True, ())
    queries = {"01", "83", "03", "A8", "76"}  # device number, balancing, units, gains, charge
    assert {write[3:5] for write in board.writes} == queries
    assert all(len(bytes.fromhex(write)) == (5 if crc else 3) for write in board.writes)


def test_commands_are_the_published_bytes():
    board = Board(crc=True, running=False)
    board.sample()
    board.link.apply(Outputs(True, True, (True, False, True, False)))
    board.link.apply(Outputs())
    expected = [
        *("3E 01 8A 00 00", "3E 96 66 00 00", "3E 83 0D 00 00 05 1B 00 00", "60 77 15 06 12"),
        *("3E 22 63 00 00", "3E 95 6F 00 00", "3E 83 0D 00 00 00 00 00 00", "60 7C 24 06 12"),
    ]
    assert [write for write in board.writes if write in expected] == expected


def test_a_repeated_command_neither_toggles_nor_lifts_a_block():
    board = Board(running=False, load_a=1.5)
    board.sample()
    for _ in range(4):
        board.link.apply(Outputs(charge=False, discharge=True))
        reading = board.sample()
        assert (reading.charge_on, reading.discharge_on) == (False, True)
    assert board.writes.count("3E 96 00") == board.writes.count("3E 22 00") == 1


def test_the_chip_spares_a_body_diode_only_behind_its_own_protection():
    board = Board()
    board.chip.tripped = bq.CHARGE_FET
    assert (board.sample().charge_on, board.chip.diode_w) == (True, 0)
    board.link.device.command(bq.CHARGE_OFF)
    assert (board.sample().charge_on, board.chip.diode_w) == (False, pytest.approx(1.2))


@pytest.mark.parametrize("sign", ["charging", "discharging"])
@pytest.mark.parametrize("allowed_a", [-3.0, 3.0])
def test_a_block_is_lifted_only_while_current_flows_the_allowed_way(allowed_a, sign, tmp_path):
    shares = [1] * 6 + [-1] * 6 + [0.1] * 3 + [1] * 6
    profile = tmp_path / "load.csv"
    profile.write_text(
        "time_s,current_a\n" + "".join(f"{t},{x * allowed_a}\n" for t, x in enumerate(shares))
    )
    emulator = steady(0, load={"kind": "file", "path": str(profile)})
    ban = command(charge=allowed_a > 0, discharge=allowed_a < 0)
    with Bench(Bq76952Node, actuate=True, current_sign=sign, emulator=emulator) as bench:
        flowed, heat_w = [], []
        for _ in shares[1:]:
            flowed.append(bench.run(obey=ban)["current_a"] / allowed_a)
            heat_w.append(bench.chip.diode_w)
        assert bench.alerts == {}
    assert sum(share < 0 for share in flowed) == 1  # the sample that shows the reversal
    assert (flowed[-1], max(heat_w)) == (pytest.approx(1), pytest.approx(0.24))


def test_a_wrong_sign_does_not_lift_a_block_for_the_forbidden_current():
    board = Board(load_a=1.5, driver={"current_sign": "discharging"})
    assert board.sample().charge_on
    for _ in range(3):
        board.link.apply(Outputs(charge=False, discharge=True))
        assert (board.sample().charge_on, board.rig.plant.current_a) == (False, 0)


@pytest.mark.parametrize("in_series", [True, False])
def test_a_block_stays_where_charge_and_discharge_have_separate_paths(in_series):
    board = Board()
    board.chip.memory[bq.FET_OPTIONS] = bq.HOST_FET_EN | bq.SERIES_FETS * in_series
    board.sample()
    board.link.apply(Outputs(charge=False, discharge=True))
    assert [board.sample().charge_on for _ in range(2)] == [False, in_series]


def test_the_chips_own_balancing_goes_on_unless_ours_is_on():
    board = Board()
    board.chip.memory[bq.BALANCE_CONFIGURATION] = bq.OWN_BALANCING
    for outputs in Outputs(True, True, (False,) * 4), Outputs(True, True), Outputs():
        board.link.apply(outputs)
        assert sum(board.sample(2).balancing) == 1
    board.link.apply(Outputs(True, True, (True, False, True, False)))
    assert board.sample(2).balancing == (True, False, True, False)
    for after_s, bled in (2, 0), (15, 0), (15, 1):
        board.link.apply(Outputs(True, True))
        assert sum(board.sample(after_s).balancing) == bled


def test_the_top_cell_balances_on_input_16_until_the_chip_times_out():
    board = Board()
    board.sample()
    board.link.apply(Outputs(True, True, (False, False, False, True)))
    assert "3E 83 00 00 80" in board.writes
    assert board.sample(19).balancing == (False, False, False, True)
    assert not any(board.sample(2).balancing)


@pytest.mark.parametrize("crc", [False, True])
def test_wrong_framing_is_named_before_anything_is_written(crc):
    board = Board(crc=crc, driver={"crc": not crc})
    assert board.sample() is None
    assert f"crc:={str(crc).lower()}" in board.link.problem
    assert board.writes == []


def test_a_bad_crc_gives_no_reading():
    board = Board(crc=True)
    board.sample()
    board.tamper = lambda register, data: bytes([data[0] ^ (register == bq.STACK)]) + data[1:]
    assert board.sample() is None
    assert "bad CRC" in board.link.problem


def test_a_torn_read_is_outvoted():
    board = Board()
    good_v = board.sample().voltage_v
    torn = iter([1, 0, 0])
    board.tamper = lambda register, data: (
        bytes([data[0], data[1] - next(torn)]) + data[2:] if register == bq.CELL_1 else data
    )
    np.testing.assert_equal(board.sample(0).voltage_v, good_v)


def test_units_and_gain_are_read_from_the_chip():
    board = Board(shunt_ohm=0.002)
    board.chip.set_gains(7.4768, 3.0)  # neither is that for its shunt
    for configuration in 0x00, 0x05, 0x06, 0x07:
        board.chip.memory[bq.DA_CONFIGURATION] = configuration
        assert np.isnan(board.sample().moved_ah)
        reading = board.sample(36)
        assert reading.current_a == pytest.approx(-1.5, rel=0.02)
        assert reading.moved_ah == pytest.approx(-0.015)


def test_a_clipped_current_is_no_number():
    board = Board()
    board.tamper = lambda register, data: data[:6] + b"\x00\x80" if register == bq.STACK else data
    reading = board.sample()
    assert np.isnan(reading.current_a)
    assert "out of range" in reading.current_note
    assert np.isfinite(reading.voltage_v).all()


def test_a_sealed_chip_needs_its_settings():
    for told in False, True:
        board = Board(**({"da_configuration": 6, "inputs": [1, 2, 3, 16]} if told else {}))
        board.chip.status = bq.SEALED | 1 << 12
        reading = board.sample()
        assert ("sealed" in board.link.problem) != told
    assert reading.current_a == pytest.approx(-1.5)
    assert reading.protections == ("permanent failure",)


@pytest.mark.parametrize(
    ("address", "value", "named"),
    [(bq.FET_OPTIONS, 0x09, "HOST_FET_EN"), (bq.BALANCE_CONFIGURATION, 0x10, "CB_NO_CMD")],
)
def test_a_chip_that_ignores_the_host_says_so_and_still_measures(address, value, named):
    board = Board()
    board.chip.memory[address] = value
    board.link.apply(Outputs(False, True, (True,) * 4))
    assert named in board.link.refusal
    assert board.sample().current_a == pytest.approx(-1.5)


def test_fifteen_cells_take_turns_and_the_chip_stays_cool():
    board = Board(cells=16)
    board.sample()
    board.link.device.command(bq.ACTIVE_CELLS, b"\xff\x7f")
    assert board.chip.heat_w == pytest.approx(7.1, abs=0.1)
    bled = np.zeros(16)
    for _ in range(5 * READINGS_PER_TURN):
        board.link.apply(Outputs(True, True, (True,) * 15 + (False,)))
        assert board.chip.heat_w == pytest.approx(0.39, abs=0.01)
        bled += board.sample(1).balancing
    assert (bled[:15].min() >= READINGS_PER_TURN - 1, bled[15]) == (True, 0)


@given(st.lists(st.booleans(), min_size=16, max_size=16), st.integers(1, 8))
def test_no_neighbours_no_more_than_allowed_and_nobody_starves(wanted, most):
    turns, served = BleedTurns(16, most), set()
    for _ in range(sum(wanted) * READINGS_PER_TURN):
        chosen = sorted(turns.choose(wanted))
        assert 0 < len(chosen) <= most
        assert 1 not in np.diff(chosen)
        served.update(chosen)
        turns.count_reading()
    assert served == set(np.flatnonzero(wanted))


def test_without_its_pause_the_driver_would_lose_a_command():
    for pauses in True, False:
        board = Board()
        board.sample()
        if not pauses:
            board.chip.busy_s, board.link.device.pause = 60, lambda _: None
        board.link.apply(Outputs(charge=False, discharge=True))
        assert (board.rig.plant.charge_limit_a == 0) == pauses


@pytest.mark.parametrize("otp", [{}, {bq.ENABLED_PROTECTIONS: 0xFC}])
def test_after_a_reset_the_fets_stay_off_until_the_chip_is_configured(otp):
    with Bench(Bq76952Node, actuate=True, bleed_ohm=40, emulator=steady(-1.0)) as bench:
        allow = command(balance=[True, False, False, False])
        bench.run(3, obey=allow)
        bench.chip.otp = otp
        bench.chip.reset()
        bench.node._link.apply(Outputs(True, True))  # before any reading has shown it
        assert not bench.chip.fet_enabled
        last = bench.run(5, obey=allow)
        assert (bench.plant.discharge_limit_a, bench.plant.balance.any()) == (0, False)
        assert list(bench.alerts) == ["device_reset"]
        assert np.isnan([last["current_a"], *last["voltage_v"]]).tolist() == [True] + [False] * 4
        bench.chip.configure()
        assert bench.run(3, obey=allow)["current_a"] == -1.0
        assert bench.alerts == {}


def test_a_reset_is_remembered_through_a_crash_of_the_node():
    with Bench(Bq76952Node, actuate=True) as bench:
        bench.run(2, obey=command())
        bench.start(pickle.dumps(bench.node.snapshot()))
        bench.chip.otp = {bq.ENABLED_PROTECTIONS: 0xFC}
        bench.chip.reset()
        bench.run(3, obey=command())
        assert ("device_reset" in bench.alerts, bench.chip.fet_enabled) == (True, False)


@pytest.mark.parametrize("in_otp", [False, True])
def test_a_chip_fresh_from_a_reset_is_trusted_only_with_protections_in_its_otp(in_otp):
    board = Board(inputs=[1, 2, 3, 16], shunt_ohm=0.001)
    board.chip.otp = dict(board.chip.memory) if in_otp else {}
    board.chip.reset()
    board.link.apply(Outputs(True, True))
    reading = board.sample()
    assert (reading.discharge_on, not reading.notes) == (in_otp, in_otp)
    assert reading.current_a == pytest.approx(-1.5 * in_otp)


def test_an_accumulator_that_begins_again_is_not_taken_for_charge():
    board = Board()
    board.chip.otp = dict(board.chip.memory)
    board.chip.reset()
    board.link.apply(Outputs(True, True))
    board.sample(100)
    assert board.sample(36).moved_ah == pytest.approx(-0.015)
    board.chip.reset()
    assert np.isnan(board.sample(5).moved_ah)


def test_the_last_values_before_deep_sleep_are_no_reading():
    board = Board()
    board.sample()
    board.chip.deep_sleep = True
    assert board.sample() is None
    assert "DEEPSLEEP" in board.link.problem


@pytest.mark.parametrize("unset", [None, *bq.PROTECTION_SETTINGS])
def test_a_chip_without_its_host_watchdog_is_warned_of_once(unset, caplog):
    board = Board()
    if unset:
        board.chip.memory[unset + 2] = 0
    for _ in range(2):
        board.link.apply(Outputs(True, True))
    assert caplog.text.count("set HWDF") == bool(unset)
