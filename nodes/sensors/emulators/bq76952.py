"""A BQ76952 that its owner has configured in RAM, with the ways in which it lets a host down.

A subcommand takes time, and one that comes sooner is lost. A current reading spans 3 ms. Host
balancing lapses after 20 s and heats the chip. A reset loses the settings, and in deep sleep the
registers keep their last values. It spares the body diode of a FET that it has opened itself, but
not of one that the host blocks. Any balancing command from the host suspends its own balancing.
"""

import itertools
import struct
import time

import numpy as np

from cellgraph.nodes.sensors.drivers import bq76952_frames as bq
from cellgraph.nodes.sensors.drivers.base import ZERO_CELSIUS_K, DeviceError, Outputs, Reading
from cellgraph.nodes.sensors.drivers.bq76952 import Bq76952Settings
from cellgraph.nodes.sensors.emulators.i2c import no_acknowledge
from cellgraph.nodes.sensors.emulators.rig import Rig, to_counts

MEMORY = range(0x9180, 0x9400)
FULL_ACCESS = 0x0100
CONVERSION_S = 0.003
FACTORY_CC_GAIN = 7.4768
INPUT_OHM, SWITCH_OHM, CELL_V = 20.0, 28.0, 4.0  # the example in TI's SLUAA81A
DIODE_V, DIODE_THRESHOLD_A = 0.8, 0.05  # the second is the factory's Body Diode Threshold
BLOCKED_BY = {subcommand: fets for fets, subcommand in bq.BLOCKS.items()}


