"""The broker process: forwards between nodes, keeps the ledger and serves the public endpoint."""

import logging
import os
import time
from dataclasses import replace

import msgpack
import zmq
from zmq.auth.thread import ThreadAuthenticator

from cellgraph.msgs import topics
from cellgraph.msgs.codec import encode
from cellgraph.msgs.transport import sockets
from cellgraph.msgs.transport.connection import Route
from cellgraph.msgs.transport.flow_control import Ack, Control, Edge, FlowControl
from cellgraph.msgs.transport.gateway import Gateway
from cellgraph.msgs.transport.streams import ACK, GLANCE, HEADER, Stream, control_key
from cellgraph.msgs.types import NodeStatus
from cellgraph.runtime.graph import BROKER, Graph, Network
from cellgraph.runtime.supervisor_link import SupervisorLink

log = logging.getLogger(__name__)

BEAT_S = 0.5
CHORES_S = 0.02
GLANCE_S = 0.05
FAREWELL_S = 3.0  # how long nodes get to hear that the run is over
PATIENCE_S = 10.0  # before saying who has not joined
MOST_FAULTS = 20_000  # in a briefing, which has to fit in one message
STATUS = Stream(topics.status_of(BROKER), BROKER, topics.status_of(BROKER), paced=False)


class Broker:
    def __init__(self, graph: Graph, route: Route, supervisor: SupervisorLink) -> None:
        self._route, self._supervisor = route, supervisor
        streams = [STATUS, *(stream for node in graph.nodes for stream in node.outputs)]
        self._streams = {stream.key: stream for stream in streams}
        self._faults_of = {s.publisher: s for s in streams if s.kind == topics.FAULT}
        self._fault_readers = {
            node.name for node in graph.nodes for w in node.inputs if w.stream.kind == topics.FAULT
        }
        self._glanced = {w.stream.name for node in graph.nodes for w in node.inputs if w.glance}
        self._glances: dict[str, bytes] = {}
        self._flow = _ledger_of(graph, route.window)
        self._seen: dict[str, int] = {}
        self._malformed = self._beats = 0
        self._started = time.monotonic()
        self._said: set[str] = set()

        keys = replace(graph.network.keys, server=None) if graph.network else None
        bus_keys = keys if route.keys else None
        self._authenticator = _authenticate(graph.network) if graph.network else None
        self._in = _listen(zmq.SUB, route.to_broker, route.queue, bus_keys, b"hosts")
        self._in.subscribe(b"")
        self._in.rcvtimeo = round(1000 * CHORES_S)
        self._out = _listen(zmq.PUB, route.from_broker, route.queue, bus_keys, b"hosts")
        if sockets.is_loopback(sockets.split_endpoint(graph.endpoint)[0]):
            keys = None
        public = _listen(zmq.XPUB, graph.endpoint, route.queue, keys, b"readers")
        self._gateway = Gateway(public, streams, route.queue)
        if saved := supervisor.load():
            self._seen, self._gateway.latest, self._flow.go, self._flow.done = saved

    def run(self) -> None:
        next_chores = next_glance = next_beat = 0.0
        deadline = float("inf")
        while not self._supervisor.stopping:
            try:
                self._handle(self._in.recv(zmq.NOBLOCK if self._gateway.busy else 0))
            except zmq.Again:
                if self._gateway.busy:
                    self._gateway.work()
            now = time.monotonic()
            if now >= next_chores:
                next_chores = now + CHORES_S
                self._gateway.read_subscriptions()
                self._tell(self._flow.pace(self._seen, len(self._gateway.waiting)))
                if now >= next_glance:
                    next_glance = now + GLANCE_S
                    self._send_glances()
                if now >= next_beat or self._gateway.faults_changed:
                    self._save()
                if now >= next_beat:
                    next_beat = now + BEAT_S
                    self._beat()
                if self._flow.done:
                    deadline = min(deadline, now + FAREWELL_S)
                    if self._flow.all_left() or now >= deadline:
                        self._supervisor.tell(done=True)
                        break
        self._gateway.close()
        if self._authenticator:
            self._authenticator.stop()

    def _handle(self, frame: bytes) -> None:
        start = frame.find(0) + 1
        stream = self._streams.get(frame[:start])
        if stream and len(frame) > start + HEADER.size:
            self._out.send(frame)
            number = HEADER.unpack_from(frame, start)[0]
            if stream.kind == topics.FAULT:
                self._expect_faults(stream, number)
            if not stream.paced or number >= self._seen.get(stream.name, 0):
                self._seen[stream.name] = number + 1
                self._gateway.take(stream, frame[start + HEADER.size :])
                if stream.name in self._glanced:
                    self._glances[stream.name] = frame
                    if number == 0:
                        self._send_glances()
        elif frame.startswith(ACK):
            self._enter(frame[start:])
        else:
            self._refuse("dropped a message that is no part of this launch")

    def _enter(self, payload: bytes) -> None:
        try:
            wiring, fields = msgpack.unpackb(payload)
            report = Ack(**fields)
        except (ValueError, TypeError, msgpack.UnpackException):
            self._refuse("dropped a report that cannot be read")
            return
        if wiring != self._route.wiring:
            self._refuse("a machine runs a different launch; use the same file and arguments")
            return
        if stream := self._faults_of.get(report.node):
            self._expect_faults(stream, report.sent[stream.name])
        if not self._flow.go:  # outside subscribers that are here by now get the first sample
            self._gateway.read_subscriptions()
        nodes = self._flow.take(report, time.monotonic())
        self._tell(nodes | self._flow.pace(self._seen, len(self._gateway.waiting)))
        if not report.briefed:
            self._brief(report.node)

    def _brief(self, node: str) -> None:
        """A node that was down has missed faults that began or ended meanwhile."""
        latest = self._gateway.latest.values() if node in self._fault_readers else ()
        faults = [(s.name, payload) for s, payload in latest if s.kind == topics.FAULT]
        self._send_control(node, replace(self._flow.control(node), briefing=faults[:MOST_FAULTS]))

    def _expect_faults(self, stream: Stream, count: int) -> None:
        """Nothing is sent again on hardware, yet a fault that was lost must not stay unknown."""
        if not stream.paced and count != self._seen.get(stream.name, 0):
            self._seen[stream.name] = count
            self._flow.restate.add(stream.publisher)

    def _send_glances(self) -> None:
        for frame in self._glances.values():
            self._out.send(GLANCE + frame)
        self._glances.clear()

    def _tell(self, nodes: set[str]) -> None:
        if self._flow.done:
            self._send_glances()
        for node in nodes:
            self._send_control(node, self._flow.control(node))

    def _send_control(self, node: str, control: Control) -> None:
        self._out.send(control_key(node) + msgpack.packb(vars(control)))

    def _save(self) -> None:
        self._gateway.faults_changed = False
        self._supervisor.save((self._seen, self._gateway.latest, self._flow.go, self._flow.done))

    def _beat(self) -> None:
        self._supervisor.tell()
        self._gateway.serve_newcomers()
        absent = [] if self._flow.go else self._flow.absent()
        detail = f"waiting for {', '.join(absent[:8])}" if absent else ""
        if absent and time.monotonic() - self._started > PATIENCE_S:
            self._say(detail)
        status = NodeStatus(
            seq=0,
            time_s=0.0,
            name=BROKER,
            pid=os.getpid(),
            health="starting" if absent else "ok",
            detail=detail,
            missed=0,
            malformed=self._malformed,
            lag_s=0.0,
            restarts=self._supervisor.restarts,
            subscribes=[],
            publishes=[],
            statuses=[stream.topic for stream in self._streams.values() if stream.is_status],
        )
        self._handle(STATUS.key + HEADER.pack(self._beats, time.time()) + encode(status))
        self._beats += 1

    def _refuse(self, reason: str) -> None:
        self._malformed += 1
        self._say(reason)

    def _say(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            log.warning("%s: %s", BROKER, text)


def _ledger_of(graph: Graph, window: int) -> FlowControl:
    sources = {n.name: n.outputs[0] if n.paced else None for n in graph.nodes if n.is_source}
    edges = [
        Edge(wire.stream, node.name, reliable=wire.stream.paced and node.paced)
        for node in graph.nodes
        for wire in node.inputs
        if node.kind.lossless and not wire.stream.is_status
    ]
    return FlowControl((node.name for node in graph.nodes), sources, edges, window)


def _listen(
    kind: int, endpoint: str, queue: int, keys: sockets.Keys | None, domain: bytes
) -> zmq.Socket[bytes]:
    socket = sockets.open_socket(kind, queue, keys)
    if keys:
        socket.zap_domain = domain
    sockets.attach(socket, endpoint, listen=True)
    return socket


class _Allowed:
    """The credentials callback that pyzmq asks about each connecting peer."""

    def __init__(self, keys: frozenset[bytes]) -> None:
        self._keys = keys

    def callback(self, _domain: str, key: bytes) -> bool:
        return key in self._keys


def _authenticate(network: Network) -> ThreadAuthenticator:
    authenticator = ThreadAuthenticator(zmq.Context.instance())
    authenticator.start()
    authenticator.configure_curve_callback("hosts", _Allowed(network.host_keys))
    readers = network.host_keys | network.reader_keys
    authenticator.configure_curve_callback("readers", _Allowed(readers))
    return authenticator
