"""Numbered streams: how a node knows what it missed, and what it may have to send again.

A stream is one publisher's messages on one topic. On the bus a message is a single frame: the
stream's name, a zero byte, the message's number and sending time, then the msgpack map.
"""

import struct
import time
from collections import deque
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice

from cellgraph.msgs import topics

HEADER = struct.Struct("<qd")
ACK = b"~ack\0"  # from a node to the broker
THROTTLED = b"~throttled "  # before a frame that the broker has picked for viewers


def control_key(node: str) -> bytes:
    """What the broker's messages to `node` begin with."""
    return f"~control {node}\0".encode()


@dataclass(frozen=True)
class Stream:
    topic: str  # with namespace and remapping applied
    publisher: str
    kind: str  # the topic as its publisher knows it, which gives the message's type
    lockstep: bool  # from simulation or replay: repeatable, and kept until its readers have it safe

    @cached_property
    def is_status(self) -> bool:
        return topics.matches(topics.STATUS, self.kind)

    @cached_property
    def name(self) -> str:
        return f"{self.topic} {self.publisher}"

    @property
    def key(self) -> bytes:
        return f"{self.name}\0".encode()


@dataclass(slots=True)
class Writer:
    """The sending end of a stream."""

    key: bytes
    keeps: bool
    sent: int = 0
    outbox: deque[bytes] = field(default_factory=deque)

    def frame(self, payload: bytes) -> bytes:
        frame = b"".join((self.key, HEADER.pack(self.sent, time.time()), payload))
        self.sent += 1
        if self.keeps:
            self.outbox.append(frame)
        return frame

    def forget_before(self, number: int) -> None:
        for _ in range(min(number, self.sent) - (self.sent - len(self.outbox))):
            self.outbox.popleft()

    def since(self, number: int) -> list[bytes] | None:
        """The frames from `number` on, or None if they are no longer kept."""
        start = number - (self.sent - len(self.outbox))
        return list(islice(self.outbox, start, None)) if start >= 0 else None


@dataclass(slots=True)
class Reader:
    """The receiving end of a stream."""

    repeats: bool  # the publisher may repeat itself, and a repeat is the same message
    reliable: bool  # a gap will be sent again, so wait for it
    got: int = 0
    missed: int = 0

    def accept(self, number: int) -> bool:
        if number > self.got:
            if self.reliable:
                return False
            if self.got:
                self.missed += number - self.got
        elif number < self.got and self.repeats:
            return False
        self.got = number + 1
        return True
