"""The loop of a node's process."""

import math
import os
import time
from pathlib import Path

from cellgraph.common.errors import InputError
from cellgraph.msgs.bus import Link, Route
from cellgraph.msgs.ledger import Control
from cellgraph.msgs.types import NodeStatus
from cellgraph.nodes.base import Context, Source
from cellgraph.nodes.keeper import Keeper
from cellgraph.nodes.lifeline import Lifeline
from cellgraph.nodes.postbox import Postbox
from cellgraph.nodes.spec import NodeSpec

BEAT_S = 0.5
QUICK_BEAT_S = 0.05  # while the graph starts and ends
SNAPSHOT_S = 1.0
LULL_MS = 5  # after a sample, for the rest of the graph to answer it


class Runner:
    def __init__(
        self, spec: NodeSpec, route: Route, lifeline: Lifeline, state_dir: Path | None
    ) -> None:
        self._spec, self._lifeline = spec, lifeline
        streams = {wire.stream: wire.glance for wire in spec.inputs}
        self._link = Link(spec.name, route, spec.outputs, streams, spec.paced)
        self._post = Postbox(spec, self._link)
        connected = frozenset(wire.topic for wire in spec.inputs)
        context = Context(
            spec.name, self._post.send, spec.pack, spec.cells, spec.live, spec.namespace, connected
        )
        self._node = spec.kind(spec.params, context)
        self._source = self._node if isinstance(self._node, Source) else None
        self._keeper = Keeper(self._node, state_dir)
        self._begun = False  # the graph has been complete once
        self._poll_at = 0.0
        self._next_beat = self._next_tick = self._next_snapshot = 0.0
        self._reported_backlog, self._window = 0, route.window
        self._lag_s = 0.0

    def run(self) -> None:
        self._start()
        try:
            self._loop()
            self._lifeline.tell(closing=True)
            self._snapshot()
            self._keeper.save()
        finally:
            self._node.close()
        self._publish_status("finished")
        if self._link.control.done:
            self._link.report(0, finished=True, left=True)
        self._link.close()
        self._lifeline.tell(done=self._link.control.done)

    def _start(self) -> None:
        node = self._node
        if saved := self._lifeline.load():
            link, snapshot, self._post.faults, own = saved
            self._begun, finished, node.missed, node.malformed = own
            self._link.restore(link)
            node.start(snapshot)
            if self._source and finished:
                self._source.finished = True
        else:
            node.start(None)
            self._keeper.resume()
        self._snapshot()

    def _loop(self) -> None:
        link, node, lifeline = self._link, self._node, self._lifeline
        idle = False
        while not (lifeline.stopping or link.control.done):
            now = time.monotonic()
            if now >= self._next_beat or (self._post.published_fault and self._spec.live):
                self._beat(now)
            elif link.report_due or self._reported_backlog - node.backlog > self._window // 4:
                self._report()
            due = self._next_beat
            if self._source and self._may_poll(self._source):
                if now >= self._poll_at and idle:
                    self._poll(self._source)
                    now = time.monotonic()
                due = min(due, self._poll_at)
            # Capping the wait keeps the socket's time-out from being set anew each time.
            wait_ms = LULL_MS if node.has_chores else 100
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
                self._post.deliver(node, *received)
                if self._poll_at == math.inf:  # the source was waiting for just this
                    self._poll_at, idle = 0.0, True
            elif link.control.go:
                self._obey(link.control, now)

    def _obey(self, control: Control, now: float) -> None:
        if not self._begun:  # all start at once, but should not all beat at once
            self._begun, self._next_beat = True, now + BEAT_S * (os.getpid() * 0.618 % 1)
        if self._node.has_chores:
            self._node.do_chores()
        if control.hurry:
            self._next_beat = min(self._next_beat, now + QUICK_BEAT_S)
        if control.restate:
            control.restate = False
            self._post.restate_faults()

    @property
    def _finished(self) -> bool:
        return self._source is not None and self._source.finished

    def _may_poll(self, source: Source) -> bool:
        if self._lifeline.finishing and not source.finished:
            source.finished, self._next_beat = True, 0.0
        if source.finished or not self._begun:
            return False
        first = self._link.outlets[self._spec.outputs[0].name]
        return not self._spec.paced or first.sent < self._link.control.credit

    def _poll(self, source: Source) -> None:
        try:
            wait_s = source.poll()
        except InputError as error:  # the graph still finishes the samples that came before it
            self._lifeline.tell(error=str(error), bad_input=True, drains=True)
            source.finished, wait_s = True, None
        self._poll_at = math.inf if wait_s is None else time.monotonic() + wait_s
        if source.finished:
            self._next_beat = 0.0

    def _beat(self, now: float) -> None:
        control = self._link.control
        quick = control.hurry or self._finished or not self._link.heard
        self._next_beat = now + (QUICK_BEAT_S if quick else BEAT_S)
        self._lifeline.tell()
        if now >= self._next_tick:
            self._next_tick = now + 0.9 * BEAT_S
            self._node.on_tick()
        faulted, self._post.published_fault = self._post.published_fault, False
        if now >= self._next_snapshot or faulted or control.hurry or self._finished:
            self._snapshot()
        if self._keeper.is_due(now) or faulted:
            self._keeper.save()
        trouble = self._node.trouble or self._keeper.trouble
        self._publish_status("degraded" if trouble else "ok" if self._begun else "starting")
        self._report()

    def _report(self) -> None:
        if self._link.snapshot_due:
            self._snapshot()
        self._reported_backlog = self._node.backlog
        self._link.report(self._node.backlog, self._finished)

    def _snapshot(self) -> None:
        node, started = self._node, time.monotonic()
        if node.has_chores:
            node.do_chores()
        own = self._begun, self._finished, node.missed, node.malformed
        self._lifeline.save((self._link.state(), node.snapshot(), self._post.faults, own))
        self._link.mark_kept()
        self._next_snapshot = started + 0.9 * SNAPSHOT_S

    def _publish_status(self, health: str) -> None:
        spec, node = self._spec, self._node
        inlets = self._link.inlets
        whole = (wire.stream for wire in spec.inputs if not (wire.glance or wire.stream.is_status))
        status = NodeStatus(
            seq=self._post.seq,
            time_s=self._post.time_s,
            name=spec.name,
            pid=os.getpid(),
            health=health,
            detail=node.trouble or self._keeper.trouble,
            missed=node.missed + sum(inlets[stream.name].missed for stream in whole),
            malformed=node.malformed,
            lag_s=max(0.0, self._lag_s),
            restarts=self._lifeline.restarts,
            subscribes=spec.public_inputs,
            publishes=spec.public_outputs,
        )
        self._post.send(spec.outputs[-1].kind, status)
