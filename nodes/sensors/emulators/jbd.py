"""A JBD board behind a pseudo-terminal. Its replies can come late, in pieces or not at all."""

import os
import select
import tty
from collections import deque

import numpy as np

from cellgraph.common.samples import Array
from cellgraph.nodes.sensors.drivers import jbd_frames as jbd
from cellgraph.nodes.sensors.drivers.base import Outputs, Sign
from cellgraph.nodes.sensors.emulators.rig import Rig, Worker, to_counts

MOST_CELLS = 32
THERMISTORS = 2
PIECE_BYTES = 20  # as a Bluetooth bridge passes them on
REFUSED = 0x80
BALANCE_ABOVE_V = 0.03  # over the lowest cell, while charging


class JbdEmulator(Worker):
    """`port` is the serial port to open."""

    def __init__(self, rig: Rig, sign: Sign, balances: bool) -> None:
        super().__init__()
        self._rig, self._sign, self._balances = rig, sign, balances
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        self.port = os.ttyname(self._slave)
        self.delays_s: deque[float | None] = deque()  # of the next replies; None loses one
        self.between_pieces_s = 0.0
        self.unused_thermistors = 0  # listed after the real ones
        self.tenfold = False  # count the current in 100 mA
        self._pending = b""
        self._blocked = 0
        self._balancing: tuple[bool, ...] = ()

    def work(self) -> None:
        if select.select([self._master], [], [], 0.05)[0]:
            self._pending += os.read(self._master, 512)
        request, self._pending = jbd.find_frame(self._pending)
        while request is not None:
            if not self._rig.unplugged:
                self._send(self.answer(request))
            request, self._pending = jbd.find_frame(self._pending)

    def reset(self) -> None:
        """It forgets the host's block."""
        self._blocked = 0
        self._drive()

    def close(self) -> None:
        super().close()
        os.close(self._master)
        os.close(self._slave)

    def answer(self, request: jbd.Frame) -> bytes:
        asked = request.first, request.second
        if asked == (jbd.READ, jbd.STATUS):
            data = self._status()
        elif asked == (jbd.READ, jbd.CELLS):
            data = _words(1000 * self._rig.sense().voltage_v)
        elif asked == (jbd.READ, jbd.NAME):
            data = b"JBD-EMULATED"
        elif asked == (jbd.WRITE, jbd.FETS) and len(request.data) == 2:
            self._blocked, data = request.data[1] & (jbd.CHARGE | jbd.DISCHARGE), b""
            self._drive()
        else:
            return bytes(jbd.Frame(request.second, REFUSED))
        return bytes(jbd.Frame(request.second, 0, data))

    def _send(self, reply: bytes) -> None:
        delay_s = self.delays_s.popleft() if self.delays_s else 0.0
        if delay_s is not None:
            for start in range(0, len(reply), PIECE_BYTES):
                self.stopping.wait(self.between_pieces_s if start else delay_s)
                os.write(self._master, reply[start : start + PIECE_BYTES])

    def _drive(self) -> None:
        charge, discharge = not self._blocked & jbd.CHARGE, not self._blocked & jbd.DISCHARGE
        self._rig.switch(Outputs(charge, discharge, self._balancing))

    def _status(self) -> bytes:
        sensed = self._rig.sense()
        mask = sum(on << cell for cell, on in enumerate(self._balancing))
        high = sensed.voltage_v > np.fmin.reduce(sensed.voltage_v) + BALANCE_ABOVE_V
        self._balancing = tuple((high & (self._balances and sensed.current_a > 0)).tolist())
        self._drive()
        current = (10 if self.tenfold else 100) * sensed.signed(self._sign).current_a
        head = jbd.STATUS_LAYOUT.pack(
            to_counts(100 * np.nansum(sensed.voltage_v), 16, signed=False),
            to_counts(current, 16, signed=True),
            mask & 0xFFFF,
            mask >> 16,
            bool(self._blocked) << jbd.LOCKED,
            (jbd.CHARGE | jbd.DISCHARGE) & ~self._blocked | jbd.TENFOLD_UNITS * self.tenfold,
            self._rig.cells,
            THERMISTORS + self.unused_thermistors,
        )
        unused_c = [jbd.NO_THERMISTOR_C] * self.unused_thermistors
        celsius = np.append(np.resize(sensed.temperature_c, THERMISTORS), unused_c)
        return head + _words(10 * celsius + jbd.ZERO_CELSIUS)


def _words(values: Array) -> bytes:
    return b"".join(to_counts(value, 16, signed=False).to_bytes(2, "big") for value in values)
