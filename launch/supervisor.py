"""Starting a graph's processes, restarting those that die or freeze, and ending them all.

Every process is a fork of the supervisor, and shares the libraries and compiled filters that it has
loaded. So that it can fork at any time, it has no ZeroMQ socket, and no thread but its log's.
"""

import gc
import logging
import os
import select
import signal
import socket
import time
from dataclasses import replace
from functools import partial

from cellgraph.common.memory import release_freed_memory
from cellgraph.launch import run_dir
from cellgraph.launch.child import LAUNCHER_SIGNALS, Child
from cellgraph.launch.placeholder import placeholder_for
from cellgraph.launch.reaper import Reaper, signal_group
from cellgraph.launch.systemd import Notifier
from cellgraph.msgs.transport.connection import Route
from cellgraph.runtime import supervisor_link
from cellgraph.runtime.broker import Broker
from cellgraph.runtime.executor import Executor
from cellgraph.runtime.graph import BROKER, Graph, NodeSpec

log = logging.getLogger(__name__)

TURN_S = 0.5
FIRST_BACK_OFF_S, LAST_BACK_OFF_S = 0.1, 5.0
RAN_WELL_S = 30.0
DRAIN_S = 10.0  # from Ctrl-C, for the samples under way
CLOSE_S = 10.0  # from being told to stop


