"""A connection to a device that mends itself."""

import contextlib
import math
import time

import numpy as np

from cellgraph.nodes.sensors.drivers.base import Clock, Device, DeviceError, Outputs, Reading, Sign

FIRST_RETRY_S = 0.25
LONGEST_RETRY_S = 8.0


class Link:
    """Opens a device when needed, closes it on any failure, and backs off before trying again."""

    def __init__(
        self,
        device: Device,
        sign: Sign,
        cells: int | None = None,
        clock: Clock = time.monotonic,
    ) -> None:
        self.device = device
        self.problem = ""  # why there is no reading
        self.refusal = ""  # why the switches could not be set
        self._outputs: Outputs | None = None
        self._sign, self._cells, self._clock = sign, cells, clock
        self._open = False
        self._retry_at = -math.inf
        self._wait_s = FIRST_RETRY_S

    def listen(self) -> bool:
        """Let a device that talks unasked be heard. False while a reading would be premature."""
        try:
            return not self._connect() or self.device.listen()
        except OSError as error:
            self._fail(error)
            return True

    def read(self) -> Reading | None:
        """A reading with charging positive, or None while the device is away."""
        if not (self.listen() and self._open):
            return None
        try:
            reading = self.device.read()
            self._check(reading)
        except OSError as error:
            self._fail(error)
            return None
        self.problem, self._wait_s = "", FIRST_RETRY_S
        return reading.signed(self._sign)

    def apply(self, outputs: Outputs, urgent: bool = False) -> None:
        """Set the switches, now and on each reconnection. `urgent` does not await the back-off."""
        self._outputs = outputs
        if self._open:
            self._send_outputs()
        elif not self._connect(urgent):
            self.refusal = self.problem

    def close(self) -> None:
        self._open = False
        with contextlib.suppress(OSError):
            self.device.close()

    def _connect(self, urgent: bool = False) -> bool:
        if not self._open and (urgent or self._clock() >= self._retry_at):
            try:
                self.device.open()
                self._open = True
            except OSError as error:
                self._fail(error)
            else:
                self._send_outputs()
        return self._open

    def _send_outputs(self) -> None:
        try:
            if self._outputs is not None:
                self.device.apply(self._outputs)
            self.refusal = ""
        except OSError as error:  # it stays open: a device that refuses may still measure
            self.refusal = self._describe(error)

    def _check(self, reading: Reading) -> None:
        found = len(reading.voltage_v)
        if self._cells is not None and found != self._cells:
            raise DeviceError(
                f"it reports {found} cells, but the launch has {self._cells}; set cells:={found}"
            )
        if np.isnan(reading.voltage_v).all() and math.isnan(reading.current_a):
            raise DeviceError("every value is invalid; check the sense wires")

    def _fail(self, error: OSError) -> None:
        self.close()
        self.problem = self._describe(error)
        self._retry_at = self._clock() + self._wait_s * self.device.backs_off
        self._wait_s = min(2 * self._wait_s, LONGEST_RETRY_S)

    def _describe(self, error: OSError) -> str:
        return f"{self.device.place}: {error.strerror or error}"
