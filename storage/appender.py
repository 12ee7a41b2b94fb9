"""An output file that a restarted node can take up where its snapshot left it."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO


class Appender:
    """A growing file that can be wound back: pickle it, and the copy goes on from that size.

    The file is not touched until the first write.
    """

    def __init__(self, path: Path, size: int = 0) -> None:
        self.path, self.size = path, size
        self._file: BinaryIO | None = None

    def __reduce__(self) -> tuple[type, tuple[Path, int]]:
        return Appender, (self.path, self.size)

    def open(self) -> BinaryIO:
        if self._file is None:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._file = self.path.open("ab", buffering=0)
            if self.path.is_file():
                self._file.truncate(min(self.size, self.path.stat().st_size))
        return self._file

    def write(self, data: bytes) -> None:
        file, rest = self.open(), memoryview(data)
        try:
            while rest:
                rest = rest[file.write(rest) :]
        except OSError as error:
            self.close()  # so that the next write first drops this one's remains
            raise OSError(error.errno, error.strerror, str(self.path)) from None
        self.size += len(data)

    def is_whole(self) -> bool:
        """Whether the file still holds all that was written."""
        return os.fstat(self.open().fileno()).st_size == self.size and self.path.exists()

    def pieces(self) -> Iterator[bytes]:
        """What has been written."""
        with self.path.open("rb") as file:
            yield from iter(lambda: file.read(1 << 20), b"")

    def close(self) -> None:
        if self._file:
            self._file.close()
            self._file = None
