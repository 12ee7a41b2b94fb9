"""The loop of a node's process."""

import math
import os
import time
from pathlib import Path

from cellgraph.common.errors import InputError
from cellgraph.msgs.transport.connection import Connection, Route
from cellgraph.msgs.transport.flow_control import Control
from cellgraph.msgs.types import NodeStatus
from cellgraph.runtime.checkpointer import Checkpointer
from cellgraph.runtime.graph import NodeSpec
from cellgraph.runtime.node import Context, Source
from cellgraph.runtime.supervisor_link import SupervisorLink
from cellgraph.runtime.topic_io import TopicIo

BEAT_S = 0.5
QUICK_BEAT_S = 0.05  # while the graph starts and ends
LULL_MS = 5  # after a sample, for the rest of the graph to answer it


class Executor:
    def __init__(
        self, spec: NodeSpec, route: Route, supervisor: SupervisorLink, state_dir: Path | None
    ) -> None:
        self._spec, self._supervisor = spec, supervisor
        streams = {wire.stream: wire.glance for wire in spec.inputs}
        self._connection = Connection(spec.name, route, spec.outputs, streams, spec.paced)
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
        self._checkpointer = Checkpointer(self._node, state_dir)
        self._begun = False  # the graph has been complete once
        self._poll_at = 0.0
        self._next_beat = self._next_tick = self._next_snapshot = 0.0
        self._reported_backlog, self._window = 0, route.window
        self._lag_s = 0.0

    def run(self) -> None:
        self._start()
        try:
            self._loop()
            self._supervisor.tell(closing=True)
            self._snapshot()
            self._checkpointer.save()
        finally:
            self._node.close()
        self._publish_status("finished")
        if self._connection.control.done:
            self._connection.report(0, finished=True, left=True)
        self._connection.close()
        self._supervisor.tell(done=self._connection.control.done)

    def _start(self) -> None:
        node = self._node
        if saved := self._supervisor.load():
            link, snapshot, self._topics.faults, own = saved
            self._begun, finished, node.missed, node.malformed = own
            self._connection.restore(link)
            node.start(snapshot)
            if self._source and finished:
                self._source.finished = True
        else:
            node.start(None)
            self._checkpointer.resume()
        self._snapshot()

    def _loop(self) -> None:
        link, node, supervisor = self._connection, self._node, self._supervisor
        idle = False
        while not (supervisor.stopping or link.control.done):
            now = time.monotonic()
            if now >= self._next_beat or (self._topics.published_fault and self._spec.live):
                self._beat(now)
            elif link.ack_due or self._reported_backlog - node.backlog > self._window // 4:
                self._report()
            due = self._next_beat
            if self._source and self._may_poll(self._source):
                if now >= self._poll_at and idle:
                    self._poll(self._source)
                    now = time.monotonic()
                due = min(due, self._poll_at)
            # Capping the wait keeps the socket's time-out from being set anew each time.
            wait_ms = LULL_MS if node.has_deferred_work else 100
            if 1000 * (due - now) < wait_ms:
                wait_ms = max(0, math.ceil(1000 * (due - now)))
            if node.watched is not None and self._begun and not self._finished:
                if link.wait(node.watched, wait_ms):
                    node.poll()
                wait_ms = 0
            received = link.receive(wait_ms)
            idle = received is None
            if received:
                self._lag_s = time.time() - link.sent_at
                self._topics.deliver(node, *received)
                if self._poll_at == math.inf:  # the source was waiting for just this
                    self._poll_at, idle = 0.0, True
            elif link.control.go:
                self._obey(link.control, now)

    def _obey(self, control: Control, now: float) -> None:
        if not self._begun:  # all start at once, but should not all beat at once
            self._begun, self._next_beat = True, now + BEAT_S * (os.getpid() * 0.618 % 1)
        if self._node.has_deferred_work:
            self._node.do_deferred_work()
        if control.hurry:
            self._next_beat = min(self._next_beat, now + QUICK_BEAT_S)
        if control.restate:
            control.restate = False
            self._topics.restate_faults()

    @property
    def _finished(self) -> bool:
        return self._source is not None and self._source.finished

    def _may_poll(self, source: Source) -> bool:
        if self._supervisor.finishing and not source.finished:
            source.finished, self._next_beat = True, 0.0
        if source.finished or not self._begun:
            return False
        first = self._connection.writers[self._spec.outputs[0].name]
        return not self._spec.paced or first.sent < self._connection.control.credit

    def _poll(self, source: Source) -> None:
        try:
            wait_s = source.poll()
        except InputError as error:  # the graph still finishes the samples that came before it
            self._supervisor.tell(error=str(error), bad_input=True, drains=True)
            source.finished, wait_s = True, None
        self._poll_at = math.inf if wait_s is None else time.monotonic() + wait_s
        if source.finished:
            self._next_beat = 0.0

    def _beat(self, now: float) -> None:
        control = self._connection.control
        quick = control.hurry or self._finished or not self._connection.heard
        self._next_beat = now + (QUICK_BEAT_S if quick else BEAT_S)
        self._supervisor.tell()
        if now >= self._next_tick:
            self._next_tick = now + 0.9 * BEAT_S
            self._node.on_tick()
        faulted, self._topics.published_fault = self._topics.published_fault, False
        if now >= self._next_snapshot or faulted or control.hurry or self._finished:
            self._snapshot()
        if self._checkpointer.is_due(now) or faulted:
            self._checkpointer.save()
        trouble = self._node.trouble or self._checkpointer.trouble
        self._publish_status("degraded" if trouble else "ok" if self._begun else "starting")
        self._report()

    def _report(self) -> None:
        if self._connection.snapshot_due:
            self._snapshot()
        self._reported_backlog = self._node.backlog
        self._connection.report(self._node.backlog, self._finished)

    def _snapshot(self) -> None:
        node, started = self._node, time.monotonic()
        if node.has_deferred_work:
            node.do_deferred_work()
        own = self._begun, self._finished, node.missed, node.malformed
        self._supervisor.save((self._connection.state(), node.snapshot(), self._topics.faults, own))
        self._connection.mark_kept()
        self._next_snapshot = started + 0.9 * node.snapshot_period_s

    def _publish_status(self, health: str) -> None:
        spec, node = self._spec, self._node
        readers = self._connection.readers
        whole = (wire.stream for wire in spec.inputs if not (wire.glance or wire.stream.is_status))
        status = NodeStatus(
            seq=self._topics.seq,
            time_s=self._topics.time_s,
            name=spec.name,
            pid=os.getpid(),
            health=health,
            detail=node.trouble or self._checkpointer.trouble,
            missed=node.missed + sum(readers[stream.name].missed for stream in whole),
            malformed=node.malformed,
            lag_s=max(0.0, self._lag_s),
            restarts=self._supervisor.restarts,
            subscribes=spec.public_inputs,
            publishes=spec.public_outputs,
        )
        self._topics.send(spec.outputs[-1].kind, status)
