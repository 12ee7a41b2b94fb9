"""A JBD BMS on a serial port. The board balances by itself; the host can only block its FETs."""

import math
import time
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import Field

from cellgraph.common.imports import import_extra
from cellgraph.common.samples import Array
from cellgraph.nodes.sensors.drivers import jbd_frames as jbd
from cellgraph.nodes.sensors.drivers.base import (
    Device,
    DeviceError,
    Outputs,
    Reading,
    Sign,
    set_bits,
)
from cellgraph.nodes.sensors.drivers.serial_port import open_port
from cellgraph.runtime.node import Params

# How long requests are repeated. A reading that takes longer would leave the guard 3 s without
# one, and all of these in a row must end before the launcher takes the node for frozen.
READ_S = 1.8
OPEN_S = SWITCH_S = 1.0
USUAL_UNIT_A = 0.01
UNIT_IN_DOUBT = (
    "the board may count its current in steps of 0.1 A, not 0.01 A; "
    "try current_unit_a:=0.1 and compare with a meter"
)

T = TypeVar("T")


class JbdSettings(Params):
    port: str = "/dev/ttyUSB0"
    baud: int = Field(9600, gt=0)
    timeout_s: float = Field(0.5, gt=0, le=2)
    current_sign: Sign = "charging"
    thermistors: list[Annotated[int, Field(ge=1)]] | None = None  # on the cells; default: all
    current_unit_a: float | None = Field(None, ge=0.001, le=1)  # default: 10 mA, unless in doubt


class Jbd(Device):
    open_switch_forbids = True

    def __init__(self, settings: JbdSettings) -> None:
        import_extra("serial", "serial")
        self.settings = settings
        self.place = settings.port
        self.temperatures = len(settings.thermistors or ())
        self._serial: Any = None
        self._blocked: int | None = None  # the FETs last switched off on this connection

    def open(self) -> None:
        settings, self._blocked = self.settings, None
        timeout_s = settings.timeout_s
        self._serial = open_port(
            self.place, settings.baud, timeout_s / 10, self.exclusive, timeout_s
        )
        request = jbd.Frame(jbd.READ, jbd.NAME)
        name = self._exchange(request, _name, time.monotonic() + OPEN_S)
        self.identity = "".join(chr(byte) for byte in name if 32 <= byte < 127) or "JBD"

    def read(self) -> Reading:
        until = time.monotonic() + READ_S
        status = self._ask(jbd.STATUS, jbd.parse_status, until)
        cells = len(status.balancing)
        voltage_v = self._ask(jbd.CELLS, lambda data: jbd.parse_cells(data, cells), until)
        locked = status.protections >> jbd.LOCKED & 1
        if self._blocked is not None and (
            status.fets & self._blocked or (locked and not self._blocked)
        ):
            self._blocked = None  # a reset or a phone app has undone the command
        unit_a = self.settings.current_unit_a
        doubtful = unit_a is None and bool(status.fets & jbd.TENFOLD_UNITS)
        scale = math.nan if doubtful else (unit_a or USUAL_UNIT_A) / USUAL_UNIT_A
        temperature_c, notes = self._cell_temperatures(status.temperature_c)
        return Reading(
            current_a=status.current_a * scale,
            voltage_v=voltage_v,
            temperature_c=temperature_c,
            balancing=status.balancing,
            pack_v=status.pack_v,
            charge_on=bool(status.fets & jbd.CHARGE),
            discharge_on=bool(status.fets & jbd.DISCHARGE),
            protections=set_bits(status.protections, jbd.PROTECTIONS),
            current_note=UNIT_IN_DOUBT if doubtful else "",
            notes=notes,
        )

    def apply(self, outputs: Outputs) -> None:
        blocked = jbd.CHARGE * (not outputs.charge) | jbd.DISCHARGE * (not outputs.discharge)
        if blocked != self._blocked:
            self._blocked = None
            request = jbd.Frame(jbd.WRITE, jbd.FETS, bytes([0, blocked]))
            self._exchange(request, _acknowledgement, time.monotonic() + SWITCH_S)
            self._blocked = blocked

    def close(self) -> None:
        serial, self._serial = self._serial, None
        if serial is not None:
            serial.close()

    def _cell_temperatures(self, all_c: Array) -> tuple[Array, tuple[str, ...]]:
        numbers = self.settings.thermistors
        if numbers is None:
            numbers = list(range(1, len(all_c) + 1))
        if max(numbers, default=0) > len(all_c):
            raise DeviceError(f"it has {len(all_c)} thermistors, but thermistors is {numbers}")
        read_c = all_c[np.array(numbers, dtype=int) - 1]
        absent = np.isnan(read_c) | (abs(read_c - jbd.NO_THERMISTOR_C) < 0.15)
        working = [number for number, gone in zip(numbers, absent, strict=True) if not gone]
        notes = tuple(
            f"thermistor {number} reads as open; if it is unused, set thermistors:='{working}'"
            for number in numbers
            if number not in working
        )
        return np.where(absent, np.nan, read_c), notes

    def _ask(self, register: int, parse: Callable[[bytes], T], until: float) -> T:
        request = jbd.Frame(jbd.READ, register)
        return self._exchange(request, lambda reply: parse(jbd.reply_data(reply, register)), until)

    def _exchange(self, request: jbd.Frame, parse: Callable[[jbd.Frame], T], until: float) -> T:
        """Ask, and again after each `timeout_s` of silence, until a reply parses.

        It gives up at `until`, but not before one whole time-out. A reply that does not parse
        may be a late one to an earlier request, and is passed over.
        """
        timeout_s, now = self.settings.timeout_s, time.monotonic()
        until, ask_at = max(until, now + timeout_s), now
        self._serial.read(self._serial.in_waiting)
        pending, heard, unfit = b"", 0, None
        while now < until:
            now = time.monotonic()  # before the read: one more look, in case it was we who slept
            if ask_at <= now < until:
                self._serial.write(bytes(request))
                ask_at = now + timeout_s
            if fresh := self._serial.read(self._serial.in_waiting or 1):
                heard, ask_at = heard + len(fresh), time.monotonic() + timeout_s
            frame, pending = jbd.find_frame(pending + fresh)
            while frame is not None:
                if frame == request:  # a two-wire RS-485 adapter hears itself
                    heard -= len(bytes(frame))
                else:
                    try:
                        return parse(frame)
                    except DeviceError as error:
                        unfit = error
                frame, pending = jbd.find_frame(pending)
        if unfit:
            raise unfit
        if heard:
            raise DeviceError(f"bad checksum or framing in {heard} bytes; check baud:= and ground")
        raise DeviceError("no reply; check that TX and RX cross and that the board is awake")


def _name(reply: jbd.Frame) -> bytes:
    """Some boards refuse to tell."""
    return b"" if reply.second else jbd.reply_data(reply, jbd.NAME)


def _acknowledgement(reply: jbd.Frame) -> None:
    if jbd.reply_data(reply, jbd.FETS) and reply.first != jbd.FETS:
        raise DeviceError("it did not acknowledge the FET command")
