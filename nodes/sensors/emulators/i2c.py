"""An I2C bus with emulated chips on it, standing in for smbus2's `SMBus`."""

import ctypes
import errno
import os
from typing import Any, Protocol

from cellgraph.nodes.sensors.emulators.rig import Rig

READ_FLAG = 0x0001


class Chip(Protocol):
    def write(self, data: bytes) -> None: ...
    def read(self, size: int) -> bytes: ...


def no_acknowledge() -> OSError:
    return OSError(errno.EIO, os.strerror(errno.EIO))


class EmulatedBus:
    def __init__(self, rig: Rig, chips: dict[int, Chip]) -> None:
        self._rig, self._chips = rig, chips

    def i2c_rdwr(self, *messages: Any) -> None:
        for message in messages:
            if self._rig.unplugged or message.addr not in self._chips:
                raise no_acknowledge()
            chip = self._chips[message.addr]
            if message.flags & READ_FLAG:
                ctypes.memmove(message.buf, chip.read(message.len), message.len)
            else:
                chip.write(bytes(message))

    def pause(self, seconds: float) -> None:
        """A driver's wait for its chip, which takes no real time here."""
        self._rig.paused_s += seconds

    def close(self) -> None:
        pass