class Supervisor:
    def __init__(self, graph: Graph) -> None:
        self.errors: list[str] = []
        self.bad_input = False
        self._graph = graph
        self._interrupts = self._interrupts_seen = 0
        self._stop_at = self._kill_at = float("inf")

    def run(self) -> None:
        graph = self._graph
        run_dir.lock_state_dir(graph)
        run_dir.allow_many_files()
        for number in LAUNCHER_SIGNALS:
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
                signal.signal(number, self._interrupt)
        signal.signal(signal.SIGTTOU, signal.SIG_IGN)  # all may print from a background group
        folder = run_dir.make_run_dir()
        gc.collect()
        release_freed_memory()  # loading and compiling leave much behind
        gc.freeze()  # or each child's collector would write to, and so copy, every shared page
        self._reaper = Reaper(folder, any(spec.live for spec in graph.local_nodes))
        try:
            self._route = run_dir.make_route(graph, folder)
            self._signals = supervisor_link.SignalPipe()
            self._children = [
                Child(spec.name, partial(_run_node, spec, graph, self._route), spec)
                for spec in graph.local_nodes
            ]
            if graph.runs_broker:
                main = partial(_run_broker, graph, self._route, run_dir.listen_for_operator(graph))
                self._children.insert(0, Child(BROKER, main))
            self._notifier = Notifier(self._children)
            self._start_due()
            self._notifier.send("READY=1")
            while any(child.pid or child.restart_at is not None for child in self._children):
                self._turn()
        finally:
            self._reaper.close()

    def _interrupt(self, *_: object) -> None:
        self._interrupts += 1

    @property
    def _running(self) -> list[Child]:
        return [child for child in self._children if child.pid]

    @property
    def _stopping(self) -> bool:
        return self._kill_at < float("inf")

    def _start_due(self) -> None:
        for child in self._children:
            if child.restart_at is not None and time.monotonic() >= child.restart_at:
                foreign = [self._reaper.pipe, self._signals.reading, self._signals.writing]
                foreign += [
                    d for one in self._children if one is not child for d in one.descriptors
                ]
                child.start(foreign, time.monotonic())
                self._reaper.watch(child.pid)

    def _wait(self) -> set[int]:
        """For news, a process's end, a signal or a restart. Returns the pipes that can be read."""
        now = time.monotonic()
        restarts = (child.restart_at for child in self._children if child.restart_at is not None)
        pipes = select.poll()
        for pipe in (self._signals.reading, *(child.pipe for child in self._running)):
            pipes.register(pipe, select.POLLIN)
        wait_s = max(0.0, min([now + TURN_S, *restarts]) - now)
        ready = {pipe for pipe, _ in pipes.poll(1000 * wait_s)}
        if self._signals.reading in ready:
            self._signals.clear()
        return ready

    def _turn(self) -> None:
        self._start_due()
        began = time.monotonic()
        ready = self._wait()
        now = time.monotonic()
        for child in self._running:
            # A pause of the whole machine, or of the launcher, is nobody's silence.
            child.note_silence(min(now - began, TURN_S))
            ended, status = os.waitpid(child.pid, os.WNOHANG)
            if ended or child.pipe in ready:
                child.listen()
            if child.news.pop("drains", False):
                self._record(child, child.news.pop("error"))
            if ended:
                self._bury(child, os.waitstatus_to_exitcode(status), now)
            elif child.silent_s >= child.timeout_s or self._is_overdue(child, now):
                child.news.setdefault("error", f"silent for {int(child.silent_s)} s")
                signal_group(child.pid, signal.SIGKILL)
        self._notifier.feed_watchdog()
        if self._interrupts > self._interrupts_seen:
            self._interrupts_seen = self._interrupts
            self._wind_down(now)
        if now >= self._stop_at and not self._stopping:
            self._stop(now)
        for child in self._children if self._stopping else ():
            if child.left_hardware_open and not child.only_to_close:
                log.warning("%s: starting it once more, to close its device", child.name)
                child.only_to_close, child.restart_at = True, now

    def _is_overdue(self, child: Child, now: float) -> bool:
        """A node that has closed only waits for the disk, and gets longer for that."""
        return now >= max(self._kill_at, child.started_at + CLOSE_S) and "closed" not in child.news

    def _wind_down(self, now: float) -> None:
        """First let the samples under way be worked off; a second Ctrl-C does not wait."""
        sources = [child for child in self._running if child.spec and child.spec.is_source]
        remote = any(n.is_source and n.host != self._graph.host for n in self._graph.nodes)
        for child in sources:
            os.kill(child.pid, supervisor_link.FINISH)
        waits = sources and not remote and self._interrupts <= 1
        self._stop_at = min(self._stop_at, now + DRAIN_S if waits else now)

    def _stop(self, now: float) -> None:
        self._kill_at = now + CLOSE_S
        self._notifier.send("STOPPING=1")
        for child in self._children:
            child.restart_at = None
            if child.pid:
                os.kill(child.pid, supervisor_link.STOP)
                os.kill(child.pid, signal.SIGCONT)

    def _bury(self, child: Child, code: int, now: float) -> None:
        signal_group(child.pid, signal.SIGKILL)  # whatever it had started
        self._reaper.forget(child.pid)
        os.close(child.pipe)
        child.pid = 0
        if (traceback := child.news.get("traceback", "")) not in ("", child.last_traceback):
            log.error("%s crashed:\n%s", child.name, traceback)
            child.last_traceback = traceback
        if child.news.get("done"):
            self._stop_at = min(self._stop_at, now + DRAIN_S)
            return
        error = child.news.get("error") or (
            f"killed by {signal.Signals(-code).name}" if code < 0 else f"exited with code {code}"
        )
        if self._stopping or (self._interrupts and code == 0):
            if code:
                log.warning("%s: %s", child.name, error)
            return
        child.strikes = 1 if now - child.started_at > RAN_WELL_S else child.strikes + 1
        allowed = child.spec.max_restarts if child.spec else NodeSpec.max_restarts
        if child.news.get("bad_input"):
            self._give_up(child, error, now)
        elif child.strikes > allowed:
            self._give_up(child, f"keeps dying: {error}", now)
        else:
            wait_s = min(LAST_BACK_OFF_S, FIRST_BACK_OFF_S * 2 ** min(child.strikes - 1, 16))
            log.warning("%s: %s; restarting it in %.1f s", child.name, error, wait_s)
            child.restarts += 1
            child.restart_at = now + wait_s

    def _give_up(self, child: Child, error: str, now: float) -> None:
        spec = child.spec
        if spec is None or spec.kind.essential:
            self._record(child, error)
            self._stop(now)
            return
        log.warning("%s: %s; the others run on without it", child.name, error)
        if spec.kind.lossless:  # it was to keep data, so the launch has not done its job
            self._record(child, error)
        child.spec = replace(spec, kind=placeholder_for(spec.kind, error))
        child.main = partial(_run_node, child.spec, self._graph, self._route)
        child.strikes, child.restart_at = 0, now

    def _record(self, child: Child, error: str) -> None:
        self.errors.append(f"{child.name}: {error}")
        self.bad_input |= bool(child.news.pop("bad_input", False))


def _run_node(
    spec: NodeSpec, graph: Graph, route: Route, line: supervisor_link.SupervisorLink
) -> None:
    Executor(spec, graph, route, line).run()


def _run_broker(
    graph: Graph, route: Route, operator: socket.socket | None, line: supervisor_link.SupervisorLink
) -> None:
    Broker(graph, route, line, operator).run()
