"""TI's BQ76952 analogue front end. Its data memory is read, never written."""

import math
import struct
import time
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, field_validator

from cellgraph.common.samples import Array
from cellgraph.nodes.sensors.drivers import bq76952_frames as bq
from cellgraph.nodes.sensors.drivers.base import (
    ZERO_CELSIUS_K,
    DeviceError,
    Outputs,
    Reading,
    Sign,
    cell_volts,
    set_bits,
)
from cellgraph.nodes.sensors.drivers.i2c import Address, BusNumber, I2cDevice
from cellgraph.runtime.node import Params

Pin = Literal["ts1", "ts2", "ts3", "cfetoff", "dfetoff", "alert", "hdq", "dchg", "ddsg", "die"]
Input = Annotated[int, Field(ge=1, le=bq.INPUTS)]
ECHO_POLLS = 25
SHORTEST_BALANCE_INTERVAL_S = 5


class Bq76952Settings(Params):
    bus: BusNumber = 1
    address: Address = 0x08
    crc: bool = False
    current_sign: Sign = "charging"
    inputs: list[Input] | None = Field(None, min_length=1)  # default: the chip's Vcell Mode
    thermistors: list[Pin] = Field(default=["ts1"])
    shunt_ohm: float | None = Field(None, gt=0)  # default: trust the chip's CC Gain
    da_configuration: int | None = Field(None, ge=0, le=0xFF)  # a sealed chip does not tell

    @field_validator("inputs")
    @classmethod
    def _ascending(cls, inputs: list[int] | None) -> list[int] | None:
        if inputs and inputs != sorted(set(inputs)):
            raise ValueError(f"found {inputs}; list each input once, the lowest first")
        return inputs


