"""The broker process: forwards messages, controls their flow and serves the public endpoint."""

import logging
import math
import os
import socket
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

import msgpack
import zmq
from zmq.auth.thread import ThreadAuthenticator

from cellgraph.msgs import topics
from cellgraph.msgs.codec import MalformedMessage, decode, encode
from cellgraph.msgs.transport import sockets
from cellgraph.msgs.transport.connection import Route
from cellgraph.msgs.transport.flow_control import Ack, Control, Edge, FlowControl
from cellgraph.msgs.transport.gateway import Gateway
from cellgraph.msgs.transport.streams import ACK, HEADER, THROTTLED, Stream, control_key
from cellgraph.msgs.types import NodeStatus
from cellgraph.runtime.graph import BROKER, Graph, Network, operator_stream
from cellgraph.runtime.operator_service import OperatorService
from cellgraph.runtime.supervisor_link import SupervisorLink

log = logging.getLogger(__name__)

STATUS_S = 0.5
HOUSEKEEPING_S = 0.02  # at most this often, and only while there is traffic
THROTTLED_S = 0.05
RECOVERY_S = 5.0  # after a process has started, all ack often, so that losses are found soon
FAREWELL_S = 3.0  # how long nodes get to hear that the run is over
PATIENCE_S = 10.0  # before saying who has not joined
MOST_FAULTS = 20_000  # latched for a node, which has to fit in one message
_NOBLOCK = int(zmq.NOBLOCK)
STATUS = Stream(topics.status_of(BROKER), BROKER, topics.status_of(BROKER), lockstep=False)


