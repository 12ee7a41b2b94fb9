"""A JBD BMS on a serial port. The board balances by itself; the host can only block its FETs."""

import os
import time
from typing import Any

from pydantic import Field

from cellgraph.common.imports import import_extra
from cellgraph.nodes.sensors.drivers import jbd_frames as jbd
from cellgraph.nodes.sensors.drivers.base import (
    Device,
    DeviceError,
    Outputs,
    Reading,
    Sign,
    set_bits,
)
from cellgraph.runtime.node import Params

TENFOLD_UNITS = 0x80


class JbdSettings(Params):
    port: str = "/dev/ttyUSB0"
    baud: int = Field(9600, gt=0)
    timeout_s: float = Field(0.5, gt=0, le=2)
    current_sign: Sign = "charging"


class Jbd(Device):
    def __init__(self, settings: JbdSettings) -> None:
        self._pyserial = import_extra("serial", "serial")
        self.settings = settings
        self.place = settings.port
        self._serial: Any = None
        self._blocked: int | None = None  # the FETs last switched off on this connection

    def open(self) -> None:
        settings, self._blocked = self.settings, None
        try:
            self._serial = self._pyserial.Serial(
                settings.port,
                settings.baud,
                timeout=settings.timeout_s / 10,
                write_timeout=settings.timeout_s,
                exclusive=True,
            )
        except Exception as error:  # termios.error and ValueError, beside OSError
            number = getattr(error, "errno", None)
            raise DeviceError(
                f"cannot open it ({os.strerror(number) if number else error}); check port:=, "
                "that no other program has it and that you are in the group dialout"
            ) from error
        name = self._exchange(jbd.Frame(jbd.READ, jbd.NAME)).data  # empty if the board refuses
        self.identity = "".join(chr(byte) for byte in name if 32 <= byte < 127) or "JBD"

    def read(self) -> Reading:
        status = jbd.parse_status(self._ask(jbd.STATUS))
        voltage_v = jbd.parse_cells(self._ask(jbd.CELLS), len(status.balancing))
        locked = status.protections >> jbd.LOCKED & 1
        if self._blocked is not None and (
            status.fets & self._blocked or (locked and not self._blocked)
        ):
            self._blocked = None  # a reset or a phone app has undone the command
        doubtful = bool(status.fets & TENFOLD_UNITS)
        return Reading(
            current_a=status.current_a,
            voltage_v=voltage_v,
            temperature_c=status.temperature_c,
            balancing=status.balancing,
            pack_v=status.pack_v,
            charge_on=bool(status.fets & jbd.CHARGE),
            discharge_on=bool(status.fets & jbd.DISCHARGE),
            protections=set_bits(status.protections, jbd.PROTECTIONS),
            current_note="the current may be ten times what is shown; measure it" * doubtful,
        )

    def apply(self, outputs: Outputs) -> None:
        blocked = jbd.CHARGE * (not outputs.charge) | jbd.DISCHARGE * (not outputs.discharge)
        if blocked != self._blocked:
            self._blocked = None
            request = jbd.Frame(jbd.WRITE, jbd.FETS, bytes([0, blocked]))
            jbd.reply_data(self._exchange(request), jbd.FETS)
            self._blocked = blocked

    def close(self) -> None:
        serial, self._serial = self._serial, None
        if serial is not None:
            serial.close()

    def _ask(self, register: int) -> bytes:
        return jbd.reply_data(self._exchange(jbd.Frame(jbd.READ, register)), register)

    def _exchange(self, request: jbd.Frame) -> jbd.Frame:
        self._serial.read(self._serial.in_waiting)  # a late reply to an earlier request
        self._serial.write(bytes(request))
        deadline = time.monotonic() + self.settings.timeout_s
        pending, heard, overdue = b"", 0, False
        while not overdue:
            overdue = time.monotonic() > deadline  # one more look, in case it was we who slept
            fresh = self._serial.read(self._serial.in_waiting or 1)
            heard += len(fresh)
            frame, pending = jbd.find_frame(pending + fresh)
            if frame == request:  # a two-wire RS-485 adapter hears itself
                frame, pending = jbd.find_frame(pending)
            if frame is not None:
                return frame
        if heard:
            raise DeviceError(f"bad checksum or framing in {heard} bytes; check baud:= and ground")
        raise DeviceError("no reply; check that TX and RX cross and that the board is awake")
