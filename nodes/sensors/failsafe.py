"""A process that opens the switches when the sensor node cannot, being dead or stopped.

A board keeps its FETs as they are when the host falls silent, and the launcher that would restart
the node may be stopped or gone as well. So the failsafe depends on neither: it has a session of
its own, holds none of their files, and only watches a deadline in shared memory.
"""

import ctypes
import gc
import math
import mmap
import os
import signal
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import NoReturn

from cellgraph.nodes.sensors.drivers.base import steady_clock

LOOK_S = 0.25


class Lease(ctypes.Structure):
    """How long the switches may stay closed. Each restart of the node takes it over."""

    _fields_ = (
        ("until", ctypes.c_double),  # on the steady clock; infinite while they are known to be open
        ("holder", ctypes.c_int),  # the node's process, or 0 once nothing is left to watch
        ("revoked", ctypes.c_bool),  # the failsafe has switched, and the node does not know yet
    )


@cache
def lease_on(place: str) -> Lease:
    """The same lease in every process that is forked after the first call."""
    lease = Lease.from_buffer(mmap.mmap(-1, ctypes.sizeof(Lease)))
    lease.until = math.inf
    return lease


class Failsafe:
    """`open_switches` runs in the new process, on a connection of its own. True is success."""

    def __init__(self, lease: Lease, open_switches: Callable[[], bool]) -> None:
        self._lease, self._open_switches = lease, open_switches
        self._node, self._launcher = os.getpid(), os.getppid()
        lease.holder = self._node
        self._pid = self._fork()

    def keep_alive(self) -> None:
        if os.waitpid(self._pid, os.WNOHANG)[0]:
            self._pid = self._fork()

    def close(self) -> None:
        os.kill(self._pid, signal.SIGKILL)
        os.waitpid(self._pid, 0)
        self._lease.holder = 0

    def _fork(self) -> int:
        return os.fork() or self._run()

    def _run(self) -> NoReturn:
        try:
            os.setsid()
            for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
                signal.signal(number, signal.SIG_IGN)
            signal.set_wakeup_fd(-1)
            gc.freeze()  # the node's objects must not close descriptors that are ours by then
            nowhere = os.open(os.devnull, os.O_RDWR)
            for standard in range(3):
                os.dup2(nowhere, standard)
            os.closerange(3, os.sysconf("SC_OPEN_MAX"))
            self._watch()
        finally:
            os._exit(0)

    def _watch(self) -> None:
        lease = self._lease
        while lease.holder == self._node:
            abandoned = os.getppid() != self._node and not _exists(self._launcher)
            until = lease.until
            if until < (math.inf if abandoned else steady_clock()):
                opened = self._open_switches()
                lease.revoked = True
                if opened and lease.until == until:
                    lease.until = math.inf
            if abandoned:
                return
            time.sleep(LOOK_S)


def _exists(pid: int) -> bool:
    with suppress(OSError):
        os.kill(pid, 0)
        return True
    return False
