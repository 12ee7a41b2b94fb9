"""A small process that outlives the launcher just long enough to end everything it started.

It waits on a pipe that only the launcher holds, so it acts however the launcher ends, SIGKILL
included. Each node leads a process group, which takes in the node's own children.

With hardware it also continues a launcher that was stopped, as by Ctrl-Z: nobody else would restart
a dead sensor, which alone can open the switches.
"""

import os
import select
import shutil
import signal
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import cast

from cellgraph.launch.child import LAUNCHER_SIGNALS

GRACE_S = 2.0  # for nodes to save their checkpoints and open their FETs
CONTINUE_S = 2.0


class Reaper:
    def __init__(self, run_dir: Path, continues_launcher: bool) -> None:
        reading, self.pipe = os.pipe()
        os.set_blocking(self.pipe, False)
        launcher = os.getpid() if continues_launcher else None
        self._pid = os.fork()
        if self._pid == 0:
            try:
                os.close(self.pipe)
                _reap(reading, run_dir, launcher)
            finally:
                os._exit(0)
        os.close(reading)

    def watch(self, group: int) -> None:
        self._tell(group)

    def forget(self, group: int) -> None:
        self._tell(-group)

    def close(self) -> None:
        os.close(self.pipe)
        os.kill(self._pid, signal.SIGCONT)
        os.waitpid(self._pid, 0)

    def _tell(self, number: int) -> None:
        with suppress(BrokenPipeError, BlockingIOError):
            os.write(self.pipe, b"%d\n" % number)


def signal_group(group: int, number: int) -> bool:
    """Whether the group was still there."""
    try:
        os.killpg(group, number)
    except (ProcessLookupError, PermissionError):
        return False
    return True


def _lines(pipe: int, launcher: int | None) -> Iterator[bytes]:
    """Until the launcher has gone."""
    unread = b""
    while True:
        if not select.select([pipe], [], [], CONTINUE_S if launcher else None)[0]:
            with suppress(ProcessLookupError):
                os.kill(cast(int, launcher), signal.SIGCONT)
        elif data := os.read(pipe, 4096):
            *lines, unread = (unread + data).split(b"\n")
            yield from lines
        else:
            return


def _reap(pipe: int, run_dir: Path, launcher: int | None) -> None:
    os.setpgid(0, 0)
    for number in LAUNCHER_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    groups: set[int] = set()
    for line in _lines(pipe, launcher):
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
    with suppress(OSError):
        if run_dir.lstat().st_uid == os.geteuid():  # else it was removed, and its name taken
            shutil.rmtree(run_dir)
