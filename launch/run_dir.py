"""What a launch holds on this machine: its private folder, its bus and its `state_dir`."""

import hashlib
import logging
import os
import resource
import socket
import tempfile
from contextlib import suppress
from pathlib import Path

from cellgraph.msgs.transport import operator_socket
from cellgraph.msgs.transport.connection import Route
from cellgraph.msgs.transport.flow_control import window_for
from cellgraph.msgs.transport.sockets import queue_length
from cellgraph.runtime.graph import Graph
from cellgraph.storage.state_dir import lock

log = logging.getLogger(__name__)


BACKLOG = 4096  # every node reconnects at once to a restarted broker


def make_run_dir() -> Path:
    """Open to this user alone. It holds the bus's two sockets, and nothing that is ever read."""
    memory = "/dev/shm"
    return Path(
        tempfile.mkdtemp("", "cellgraph-", memory if os.access(memory, os.W_OK) else "/tmp")
    )


def _listen(path: Path) -> tuple[str, int]:
    """A listening socket that outlasts any broker: its endpoint and its descriptor.

    logind empties /dev/shm when a user logs out, and anybody may then take the folder's name. So
    on Linux the nodes reach the socket through a descriptor that they inherit, not by that name.
    """
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(path))
        listener.listen(BACKLOG)
        listener.setblocking(False)
        if hasattr(os, "O_PATH") and os.path.isdir("/proc/self/fd"):
            path = Path(f"/proc/self/fd/{os.open(path, os.O_PATH)}")
        return f"ipc://{path}", listener.detach()


def make_route(graph: Graph, run_dir: Path) -> Route:
    wiring = [
        (
            node.name,
            node.cells,
            [s.name for s in node.outputs],
            [w.stream.name for w in node.inputs],
        )
        for node in graph.nodes
    ]
    digest = hashlib.sha256(repr(wiring).encode()).hexdigest()[:16]
    sizes = queue_length(graph.most_cells), window_for(graph.most_cells)
    network = graph.network
    if network and network.to_broker and network.from_broker:
        return Route(network.to_broker, network.from_broker, *sizes, digest, network.keys)
    (to_broker, inward), (from_broker, outward) = _listen(run_dir / "in"), _listen(run_dir / "out")
    return Route(to_broker, from_broker, *sizes, digest, listening=(inward, outward))


def listen_for_operator(graph: Graph) -> socket.socket | None:
    try:
        return operator_socket.listen(graph.endpoint)
    except OSError as error:
        log.warning("this launch takes no operator's commands: %s", error.strerror or error)
        return None


def allow_many_files() -> None:
    """The broker holds two connections per node, and the launcher a pipe and a snapshot file."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(4096, hard)), hard))


def lock_state_dir(graph: Graph) -> None:
    """Hold `state_dir` until the last process of this launch ends."""
    if graph.state_dir is None:
        return
    try:
        lock(graph.state_dir, graph.host)
    except OSError as error:
        log.warning("cannot use state_dir %s: %s", graph.state_dir, error.strerror)
