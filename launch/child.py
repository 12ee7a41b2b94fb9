"""Forking one process of the graph, and what the supervisor knows about it."""

import json
import os
import signal
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

import zmq

from cellgraph.common.errors import InputError
from cellgraph.runtime.graph import NodeSpec
from cellgraph.runtime.supervisor_link import SupervisorLink

START_TIMEOUT_S = 45.0  # for opening and for closing
LAUNCHER_SIGNALS = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP}


@dataclass
class Child:
    name: str
    main: Callable[[SupervisorLink], None]
    spec: NodeSpec | None = None  # None for the broker
    pid: int = 0  # 0 while it is not running
    pipe: int = -1
    restart_at: float | None = None
    restarts: int = 0
    strikes: int = 0  # deaths since it last ran well
    started_at: float = 0.0
    silent_s: float = 0.0
    beating: bool = False
    news: dict[str, Any] = field(default_factory=dict)
    _unread: bytes = b""

    @property
    def frozen(self) -> bool:
        limit = self.spec.timeout_s if self.spec else NodeSpec.timeout_s
        steady = self.beating and not self.news.get("closing")
        return self.silent_s > (limit if steady else max(limit, START_TIMEOUT_S))

    def start(self, run_dir: Path, inherited: list[int], now: float) -> None:
        """Fork. `inherited` are the launcher's own descriptors, which the child must not hold."""
        reading, writing = os.pipe()
        sys.stdout.flush()
        sys.stderr.flush()
        # Held back until the child has handlers of its own.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, LAUNCHER_SIGNALS | {signal.SIGUSR1})
        pid = os.fork()
        if pid == 0:
            snapshot = run_dir / f"{self.name.replace('/', '+')}.snapshot"
            supervisor = SupervisorLink(self.name, writing, snapshot, self.restarts)
            self._live(supervisor, [reading, *inherited], mask)
        with suppress(OSError):
            os.setpgid(pid, pid)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        os.close(writing)
        os.set_blocking(reading, False)
        self.pid, self.pipe, self.started_at, self.restart_at = pid, reading, now, None
        self.silent_s, self.beating, self.news, self._unread = 0.0, False, {}, b""

    def listen(self) -> None:
        with suppress(BlockingIOError):
            while data := os.read(self.pipe, 65536):
                *lines, self._unread = (self._unread + data).split(b"\n")
                for line in lines:
                    self.news |= json.loads(line)
                self.silent_s, self.beating = 0.0, True

    def _live(self, supervisor: SupervisorLink, foreign: list[int], mask: set[Any]) -> NoReturn:
        code = 1
        try:
            os.setpgid(0, 0)
            for descriptor in foreign:
                os.close(descriptor)
            os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
            for number in (signal.SIGINT, signal.SIGHUP):
                signal.signal(number, lambda *_: None)
            signal.signal(signal.SIGTTOU, signal.SIG_IGN)  # it prints from a background group
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            self.main(supervisor)
            zmq.Context.instance().destroy()
            code = 0
        except BaseException as error:
            supervisor.tell(error=_describe(error), bad_input=isinstance(error, InputError))
        finally:
            with suppress(Exception):
                sys.stdout.flush()
                sys.stderr.flush()
            os._exit(code)


def _describe(error: BaseException) -> str:
    if isinstance(error, InputError | OSError):
        return str(error)
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({frame.filename}:{frame.lineno})"
