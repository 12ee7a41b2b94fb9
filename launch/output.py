"""Standard streams that never make a process wait for a stalled terminal, pipe or journal."""

import io
import logging
import os
import select
import sys
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

MOST_BYTES = 1 << 20  # may wait; beyond that the oldest output is dropped
DRAIN_S = 5.0
_DESCRIPTORS = {"stdout": 1, "stderr": 2}


class QueuedOutput(io.BufferedIOBase):
    """A thread does the writing. O_NONBLOCK would not do: the shell shares that flag, and files
    ignore it. The thread takes no lock but this object's, so a fork only needs a new object."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor, self._pid = descriptor, os.getpid()
        self._waiting: deque[bytes] = deque()
        self._size = self._dropped = 0
        self._writing = False
        self._changed = threading.Condition()
        self._thread: threading.Thread | None = None

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._descriptor

    def isatty(self) -> bool:
        return os.isatty(self._descriptor)

    def write(self, data: Any) -> int:
        piece = bytes(data)
        if os.getpid() != self._pid:  # a process that a node has forked has no such thread
            self._write_all(piece)
            return len(piece)
        with self._changed:
            while self._waiting and self._size + len(piece) > MOST_BYTES:
                oldest = self._waiting.popleft()
                self._size -= len(oldest)
                self._dropped += len(oldest)
            self._waiting.append(piece)
            self._size += len(piece)
            self._changed.notify_all()
            if self._thread is None:
                self._thread = threading.Thread(target=self._pass_on, daemon=True)
                self._thread.start()
        return len(piece)

    def drain(self, timeout_s: float) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not (self._waiting or self._writing), timeout_s)

    def _pass_on(self) -> None:
        while True:
            with self._changed:
                self._writing = False
                self._changed.notify_all()
                self._changed.wait_for(lambda: self._waiting)
                if self._dropped:
                    note = b"[%d bytes of output were dropped while nobody read them]\n"
                    self._waiting.appendleft(note % self._dropped)
                data = b"".join(self._waiting)
                self._waiting.clear()
                self._size, self._dropped, self._writing = 0, 0, True
            self._write_all(data)

    def _write_all(self, data: bytes) -> None:
        while data:
            try:
                data = data[os.write(self._descriptor, data) :]
            except BlockingIOError:
                select.select([], [self._descriptor], [])
            except OSError:  # the reader has gone, or the disk is full
                return


def queue_stream(name: str) -> None:
    """Put a `QueuedOutput` behind `sys.stdout` or `sys.stderr`, and so behind the log."""
    encoding = getattr(getattr(sys, name), "encoding", None)
    output: Any = QueuedOutput(_DESCRIPTORS[name])
    _replace(name, io.TextIOWrapper(output, encoding, "backslashreplace", line_buffering=True))


def drain_streams(timeout_s: float) -> None:
    for stream in filter(None, (sys.stdout, sys.stderr)):
        stream.flush()
        if isinstance(output := getattr(stream, "buffer", None), QueuedOutput):
            output.drain(timeout_s)


@contextmanager
def queued_stderr() -> Iterator[None]:
    before = sys.stderr
    queue_stream("stderr")
    try:
        yield
    finally:
        drain_streams(DRAIN_S)
        _replace("stderr", before)


def _replace(name: str, stream: Any) -> None:
    for handler in logging.getLogger().handlers:
        if isinstance(handler, logging.StreamHandler) and handler.stream is getattr(sys, name):
            handler.stream = stream
    setattr(sys, name, stream)
