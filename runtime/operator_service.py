"""The broker's part in an operator's commands: check, log, publish, and repeat until taken."""

import json
import logging
import os
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from cellgraph.common.errors import InputError, suggest
from cellgraph.common.samples import CELL_REPLACED, PACK_TESTED
from cellgraph.msgs.codec import encode
from cellgraph.msgs.transport.flow_control import Ack
from cellgraph.msgs.transport.operator_socket import ACTIONS, MOST_BYTES, peer_uid
from cellgraph.msgs.transport.streams import HEADER, Stream
from cellgraph.runtime.graph import Graph, operator_stream

log = logging.getLogger(__name__)

VALID_S = 60.0  # a node that comes back later must not hear that the pack is full "now"
CONFIRM_S = 10.0
MOST_CLIENTS = 16


@dataclass
class Command:
    stream: Stream
    number: int
    frame: bytes
    given_at: float
    awaited: set[str]  # the readers that do not have it in a snapshot yet


@dataclass
class _Client:
    peer: socket.socket
    deadline: float
    command: Command | None = None


class OperatorService:
    """Never blocks. `stamp` gives the `seq` and `time_s` of a namespace's latest measurement."""

    def __init__(
        self, graph: Graph, listener: socket.socket | None, stamp: Callable[[str], dict[str, Any]]
    ) -> None:
        self.commands: list[Command] = []  # the valid ones, which belong in the broker's snapshot
        self._graph, self._listener, self._stamp = graph, listener, stamp
        self._clients: list[_Client] = []
        self._refused: set[int] = set()

    def serve(self, now: float) -> list[Command]:
        """Take the next step with each client. Returns the new commands."""
        self.commands = [one for one in self.commands if now - one.given_at < VALID_S]
        known = len(self.commands)
        self._accept(now)
        for client in list(self._clients):
            try:
                reply = self._step(client, now)
            except InputError as error:
                reply = {"error": str(error)}
            if reply is not None:
                self._clients.remove(client)
                _part(client.peer, reply)
        return self.commands[known:]

    def missing(self, ack: Ack) -> Iterator[bytes]:
        """The frames that a node has yet to get. Other readers drop them as repeats."""
        for command in self.commands:
            if ack.kept.get(command.stream.name, 0) > command.number:
                command.awaited.discard(ack.node)
            elif ack.node in command.awaited:
                yield command.frame

    def _accept(self, now: float) -> None:
        for _ in range(MOST_CLIENTS - len(self._clients) if self._listener else 0):
            try:
                peer = self._listener.accept()[0]  # type: ignore[union-attr]
            except OSError:
                return
            peer.setblocking(False)
            if (uid := peer_uid(peer)) == os.geteuid():
                self._clients.append(_Client(peer, now + CONFIRM_S))
                with suppress(OSError):
                    peer.send(b"{}")
                continue
            if uid not in self._refused:
                self._refused.add(uid)
                log.warning("operator: refused user %d, who is not the launch's own", uid)
            _part(peer, {"error": "the launch obeys only its own user"})

    def _step(self, client: _Client, now: float) -> dict[str, Any] | None:
        """The reply, once there is one."""
        if command := client.command:
            if command.awaited and now < client.deadline:
                return None
            taken = self._readers(command.stream) - command.awaited
            return {"taken": sorted(taken), "awaited": sorted(command.awaited)}
        try:
            request = json.loads(client.peer.recv(MOST_BYTES))
            action, cell, namespace = request["action"], request["cell"], request["namespace"]
        except BlockingIOError:
            return None if now < client.deadline else {"error": "no command came"}
        except (OSError, ValueError, LookupError, TypeError, RecursionError):
            raise InputError("that is no command") from None
        amount = request.get("capacity_ah")
        client.command = self._issue(action, cell, amount, self._choose_pack(namespace), now)
        client.deadline = now + CONFIRM_S
        return None

    def _choose_pack(self, namespace: object) -> str:
        known = self._graph.pack_namespaces
        if namespace is None and len(known) == 1:
            return known[0]
        if namespace not in known:
            fix = suggest(str(namespace or ""), known) if any(known) else "leave it out"
            raise InputError(f"--namespace must name one of the launch's packs; {fix}")
        return str(namespace)

    def _issue(
        self, action: object, cell: object, capacity_ah: Any, namespace: str, now: float
    ) -> Command:
        if action not in ACTIONS:
            raise InputError(f"there is no such command; {suggest(str(action)[:80], ACTIONS)}")
        packs = (n.pack for n in self._graph.nodes if n.pack and n.namespace == namespace)
        cells = next((pack.cells for pack in packs), 0)
        if action != CELL_REPLACED:
            cell = 0
        elif type(cell) is not int or not 1 <= cell <= cells:
            raise InputError(f"there is no cell {cell}: the pack has {cells}, counted from 1")
        tested = {"capacity_ah": capacity_ah} if action == PACK_TESTED else {}
        if tested and not (type(capacity_ah) in (int, float) and 0 < capacity_ah < 1e9):
            raise InputError(
                f"a tested capacity is a number of Ah above 0, not {capacity_ah!r:.40}"
            )
        stream, unix_s = operator_stream(namespace), time.time()
        # Numbered by the clock, so that a node on another machine that has outlived an earlier
        # launch's broker does not take it for a repeat.
        number = max([round(1000 * unix_s), *(one.number + 1 for one in self.commands)])
        message = self._stamp(namespace) | {"unix_s": unix_s, "action": action, "cell": cell}
        frame = stream.key + HEADER.pack(number, unix_s) + encode(message | tested)
        self.commands.append(Command(stream, number, frame, now, self._readers(stream)))
        details = f", cell {cell}" * bool(cell) + f", pack {namespace}" * bool(namespace)
        log.warning("operator: %s%s%s", action, f", {capacity_ah} Ah" * bool(tested), details)
        return self.commands[-1]

    def _readers(self, stream: Stream) -> set[str]:
        return {n.name for n in self._graph.nodes if any(w.stream == stream for w in n.inputs)}


def _part(peer: socket.socket, reply: dict[str, Any]) -> None:
    with peer, suppress(OSError):
        peer.send(json.dumps(reply).encode())
