"""The loop of a node's process.

On a small computer, waking up costs more than estimating. So a node wakes for its messages and
its `on_tick`, and sends its status and ack when it is awake anyway, unless somebody waits for them.
"""

import math
import os
import time

from cellgraph.common.errors import InputError
from cellgraph.msgs.transport.connection import BRIEF_MS, Connection, Route
from cellgraph.msgs.transport.flow_control import Control
from cellgraph.msgs.types import NodeStatus
from cellgraph.runtime.checkpointer import Checkpointer, save_period_s
from cellgraph.runtime.graph import BROKER, Graph, NodeSpec
from cellgraph.runtime.node import Context, Node, Source
from cellgraph.runtime.supervisor_link import SupervisorLink
from cellgraph.runtime.topic_io import TopicIo

TICK_S = 0.5
QUIET_STATUS_S = 3.9  # every fourth sample at 1 Hz
STATUS_S = 0.5  # when there is news, or the broker asks
QUICK_STATUS_S = 0.05  # while the graph starts and ends
LONGEST_WAIT_S = 1.5
IDLE_S = 0.005  # after a sample, for the rest of the graph to answer it


class Executor:
    def __init__(
        self, spec: NodeSpec, graph: Graph, route: Route, supervisor: SupervisorLink
    ) -> None:
        self._spec, self._supervisor = spec, supervisor
        streams = {wire.stream: wire.throttled for wire in spec.inputs}
        self._connection = Connection(spec.name, route, spec.outputs, streams, spec.lockstep)
        self._topics = TopicIo(spec, self._connection)
        connected = frozenset(wire.topic for wire in spec.inputs)
        context = Context(
            spec.name,
            self._topics.send,
            spec.pack,
            spec.cells,
            spec.live,
            spec.namespace,
            connected,
        )
        self._node = spec.kind(spec.params, context)
        self._source = self._node if isinstance(self._node, Source) else None
        period_s = save_period_s(node.kind for node in graph.local_nodes)
        self._checkpointer = Checkpointer(self._node, graph.state_dir, period_s)
        self._ticks = spec.is_source or spec.kind.on_tick is not Node.on_tick
        self._longest_wait_s = min(LONGEST_WAIT_S, spec.timeout_s / 3)
        self._begun = False  # the graph has been complete once
        self._changed = True  # since the last snapshot
        self._poll_at = self._next_snapshot = 0.0
        self._next_tick = 0.0 if self._ticks else math.inf
        self._status_at, self._status = -math.inf, ("", "")
        self._active_at = time.monotonic()  # the last message or poll
        self._acked_backlog, self._window = 0, route.window
        self._lag_s, self._bans = 0.0, self._node.bans
        self._busy = False  # messages are coming in quick succession

    def run(self) -> None:
        os.nice(self._node.niceness)
        self._start()
        try:
            self._loop()
            self._supervisor.tell(closing=True)
            self._snapshot()
            self._save_checkpoint(time.monotonic())
        finally:
            self._node.close()
            self._supervisor.tell(closing=True, closed=True)
        self._publish_status("finished", self._health()[1])
        if self._connection.control.done:
            self._connection.ack(0, finished=True, left=True)
        self._connection.close()
        self._checkpointer.close()
        self._supervisor.tell(done=self._connection.control.done)

    def _start(self) -> None:
        node = self._node
        if saved := self._supervisor.load():
            streams, snapshot, self._topics.faults, own = saved
            self._begun, finished, node.missed, node.malformed = own
            self._connection.restore(streams)
            node.start(snapshot)
            if self._source and finished:
                self._source.finished = True
        else:
            node.start(None)
            self._checkpointer.resume()
        self._snapshot()

    def _loop(self) -> None:
        connection, node, supervisor = self._connection, self._node, self._supervisor
        idle = False
        while not (supervisor.stopping or connection.control.done):
            supervisor.heartbeat.send(self._topics.samples)
            now = time.monotonic()
            due = self._keep_schedule(now)
            if self._source and self._may_poll(self._source):
                if now >= self._poll_at and idle:
                    self._poll(self._source)
                    idle = False
                    continue
                due = min(due, self._poll_at)
            wait_s = min(due - now, IDLE_S if node.has_deferred_work else self._longest_wait_s)
            received = self._receive(max(0, math.ceil(1000 * wait_s)))
            idle = received is None
            if received:
                self._lag_s = time.time() - connection.sent_at
                before, self._changed, self._active_at = self._active_at, True, time.monotonic()
                self._busy = 1000 * (self._active_at - before) < BRIEF_MS
                self._topics.deliver(node, *received)
                if self._poll_at == math.inf:  # the source was waiting for just this
                    self._poll_at, idle = 0.0, True
            elif connection.control.go:
                self._obey(connection.control)

    def _receive(self, wait_ms: int) -> tuple[str, bytes] | None:
        node, connection, signals = self._node, self._connection, self._supervisor.signals
        others = [signals.reading]
        if node.watched is not None and self._begun and not self._finished:
            others.append(node.watched)
        elif self._busy and wait_ms >= BRIEF_MS:  # the cheapest wait, but no signal ends it
            self._busy = connection.fetch(waiting=True)
            return connection.receive()
        elif connection.fetch() or not wait_ms:  # cheaper than asking first
            return connection.receive()
        for other in connection.wait(others, wait_ms):
            if other == signals.reading:
                signals.clear()
            else:
                self._changed, self._active_at = True, time.monotonic()
                node.poll()
        return connection.receive()

    def _obey(self, control: Control) -> None:
        if not self._begun:  # all start at once, but should not all send their status at once
            self._begun = self._changed = True
            self._status_at = time.monotonic() - STATUS_S * (os.getpid() * 0.618 % 1)
        if self._node.has_deferred_work:
            self._node.do_deferred_work()
        if control.restate:
            control.restate = False
            self._topics.restate_faults()

    @property
    def _finished(self) -> bool:
        return self._source is not None and self._source.finished

    def _may_poll(self, source: Source) -> bool:
        if source.finished or not self._begun:
            return False
        first = self._connection.writers[self._spec.outputs[0].name]
        return not self._spec.lockstep or first.sent < self._connection.control.credit

    def _poll(self, source: Source) -> None:
        try:
            wait_s = source.poll()
        except InputError as error:  # the graph still finishes the samples that came before it
            self._supervisor.tell(error=str(error), bad_input=True, drains=True)
            source.finished, wait_s = True, None
        self._changed, self._active_at = True, time.monotonic()
        self._poll_at = math.inf if wait_s is None else self._active_at + wait_s

    def _keep_schedule(self, now: float) -> float:
        """Do what is due apart from messages. Returns when to wake for the next such thing."""
        node, connection, topics = self._node, self._connection, self._topics
        if self._source and self._supervisor.finishing and not self._source.finished:
            self._source.finished = self._changed = True
        if now >= self._next_tick:
            self._next_tick, self._changed = now + TICK_S, True
            node.on_tick()
            if now >= self._next_snapshot:
                self._snapshot()
        control = connection.control
        urgent = topics.published_fault or node.bans != self._bans
        if topics.took_command or (urgent and self._spec.live):
            period_s = 0.0
        elif control.hurry or self._finished or not connection.heard:
            period_s = QUICK_STATUS_S
        elif control.attentive or topics.published_fault or self._health() != self._status:
            period_s = STATUS_S
        else:
            period_s = QUIET_STATUS_S
        if now >= self._status_at + period_s:
            self._send_status(now, must_snapshot=period_s < STATUS_S)
        elif connection.ack_due or self._acked_backlog - node.backlog > self._window // 4:
            self._ack()
        if period_s == QUIET_STATUS_S:
            return self._next_tick
        return min(self._next_tick, self._status_at + period_s)

    def _send_status(self, now: float, must_snapshot: bool) -> None:
        topics = self._topics
        self._status_at = now
        self._supervisor.stop_if_orphaned()
        if now >= self._next_snapshot or must_snapshot or topics.published_fault:
            self._snapshot()
        if topics.published_fault or self._node.bans != self._bans:
            self._bans = self._node.bans
            self._checkpointer.note_faults(topics.faults.tripped() | self._bans, now)
        if self._checkpointer.is_due(now) or topics.took_command:
            self._save_checkpoint(now)
        topics.published_fault = topics.took_command = False
        self._status = self._health()
        self._publish_status(*self._status)
        self._ack()

    def _ack(self) -> None:
        if self._connection.snapshot_due:
            self._snapshot()
        self._acked_backlog = self._node.backlog
        self._connection.ack(self._node.backlog, self._finished)

    def _snapshot(self) -> None:
        node, started = self._node, time.monotonic()
        if not (self._changed or node.has_deferred_work):
            return
        if node.has_deferred_work:
            node.do_deferred_work()
        own = self._begun, self._finished, node.missed, node.malformed
        self._supervisor.save((self._connection.state(), node.snapshot(), self._topics.faults, own))
        self._connection.mark_kept()
        self._changed, self._next_snapshot = False, started + 0.9 * node.snapshot_period_s

    def _save_checkpoint(self, now: float) -> None:
        self._checkpointer.save(now, age_s=max(0.0, now - self._active_at))

    def _health(self) -> tuple[str, str]:
        trouble = self._node.trouble or self._checkpointer.trouble
        return "degraded" if trouble else "ok" if self._begun else "starting", trouble

    def _publish_status(self, health: str, detail: str) -> None:
        spec, node = self._spec, self._node
        readers = self._connection.readers
        streams = (wire.stream for wire in spec.inputs if not wire.throttled)
        whole = (
            stream for stream in streams if not stream.is_status and stream.publisher != BROKER
        )
        status = NodeStatus(
            seq=self._topics.seq,
            time_s=self._topics.time_s,
            name=spec.name,
            pid=os.getpid(),
            health=health,
            detail=detail,
            missed=node.missed + sum(readers[stream.name].missed for stream in whole),
            malformed=node.malformed,
            lag_s=max(0.0, self._lag_s),
            restarts=self._supervisor.restarts,
            subscribes=spec.public_inputs,
            publishes=spec.public_outputs,
        )
        self._topics.send(spec.outputs[-1].kind, status)
