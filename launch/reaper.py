"""A small process that outlives the launcher just long enough to end everything it started.

It waits on a pipe that only the launcher holds, so it acts however the launcher ends, SIGKILL
included. Each node leads a process group, which takes in the node's own children.
"""

import os
import shutil
import signal
import time
from contextlib import suppress
from pathlib import Path

GRACE_S = 2.0  # for nodes to save their checkpoints and open their FETs


class Reaper:
    def __init__(self, run_dir: Path) -> None:
        reading, self.pipe = os.pipe()
        self._pid = os.fork()
        if self._pid == 0:
            try:
                os.close(self.pipe)
                _reap(reading, run_dir)
            finally:
                os._exit(0)
        os.close(reading)

    def watch(self, group: int) -> None:
        self._tell(group)

    def forget(self, group: int) -> None:
        self._tell(-group)

    def close(self) -> None:
        os.close(self.pipe)
        os.waitpid(self._pid, 0)

    def _tell(self, number: int) -> None:
        with suppress(BrokenPipeError):
            os.write(self.pipe, b"%d\n" % number)


def signal_group(group: int, number: int) -> bool:
    """Whether the group was still there."""
    try:
        os.killpg(group, number)
    except (ProcessLookupError, PermissionError):
        return False
    return True


def _reap(pipe: int, run_dir: Path) -> None:
    os.setpgid(0, 0)
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    groups: set[int] = set()
    for line in os.fdopen(pipe):
        group = int(line)
        groups = groups | {group} if group > 0 else groups - {-group}
    for group in groups:
        signal_group(group, signal.SIGTERM)
        signal_group(group, signal.SIGCONT)
    deadline = time.monotonic() + GRACE_S
    while groups and time.monotonic() < deadline:
        time.sleep(0.02)
        groups = {group for group in groups if signal_group(group, 0)}
    for group in groups:
        signal_group(group, signal.SIGKILL)
    shutil.rmtree(run_dir, ignore_errors=True)
