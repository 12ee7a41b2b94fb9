"""TI's INA228 and INA226 shunt monitors.

The current is the shunt voltage over the resistance. That needs no calibration register, so a
reset of the chip loses only the averaging, which the next reading sets again.
"""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from pydantic import Field

from cellgraph.nodes.sensors.drivers.base import DeviceError, Reading, Sign
from cellgraph.nodes.sensors.drivers.i2c import Address, BusNumber, I2cDevice
from cellgraph.runtime.node import Params

TEXAS_INSTRUMENTS = 0x5449
AVERAGES = (1, 4, 16, 64, 128, 256, 512, 1024)
CONFIG = 0x00


@dataclass(frozen=True)
class Chip:
    """Registers and scales. Values are big-endian."""

    maker: int  # register; the next one holds the part number above a 4-bit revision
    part: int
    shunt: int  # register; the next one holds the bus voltage
    size: int  # bytes in each of those two
    unused_bits: int
    shunt_v: float  # per count, in the wide range
    narrow_range: int  # the bit of CONFIG that makes a count a quarter of that
    bus_v: float
    adc: int  # the register that sets the mode and the averaging
    continuous: int  # its bits for converting both voltages without end
    unaveraged: int  # its value with that mode and no averaging
    averaging_shift: int
    conversion_s: float  # of both voltages, at that value

    @property
    def full_scale(self) -> int:
        """The largest positive count."""
        return (1 << (8 * self.size - self.unused_bits - 1)) - 1

    def shunt_step_v(self, config: int) -> float:
        return self.shunt_v / 4 if config & self.narrow_range else self.shunt_v

    def parse_shunt_v(self, data: bytes, config: int) -> float:
        """NaN at either end of the range, where the true value may be anything beyond."""
        counts = int.from_bytes(data, "big", signed=True) >> self.unused_bits
        return counts * self.shunt_step_v(config) if abs(counts) < self.full_scale else math.nan

    def parse_bus_v(self, data: bytes) -> float:
        counts = int.from_bytes(data, "big") >> self.unused_bits
        if counts > self.full_scale:  # the top bit is never set, but a floating SDA reads as ones
            raise DeviceError(f"impossible bus voltage {data.hex()}; check the wiring")
        return counts * self.bus_v if counts < self.full_scale else math.nan

    def averaged(self, period_s: float) -> int:
        """The value for `adc` that averages over as much of `period_s` as it can."""
        fitting = sum(count * self.conversion_s <= period_s for count in AVERAGES[1:])
        return self.unaveraged | fitting << self.averaging_shift


CHIPS = {
    "ina228": Chip(
        maker=0x3E,
        part=0x228,
        shunt=0x04,
        size=3,
        unused_bits=4,
        shunt_v=312.5e-9,
        narrow_range=0x10,
        bus_v=195.3125e-6,
        adc=0x01,
        continuous=0xB000,
        unaveraged=0xB920,
        averaging_shift=0,
        conversion_s=2 * 540e-6,
    ),
    "ina226": Chip(
        maker=0xFE,
        part=0x226,
        shunt=0x01,
        size=2,
        unused_bits=0,
        shunt_v=2.5e-6,
        narrow_range=0,
        bus_v=1.25e-3,
        adc=CONFIG,
        continuous=0x0007,
        unaveraged=0x40DF,
        averaging_shift=9,
        conversion_s=2 * 588e-6,
    ),
}


class InaSettings(Params):
    chip: Literal["ina228", "ina226"] = "ina228"
    bus: BusNumber = 1
    address: Address = 0x40
    shunt_ohm: float = Field(gt=0)
    current_sign: Sign  # it depends on the wiring, so there is no default
    average: bool = True  # over the sample period: single conversions alias an inverter's ripple


class Ina(I2cDevice):
    def __init__(self, settings: InaSettings, period_s: float, emulated: Any = None) -> None:
        super().__init__(settings.bus, settings.address, emulated)
        self.settings = settings
        self._chip = CHIPS[settings.chip]
        self._averaged = self._chip.averaged(period_s)

    def open(self) -> None:
        super().open()
        maker, part = self._word(self._chip.maker), self._word(self._chip.maker + 1) >> 4
        if (maker, part) != (TEXAS_INSTRUMENTS, self._chip.part):
            raise DeviceError(
                f"maker {maker:#06x}, part {part:#05x} is no {self.settings.chip.upper()}; "
                "check chip:= and address:="
            )
        self.identity = self.settings.chip.upper()

    def read(self) -> Reading:
        chip = self._chip
        shunt = self.transfer(bytes([chip.shunt]), chip.size)
        bus_v = chip.parse_bus_v(self.transfer(bytes([chip.shunt + 1]), chip.size))
        shunt_v = chip.parse_shunt_v(shunt, self._word(CONFIG))
        adc = self._word(chip.adc)
        if self.settings.average and adc != self._averaged:
            self.transfer(bytes([chip.adc]) + self._averaged.to_bytes(2, "big"))
        if adc & chip.continuous != chip.continuous:
            raise DeviceError("it is not converting continuously; power-cycle it or set average")
        return Reading(
            current_a=shunt_v / self.settings.shunt_ohm,
            voltage_v=np.array([bus_v]),
            current_note="the current is out of range; use a smaller shunt" * math.isnan(shunt_v),
        )

    def _word(self, register: int) -> int:
        return int.from_bytes(self.transfer(bytes([register]), 2), "big")