class Bq76952(I2cDevice):
    def __init__(self, settings: Bq76952Settings, emulated: Any = None) -> None:
        super().__init__(settings.bus, settings.address, emulated)
        self.settings = settings
        self.temperatures = len(settings.thermistors)
        self._inputs: list[int] = []
        self._fets: tuple[bool, bool] | None = None  # as last commanded on this connection

    def open(self) -> None:
        super().open()
        self._fets = None
        self._check_framing()
        number = self._query_word(bq.DEVICE_NUMBER)
        if number not in bq.NAMES:
            raise DeviceError(f"device number {number:#06x} is no BQ76952; check address:=")
        self.identity = bq.NAMES[number]

    def read(self) -> Reading:
        status = self._word(bq.BATTERY_STATUS)
        if status & bq.CONFIG_UPDATE:
            raise DeviceError("it is in CONFIG_UPDATE mode and does not measure; leave that mode")
        amps, volts = self._read_configuration(status & bq.SEALED == bq.SEALED)
        channels = np.array(self._inputs) - 1
        cells = self._steady_words(bq.CELL_1, bq.INPUTS)[channels]
        stack, _, _, current = self._steady_words(bq.STACK, 4)
        pins = [bq.THERMISTORS[name] for name in self.settings.thermistors]
        kelvin = np.array([self._steady_words(pin, 1)[0] / 10 for pin in pins])
        safety = self._read(bq.SAFETY_A, 1) + self._read(bq.SAFETY_B, 1)
        fets = self._read(bq.FET_STATUS, 1)[0]
        active = self._query_word(bq.ACTIVE_CELLS)
        clipped = abs(current) >= 0x7FFF
        return Reading(
            current_a=math.nan if clipped else float(current * amps),
            voltage_v=cell_volts(cells),
            temperature_c=np.where((kelvin > 0) & (kelvin < 3276), kelvin - ZERO_CELSIUS_K, np.nan),
            balancing=tuple(bool(active >> (number - 1) & 1) for number in self._inputs),
            pack_v=float(stack * volts) if 0 < stack < 0x7FFF else math.nan,
            charge_on=bool(fets & bq.CHARGE_FET),
            discharge_on=bool(fets & bq.DISCHARGE_FET),
            protections=set_bits(int.from_bytes(safety, "little") | status << 16, bq.PROTECTIONS),
            current_note="the current is out of range; raise its DA Configuration" * bool(clipped),
        )

    def apply(self, outputs: Outputs) -> None:
        self._switch_fets(outputs.charge, outputs.discharge)
        # Written every time, because the chip ends host balancing after its Balance Interval.
        wanted = zip(self._inputs, outputs.balance, strict=False)
        mask = sum(1 << (number - 1) for number, on in wanted if on)
        data = mask.to_bytes(2, "little")
        self._write(bq.SUBCOMMAND, bq.ACTIVE_CELLS.to_bytes(2, "little") + data)
        self._write(bq.CHECKSUM, bq.trailer(bq.ACTIVE_CELLS, data))
        if outputs.charge or outputs.discharge or mask:
            self._command(bq.SLEEP_DISABLE)  # asleep, it drops the charge FET and balancing
        if self._word(bq.BATTERY_STATUS) & bq.SEALED != bq.SEALED:
            self._check_host_control(outputs)

    def _check_framing(self) -> None:
        """Before any write: with the wrong framing, its bytes could mean another subcommand."""
        header = bq.read_header(self.address, bq.CELL_1)
        framed = self.transfer(bytes([bq.CELL_1]), 16)
        if self.settings.crc:
            bq.strip_crc(header, framed)
        elif bq.add_crc(header, framed[::2]) == framed:
            raise DeviceError("it sends a CRC with every byte; set crc:=true")

    def _switch_fets(self, charge: bool, discharge: bool) -> None:
        before, self._fets = self._fets or (False, False), None
        # ALL_FETS_ON lifts both blocks for a moment, so it is sent only when one has to go.
        if charge > before[0] or discharge > before[1]:
            self._command(bq.ALL_FETS_ON)
        if not (charge or discharge):
            self._command(bq.ALL_FETS_OFF)
        elif not (charge and discharge):
            self._command(bq.DISCHARGE_OFF if charge else bq.CHARGE_OFF)
        self._fets = charge, discharge

    def _check_host_control(self, outputs: Outputs) -> None:
        if not self._query(bq.FET_OPTIONS, 1)[0] & bq.HOST_FET_EN:
            raise DeviceError("it ignores FET commands; set HOST_FET_EN in its FET Options")
        in_test_mode = not self._query_word(bq.MANUFACTURING_STATUS) & bq.FET_EN
        if in_test_mode and (outputs.charge or outputs.discharge):
            self._command(bq.FET_ENABLE)
        if any(outputs.balance):
            configuration, _, _, _, interval_s = self._query(bq.BALANCE_CONFIGURATION, 5)
            if configuration & bq.NO_HOST_BALANCING or interval_s < SHORTEST_BALANCE_INTERVAL_S:
                raise DeviceError(
                    "it will not balance for the host; clear CB_NO_CMD and set Cell Balance "
                    f"Interval to {SHORTEST_BALANCE_INTERVAL_S} s or more"
                )

    def _read_configuration(self, sealed: bool) -> tuple[float, float]:
        """Learn the inputs in use and return the units. A reset changes them without notice."""
        settings = self.settings
        if sealed:
            if settings.da_configuration is None or not settings.inputs or settings.shunt_ohm:
                raise DeviceError(
                    "it is sealed, so its settings cannot be read; "
                    "give da_configuration:= and inputs:=, and no shunt_ohm:="
                )
            self._inputs = settings.inputs
            return bq.units(settings.da_configuration)
        configuration, mode = struct.unpack("<BH", self._query(bq.DA_CONFIGURATION, 3))
        used = [bit + 1 for bit in range(bq.INPUTS) if not mode or mode >> bit & 1]
        self._inputs = settings.inputs or used
        amps, volts = bq.units(configuration)
        if settings.shunt_ohm:
            (gain,) = struct.unpack("<f", self._query(bq.CC_GAIN, 4))
            if not 0 < gain < math.inf:
                raise DeviceError(f"its CC Gain is {gain}; configure the chip")
            amps *= bq.CC_GAIN_OHM / settings.shunt_ohm / gain
        return amps, volts

    def _steady_words(self, register: int, count: int) -> Array:
        """The median of three reads: a value that changes between its two bytes is 256 off."""
        reads = b"".join(self._read(register, 2 * count) for _ in range(3))
        return np.median(np.frombuffer(reads, "<i2").reshape(3, count).astype(float), axis=0)

    def _query(self, subcommand: int, size: int) -> bytes:
        self._command(subcommand)
        for _ in range(ECHO_POLLS):
            if self._word(bq.SUBCOMMAND) == subcommand:
                buffer = self._read(bq.BUFFER, bq.BUFFER_BYTES)
                return bq.parse_buffer(subcommand, buffer, self._read(bq.CHECKSUM, 2), size)
            time.sleep(0.001)
        raise DeviceError(f"no reply to subcommand {subcommand:#06x}; check crc:= and address:=")

    def _query_word(self, subcommand: int) -> int:
        return int.from_bytes(self._query(subcommand, 2), "little")

    def _command(self, subcommand: int) -> None:
        self._write(bq.SUBCOMMAND, subcommand.to_bytes(2, "little"))

    def _word(self, register: int) -> int:
        return int.from_bytes(self._read(register, 2), "little")

    def _read(self, register: int, size: int) -> bytes:
        if not self.settings.crc:
            return self.transfer(bytes([register]), size)
        framed = self.transfer(bytes([register]), 2 * size)
        return bq.strip_crc(bq.read_header(self.address, register), framed)

    def _write(self, register: int, data: bytes) -> None:
        if self.settings.crc:
            data = bq.add_crc(bq.write_header(self.address, register), data)
        self.transfer(bytes([register]) + data)
