"""Reading a running graph from outside."""

import logging
import time
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Self

import zmq

from cellgraph.common.errors import InputError
from cellgraph.msgs import topics
from cellgraph.msgs.codec import MalformedMessage, decode_plain
from cellgraph.msgs.transport import sockets
from cellgraph.msgs.types import Message

log = logging.getLogger(__name__)
QUEUE = 10_000


def read_frames(frames: list[bytes]) -> tuple[str, Message]:
    """The topic and map of a message in the public wire format."""
    if len(frames) != 2:
        raise MalformedMessage(f"has {len(frames)} frame(s), not a topic and a map")
    return frames[0].decode(errors="replace"), decode_plain(frames[1])


class Subscriber:
    """Yields `(topic, message)` for the topics that match `patterns`, or for all.

    Another machine's graph needs `key`, your .key_secret file, and `server_key`, its .key file.
    """

    def __init__(
        self,
        *patterns: str,
        endpoint: str = topics.DEFAULT_ENDPOINT,
        key: str | PathLike[str] | None = None,
        server_key: str | PathLike[str] | None = None,
    ) -> None:
        host, _ = sockets.split_endpoint(endpoint)
        keys = None
        if key and server_key:
            keys = sockets.read_keys(Path(key), Path(server_key))
        elif key or server_key or not sockets.is_loopback(host):
            raise InputError(
                f"an encrypted connection to {endpoint} needs both your secret key and the "
                "server's public key (--key and --server-key); only loopback works without"
            )
        self.endpoint = endpoint
        self.patterns: tuple[str, ...] = ()
        self.malformed = 0
        self._socket = sockets.open_socket(zmq.SUB, QUEUE, keys)
        self.follow(*patterns or (topics.EVERYTHING,))
        sockets.attach(self._socket, endpoint, listen=False)

    def follow(self, *patterns: str) -> None:
        """Receive these too, from now on."""
        for pattern in patterns:
            if pattern not in self.patterns:
                self.patterns += (pattern,)
                self._socket.subscribe(pattern.partition("*")[0])  # the rest is matched on arrival

    def receive(self, timeout_s: float | None = None) -> tuple[str, Message] | None:
        """The next message, or None if `timeout_s` passes first."""
        deadline = None if timeout_s is None else time.monotonic() + timeout_s
        while True:
            wait_ms = None if deadline is None else max(0, 1000 * (deadline - time.monotonic()))
            if not self._socket.poll(wait_ms if wait_ms is None else round(wait_ms)):
                return None
            frames = self._socket.recv_multipart()
            topic = frames[0].decode(errors="replace")
            if any(topics.matches(pattern, topic) for pattern in self.patterns):
                try:
                    return read_frames(frames)
                except MalformedMessage as error:
                    self.malformed += 1
                    if self.malformed == 1:
                        log.warning("dropped a message on %r that %s", topic, error)
            if wait_ms == 0:
                return None

    def __iter__(self) -> Iterator[tuple[str, Message]]:
        while received := self.receive():
            yield received

    def close(self) -> None:
        self._socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
