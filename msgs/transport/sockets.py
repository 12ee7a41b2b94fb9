"""ZeroMQ sockets with the project's limits, and the rule that only loopback goes unencrypted."""

import ipaddress
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import zmq
import zmq.auth

from cellgraph.common.errors import InputError
from cellgraph.msgs.codec import MAX_MESSAGE_BYTES

QUEUE_BYTES = 256 << 20
_POLLIN = int(zmq.POLLIN)
_TCP = re.compile(r"tcp://(\[[0-9a-fA-F:]+\]|[\w.*-]+):([0-9]{1,5})")


@dataclass(frozen=True)
class Keys:
    """One side of a CURVE connection. The side that listens has no `server` key."""

    public: bytes
    secret: bytes
    server: bytes | None = None


def split_endpoint(endpoint: str) -> tuple[str, int]:
    found = _TCP.fullmatch(endpoint)
    if not found or not 0 < int(found[2]) < 65536:
        raise InputError(f"'{endpoint}' is not an endpoint; write it as tcp://127.0.0.1:9872")
    return found[1].strip("[]"), int(found[2])


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def read_public_key(path: Path) -> bytes:
    return _read_key(path)[0]


def read_keys(secret_path: Path, server_path: Path | None = None) -> Keys:
    public, secret = _read_key(secret_path)
    if secret is None:
        raise InputError(f"{secret_path} holds no secret key; use the .key_secret file")
    return Keys(public, secret, read_public_key(server_path) if server_path else None)


def queue_length(cells: int) -> int:
    """How many messages may wait for one peer, so that the largest fit in `QUEUE_BYTES`."""
    return max(500, min(100_000, QUEUE_BYTES // (200 + 50 * cells)))


def open_socket(kind: int, queue: int, keys: Keys | None = None) -> zmq.Socket[bytes]:
    socket: zmq.Socket[bytes] = zmq.Context.instance().socket(kind)
    socket.sndhwm = socket.rcvhwm = queue
    socket.linger = 0
    socket.reconnect_ivl = 50
    # A peer that exceeds this is dropped before its message is read. A listening publisher
    # hears only subscriptions, which are short.
    socket.maxmsgsize = 4096 if kind == zmq.XPUB else MAX_MESSAGE_BYTES + 4096
    if keys:
        socket.curve_publickey, socket.curve_secretkey = keys.public, keys.secret
        if keys.server:
            socket.curve_serverkey = keys.server
            # Without these, a cut link is not noticed until TCP gives up, minutes later.
            socket.heartbeat_ivl, socket.heartbeat_timeout = 1000, 4000
            socket.heartbeat_ttl = 10_000
            socket.connect_timeout = 2000
        else:
            socket.curve_server = True
    return socket


def attach(socket: zmq.Socket[bytes], endpoint: str, listen: bool) -> None:
    socket.ipv6 = endpoint.startswith("tcp://[")
    try:
        if listen:
            socket.bind(endpoint.replace("//localhost:", "//127.0.0.1:"))
        else:
            socket.connect(endpoint)
    except zmq.ZMQError as error:
        verb = "listen on" if listen else "connect to"
        raise OSError(f"cannot {verb} {endpoint}: {zmq.strerror(error.errno or 0)}") from error


def readable(watched: list[Any], timeout_ms: int) -> list[Any]:
    """Wait until some of these sockets or descriptors can be read, and give those, in order."""
    return [one for one, _ in zmq.zmq_poll([(one, _POLLIN) for one in watched], timeout_ms)]


def _read_key(path: Path) -> tuple[bytes, bytes | None]:
    try:
        keys = zmq.auth.load_certificate(path)
        if any(key is not None and len(key) != 40 for key in keys):
            raise ValueError("a key has 40 characters")
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot read the key {path} ({error}); make one with: cellgraph keygen {path.stem}"
        ) from error
    return keys
