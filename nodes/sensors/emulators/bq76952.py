"""A BQ76952 as it powers up: FETs in test mode, host balancing lapsing after 20 s."""

import struct

import numpy as np

from cellgraph.nodes.sensors.drivers import bq76952_frames as bq
from cellgraph.nodes.sensors.drivers.base import ZERO_CELSIUS_K, DeviceError, Outputs
from cellgraph.nodes.sensors.drivers.bq76952 import Bq76952Settings
from cellgraph.nodes.sensors.emulators.i2c import no_acknowledge
from cellgraph.nodes.sensors.emulators.rig import Rig, to_counts

MEMORY = range(0x9180, 0x9400)
FULL_ACCESS = 0x0100
BLOCKS = {
    bq.CHARGE_OFF: bq.CHARGE_FET,
    bq.DISCHARGE_OFF: bq.DISCHARGE_FET,
    bq.ALL_FETS_OFF: bq.CHARGE_FET | bq.DISCHARGE_FET,
}


class Bq76952Emulator:
    """`running` is a chip that was set up to run its FETs by itself."""

    def __init__(self, rig: Rig, settings: Bq76952Settings, running: bool) -> None:
        self._rig, self._settings = rig, settings
        self._inputs = settings.inputs or [*range(1, rig.cells), bq.INPUTS]
        self.status = FULL_ACCESS
        self.fet_enabled = running
        self.memory = dict.fromkeys(MEMORY, 0) | {bq.FET_OPTIONS: 0x0D, bq.BALANCE_INTERVAL: 20}
        # The finest unit, from 1 mA up, that spans the cell's own limit.
        unit = 1 + (rig.most_a > 32) + (rig.most_a > 320)
        given = settings.da_configuration
        self.memory[bq.DA_CONFIGURATION] = 0x04 | unit if given is None else given
        self._store(bq.VCELL_MODE, struct.pack("<H", sum(1 << (n - 1) for n in self._inputs)))
        self._store(bq.CC_GAIN, struct.pack("<f", bq.CC_GAIN_OHM / (settings.shunt_ohm or 1e-3)))
        self._registers = bytearray(0x80)
        self._pointer = self._blocked = self._active = 0
        self._active_until_s = 0.0
        self._drive()

    def write(self, data: bytes) -> None:
        self._pointer, data = data[0], data[1:]
        if self._settings.crc and data:
            try:
                data = bq.strip_crc(bq.write_header(self._settings.address, self._pointer), data)
            except DeviceError:
                raise no_acknowledge() from None
        self._registers[self._pointer : self._pointer + len(data)] = data
        subcommand = int.from_bytes(self._registers[bq.SUBCOMMAND : bq.BUFFER], "little")
        if (self._pointer, len(data)) == (bq.SUBCOMMAND, 2):
            self._run(subcommand)
        elif (self._pointer, len(data), subcommand) == (bq.CHECKSUM, 2, bq.ACTIVE_CELLS):
            self._balance(bytes(self._registers[bq.BUFFER : bq.BUFFER + 2]), data)
        self._drive()

    def read(self, size: int) -> bytes:
        if not bq.SUBCOMMAND <= self._pointer <= bq.CHECKSUM + 1:
            self._measure()
        data = bytes(self._registers[self._pointer :]).ljust(size, b"\xff")[:size]
        if self._settings.crc:
            data = bq.add_crc(bq.read_header(self._settings.address, self._pointer), data)
        return data[:size]

    @property
    def _fets(self) -> int:
        return (bq.CHARGE_FET | bq.DISCHARGE_FET) & ~self._blocked if self.fet_enabled else 0

    def _run(self, subcommand: int) -> None:
        if subcommand == bq.FET_ENABLE:
            self.fet_enabled = not self.fet_enabled
        elif self.memory[bq.FET_OPTIONS] & bq.HOST_FET_EN:
            lifted = subcommand == bq.ALL_FETS_ON
            self._blocked = 0 if lifted else self._blocked | BLOCKS.get(subcommand, 0)
        words = {
            bq.DEVICE_NUMBER: 0x7695,
            bq.MANUFACTURING_STATUS: bq.FET_EN * self.fet_enabled,
            bq.ACTIVE_CELLS: self._active,
        }
        reply = struct.pack("<H", words[subcommand]) if subcommand in words else b""
        if subcommand in MEMORY and self.status & bq.SEALED != bq.SEALED:
            reply = bytes(self.memory.get(subcommand + n, 0) for n in range(bq.BUFFER_BYTES))
        self._registers[bq.BUFFER : bq.BUFFER + len(reply)] = reply
        self._registers[bq.CHECKSUM : bq.CHECKSUM + 2] = bq.trailer(subcommand, reply)

    def _balance(self, mask: bytes, trailer: bytes) -> None:
        allowed = not self.memory[bq.BALANCE_CONFIGURATION] & bq.NO_HOST_BALANCING
        if allowed and trailer == bq.trailer(bq.ACTIVE_CELLS, mask):
            self._active = int.from_bytes(mask, "little")
            self._active_until_s = self._rig.wall_s() + self.memory[bq.BALANCE_INTERVAL]

    def _drive(self) -> None:
        if self._rig.wall_s() > self._active_until_s:
            self._active = 0
        balance = tuple(bool(self._active >> (number - 1) & 1) for number in self._inputs)
        fets = self._fets
        self._rig.switch(
            Outputs(bool(fets & bq.CHARGE_FET), bool(fets & bq.DISCHARGE_FET), balance)
        )

    def _measure(self) -> None:
        sensed = self._rig.sense().signed(self._settings.current_sign)
        amps, volts = bq.units(self.memory[bq.DA_CONFIGURATION])
        for number, voltage_v in zip(self._inputs, sensed.voltage_v, strict=True):
            self._put(bq.CELL_1 + 2 * (number - 1), 1000 * voltage_v)
        self._put(bq.STACK, np.nansum(sensed.voltage_v) / volts)
        self._put(bq.CURRENT, sensed.current_a / amps)
        pins = self._settings.thermistors
        for name, celsius in zip(pins, np.resize(sensed.temperature_c, len(pins)), strict=True):
            self._put(bq.THERMISTORS[name], 10 * (celsius + ZERO_CELSIUS_K))
        struct.pack_into("<H", self._registers, bq.BATTERY_STATUS, self.status)
        self._registers[bq.FET_STATUS] = self._fets

    def _put(self, register: int, counts: float) -> None:
        struct.pack_into("<h", self._registers, register, to_counts(counts, 16, signed=True))

    def _store(self, address: int, data: bytes) -> None:
        self.memory.update(enumerate(data, address))
