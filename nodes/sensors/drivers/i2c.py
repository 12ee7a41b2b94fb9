"""One chip on a Linux I2C bus."""

import time
from typing import Annotated, Any

from pydantic import Field

from cellgraph.common.imports import import_extra
from cellgraph.nodes.sensors.drivers.base import Device, DeviceError

Address = Annotated[int, Field(ge=0x08, le=0x77)]  # the 7-bit form
BusNumber = Annotated[int, Field(ge=0)]


class I2cDevice(Device):
    """Uses raw transfers: SMBus block reads stop at 32 bytes and word reads swap the bytes."""

    def __init__(self, bus: int, address: int, emulated: Any = None) -> None:
        """`emulated` stands in for smbus2's `SMBus`."""
        self._smbus2 = import_extra("smbus2", "i2c")
        self._open_bus = lambda: emulated or self._smbus2.SMBus(bus)
        self._bus: Any = None
        self.address = address
        self.pause = emulated.pause if emulated else time.sleep
        self.place = f"{'emulated I2C' if emulated else f'/dev/i2c-{bus}'} address {address:#04x}"

    def open(self) -> None:
        try:
            self._bus = self._open_bus()
        except OSError as error:
            raise DeviceError(
                f"cannot open the bus ({error.strerror or error}); "
                "check bus:=, that I2C is enabled and that you are in the group i2c"
            ) from error

    def close(self) -> None:
        bus, self._bus = self._bus, None
        if bus is not None:
            bus.close()

    def transfer(self, send: bytes, receive: int = 0) -> bytes:
        """Write, then read after a repeated start."""
        messages = [self._smbus2.i2c_msg.write(self.address, send)]
        if receive:
            messages.append(self._smbus2.i2c_msg.read(self.address, receive))
        try:
            self._bus.i2c_rdwr(*messages)
        except OSError as error:
            raise DeviceError(
                f"no answer ({error.strerror or error}); check power, SDA, SCL and address:="
            ) from error
        return bytes(messages[-1]) if receive else b""