class Bq76952Emulator:
    """`running` is a chip that was set up to run its FETs by itself."""

    def __init__(self, rig: Rig, settings: Bq76952Settings, running: bool) -> None:
        self._rig, self._settings = rig, settings
        self._inputs = settings.inputs or [*range(1, rig.cells), bq.INPUTS]
        self.busy_s = 0.001  # after a subcommand
        self.deep_sleep = False
        self.tripped = 0  # the FETs that its own protections hold open
        self.otp: dict[int, int] = {}  # the part of `memory` that a reset keeps
        self._registers = bytearray(0x80)
        self._gain = bq.CC_GAIN_OHM / (settings.shunt_ohm or 1e-3)  # the right one for its shunt
        self.reset()
        self.configure()
        self.fet_enabled = running
        self._drive()

    def reset(self) -> None:
        self.status, self.fet_enabled = FULL_ACCESS | bq.POR, False
        self.memory = dict.fromkeys(MEMORY, 0) | {
            bq.ENABLED_PROTECTIONS: bq.FACTORY_PROTECTIONS,
            bq.DA_CONFIGURATION: 0x05,
            bq.FET_OPTIONS: 0x0D,
            bq.BALANCE_INTERVAL: 20,
        }
        self.set_gains(FACTORY_CC_GAIN, FACTORY_CC_GAIN)
        self.memory |= self.otp
        self._pointer = self._blocked = self._active = 0
        self._active_until_s = self._busy_until_s = 0.0
        self._rig.sense()
        self._accumulating_from = self._rig.charge_ah, self._rig.plant.time_s
        self._drive()

    def configure(self) -> None:
        """What the owner's set-up does."""
        # The finest unit, from 1 mA up, that spans the cell's own limit.
        unit = 1 + (self._rig.most_a > 32) + (self._rig.most_a > 320)
        given = self._settings.da_configuration
        self.memory[bq.DA_CONFIGURATION] = 0x04 | unit if given is None else given
        self._store(bq.VCELL_MODE, struct.pack("<H", sum(1 << (n - 1) for n in self._inputs)))
        self.set_gains(self._gain, self._gain)
        for protections in bq.PROTECTION_SETTINGS:
            self._store(protections, bytes([0xFC, 0xF7, bq.HOST_WATCHDOG]))
        self.status &= ~bq.POR

    def set_gains(self, current: float, charge: float) -> None:
        """CC Gain, and the CC Gain that Capacity Gain goes with."""
        self._store(bq.CC_GAIN, struct.pack("<ff", current, charge * bq.CAPACITY_PER_CC_GAIN))

    @property
    def heat_w(self) -> float:
        """Of its balancing switches. Neighbours share one current, with no resistor between."""
        bits = (self._active >> (number - 1) & 1 for number in self._inputs)
        runs = [len(list(run)) for on, run in itertools.groupby(bits) if on]
        return sum(
            (n * CELL_V / (2 * INPUT_OHM + n * SWITCH_OHM)) ** 2 * n * SWITCH_OHM for n in runs
        )

    @property
    def diode_w(self) -> float:
        """The heat in the body diode of a FET that is off."""
        return (
            0.0 if self._fets & self._reversed_fet else DIODE_V * abs(self._rig.sense().current_a)
        )

    def write(self, data: bytes) -> None:
        self._pointer, data = data[0], data[1:]
        if self._settings.crc and data:
            try:
                data = bq.strip_crc(bq.write_header(self._settings.address, self._pointer), data)
            except DeviceError:
                raise no_acknowledge() from None
        if data and self._busy:
            return
        self._registers[self._pointer : self._pointer + len(data)] = data
        subcommand = int.from_bytes(self._registers[bq.SUBCOMMAND : bq.BUFFER], "little")
        if (self._pointer, len(data)) == (bq.SUBCOMMAND, 2):
            self._run(subcommand)
            self._busy_until_s = self._now_s + self.busy_s
        elif (self._pointer, len(data), subcommand) == (bq.CHECKSUM, 2, bq.ACTIVE_CELLS):
            self._balance(bytes(self._registers[bq.BUFFER : bq.BUFFER + 2]), data)
            self._busy_until_s = self._now_s + self.busy_s
        self._drive()

    def read(self, size: int) -> bytes:
        of_subcommand = bq.SUBCOMMAND <= self._pointer <= bq.CHECKSUM + 1
        if not of_subcommand:
            self._measure()
        data = b"" if of_subcommand and self._busy else bytes(self._registers[self._pointer :])
        data = data.ljust(size, b"\xff")[:size]
        if self._settings.crc:
            data = bq.add_crc(bq.read_header(self._settings.address, self._pointer), data)
        return data[:size]

    @property
    def _now_s(self) -> float:
        return time.monotonic() + self._rig.paused_s

    @property
    def _busy(self) -> bool:
        return self._now_s < self._busy_until_s

    @property
    def _fets(self) -> int:
        working = self.fet_enabled and not self.deep_sleep
        opened = self._blocked | (self.tripped & ~self._reversed_fet)
        return (bq.CHARGE_FET | bq.DISCHARGE_FET) & ~opened if working else 0

    @property
    def _reversed_fet(self) -> int:
        """The FET that the present current passes in its body diode's direction."""
        current_a = self._rig.sense().current_a
        if not abs(current_a) > DIODE_THRESHOLD_A:
            return 0
        return bq.DISCHARGE_FET if current_a > 0 else bq.CHARGE_FET

    def _run(self, subcommand: int) -> None:
        if subcommand == bq.FET_ENABLE:
            self.fet_enabled = not self.fet_enabled
        elif self.memory[bq.FET_OPTIONS] & bq.HOST_FET_EN:
            lifted = subcommand == bq.ALL_FETS_ON
            self._blocked = 0 if lifted else self._blocked | BLOCKED_BY.get(subcommand, 0)
        words = {
            bq.DEVICE_NUMBER: 0x7695,
            bq.MANUFACTURING_STATUS: bq.FET_EN * self.fet_enabled,
            bq.ACTIVE_CELLS: self._active,
        }
        reply = struct.pack("<H", words[subcommand]) if subcommand in words else b""
        if subcommand == bq.DASTATUS6:
            reply = self._accumulator()
        if subcommand in MEMORY and self.status & bq.SEALED != bq.SEALED:
            reply = bytes(self.memory.get(subcommand + n, 0) for n in range(bq.BUFFER_BYTES))
        self._registers[bq.BUFFER : bq.BUFFER + len(reply)] = reply
        self._registers[bq.CHECKSUM : bq.CHECKSUM + 2] = bq.trailer(subcommand, reply)

    def _accumulator(self) -> bytes:
        self._rig.sense()
        from_ah, from_s = self._accumulating_from
        moved = Reading(moved_ah=self._rig.charge_ah - from_ah).signed(self._settings.current_sign)
        gain = self._float(bq.CAPACITY_GAIN) / bq.CAPACITY_PER_CC_GAIN / self._gain
        counts = 0.5 + moved.moved_ah * gain / bq.units(self.memory[bq.DA_CONFIGURATION])[0]
        whole, fraction = divmod(round(counts * 2**32), 2**32)
        return bq.ACCUMULATOR.pack(whole, fraction, int(self._rig.plant.time_s - from_s))

    def _balance(self, mask: bytes, trailer: bytes) -> None:
        allowed = not self.memory[bq.BALANCE_CONFIGURATION] & bq.NO_HOST_BALANCING
        if allowed and trailer == bq.trailer(bq.ACTIVE_CELLS, mask):
            self._active = int.from_bytes(mask, "little")
            self._active_until_s = self._rig.wall_s() + self.memory[bq.BALANCE_INTERVAL]

    def _drive(self) -> None:
        if self._rig.wall_s() > self._active_until_s:
            highest = self._inputs[np.argmax(self._rig.sense().voltage_v)]
            own = self.memory[bq.BALANCE_CONFIGURATION] & bq.OWN_BALANCING
            self._active = 1 << (highest - 1) if own else 0
        balance = tuple(bool(self._active >> (number - 1) & 1) for number in self._inputs)
        fets = self._fets & ~self.tripped  # its own care for a diode ends within milliseconds
        self._rig.switch(
            Outputs(bool(fets & bq.CHARGE_FET), bool(fets & bq.DISCHARGE_FET), balance)
        )

    def _measure(self) -> None:
        self._put(bq.CONTROL_STATUS, bq.DEEPSLEEP * self.deep_sleep)
        struct.pack_into("<H", self._registers, bq.BATTERY_STATUS, self.status)
        self._registers[bq.FET_STATUS] = self._fets
        if self.deep_sleep:
            return
        sensed = self._rig.sense_briefly(CONVERSION_S).signed(self._settings.current_sign)
        amps, volts = bq.units(self.memory[bq.DA_CONFIGURATION])
        for number, voltage_v in zip(self._inputs, sensed.voltage_v, strict=True):
            self._put(bq.CELL_1 + 2 * (number - 1), 1000 * voltage_v)
        self._put(bq.STACK, np.nansum(sensed.voltage_v) / volts)
        self._put(bq.CURRENT, sensed.current_a / amps * self._float(bq.CC_GAIN) / self._gain)
        pins = self._settings.thermistors
        for name, celsius in zip(pins, np.resize(sensed.temperature_c, len(pins)), strict=True):
            self._put(bq.THERMISTORS[name], 10 * (celsius + ZERO_CELSIUS_K))

    def _put(self, register: int, counts: float) -> None:
        struct.pack_into("<h", self._registers, register, to_counts(counts, 16, signed=True))

    def _float(self, address: int) -> float:
        return float(struct.unpack("<f", bytes(self.memory[address + n] for n in range(4)))[0])

    def _store(self, address: int, data: bytes) -> None:
        self.memory.update(enumerate(data, address))
