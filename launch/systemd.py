"""A launch's systemd unit, and telling systemd that the guard is at work; see sd_notify(3)."""

import json
import os
import socket
import sys
from contextlib import suppress
from pathlib import Path

from cellgraph.launch.child import Child
from cellgraph.msgs import topics

UNIT = """\
[Unit]
Description=cellgraph pack monitor
Wants=network-online.target
After=network-online.target time-sync.target

[Service]
Type=notify
User={user}
EnvironmentFile=-{environment}
ExecStart={python} -m cellgraph launch {launch_file} monitor:=false
# The first start compiles the filters.
TimeoutStartSec=15min
# Keep this above three sample periods.
WatchdogSec=60
WatchdogSignal=SIGTERM
Restart=always
RestartSec=5

[Install]
WantedBy=multi-user.target
"""


def unit(launch_file: Path, environment: Path) -> str:
    """For this user and this installation. The paths are absolute."""
    return UNIT.format(
        user=os.getuid(),
        environment=environment,
        python=json.dumps(sys.executable, ensure_ascii=False),
        launch_file=json.dumps(str(launch_file), ensure_ascii=False).replace("$", "$$"),
    ).replace("%", "%%")


class Notifier:
    """Does nothing outside a service of `Type=notify`."""

    def __init__(self, children: list[Child]) -> None:
        address = os.environ.pop("NOTIFY_SOCKET", "")  # outside programs must not speak for us
        self._address = "\0" + address[1:] if address.startswith("@") else address
        # Of several machines, one without a guard answers for its sensor.
        watched = _publishers(children, topics.COMMAND) or _publishers(children, topics.MEASUREMENT)
        self._heartbeats = [child.heartbeat for child in watched]
        self._fed_on = self._progress()

    def send(self, state: str) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.sendto(state.encode(), socket.MSG_DONTWAIT, self._address)

    def feed_watchdog(self) -> None:
        """If every guard has answered a new sample since the last time.

        Until its first sample a guard need only be alive, so that a sensor that is away for a
        day costs one restart, not hundreds.
        """
        progress = self._progress()
        if all(now != then for now, then in zip(progress, self._fed_on, strict=True)):
            self._fed_on = progress
            self.send("WATCHDOG=1")

    def _progress(self) -> list[int]:
        return [heartbeat.samples or -heartbeat.count for heartbeat in self._heartbeats]


def _publishers(children: list[Child], topic: str) -> list[Child]:
    return [c for c in children if c.spec and any(s.kind == topic for s in c.spec.outputs)]
