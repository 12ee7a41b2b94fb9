"""The broker's account of who has received what. No sockets, no clock.

From the nodes' acks alone it decides when sensors may start, how far a simulation or replay
may run ahead, what must be sent again, what may be forgotten, and when the run is over. One rule
for sending again covers a killed node, a killed broker, a full queue and a cut link.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from cellgraph.msgs.transport.streams import Stream

STALL_S = 0.4  # a reader that stood still this long behind its publisher has lost something
LIVE_DRAIN_S = 3.0  # how long the last messages of a real-time sensor get to arrive
DISPENSABLE_S = 10.0  # how long protection waits for a viewer or recorder to start


@dataclass
class Ack:
    """A node's counts, by stream name."""

    node: str
    sent: dict[str, int]
    got: dict[str, int]
    kept: dict[str, int]  # `got` at the node's last snapshot
    backlog: int = 0
    heard: bool = False  # it has heard from the broker, so its subscriptions have arrived
    finished: bool = False
    left: bool = False
    has_latched: bool = True  # it has been told the active faults since it started


@dataclass
class Control:
    """The broker's word to one node."""

    go: bool = False
    hurry: bool = False  # the sensors have finished: snapshot and ack quickly
    done: bool = False
    credit: int = 0  # how many measurements a lockstep source may have sent
    forget: dict[str, int] = field(default_factory=dict)
    resend: dict[str, int] = field(default_factory=dict)
    restate: bool = False  # some of its faults were lost: say where each stands
    latched: list[tuple[str, bytes]] | None = None  # the active faults, as stream and payload
    attentive: bool = False  # somebody waits for its status or its ack: send them often


@dataclass(frozen=True)
class Edge:
    stream: Stream
    reader: str
    reliable: bool


def window_for(cells: int) -> int:
    """How many samples a lockstep source may run ahead of the slowest node."""
    return max(16, min(256, 200_000 // cells))


class FlowControl:
    def __init__(
        self,
        nodes: Iterable[str],
        sources: dict[str, Stream | None],
        edges: list[Edge],
        window: int,
        dispensable: frozenset[str] = frozenset(),
    ) -> None:
        """`sources` maps each sensor to the stream by which it is held in lockstep, if it is.

        The start waits only so long for the `dispensable` nodes.
        """
        self.go = self.done = False
        self.restate: set[str] = set()
        self._nodes, self._sources, self._window = list(nodes), sources, window
        self._edges = [(e.stream.name, e.stream.publisher, e.reader, e.reliable) for e in edges]
        self._reads: dict[str, list[tuple[str, str]]] = defaultdict(list)
        self._readers: dict[str, list[str]] = defaultdict(list)
        for stream, publisher, reader, reliable in self._edges:
            if reliable:
                self._reads[reader].append((stream, publisher))
                self._readers[stream].append(reader)
        self._downstream_of = {
            name: self._downstream(name) for name, lockstep in sources.items() if lockstep
        }
        self._acks: dict[str, Ack] = {}
        self._marks: dict[str, tuple[float, dict[str, tuple[int, int]]]] = {}
        self._resend: dict[str, dict[str, int]] = defaultdict(dict)
        self._credits: dict[str, int] = {}
        self._finished_at: float | None = None
        self._dispensable, self._first_ack_at = dispensable, math.inf

    def absent(self) -> list[str]:
        return [n for n in self._nodes if n not in self._acks or not self._acks[n].heard]

    def all_left(self) -> bool:
        return all(name in self._acks and self._acks[name].left for name in self._nodes)

    def take(self, ack: Ack, now: float) -> set[str]:
        """Enter an ack. Returns the nodes that should be sent their `control`."""
        self._acks[ack.node] = ack
        before = self.go, self._finished_at, self.done
        if not self.go:
            self._first_ack_at = min(self._first_ack_at, now)
            excused = self._dispensable if now - self._first_ack_at > DISPENSABLE_S else frozenset()
            self.go = excused.issuperset(self.absent())
        if self._sources and all(self._has_finished(name) for name in self._sources):
            self._finished_at = now if self._finished_at is None else self._finished_at
            self.done = self.done or self._drained(now - self._finished_at > LIVE_DRAIN_S)
        if before != (self.go, self._finished_at, self.done):
            return set(self._nodes)
        return {ack.node} | self._find_losses(ack, now)

    def renew_credits(self, seen: dict[str, int], own_backlog: int) -> set[str]:
        """`seen` is how far each stream has passed the broker. Returns who gained."""
        gained = set()
        for source, nodes in self._downstream_of.items():
            stream = self._sources[source]
            if stream and all(name in self._acks for name in nodes):
                behind = max((self._behind(name, seen) for name in nodes), default=0)
                passed = self._passed(source, stream.name, seen)
                credit = passed + self._window - max(behind, own_backlog)
                if credit > self._credits.get(source, 0):
                    self._credits[source] = credit
                    gained.add(source)
        return gained

    def control(self, node: str) -> Control:
        sent = self._acks[node].sent if node in self._acks else {}
        forget = {
            stream: min((self._kept(name, stream) for name in self._readers[stream]), default=count)
            for stream, count in sent.items()
        }
        hurry, credit = self._finished_at is not None, self._credits.get(node, 0)
        resend, restate = self._resend.pop(node, {}), node in self.restate
        self.restate.discard(node)
        return Control(self.go, hurry, self.done, credit, forget, resend, restate)

    def _find_losses(self, ack: Ack, now: float) -> set[str]:
        since, marks = self._marks.get(ack.node, (now - STALL_S, {}))
        if now - since < STALL_S and marks:
            return set()
        publishers, fresh = set(), {}
        for stream, publisher in self._reads[ack.node]:
            got = ack.got[stream]
            fresh[stream] = got, self._sent(publisher, stream)
            got_then, sent_then = marks.get(stream, (-1, 0))
            if got == got_then < sent_then:
                wanted = self._resend[publisher]
                wanted[stream] = min(got, wanted.get(stream, got))
                publishers.add(publisher)
        self._marks[ack.node] = now, fresh
        return publishers

    def _drained(self, reliable_only: bool) -> bool:
        """Whether every message sent is in its reader's snapshot. Each ack is taken between
        two messages, so counts that all agree prove that nothing more will be sent."""
        return all(name in self._acks for name in self._nodes) and all(
            self._kept(reader, stream) >= self._sent(publisher, stream)
            for stream, publisher, reader, reliable in self._edges
            if reliable or not reliable_only
        )

    def _behind(self, node: str, seen: dict[str, int]) -> int:
        ack = self._acks[node]
        reads = self._reads[node]
        gaps = (self._passed(by, stream, seen) - ack.got[stream] for stream, by in reads)
        return ack.backlog + max(0, max(gaps, default=0))

    def _passed(self, node: str, stream: str, seen: dict[str, int]) -> int:
        """A restarted broker has forgotten messages that nobody needs to be sent again."""
        return max(seen.get(stream, 0), self._sent(node, stream))

    def _downstream(self, source: str) -> set[str]:
        found = {source}
        while more := {e[2] for e in self._edges if e[3] and e[1] in found} - found:
            found |= more
        return found

    def _has_finished(self, node: str) -> bool:
        return node in self._acks and self._acks[node].finished

    def _sent(self, node: str, stream: str) -> int:
        return self._acks[node].sent[stream] if node in self._acks else 0

    def _kept(self, node: str, stream: str) -> int:
        return self._acks[node].kept[stream] if node in self._acks else 0
