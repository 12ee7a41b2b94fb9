"""Where a process keeps its state for its successor after a crash."""

import os
import pickle
import struct
import tempfile
from typing import Any

_EXTENT = struct.Struct("<qq")  # the current snapshot's offset and length


class SnapshotFile:
    """A file without a name, which the launcher holds open and its forks inherit.

    Nobody can remove or replace it, which is what makes pickle safe here. It lies in memory where
    the system allows, since snapshots would wear an SD card out.
    """

    def __init__(self) -> None:
        if hasattr(os, "memfd_create"):
            self.descriptor = os.memfd_create("cellgraph-snapshot")
        else:
            with tempfile.TemporaryFile() as file:
                self.descriptor = os.dup(file.fileno())
        self._offset, self._length = _EXTENT.size, 0

    def load(self) -> Any:
        """The last whole snapshot, or None. A process calls this before its first `save`."""
        extent = os.pread(self.descriptor, _EXTENT.size, 0)
        if len(extent) < _EXTENT.size or not any(extent):
            return None
        self._offset, self._length = _EXTENT.unpack(extent)
        return pickle.loads(os.pread(self.descriptor, self._length, self._offset))

    def save(self, state: object) -> None:
        """Writes beside the current snapshot, which stays whole if the process is killed now."""
        data = pickle.dumps(state, pickle.HIGHEST_PROTOCOL)
        fits_before = _EXTENT.size + len(data) <= self._offset
        offset = _EXTENT.size if fits_before else self._offset + self._length
        if os.pwrite(self.descriptor, data, offset) < len(data):
            raise OSError("there is no room for it")
        os.pwrite(self.descriptor, _EXTENT.pack(offset, len(data)), 0)
        self._offset, self._length = offset, len(data)
