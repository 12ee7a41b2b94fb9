"""A process's tie to the supervisor: heartbeats, orders by signal, and crash snapshots.

None of it goes over the bus, so a frozen broker cannot make healthy nodes look dead. None of it
can block, so a stopped launcher holds nobody up.
"""

import json
import logging
import mmap
import os
import signal
from contextlib import suppress

from cellgraph.runtime.snapshots import SnapshotFile

log = logging.getLogger(__name__)

STOP = signal.SIGTERM
FINISH = signal.SIGUSR1  # to a sensor: send no more samples


class Heartbeat:
    """Two numbers in memory that a process shares with the launcher, who looks for a change."""

    def __init__(self) -> None:
        self._numbers = memoryview(mmap.mmap(-1, 16)).cast("q")

    def send(self, samples: int = 0) -> None:
        self._numbers[0] += 1
        if samples:
            self._numbers[1] = samples

    @property
    def count(self) -> int:
        return self._numbers[0]

    @property
    def samples(self) -> int:
        """How far it has got in measuring, or in commanding; 0 before the first sample."""
        return self._numbers[1]


class SignalPipe:
    """Becomes readable on a signal, so that a long wait ends in time for the handler's flag."""

    def __init__(self) -> None:
        self.reading, self.writing = os.pipe()
        os.set_blocking(self.reading, False)
        os.set_blocking(self.writing, False)
        signal.set_wakeup_fd(self.writing, warn_on_full_buffer=False)

    def clear(self) -> None:
        with suppress(BlockingIOError):
            os.read(self.reading, 4096)


class SupervisorLink:
    def __init__(
        self, name: str, pipe: int, heartbeat: Heartbeat, snapshots: SnapshotFile, restarts: int
    ) -> None:
        self.heartbeat, self.restarts = heartbeat, restarts
        self.stopping = self.finishing = False
        self.signals = SignalPipe()
        self.load = snapshots.load
        self._name, self._pipe, self._snapshots = name, pipe, snapshots
        self._launcher = os.getppid()
        self._warned = False
        os.set_blocking(pipe, False)
        signal.signal(STOP, lambda *_: setattr(self, "stopping", True))
        signal.signal(FINISH, lambda *_: setattr(self, "finishing", True))

    def tell(self, **news: object) -> None:
        """For the few events of a process's life, which fit in the pipe even if nobody reads."""
        with suppress(BrokenPipeError, BlockingIOError):
            os.write(self._pipe, json.dumps(news).encode() + b"\n")

    def stop_if_orphaned(self) -> None:
        """The reaper would see to that, unless it was killed with the launcher."""
        if os.getppid() != self._launcher:
            self.stopping = True

    def save(self, state: object) -> None:
        try:
            self._snapshots.save(state)
        except OSError as error:
            if not self._warned:
                self._warned = True
                log.warning("%s: no crash snapshot, running on without: %s", self._name, error)
