"""Passes the guard's commands to a device, and the safe state when they stop coming."""

import logging
import math

from cellgraph.nodes.sensors.drivers.base import Clock, Outputs, Reading
from cellgraph.nodes.sensors.drivers.reconnect import Link
from cellgraph.nodes.sensors.failsafe import Lease

log = logging.getLogger(__name__)

SAFE = Outputs()
REFRESH_S = 2.0
RETRY_S = 0.4
SETTLE_S = 5.0  # for a device to report a FET as open
START_S = 15.0  # for the other nodes to start, before the time-out for commands begins to run
FAILSAFE_AFTER_S = 2.0  # the node's head start: it looks twice a second, and may be amid a reading
ATTEMPTS_TO_OPEN = 3


def open_switches(link: Link) -> bool:
    """Whether the device has taken the safe state."""
    for _ in range(ATTEMPTS_TO_OPEN):
        link.apply(SAFE, urgent=True)
        link.close()
        if not link.refusal:
            return True
    return False


class Switches:
    def __init__(
        self, link: Link, timeout_s: float, clock: Clock, lease: Lease, heard_at: float = math.inf
    ) -> None:
        # When the last sample was taken that the guard has answered, or else the first.
        # A restart gains no time, even without its snapshot.
        leased_at = lease.until - FAILSAFE_AFTER_S - timeout_s
        self.heard_at = min(heard_at, leased_at, clock() + START_S)
        self._link, self._timeout_s, self._clock, self._lease = link, timeout_s, clock, lease
        self._commanded: Outputs | None = None  # until there is one, the switches are left alone
        self._sent: Outputs | None = None
        self._due_at = 0.0
        self._stuck_since = math.inf
        self._renew_lease()

    @property
    def alarm(self) -> str:
        if self._clock() - self.heard_at <= self._timeout_s:
            return ""
        return f"no command for {self._timeout_s:g} s: opening the FETs and ending balancing"

    def arm(self) -> None:
        self.heard_at = min(self.heard_at, self._clock())

    def command(self, outputs: Outputs, age_s: float) -> None:
        """Obey the answer to a sample that is `age_s` old."""
        self._commanded, self.heard_at = outputs, self._clock() - max(age_s, 0.0)
        self.service()

    def service(self) -> None:
        if self._lease.revoked:  # what the driver remembers of the switches is no longer true
            self._lease.revoked, self._sent = False, None
            self._link.close()
        wanted = SAFE if self.alarm or self._link.device.lost_settings else self._commanded
        changed = wanted != self._sent
        if wanted is not None and (changed or self._clock() >= self._due_at):
            self._renew_lease()
            self._link.apply(wanted, urgent=changed)
            self._sent = wanted
            self._due_at = self._clock() + (RETRY_S if self._link.refusal else REFRESH_S)
        if self._sent == SAFE and not self._link.refusal:
            self._lease.until = math.inf
        else:
            self._renew_lease()

    def _renew_lease(self) -> None:
        due_at = max(self.heard_at + self._timeout_s, self._clock())
        self._lease.until = due_at + FAILSAFE_AFTER_S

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
        if not open_switches(self._link):
            log.warning("the FETs may still be on: %s", self._link.refusal)