class Broker:
    def __init__(
        self, graph: Graph, route: Route, supervisor: SupervisorLink, operator: socket.socket | None
    ) -> None:
        self._route, self._supervisor = route, supervisor
        self._commanded = [operator_stream(namespace) for namespace in graph.pack_namespaces]
        streams = [STATUS, *self._commanded, *(s for node in graph.nodes for s in node.outputs)]
        self._status_of = {node.name: node.outputs[-1].name for node in graph.nodes}
        self._attentive: set[str] = set()
        self._measurements: dict[str, bytes] = {}  # the latest, by topic
        self._operator = OperatorService(graph, operator, self._stamp)
        self._streams = {stream.key: stream for stream in streams}
        self._faults_of = {s.publisher: s for s in streams if s.kind == topics.FAULT}
        self._fault_readers = {
            node.name for node in graph.nodes for w in node.inputs if w.stream.kind == topics.FAULT
        }
        self._throttled = {
            w.stream.name for node in graph.nodes for w in node.inputs if w.throttled
        }
        self._newest: dict[str, bytes] = {}
        self._flow = _flow_control_of(graph, route.window)
        self._seen: dict[str, int] = {}
        self._malformed = self._statuses = 0
        self._started = time.monotonic()
        self._recovering_until = self._started + RECOVERY_S
        self._said: set[str] = set()

        keys = replace(graph.network.keys, server=None) if graph.network else None
        bus_keys = keys if route.keys else None
        self._authenticator = _authenticate(graph.network) if graph.network else None
        self._in = _listen(
            zmq.SUB, route.to_broker, route.queue, bus_keys, b"hosts", route.listening[0]
        )
        self._in.subscribe(b"")
        self._out = _listen(
            zmq.PUB, route.from_broker, route.queue, bus_keys, b"hosts", route.listening[1]
        )
        if sockets.is_loopback(sockets.split_endpoint(graph.endpoint)[0]):
            keys = None
        public = _listen(zmq.XPUB, graph.endpoint, route.queue, keys, b"readers")
        self._gateway = Gateway(public, streams, route.queue)
        if saved := supervisor.load():
            self._seen, self._gateway.latest, self._flow.go, self._flow.done, commands = saved
            self._operator.commands = commands

    def run(self) -> None:
        gateway, now = self._gateway, time.monotonic()
        next_housekeeping = next_throttled = next_status = 0.0
        deadline, unsettled = float("inf"), False
        while not self._supervisor.stopping:
            try:
                self._handle(self._in.recv(_NOBLOCK))
            except zmq.Again:
                if gateway.busy:
                    gateway.work()
                elif unsettled or self._newest or gateway.faults_changed or self._flow.done:
                    self._wait(max(next_housekeeping, next_throttled) - now)
                else:
                    self._wait(max(next_housekeeping, next_status) - now)
            now = time.monotonic()
            if now < next_housekeeping:
                continue
            next_housekeeping, unsettled = now + HOUSEKEEPING_S, gateway.busy
            if unsettled:  # it may be long before the next wait
                self._read_subscriptions()
            self._tell(self._flow.renew_credits(self._seen, len(gateway.waiting)))
            if now >= next_throttled:
                next_throttled = now + THROTTLED_S
                self._send_throttled()
            if now >= next_status:
                next_status = now + STATUS_S
                self._read_subscriptions()
                self._call_attention(now, again=now < self._started + RECOVERY_S)
                self._serve_operator(now)
                self._send_status()
            elif gateway.faults_changed:
                self._save()
            if self._flow.done:
                deadline = min(deadline, now + FAREWELL_S)
                if self._flow.all_left() or now >= deadline:
                    self._supervisor.tell(done=True)
                    break
        gateway.close()
        if self._authenticator:
            self._authenticator.stop()

    def _wait(self, timeout_s: float) -> None:
        signals, public = self._supervisor.signals, self._gateway.socket
        timeout_ms = max(0, math.ceil(1000 * timeout_s))
        for ready in sockets.readable([self._in, public, signals.reading], timeout_ms):
            if ready is public:
                self._read_subscriptions()
            elif ready is not self._in:
                signals.clear()

    def _read_subscriptions(self) -> None:
        if self._gateway.read_subscriptions():
            self._call_attention(time.monotonic())

    def _call_attention(self, now: float, again: bool = False) -> None:
        """Say who should send status and ack often; `again` is for nodes that are reconnecting."""
        before, everybody = self._attentive, now < self._recovering_until or not self._flow.go
        self._attentive = {
            node
            for node, status in self._status_of.items()
            if everybody or status in self._gateway.wanted
        }
        self._tell(self._attentive if again else before ^ self._attentive)

    def _serve_operator(self, now: float) -> None:
        given = self._operator.serve(now)
        self._save()
        for command in self._operator.commands if given else ():
            # Earlier ones go first, or a node that has missed one would take it for a repeat.
            (self._handle if command in given else self._out.send)(command.frame)

    def _stamp(self, namespace: str) -> dict[str, Any]:
        frame = self._measurements.get(topics.in_namespace(namespace, topics.MEASUREMENT), b"")
        with suppress(MalformedMessage):
            latest = decode(topics.MEASUREMENT, frame[frame.find(0) + 1 + HEADER.size :])
            return {"seq": latest["seq"], "time_s": latest["time_s"]}
        return {"seq": 0, "time_s": 0.0}

    def _handle(self, frame: bytes) -> None:
        start = frame.find(0) + 1
        stream = self._streams.get(frame[:start])
        if stream and len(frame) > start + HEADER.size:
            self._out.send(frame)
            number = HEADER.unpack_from(frame, start)[0]
            if stream.kind == topics.FAULT:
                self._expect_faults(stream, number)
            elif stream.kind == topics.MEASUREMENT:
                self._measurements[stream.topic] = frame
            if not stream.lockstep or number >= self._seen.get(stream.name, 0):
                self._seen[stream.name] = number + 1
                self._gateway.take(stream, frame[start + HEADER.size :])
                if stream.name in self._throttled:
                    self._newest[stream.name] = frame
                    if number == 0:
                        self._send_throttled()
        elif frame.startswith(ACK):
            self._enter(frame[start:])
        else:
            self._refuse("dropped a message that is no part of this launch")

    def _enter(self, payload: bytes) -> None:
        try:
            wiring, fields = msgpack.unpackb(payload)
            ack = Ack(**fields)
        except (ValueError, TypeError, msgpack.UnpackException):
            self._refuse("dropped an ack that cannot be read")
            return
        if wiring != self._route.wiring:
            self._refuse("a machine runs a different launch; use the same file and arguments")
            return
        if stream := self._faults_of.get(ack.node):
            self._expect_faults(stream, ack.sent[stream.name])
        if not self._flow.go:  # outside subscribers that are here by now get the first sample
            self._gateway.read_subscriptions()
        now = time.monotonic()
        if not ack.heard:
            self._recovering_until = now + RECOVERY_S
            self._call_attention(now)
        for frame in self._operator.missing(ack):
            self._out.send(frame)
        nodes = self._flow.take(ack, now)
        self._tell(nodes | self._flow.renew_credits(self._seen, len(self._gateway.waiting)))
        if not ack.has_latched:
            self._send_latched(ack.node)

    def _send_latched(self, node: str) -> None:
        """A node that was down has missed faults that began or ended meanwhile."""
        latest = self._gateway.latest.values() if node in self._fault_readers else ()
        faults = [(s.name, payload) for s, payload in latest if s.kind == topics.FAULT]
        self._send_control(node, replace(self._flow.control(node), latched=faults[:MOST_FAULTS]))

    def _expect_faults(self, stream: Stream, count: int) -> None:
        """Nothing is sent again on hardware, yet a fault that was lost must not stay unknown."""
        if not stream.lockstep and count != self._seen.get(stream.name, 0):
            self._seen[stream.name] = count
            self._flow.restate.add(stream.publisher)

    def _send_throttled(self) -> None:
        for frame in self._newest.values():
            self._out.send(THROTTLED + frame)
        self._newest.clear()

    def _tell(self, nodes: set[str]) -> None:
        if self._flow.done:
            self._send_throttled()
        for node in nodes:
            self._send_control(node, self._flow.control(node))

    def _send_control(self, node: str, control: Control) -> None:
        control.attentive = node in self._attentive
        self._out.send(control_key(node) + msgpack.packb(vars(control)))

    def _save(self) -> None:
        self._gateway.faults_changed = False
        self._supervisor.save(
            (
                self._seen,
                self._gateway.latest,
                self._flow.go,
                self._flow.done,
                self._operator.commands,
            )
        )

    def _send_status(self) -> None:
        self._supervisor.heartbeat.send()
        self._supervisor.stop_if_orphaned()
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
            publishes=[stream.topic for stream in self._commanded],
            statuses=[stream.topic for stream in self._streams.values() if stream.is_status],
        )
        self._handle(STATUS.key + HEADER.pack(self._statuses, time.time()) + encode(status))
        self._statuses += 1

    def _refuse(self, reason: str) -> None:
        self._malformed += 1
        self._say(reason)

    def _say(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            log.warning("%s: %s", BROKER, text)


def _flow_control_of(graph: Graph, window: int) -> FlowControl:
    sources = {n.name: n.outputs[0] if n.lockstep else None for n in graph.nodes if n.is_source}
    edges = [
        Edge(wire.stream, node.name, reliable=wire.stream.lockstep and node.lockstep)
        for node in graph.nodes
        for wire in node.inputs
        if node.kind.lossless and not wire.stream.is_status and wire.stream.publisher != BROKER
    ]
    dispensable = frozenset(n.name for n in graph.nodes if n.live and not n.kind.essential)
    return FlowControl((node.name for node in graph.nodes), sources, edges, window, dispensable)


def _listen(
    kind: int,
    endpoint: str,
    queue: int,
    keys: sockets.Keys | None,
    domain: bytes,
    descriptor: int = -1,
) -> zmq.Socket[bytes]:
    listener = sockets.open_socket(kind, queue, keys)
    listener.use_fd = descriptor
    if keys:
        listener.zap_domain = domain
    sockets.attach(listener, endpoint, listen=True)
    return listener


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
