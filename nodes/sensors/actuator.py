"""Passes the guard's commands to a device, and the safe state when they stop coming."""

import logging
import math

from cellgraph.nodes.sensors.drivers.base import Clock, Outputs, Reading
from cellgraph.nodes.sensors.drivers.reconnect import Link

log = logging.getLogger(__name__)

SAFE = Outputs()
REFRESH_S = 2.0
RETRY_S = 0.4
SETTLE_S = 5.0  # for a device to report a FET as open
ATTEMPTS_ON_CLOSE = 3


class Switches:
    def __init__(self, link: Link, timeout_s: float, clock: Clock) -> None:
        self.heard_at = math.inf  # the last command, or else the first sample
        self._link, self._timeout_s, self._clock = link, timeout_s, clock
        self._commanded: Outputs | None = None  # until there is one, the switches are left alone
        self._sent: Outputs | None = None
        self._due_at = 0.0
        self._stuck_since = math.inf

    @property
    def alarm(self) -> str:
        if self._clock() - self.heard_at <= self._timeout_s:
            return ""
        return f"no command for {self._timeout_s:g} s: opening the FETs and ending balancing"

    def arm(self) -> None:
        self.heard_at = min(self.heard_at, self._clock())

    def command(self, outputs: Outputs) -> None:
        self._commanded, self.heard_at = outputs, self._clock()
        self.service()

    def service(self) -> None:
        wanted = SAFE if self.alarm else self._commanded
        changed = wanted != self._sent
        if wanted is not None and (changed or self._clock() >= self._due_at):
            self._link.apply(wanted, urgent=changed)
            self._sent = wanted
            self._due_at = self._clock() + (RETRY_S if self._link.refusal else REFRESH_S)

    def disobedience(self, reading: Reading | None) -> str:
        """Why the switches are not as commanded, if they are not."""
        sent, now = self._sent, self._clock()
        stuck = ""
        # A BMS turns a blocked FET on while current flows the other way, to spare its body diode.
        if sent and reading and reading.charge_on and not (sent.charge or reading.current_a < 0):
            stuck = "charge"
        if (
            sent
            and reading
            and reading.discharge_on
            and not (sent.discharge or reading.current_a > 0)
        ):
            stuck = "discharge"
        self._stuck_since = min(self._stuck_since, now) if stuck else math.inf
        if now - self._stuck_since > SETTLE_S:
            return f"the {stuck} FET is still on, against the command; disconnect the pack"
        return self._link.refusal and f"cannot switch: {self._link.refusal}"

    def close(self) -> None:
        for _ in range(ATTEMPTS_ON_CLOSE):
            self._link.apply(SAFE, urgent=True)
            if not self._link.refusal:
                return
            self._link.close()
        log.warning("the FETs may still be on: %s", self._link.refusal)
