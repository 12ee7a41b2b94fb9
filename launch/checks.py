"""What must hold on this machine before a process starts: free ports, and no file clobbered."""

import errno
import socket
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from cellgraph.common.errors import InputError
from cellgraph.launch.entries import Resolved
from cellgraph.launch.reader import Setting

Port = tuple[str, int, Setting | None, str]  # host, port, where it was set, the likely fix


def check_ports(ports: list[Port]) -> None:
    taken = set()
    for host, port, setting, fix in ports:
        problem = f"port {port} is used twice in this launch" if port in taken else _try(host, port)
        if problem:
            text = f"{problem}; {fix}"
            raise setting.fail(text) if setting else InputError(text)
        taken |= {port} - {0}


def check_files(entries: list[Resolved], inputs: list[Path]) -> None:
    """Refuse an output that is also an input, or another node's output."""
    users = {path.resolve(): "the launch" for path in inputs}
    for resolved in entries:
        for name, value in resolved.params:
            if name not in resolved.kind.writes:
                users |= {path.resolve(): f"'{resolved.name}'" for path in _paths(value)}
    for resolved in entries:
        for name in resolved.kind.writes:
            for path in _paths(getattr(resolved.params, name)):
                if path.resolve() in users:
                    raise resolved.setting.fail(
                        f"'{resolved.name}' would overwrite {path}, which "
                        f"{users[path.resolve()]} uses; choose another file"
                    )
                users[path.resolve()] = f"'{resolved.name}'"


def _paths(value: Any) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, BaseModel | list | tuple):
        for item in value:
            yield from _paths(item)


def _try(host: str, port: int) -> str | None:
    try:
        with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET) as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind(("" if host == "*" else host, port))
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            return f"port {port} is busy (is another launch running?)"
        return f"cannot listen on {host}:{port}: {error.strerror}"
    return None
