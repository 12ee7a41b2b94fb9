"""What a launch holds on this machine: its private folder, its bus and its `state_dir`."""

import fcntl
import hashlib
import logging
import os
import resource
import tempfile
from contextlib import suppress
from pathlib import Path

from cellgraph.common.errors import InputError
from cellgraph.msgs.transport.connection import Route
from cellgraph.msgs.transport.flow_control import window_for
from cellgraph.msgs.transport.sockets import queue_length
from cellgraph.runtime.graph import Graph

log = logging.getLogger(__name__)


def make_run_dir() -> Path:
    """Open to this user alone, and in memory if possible: snapshots would wear an SD card out."""
    memory = "/dev/shm"
    return Path(
        tempfile.mkdtemp("", "cellgraph-", memory if os.access(memory, os.W_OK) else "/tmp")
    )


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
    return Route(f"ipc://{run_dir}/in", f"ipc://{run_dir}/out", *sizes, digest)


def allow_many_files() -> None:
    """The broker holds two connections per node."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(4096, hard)), hard))


def lock_state_dir(graph: Graph) -> None:
    """Hold `state_dir` until the last process of this launch ends."""
    if graph.state_dir is None:
        return
    if graph.state_dir.exists() and not graph.state_dir.is_dir():
        raise InputError(f"state_dir {graph.state_dir} is a file; name a folder")
    try:
        graph.state_dir.mkdir(parents=True, exist_ok=True)
        lock = os.open(graph.state_dir / f".{graph.host or 'launch'}.lock", os.O_CREAT, 0o644)
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError as error:
        raise InputError(f"another launch uses {graph.state_dir}; give each its own") from error
    except OSError as error:
        log.warning("cannot use state_dir %s: %s", graph.state_dir, error.strerror)
