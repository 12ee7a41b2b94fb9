"""Reading a history again and again, but from the disk only when it has changed."""

import math
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, TypeVar

from cellgraph.common.errors import InputError
from cellgraph.storage.history.reader import HistoryReader, reading

MOST_CACHED = 32

Found = TypeVar("Found")


class CachedHistory:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.trouble = ""  # why the last reading failed
        self._stamp: Any = None
        self._cache: dict[Hashable, Any] = {}

    def read(
        self, key: Hashable, read: Callable[[HistoryReader], Found], until_s: float = math.inf
    ) -> Found | None:
        """What `read` finds, kept under `key`. None if the file or the date is not to be had."""
        if math.isnan(until_s):
            return None
        stamp = [_stamp(Path(f"{self.path}{end}")) for end in ("", "-wal")]
        if stamp != self._stamp or len(self._cache) > MOST_CACHED:
            self._stamp, self._cache = stamp, {}
        if key not in self._cache:
            try:
                with reading(self.path, until_s) as history:
                    self._cache[key], self.trouble = read(history), ""
            except InputError as error:
                self._cache[key], self.trouble = None, str(error)
        found: Found | None = self._cache[key]
        return found


def _stamp(path: Path) -> Any:
    try:
        return (status := path.stat()).st_mtime_ns, status.st_size
    except OSError:
        return None
