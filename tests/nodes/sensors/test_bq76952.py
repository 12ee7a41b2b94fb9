import struct
from contextlib import suppress

import numpy as np
import pytest
from hardware import Clock, pack_of, steady
from hypothesis import given
from hypothesis import strategies as st

from cellgraph.nodes.sensors.drivers import bq76952_frames as bq
from cellgraph.nodes.sensors.drivers.base import DeviceError, Outputs
from cellgraph.nodes.sensors.drivers.bq76952 import Bq76952, Bq76952Settings
from cellgraph.nodes.sensors.drivers.reconnect import Link
from cellgraph.nodes.sensors.emulators.bq76952 import Bq76952Emulator
from cellgraph.nodes.sensors.emulators.i2c import EmulatedBus
from cellgraph.nodes.sensors.emulators.rig import Rig
from cellgraph.sim.scenario import Scenario


class Board:
    """The driver and an emulated chip, with a tap on the wires between them."""

    def __init__(self, running=True, driver=None, **settings):
        self.clock = Clock(0.0)
        self.rig = Rig(pack_of(4), Scenario(**steady(-1.5)), self.clock, self.clock)
        self.chip = Bq76952Emulator(self.rig, Bq76952Settings(**settings), running)
        device = Bq76952(
            Bq76952Settings(**settings | (driver or {})), EmulatedBus(self.rig, {8: self})
        )
        self.link = Link(device, "charging", 4, self.clock)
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
    queries = {"01", "83", "03"}  # the device number, the balancing mask, DA Configuration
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
    board = Board(running=False)
    board.sample()
    for _ in range(4):
        board.link.apply(Outputs(charge=False, discharge=True))
        reading = board.sample()
        assert (reading.charge_on, reading.discharge_on) == (False, True)
    assert board.writes.count("3E 96 00") == board.writes.count("3E 22 00") == 1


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
    board = Board(driver={"shunt_ohm": 0.002})  # its CC Gain is still that for 1 mΩ
    for configuration in 0x00, 0x05, 0x06, 0x07:
        board.chip.memory[bq.DA_CONFIGURATION] = configuration
        assert board.sample().current_a == pytest.approx(-0.75)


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
