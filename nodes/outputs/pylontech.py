"""The pack as the CAN frames of a low-voltage Pylontech battery, which most inverters take.

The layout follows open implementations, Battery-Emulator's and diyBMS's, and not Pylontech's own
document: 11-bit identifiers, 500 kbit/s, little-endian.
"""

import contextlib
import math
import os
import struct
from typing import Any

from pydantic import Field

from cellgraph.common.errors import InputError
from cellgraph.common.imports import import_extra
from cellgraph.nodes.outputs.base import Output, OutputParams, Status, rounded_down
from cellgraph.nodes.sensors.drivers.can import BusSettings, check_interface, open_bus
from cellgraph.runtime.node import Pack

LIMITS, CHARGE, READINGS, ALARMS, REQUESTS, MAKER = 0x351, 0x355, 0x356, 0x359, 0x35C, 0x35E
MOST_COUNTS = 0x7FFF
MOST_V = MOST_COUNTS / 100
NO_THERMOMETER_C = 25.0  # 0 would make an inverter refuse to charge
SEND_TIMEOUT_S = 0.1
MOST_DRAINED = 100
PROTECTION_BITS = {
    "over_voltage": 1,
    "under_voltage": 2,
    "deep_discharge": 2,
    "over_temperature": 3,
    "under_temperature": 4,
    "discharge_over_current": 7,
    "charge_over_current": 8,
}
SYSTEM_ERROR_BIT = 11
# A temperature protection names no direction, and these leave discharge allowed.
WARNING_BITS = {"charge_over_temperature": 3, "charge_under_temperature": 4}


def frames(status: Status) -> dict[int, bytes]:
    """Each frame's data by its identifier. One whose content was never known is left out."""
    limits, figures = status.limits, status.figures
    allowed = limits.charge_v, limits.charge_a, limits.discharge_a
    tenths = [10 * rounded_down(limit, 1) for limit in allowed]
    data = {LIMITS: _words(*tenths, -10 * rounded_down(-limits.discharge_v, 1))}
    if math.isfinite(figures.soc):
        data[CHARGE] = _words(100 * figures.soc, 100 * figures.soh if figures.soh < 1 else 100)
    if math.isfinite(figures.voltage_v):
        warmest_c = figures.max_temperature_c
        warmest_c = warmest_c if math.isfinite(warmest_c) else NO_THERMOMETER_C
        data[READINGS] = _words(100 * figures.voltage_v, 10 * status.current_a, 10 * warmest_c)
    stopping = status.faults.difference(WARNING_BITS)
    protections = {1 << PROTECTION_BITS.get(code, SYSTEM_ERROR_BIT) for code in stopping}
    warnings = {1 << bit for code, bit in WARNING_BITS.items() if code in status.faults}
    data[ALARMS] = struct.pack("<HHB2s", sum(protections), sum(warnings), 1, b"PN")
    data[REQUESTS] = bytes([0x80 * limits.charge_allowed | 0x40 * limits.discharge_allowed, 0])
    data[MAKER] = b"PYLON   "
    return data


def _words(*values: float) -> bytes:
    counts = (round(min(max(value, -MOST_COUNTS), MOST_COUNTS)) for value in values)
    return struct.pack(f"<{len(values)}h", *counts)


class PylontechNode(Output):
    class Params(BusSettings, OutputParams):
        bitrate: int | None = Field(500_000, gt=0)

    timeout_s = 10.0  # a serial adapter takes 2 s to open
    _bus: Any = None

    @classmethod
    def prepare(cls, params: Any, pack: Pack) -> None:
        check_interface(params)
        if (top_v := pack.cells * pack.series * pack.cell.limits.max_voltage_v) > MOST_V:
            raise InputError(
                f"the pack reaches {top_v:.0f} V, but these frames are for low-voltage batteries "
                f"and end at {MOST_V:.0f} V"
            )

    @classmethod
    def commands(cls, params: Any, namespace: str) -> str:
        channel = str(params.channel)
        channel = os.path.realpath(channel) if os.path.isabs(channel) else channel
        return f"the CAN channel {channel}"

    def send(self, status: Status) -> str:
        can = import_extra("can", "can")
        data = frames(status)
        try:
            if self._bus is None:
                self._bus = open_bus(self.params)
            for identifier, content in data.items():
                frame = can.Message(arbitration_id=identifier, data=content, is_extended_id=False)
                self._bus.send(frame, SEND_TIMEOUT_S)
            for _ in range(MOST_DRAINED):  # the inverter's own frames would fill the adapter
                if self._bus.recv(0) is None:
                    break
        except Exception as error:  # each vendor's library has errors of its own
            self.disconnect()
            return f"cannot send on {self.params.interface} {self.params.channel}: {error}"
        return ""

    def disconnect(self) -> None:
        bus, self._bus = self._bus, None
        if bus is not None:
            with contextlib.suppress(Exception):
                bus.shutdown()
