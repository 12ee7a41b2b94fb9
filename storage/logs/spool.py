"""A temporary file for what must be read again, or backwards, and may not fit in memory."""

import os
import pickle
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Generic, TypeVar

from cellgraph.common.errors import InputError

T = TypeVar("T")


class Spool(Generic[T]):
    """The file has no name, and is read by position, so forked processes can share it."""

    def __init__(self, items: Iterable[T], where: object) -> None:
        self._ends = [0]
        try:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
            weakref.finalize(self, self._file.close)
            for item in items:
                self._ends.append(self._ends[-1] + self._file.write(pickle.dumps(item)))
            self._file.flush()
        except OSError as error:
            raise no_room(where, error) from None

    def _read(self, spans: Iterable[tuple[int, int]]) -> Iterator[T]:
        for start, end in spans:
            yield pickle.loads(os.pread(self._file.fileno(), end - start, start))

    def __iter__(self) -> Iterator[T]:
        return self._read(pairwise(self._ends))

    def __reversed__(self) -> Iterator[T]:
        return self._read(reversed(list(pairwise(self._ends))))


def no_room(where: object, error: Exception) -> InputError:
    return InputError(
        f"{where}: cannot hold it in the temporary folder ({error}); set TMPDIR to one with room"
    )
