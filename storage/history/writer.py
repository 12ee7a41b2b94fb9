"""Adding to the history, and thinning it. Writing the same thing twice changes nothing."""

import logging
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from cellgraph.common.errors import InputError
from cellgraph.estimation.cell import Cell
from cellgraph.storage.checkpoint import set_aside
from cellgraph.storage.history import schema
from cellgraph.storage.history.intervals import Interval, Key
from cellgraph.storage.history.reader import Event, read_active, read_interval

_DAMAGED = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
_PUT_PACK = f"REPLACE INTO pack VALUES (?, ?, ?, ?{', ?' * len(schema.PACK_COLUMNS)})"
_PUT_CELL = f"REPLACE INTO cell VALUES (?, ?, ?{', ?' * len(schema.CELL_COLUMNS)})"
_PUT_EVENT = """
INSERT INTO event SELECT :unix_s, :time_s, :code, :cell, :state, :detail WHERE NOT EXISTS (
    SELECT 1 FROM event
    WHERE unix_s IS :unix_s AND (time_s, code, cell, state) = (:time_s, :code, :cell, :state)
)"""
_NEWEST_TO_GO = "SELECT start_s FROM pack WHERE step_s = ? ORDER BY start_s DESC LIMIT 1 OFFSET ?"


def about_pack(cell: Cell, series: int) -> dict[str, Any]:
    return {"cell": cell.name, "nameplate_ah": cell.nameplate_ah, "series": series}


class HistoryWriter:
    """It raises nothing: while the file cannot be used, `trouble` says why."""

    def __init__(self, path: Path, cells: int, about: Mapping[str, Any]) -> None:
        self.trouble = ""
        self._path, self.cells, self._about = path, cells, about
        self._database: sqlite3.Connection | None = None

    def stored(self, key: Key) -> Interval | None:
        with self._surviving():
            return read_interval(self._opened(), key)
        return None

    def active(self) -> list[Event]:
        if self._path.exists():
            with self._surviving():
                return read_active(self._opened())
        return []

    def write(self, intervals: Mapping[Key, Interval], events: Sequence[Event]) -> bool:
        """All of it or nothing. Returns whether it was written."""
        with self._surviving():
            with self._opened() as database:
                for key, (unix_s, pack, cells) in intervals.items():
                    database.execute(_PUT_PACK, (*key, unix_s, self.cells, *pack.tolist()))
                    rows = enumerate(cells.T.tolist(), 1)
                    database.executemany(_PUT_CELL, ((*key, cell, *row) for cell, row in rows))
                database.executemany(_PUT_EVENT, (event._asdict() for event in events))
                if intervals:
                    self._thin(database)
            self.trouble = ""
            return True
        return False

    def close(self) -> None:
        if self._database:
            with suppress(sqlite3.Error):
                self._database.close()
            self._database = None

    def _thin(self, database: sqlite3.Connection) -> None:
        """By the count of rows and not by their age, so that a clock's leap deletes nothing."""
        for step_s in schema.KEPT_DAYS:
            kept = schema.kept_rows(step_s, self.cells)
            if found := database.execute(_NEWEST_TO_GO, (step_s, kept)).fetchone():
                for table in ("pack", "cell"):
                    query = f"DELETE FROM {table} WHERE step_s = ? AND start_s <= ?"
                    database.execute(query, (step_s, *found))

    def _opened(self) -> sqlite3.Connection:
        if self._database is None:
            self._database = schema.open_to_write(self._path)
            with self._database:
                self._database.executemany("REPLACE INTO about VALUES (?, ?)", self._about.items())
        return self._database

    @contextmanager
    def _surviving(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError, InputError) as error:
            self.close()
            if getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGED:
                with suppress(OSError):
                    self._set_aside(error)
                    return
            reason = error if isinstance(error, InputError) else f"{self._path}: {error}"
            if not self.trouble:
                logging.warning("the history is not being saved: %s", reason)
            self.trouble = f"not saving: {reason}"

    def _set_aside(self, error: Exception) -> None:
        kept = set_aside(self._path)
        with suppress(FileNotFoundError):
            Path(f"{self._path}-wal").rename(f"{kept}-wal")
        Path(f"{self._path}-shm").unlink(missing_ok=True)
        logging.warning(
            "%s is damaged (%s); it is kept as %s, and a new history begins",
            *(self._path, error, kept.name),
        )
