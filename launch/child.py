"""Forking one process of the graph, and what the supervisor knows about it."""

import json
import os
import signal
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NoReturn

import zmq

from cellgraph.common.errors import InputError
from cellgraph.launch import output
from cellgraph.runtime.graph import NodeSpec
from cellgraph.runtime.snapshots import SnapshotFile
from cellgraph.runtime.supervisor_link import Heartbeat, SupervisorLink

START_TIMEOUT_S = 45.0  # for opening and for closing
LAST_OUTPUT_S = 0.5  # after a crash, so that a stalled terminal does not delay the restart
# systemd's watchdog sends SIGABRT unless the unit says otherwise.
LAUNCHER_SIGNALS = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGABRT}


@dataclass
class Child:
    name: str
    main: Callable[[SupervisorLink], None]
    spec: NodeSpec | None = None  # None for the broker
    pid: int = 0  # 0 while it is not running
    pipe: int = -1
    restart_at: float | None = 0.0
    restarts: int = 0
    strikes: int = 0  # deaths since it last ran well
    only_to_close: bool = False  # its next run ends as soon as it has started
    started_at: float = 0.0
    silent_s: float = 0.0
    last_traceback: str = ""
    news: dict[str, Any] = field(default_factory=dict)
    heartbeat: Heartbeat = field(default_factory=Heartbeat)
    snapshots: SnapshotFile = field(default_factory=SnapshotFile)
    _count_at_start: int = 0
    _count: int = 0
    _unread: bytes = b""

    @property
    def descriptors(self) -> list[int]:
        """The launcher's own, which no other child should hold."""
        return [self.snapshots.descriptor, *([self.pipe] if self.pid else [])]

    @property
    def timeout_s(self) -> float:
        limit = self.spec.timeout_s if self.spec else NodeSpec.timeout_s
        steady = self._count != self._count_at_start and not self.news.get("closing")
        return limit if steady else max(limit, START_TIMEOUT_S)

    @property
    def left_hardware_open(self) -> bool:
        """Whether it drove a device and ended without `close`, so that switches may be on."""
        drives = self.spec is not None and self.spec.is_source and self.spec.live
        return drives and not self.pid and self.heartbeat.count > 0 and "closed" not in self.news

    def start(self, foreign: list[int], now: float) -> None:
        """Fork. The child closes the descriptors in `foreign`."""
        reading, writing = os.pipe()
        self._count = self._count_at_start = self.heartbeat.count
        sys.stdout.flush()
        sys.stderr.flush()
        # Held back until the child has handlers of its own.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, LAUNCHER_SIGNALS | {signal.SIGUSR1})
        pid = os.fork()
        if pid == 0:
            self._live(writing, [reading, *foreign], mask)
        with suppress(OSError):
            os.setpgid(pid, pid)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        os.close(writing)
        os.set_blocking(reading, False)
        self.pid, self.pipe, self.started_at, self.restart_at = pid, reading, now, None
        self.silent_s, self.news, self._unread = 0.0, {}, b""

    def note_silence(self, waited_s: float) -> None:
        before, self._count = self._count, self.heartbeat.count
        self.silent_s = self.silent_s + waited_s if before == self._count else 0.0

    def listen(self) -> None:
        with suppress(BlockingIOError):
            while data := os.read(self.pipe, 65536):
                *lines, self._unread = (self._unread + data).split(b"\n")
                for line in lines:
                    with suppress(ValueError):  # cut short by a full pipe
                        self.news |= json.loads(line)

    def _live(self, pipe: int, foreign: list[int], mask: set[Any]) -> NoReturn:
        code = 1
        try:
            supervisor = SupervisorLink(
                self.name, pipe, self.heartbeat, self.snapshots, self.restarts
            )
            supervisor.stopping = self.only_to_close
            os.setpgid(0, 0)
            for descriptor in foreign:
                os.close(descriptor)
            os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
            output.queue_stream("stderr")
            if not (self.spec and self.spec.lockstep):  # a simulation can wait for its reader
                output.queue_stream("stdout")
            for number in LAUNCHER_SIGNALS - {signal.SIGTERM}:
                signal.signal(number, lambda *_: None)
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            self.main(supervisor)
            zmq.Context.instance().destroy()
            code = 0
        except BaseException as error:
            supervisor.tell(error=_describe(error), bad_input=isinstance(error, InputError))
            if self._is_bug(error):
                supervisor.tell(traceback="".join(traceback.format_exception(error)).rstrip())
        finally:
            with suppress(Exception):
                output.drain_streams(LAST_OUTPUT_S if code else output.DRAIN_S)
            os._exit(code)

    def _is_bug(self, error: BaseException) -> bool:
        """Bad input explains itself, and so does a shipped node's trouble with a file or port."""
        shipped = self.spec is None or self.spec.kind.__module__.startswith("cellgraph.")
        return not (isinstance(error, InputError) or (shipped and isinstance(error, OSError)))


def _describe(error: BaseException) -> str:
    if isinstance(error, InputError | OSError):
        return str(error)
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({frame.filename}:{frame.lineno})"
