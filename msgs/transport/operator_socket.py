"""The socket for an operator's commands, which only the launch's own user and machine can use.

It is a Unix socket in Linux's abstract namespace, named after the launch's endpoint: no network
reaches it, and no clean-up of /tmp or /dev/shm removes it. Such a socket has no permissions, so
each side asks the kernel who the other is. The broker greets, the client sends one request, and the
broker replies, each as a JSON packet.
"""

import json
import os
import pwd
import socket
import struct
import sys
from contextlib import suppress
from typing import Any

from cellgraph.common.errors import InputError
from cellgraph.common.samples import CELL_REPLACED, PACK_FULL, PACK_TESTED
from cellgraph.msgs.transport import sockets

CLEAR_FAULTS = "clear_faults"
ACTIONS = CELL_REPLACED, PACK_FULL, PACK_TESTED, CLEAR_FAULTS
MOST_BYTES = 65_536
PATIENCE_S = 30.0  # longer than a broker's restart, and than its wait for the nodes
_CREDENTIALS = struct.Struct("iII")  # pid, uid, gid


def address(endpoint: str) -> str:
    host, port = sockets.split_endpoint(endpoint)
    if host in ("localhost", "*", "0.0.0.0", "::"):  # all are found under the default endpoint
        host = "127.0.0.1"
    return f"\0cellgraph operator {port} {host[:64]}"


def new_socket() -> socket.socket:
    if sys.platform != "linux":
        raise OSError("they need Linux")
    return socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)


def listen(endpoint: str) -> socket.socket:
    listener = new_socket()
    listener.bind(address(endpoint))
    listener.listen()
    listener.setblocking(False)
    return listener


def peer_uid(peer: socket.socket) -> int:
    credentials = peer.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
    return int(_CREDENTIALS.unpack(credentials)[1])


def send_command(endpoint: str, request: dict[str, Any]) -> dict[str, Any]:
    """Returns the nodes that have `taken` the command, and those still `awaited`."""
    with new_socket() as peer:
        peer.settimeout(PATIENCE_S)
        try:
            peer.connect(address(endpoint))
        except ConnectionRefusedError:
            raise OSError(
                f"no launch on this machine has the endpoint {endpoint}; run this command on the "
                "launch's own machine (of several, the first), or check --endpoint"
            ) from None
        if (owner := peer_uid(peer)) != os.geteuid():
            user = f"'#{owner}'"
            with suppress(KeyError):
                user = pwd.getpwuid(owner).pw_name
            raise OSError(f"the launch obeys only its own user; put 'sudo -u {user}' in front")
        # Waiting for the greeting keeps a frozen broker from obeying after we have given up.
        _receive(peer, "the launch does not answer, and nothing was done")
        peer.send(json.dumps(request).encode())
        return _receive(peer, "the launch did not confirm the command; its log says if it was done")


def _receive(peer: socket.socket, failure: str) -> dict[str, Any]:
    try:
        reply: dict[str, Any] = json.loads(peer.recv(MOST_BYTES))
    except (OSError, ValueError):
        raise OSError(failure) from None
    if "error" in reply:
        raise InputError(reply["error"])
    return reply
