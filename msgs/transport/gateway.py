"""The graph's public, read-only endpoint: plain two-frame messages for any subscriber.

Only what somebody subscribes to is converted, and a large block is converted a slice at a time so
that the broker keeps forwarding in between.
"""

from collections import deque
from collections.abc import Iterator

import zmq

from cellgraph.msgs import topics
from cellgraph.msgs.blocks import to_public
from cellgraph.msgs.codec import MalformedMessage, decode, encode
from cellgraph.msgs.transport.streams import Stream

SLICE_CELLS = 128
MAX_PREFIXES = 100_000
_MORE = int(zmq.SNDMORE)


class Gateway:
    def __init__(self, socket: zmq.Socket[bytes], streams: list[Stream], queue: int) -> None:
        socket.setsockopt(zmq.XPUB_VERBOSE, 1)  # every new subscriber is owed the slow topics
        self.latest: dict[object, tuple[Stream, bytes]] = {}  # of the slow topics
        self.faults_changed = False
        self.waiting: deque[tuple[Stream, bytes]] = deque(maxlen=queue)
        self.socket = socket
        self._streams = [stream for stream in streams if stream.kind not in topics.INTERNAL]
        self._prefixes: set[str] = set()
        self.wanted: set[str] = set()  # the streams that somebody subscribes to
        self._newcomers = False
        self._job: Iterator[None] | None = None

    @property
    def busy(self) -> bool:
        return bool(self._job or self.waiting)

    def take(self, stream: Stream, payload: bytes) -> None:
        if stream.kind == topics.CAPACITY:
            self.latest[stream.name] = stream, payload
        elif stream.kind == topics.FAULT:
            self._note_fault(stream, payload)
        if stream.name in self.wanted:
            self.waiting.append((stream, payload))

    def work(self) -> None:
        """Send one message, or one slice of a block."""
        self._job = self._job or self._send(*self.waiting.popleft())
        try:
            next(self._job)
        except (StopIteration, MalformedMessage):  # the graph's own readers ack the latter
            self._job = None

    def read_subscriptions(self) -> bool:
        """Says whether there were any."""
        before = len(self._prefixes)
        changed = False
        for _ in range(1000):
            try:
                frame = self.socket.recv(zmq.NOBLOCK)
            except zmq.Again:
                break
            prefix = frame[1:].decode(errors="replace")
            if frame[:1] == b"\1" and before < MAX_PREFIXES:
                self._prefixes.add(prefix)
                changed = self._newcomers = True
            elif frame[:1] == b"\0":
                self._prefixes.discard(prefix)
                changed = True
        if changed:
            self.wanted = {stream.name for stream in self._streams if self._may_want(stream)}
        return changed

    def serve_newcomers(self) -> None:
        """Repeat the slow topics' latest values, if anybody has subscribed since the last call."""
        if self._newcomers:
            self._newcomers = False
            self.waiting.extend(one for one in self.latest.values() if one[0].name in self.wanted)

    def close(self) -> None:
        while self.busy:
            self.work()
        self.socket.close(linger=1000)

    def _note_fault(self, stream: Stream, payload: bytes) -> None:
        try:
            fault = decode(stream.kind, payload)
        except MalformedMessage:
            return
        key = stream.topic, fault["code"], fault["cell"]
        self.faults_changed = True
        if fault["active"]:
            self.latest[key] = stream, payload
        else:
            self.latest.pop(key, None)

    def _wants(self, topic: str) -> bool:
        return any(topic[:length] in self._prefixes for length in range(len(topic) + 1))

    def _may_want(self, stream: Stream) -> bool:
        stem, per_cell, _ = stream.topic.partition("*")
        return self._wants(stem) or (
            bool(per_cell) and any(prefix.startswith(stem) for prefix in self._prefixes)
        )

    def _send(self, stream: Stream, payload: bytes) -> Iterator[None]:
        message = decode(stream.kind, payload)
        parts = [message]
        if topics.is_per_cell(stream.topic):
            first, values = message["first_cell"], message["values"]
            parts = [
                message | {"first_cell": first + at, "values": values[:, at : at + SLICE_CELLS]}
                for at in range(0, values.shape[1], SLICE_CELLS)
            ]
        every = self._wants(stream.topic.partition("*")[0])
        for index, part in enumerate(parts):
            if index:
                yield
            for topic, plain in to_public(stream.topic, part):
                if every or self._wants(topic):
                    body = encode(plain)
                    self.socket.send(topic.encode(), _MORE)
                    self.socket.send(body)
