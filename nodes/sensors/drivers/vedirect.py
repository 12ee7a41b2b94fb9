"""A Victron shunt or battery monitor on its VE.Direct port, which sends a block each second."""

import math
import re
from typing import Any

import numpy as np
from pydantic import Field

from cellgraph.common.imports import import_extra
from cellgraph.nodes.sensors.drivers.base import Clock, Device, DeviceError, Reading, Sign
from cellgraph.nodes.sensors.drivers.serial_port import open_port
from cellgraph.runtime.node import Params

BAUD = 19200
LONGEST_BLOCK = 1024
# Its bytes sum to 0 modulo 256. The answers of another protocol may interrupt it.
_BLOCK = re.compile(rb".*?\r\nChecksum\t.", re.DOTALL)
_HEX_MESSAGE = re.compile(rb"(?<!Checksum\t):[0-9A-F]+\n")
_MILLIAMPS = re.compile(rb"\r\nI\t(-?\d{1,9})(?=\r\n)")


class VeDirectSettings(Params):
    port: str
    current_sign: Sign = "charging"
    stale_s: float = Field(5.0, gt=0)


def currents_in(data: bytes) -> tuple[list[float], bytes]:
    """The amps of each sound block, and the bytes of the block that has not ended yet."""
    data = _HEX_MESSAGE.sub(b"", data)
    blocks = _BLOCK.findall(data)
    found = (_MILLIAMPS.search(block) for block in blocks if sum(block) % 256 == 0)
    rest = data[sum(map(len, blocks)) :]
    return [int(one[1]) / 1000 for one in found if one], rest[-LONGEST_BLOCK:]


class VeDirect(Device):
    identity = "VE.Direct monitor"

    def __init__(self, settings: VeDirectSettings, clock: Clock) -> None:
        import_extra("serial", "serial")
        self.place, self._settings, self._clock = settings.port, settings, clock
        self._serial: Any = None

    def open(self) -> None:
        self._serial = open_port(self.place, BAUD, 0.0, self.exclusive)
        self._rest, self._heard_at, self._current_a = b"", self._clock(), math.nan
        self._new_a: list[float] = []

    def listen(self) -> bool:
        currents_a, self._rest = currents_in(self._rest + self._serial.read(8 * LONGEST_BLOCK))
        if currents_a:
            self._new_a += currents_a
            self._heard_at, self._current_a = self._clock(), currents_a[-1]
        if self._clock() - self._heard_at > self._settings.stale_s:
            raise DeviceError("it sends no current; check the cable, and that this is a shunt")
        return not math.isnan(self._current_a)

    def read(self) -> Reading:
        earlier_a, self._new_a = np.array(self._new_a[:-1]), []
        return Reading(self._current_a, earlier_a=earlier_a)

    def close(self) -> None:
        if self._serial:
            self._serial.close()
