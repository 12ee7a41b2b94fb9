"""An outside program that a node runs, and the sockets on which it speaks the public format."""

import os
import shutil
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

import zmq

from cellgraph.common.errors import InputError, suggest
from cellgraph.msgs import topics
from cellgraph.msgs.codec import MalformedMessage
from cellgraph.msgs.transport import sockets
from cellgraph.msgs.transport.subscriber import read_frames
from cellgraph.msgs.types import Message
from cellgraph.runtime.node import Node, Params

ANY_PORT = "tcp://127.0.0.1:*"
MAX_RATE_HZ = 5000.0  # sustained; beyond it a sender is flooding
MAX_BURST = 20_000
QUEUE = 16  # the rest waits at the sender, so a flood of large messages takes bounded memory
EXIT_S = 1.0


class Command(Params):
    """Filled in by the loader from an entry's `command`."""

    words: list[str]
    folder: str
    endpoint: str
    subscribes: list[str]
    publishes: list[str]
    params_json: str

    def check(self) -> None:
        name = self.words[0] if self.words else ""
        if not shutil.which(Path(self.folder, name) if "/" in name else name):
            raise InputError(f"cannot run '{name}': it is not on PATH, or not executable")


class Program:
    """Runs in the launch file's folder, without a shell."""

    def __init__(self, command: Command, subscribe_at: str, publish_at: str) -> None:
        environment = os.environ | {
            "CELLGRAPH_ENDPOINT": subscribe_at,
            "CELLGRAPH_PUBLISH": publish_at,
            "CELLGRAPH_PARAMS": command.params_json,
        }
        self._name = command.words[0]
        self._process = subprocess.Popen(command.words, cwd=command.folder, env=environment)

    def has_ended(self) -> bool:
        """Raises if it failed, which has the supervisor restart the node."""
        if code := self._process.poll():
            raise ChildProcessError(f"'{self._name}' exited with code {code}")
        return code == 0

    def stop(self, grace_s: float = 0.0) -> None:
        for wait_s, then in ((grace_s, self._process.terminate), (EXIT_S, self._process.kill)):
            try:
                self._process.wait(wait_s)
            except subprocess.TimeoutExpired:
                then()


class Intake:
    """Where an outside program publishes. Whatever is unfit is counted against `node`."""

    def __init__(self, node: Node, endpoint: str, accepted: list[str]) -> None:
        self.socket = sockets.open_socket(zmq.SUB, QUEUE)
        self.socket.subscribe(b"")
        sockets.attach(self.socket, endpoint, listen=True)
        self.endpoint = self.socket.getsockopt_string(zmq.LAST_ENDPOINT)
        self._node, self._accepted = node, accepted
        self._allowance, self._counted_at = float(MAX_BURST), time.monotonic()

    def read(self, most: int = 64) -> Iterator[tuple[str, Message]]:
        for _ in range(most):
            try:
                frames = self.socket.recv_multipart(zmq.NOBLOCK)
            except zmq.Again:
                return
            topic = frames[0][:200].decode(errors="replace")
            try:
                self._spend()
                if topics.split_cell(topic)[0] not in self._accepted:
                    raise MalformedMessage(
                        f"is no topic of this node; {suggest(topic, self._accepted)}"
                    )
                yield read_frames(frames)
            except MalformedMessage as error:
                self._node.refuse(topic, error)

    def _spend(self) -> None:
        now = time.monotonic()
        earned = (now - self._counted_at) * MAX_RATE_HZ
        self._allowance, self._counted_at = min(MAX_BURST, self._allowance + earned), now
        if self._allowance < 1:
            raise MalformedMessage(f"is part of a flood of over {MAX_RATE_HZ:.0f} a second")
        self._allowance -= 1
