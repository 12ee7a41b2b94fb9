"""Running the real command, and whole launches, from tests."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from cellgraph.msgs import topics
from cellgraph.msgs.transport.subscriber import Subscriber

COMMAND = [sys.executable, "-m", "cellgraph"]
TIMEOUT_S = 180  # generous: a first run compiles the filters


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def free_endpoint():
    return f"tcp://127.0.0.1:{free_port()}"


def cellgraph(*words, **options):
    return subprocess.run(
        [*COMMAND, *map(str, words)], capture_output=True, text=True, timeout=TIMEOUT_S, **options
    )


class Launch:
    """`cellgraph launch FILE WORD... key:=value...` on a free endpoint."""

    def __init__(
        self, file, *words, cwd=None, prefix=(), output=None, python=sys.executable, **arguments
    ):
        self.endpoint = arguments.setdefault("endpoint", free_endpoint())
        self._subscribers = {}
        self._log = tempfile.NamedTemporaryFile("a")  # noqa: SIM115 - lives as long as self
        settings = [f"{name}:={value}" for name, value in arguments.items()]
        self.process = subprocess.Popen(
            [*prefix, python, *COMMAND[1:], "launch", str(file), *words, *settings],
            stdin=subprocess.DEVNULL,
            stdout=output or self._log,
            stderr=subprocess.STDOUT,
            cwd=cwd,
        )

    @property
    def output(self):
        with open(self._log.name) as file:
            return file.read()

    @property
    def folder(self):
        """Where the launcher made the bus's sockets."""
        sockets = psutil.Process(self.process.pid).net_connections("unix")
        bound = {Path(one.laddr) for one in sockets}
        (folder,) = (path.parent for path in bound if path.name == "in")
        return folder

    def subscriber(self, pattern):
        """One subscriber per pattern, kept so that successive waits miss nothing."""
        if pattern not in self._subscribers:
            self._subscribers[pattern] = Subscriber(pattern, endpoint=self.endpoint)
        return self._subscribers[pattern]

    def unsubscribe(self):
        while self._subscribers:
            self._subscribers.popitem()[1].close()

    def wait_for(self, pattern, predicate=None, timeout_s=TIMEOUT_S):
        deadline = time.monotonic() + timeout_s
        while time.monotonic() < deadline:
            ended = self.process.poll() is not None
            received = self.subscriber(pattern).receive(0.2)
            if received and (predicate is None or predicate(received[1])):
                return received[1]
            assert received or not ended, f"ended before {pattern} came:\n{self.output}"
        raise AssertionError(f"nothing fitting came on {pattern}:\n{self.output}")

    def status(self, node, predicate=None):
        """A status of `node` that is sent from now on."""
        topic = topics.status_of(node)
        if topic in self._subscribers:
            self._subscribers.pop(topic).close()
        return self.wait_for(topic, predicate)

    def restart(self, node, number=signal.SIGKILL):
        """Kill or freeze `node`, and return its successor's status."""
        pid = self.pid(node)
        os.kill(pid, number)
        return self.status(node, lambda status: status["pid"] != pid)

    def pid(self, node):
        return self.status(node)["pid"]

    def wait(self):
        return self.process.wait(TIMEOUT_S)

    def stop(self, number=signal.SIGINT):
        self.process.send_signal(number)
        return self.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.unsubscribe()
        if self.process.poll() is None:
            self.process.terminate()
            try:
                self.process.wait(30)
            finally:
                self.process.kill()
