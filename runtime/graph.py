"""A launch once it is checked and wired: all that the processes need to know."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from cellgraph.msgs import topics
from cellgraph.msgs.transport.sockets import Keys
from cellgraph.msgs.transport.streams import Stream
from cellgraph.runtime.bank import Bank
from cellgraph.runtime.node import Node, Pack, Source

BROKER = "broker"


def operator_stream(namespace: str) -> Stream:
    return Stream(topics.in_namespace(namespace, topics.OPERATOR), BROKER, topics.OPERATOR, False)


@dataclass(frozen=True)
class Input:
    stream: Stream
    topic: str  # as the reader knows it
    cells: frozenset[int] | None = None  # where it asked for single cells of a per-cell topic
    throttled: bool = False  # the broker thins it out


@dataclass
class NodeSpec:
    """One process."""

    name: str  # with its namespace
    kind: type[Node]
    params: Any
    pack: Pack | None = None
    cells: range = range(0)
    namespace: str = ""
    host: str | None = None
    timeout_s: float = 5.0
    max_restarts: int = 5
    live: bool = False  # real-time: fed by a sensor that cannot wait
    logs_faults: bool = True  # no monitor prints them
    inputs: list[Input] = field(default_factory=list)
    outputs: list[Stream] = field(default_factory=list)  # the last one is its status

    @property
    def is_source(self) -> bool:
        return issubclass(self.kind, Source)

    @property
    def lockstep(self) -> bool:
        return self.kind.lossless and not self.live

    @cached_property
    def public_inputs(self) -> list[str]:
        return _public(wire.stream for wire in self.inputs)

    @cached_property
    def public_outputs(self) -> list[str]:
        if self.pack and len(self.cells) == 1:
            return [topic.replace("*", str(self.cells[0])) for topic in _public(self.outputs)]
        return _public(self.outputs)


@dataclass(frozen=True)
class Network:
    """The encrypted side of a launch, as one of its machines sees it."""

    broker_host: str
    to_broker: str | None  # None where one machine runs every node
    from_broker: str | None
    keys: Keys  # as a client of the broker
    host_keys: frozenset[bytes]  # may publish and read
    reader_keys: frozenset[bytes]  # may only read


@dataclass
class Graph:
    nodes: list[NodeSpec]
    endpoint: str
    state_dir: Path | None = None
    host: str | None = None  # this machine
    network: Network | None = None

    @property
    def local_nodes(self) -> list[NodeSpec]:
        return [node for node in self.nodes if node.host == self.host]

    @property
    def runs_broker(self) -> bool:
        return self.network is None or self.network.broker_host == self.host

    @property
    def pack_namespaces(self) -> list[str]:
        return pack_namespaces(self.nodes)

    @property
    def most_cells(self) -> int:
        return max((node.pack.cells for node in self.nodes if node.pack), default=1)


def pack_namespaces(nodes: Iterable[NodeSpec]) -> list[str]:
    """Where an operator's commands can go."""
    of_packs = (node for node in nodes if not isinstance(node.pack, Bank))
    return sorted({node.namespace for node in of_packs if node.pack or node.is_source})


def _public(streams: Iterable[Stream]) -> list[str]:
    shown = (s.topic for s in streams if s.kind not in topics.INTERNAL and not s.is_status)
    return list(dict.fromkeys(shown))
