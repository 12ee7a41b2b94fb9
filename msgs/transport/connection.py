"""A node's connection to the broker."""

import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import msgpack
import zmq

from cellgraph.common.errors import InputError
from cellgraph.msgs import topics
from cellgraph.msgs.transport import sockets
from cellgraph.msgs.transport.flow_control import Ack, Control
from cellgraph.msgs.transport.streams import (
    ACK,
    HEADER,
    THROTTLED,
    Reader,
    Stream,
    Writer,
    control_key,
)

_NOBLOCK = int(zmq.NOBLOCK)
BRIEF_MS = 30


@dataclass(frozen=True)
class Route:
    """How this machine's nodes reach the broker."""

    to_broker: str
    from_broker: str
    queue: int
    window: int
    wiring: str  # a digest of the launch, which must be the same on every machine
    keys: sockets.Keys | None = None
    listening: tuple[int, int] = (
        -1,
        -1,
    )  # for the broker: both sockets, if the launcher holds them


class Connection:
    """Sends and receives numbered messages, and does as the broker's flow control says."""

    def __init__(
        self,
        node: str,
        route: Route,
        outputs: list[Stream],
        inputs: dict[Stream, bool],
        lockstep: bool,
    ) -> None:
        """`inputs` says of each stream whether it is throttled."""
        self.writers = {stream.name: Writer(stream.key, stream.lockstep) for stream in outputs}
        self.readers = {
            s.name: Reader(s.lockstep or s.kind == topics.OPERATOR, s.lockstep and lockstep)
            for s in inputs
        }
        self.control = Control()
        self.heard = False
        self.ack_due = False  # enough was read that a lockstep source may be waiting to hear so
        # After a crash, all since the snapshot comes again, one stream after the other. A node
        # that pairs streams holds only so much of one, however fast the graph ran.
        self.snapshot_due = False
        self.sent_at = 0.0  # the sender's wall time of the last message received
        self._node, self._route = node, route
        self._names = {THROTTLED * throttled + s.key: s.name for s, throttled in inputs.items()}
        self._control_key = control_key(node)
        self._kept = self._acked = self._got()
        self._ack_every = route.window // 4
        self._frame: bytes | None = None
        self._has_latched, self._latched = False, deque[tuple[str, bytes]]()
        self._out = sockets.open_socket(zmq.PUB, route.queue, route.keys)
        self._out.immediate = True  # queue nothing for a broker that is away: it would go stale
        self._in = sockets.open_socket(zmq.SUB, route.queue, route.keys)
        self._in.rcvtimeo = BRIEF_MS
        for key in (*self._names, self._control_key):
            self._in.subscribe(key)
        sockets.attach(self._out, route.to_broker, listen=False)
        sockets.attach(self._in, route.from_broker, listen=False)

    def send(self, stream: str, payload: bytes) -> None:
        self._out.send(self.writers[stream].frame(payload))

    def fetch(self, waiting: bool = False) -> bool:
        """Says whether there is something to `receive`, at once or after `waiting` BRIEF_MS."""
        if self._frame is None:
            with suppress(zmq.Again):
                self._frame = self._in.recv(0 if waiting and not self._latched else _NOBLOCK)
        return self._frame is not None or bool(self._latched)

    def wait(self, others: list[Any], timeout_ms: int) -> list[Any]:
        """Wait for the bus or for `others`. Returns those of `others` that can be read."""
        ready = sockets.readable([self._in, *others], 0 if self._latched else timeout_ms)
        if ready and ready[0] is self._in:
            self.fetch()
            del ready[0]
        return ready

    def receive(self) -> tuple[str, bytes] | None:
        """The stream and payload of what was fetched; None unless that is a new message."""
        if self._latched:
            return self._latched.popleft()
        frame, self._frame = self._frame, None
        if frame is None:
            return None
        start = frame.index(0) + 1
        stream = self._names.get(frame[:start])
        if stream is None:
            self._obey(Control(**msgpack.unpackb(frame[start:])))
            return None
        number, sent_at = HEADER.unpack_from(frame, start)
        reader = self.readers[stream]
        if not reader.accept(number):
            return None
        self.sent_at = sent_at
        if reader.reliable and number - self._acked[stream] >= self._ack_every:
            self.ack_due = True
            self.snapshot_due |= number - self._kept[stream] >= self._route.window
        return stream, frame[start + HEADER.size :]

    def ack(self, backlog: int, finished: bool, left: bool = False) -> None:
        self._acked, self.ack_due = self._got(), False
        sent = {name: writer.sent for name, writer in self.writers.items()}
        flags = self.heard, finished, left, self._has_latched
        ack = Ack(self._node, sent, self._acked, self._kept, backlog, *flags)
        self._out.send(ACK + msgpack.packb([self._route.wiring, vars(ack)]))

    def state(self) -> tuple[dict[str, Writer], dict[str, Reader]]:
        return self.writers, self.readers

    def restore(self, state: tuple[dict[str, Writer], dict[str, Reader]]) -> None:
        self.writers, self.readers = state

    def mark_kept(self) -> None:
        """The state is in a snapshot: publishers may forget what was received so far."""
        self._kept, self.snapshot_due = self._got(), False

    def close(self) -> None:
        self._in.close()
        self._out.close(linger=500)

    def _got(self) -> dict[str, int]:
        return {name: reader.got for name, reader in self.readers.items()}

    def _obey(self, control: Control) -> None:
        control.credit = max(control.credit, self.control.credit)
        self.ack_due |= not self.heard
        self.control, self.heard = control, True
        if control.latched is not None and not self._has_latched:
            self._has_latched, self.sent_at = True, time.time()
            open_to_loss = {name for name, reader in self.readers.items() if not reader.reliable}
            self._latched.extend(fault for fault in control.latched if fault[0] in open_to_loss)
        for stream, number in control.resend.items():
            frames = self.writers[stream].since(number)
            if frames is None:
                raise InputError(
                    "a reader of this simulation or replay started again from nothing, and the "
                    "samples it needs are gone; start the launch again on every machine"
                )
            for frame in frames:
                self._out.send(frame)
        for stream, number in control.forget.items():
            self.writers[stream].forget_before(number)
