"""Talking to a BQ769x2: direct commands, subcommands and their framing."""

from typing import Any

import numpy as np

from cellgraph.common.samples import Array
from cellgraph.nodes.sensors.drivers import bq76952_frames as bq
from cellgraph.nodes.sensors.drivers.base import DeviceError
from cellgraph.nodes.sensors.drivers.i2c import I2cDevice

SUBCOMMAND_S = 0.002  # TI's advice in SLUAA11B; the chip works on one subcommand at a time
ECHO_POLLS = 12


class Bq76952Bus(I2cDevice):
    def __init__(self, bus: int, address: int, crc: bool, emulated: Any = None) -> None:
        super().__init__(bus, address, emulated)
        self._crc = crc

    def check_framing(self) -> None:
        """Before any write: with the wrong framing, its bytes could mean another subcommand."""
        header = bq.read_header(self.address, bq.CELL_1)
        framed = self.transfer(bytes([bq.CELL_1]), 16)
        if self._crc:
            bq.strip_crc(header, framed)
        elif bq.add_crc(header, framed[::2]) == framed:
            raise DeviceError("it sends a CRC with every byte; set crc:=true")

    def steady_words(self, register: int, count: int) -> Array:
        """The median of three reads: a value that changes between its two bytes is 256 off."""
        reads = b"".join(self.fetch(register, 2 * count) for _ in range(3))
        return np.median(np.frombuffer(reads, "<i2").reshape(3, count).astype(float), axis=0)

    def query(self, subcommand: int, size: int) -> bytes:
        self.command(subcommand)
        for _ in range(ECHO_POLLS):
            if self.word(bq.SUBCOMMAND) == subcommand:
                buffer = self.fetch(bq.BUFFER, bq.BUFFER_BYTES)
                return bq.parse_buffer(subcommand, buffer, self.fetch(bq.CHECKSUM, 2), size)
            self.pause(SUBCOMMAND_S)
        raise DeviceError(f"no reply to subcommand {subcommand:#06x}; check crc:= and address:=")

    def query_word(self, subcommand: int) -> int:
        return int.from_bytes(self.query(subcommand, 2), "little")

    def command(self, subcommand: int, data: bytes = b"") -> None:
        self._write(bq.SUBCOMMAND, subcommand.to_bytes(2, "little") + data)
        self.pause(SUBCOMMAND_S)
        if data:
            self._write(bq.CHECKSUM, bq.trailer(subcommand, data))
            self.pause(SUBCOMMAND_S)

    def word(self, register: int) -> int:
        return int.from_bytes(self.fetch(register, 2), "little")

    def fetch(self, register: int, size: int) -> bytes:
        if not self._crc:
            return self.transfer(bytes([register]), size)
        framed = self.transfer(bytes([register]), 2 * size)
        return bq.strip_crc(bq.read_header(self.address, register), framed)

    def _write(self, register: int, data: bytes) -> None:
        if self._crc:
            data = bq.add_crc(bq.write_header(self.address, register), data)
        self.transfer(bytes([register]) + data)
