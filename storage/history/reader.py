"""Reading the history, also while a launch writes it."""

import math
import sqlite3
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellgraph.common.errors import InputError
from cellgraph.common.outages import Outage, is_gap
from cellgraph.common.samples import Array
from cellgraph.storage.history import schema
from cellgraph.storage.history.intervals import Interval, Key
from cellgraph.storage.history.schema import CELL_COLUMNS, DAY_S, PACK_COLUMNS, STEPS_S

COMMAND = "command"  # the state of an event that is an operator's


class Event(NamedTuple):
    unix_s: float | None
    time_s: float
    code: str  # of a fault, or an operator's action
    cell: int
    state: str  # "fault", "warning", "cleared" or `COMMAND`
    detail: str


def read_interval(database: sqlite3.Connection, key: Key) -> Interval | None:
    where = "WHERE step_s = ? AND start_s = ?"
    query = f"SELECT unix_s, cells, {', '.join(PACK_COLUMNS)} FROM pack {where}"
    if not (found := database.execute(query, key).fetchone()):
        return None
    unix_s, count, *pack = found
    query = f"SELECT {', '.join(CELL_COLUMNS)} FROM cell {where} AND cell <= ? ORDER BY cell"
    cells = np.array(database.execute(query, (*key, count)).fetchall(), float)
    return Interval(unix_s, np.array(pack, float), cells.reshape(-1, len(CELL_COLUMNS)).T)


def read_active(database: sqlite3.Connection) -> list[Event]:
    """The faults and warnings that were last seen raised."""
    latest = "SELECT max(rowid) FROM event GROUP BY code, cell"
    query = f"SELECT * FROM event WHERE rowid IN ({latest}) AND state IN ('fault', 'warning')"
    return [Event(*row) for row in database.execute(query)]


def has_readings(rows: Mapping[str, Array]) -> NDArray[np.bool_]:
    """A sensor that has lost its device goes on, with samples that are empty."""
    return np.isfinite(rows["min_voltage_v"]) | (rows["counted_s"] > 0)


class HistoryReader:
    """Nothing after `until_s` is read: a wrong clock may have left rows in the future.

    Without that date, the history ends where it leaps past this computer's clock.
    """

    def __init__(self, database: sqlite3.Connection, until_s: float) -> None:
        self.database = database
        self.about: dict[str, Any] = dict(database.execute("SELECT name, value FROM about"))
        self._until_s = until_s
        if math.isinf(until_s):
            self._until_s = _before_leap(self._columns(("unix_s",), "pack", DAY_S)["unix_s"])

    def pack(self, step_s: int, since_s: float = -math.inf) -> dict[str, Array]:
        return self._columns(("start_s", "unix_s", "cells", *PACK_COLUMNS), "pack", step_s, since_s)

    def cell(self, number: int, step_s: int, since_s: float) -> dict[str, Array]:
        """One cell's columns beside the pack's. `min_voltage_v` and its pair are the pack's."""
        own = [name for name in CELL_COLUMNS if name not in PACK_COLUMNS]
        source = f"pack CROSS JOIN (SELECT step_s, start_s, {', '.join(own)} FROM cell"
        source += f" WHERE cell = {number:d}) USING (step_s, start_s)"
        return self._columns(("unix_s", *PACK_COLUMNS, *own), source, step_s, since_s)

    def interval(self, step_s: int, start_s: float) -> Interval | None:
        return read_interval(self.database, (step_s, int(start_s)))

    def last_estimated(self) -> Interval | None:
        """The last day that has estimates."""
        days = self.pack(DAY_S)
        starts_s = days["start_s"][np.isfinite(days["pack_soc"])]
        return self.interval(DAY_S, starts_s[-1]) if len(starts_s) else None

    def outages(self, resumed_s: float = math.nan) -> list[Outage]:
        """The oldest first, each as exactly as the finest rows that remain of its time tell.

        `resumed_s` is the date of a reading that may not have reached the file yet.
        """
        found: list[Outage] = []
        known_from_s = math.inf
        for step_s in STEPS_S:
            names = "start_s", "unix_s", "min_voltage_v", "counted_s"
            rows = self._columns(names, "pack", step_s)
            start_s, last_s = (rows[name][has_readings(rows)] for name in names[:2])
            if not len(start_s):
                continue
            if resumed_s > last_s[-1]:
                start_s = np.append(start_s, resumed_s)
            gaps = np.flatnonzero(is_gap(start_s) & (start_s[1:] <= known_from_s))
            found[:0] = map(Outage, last_s[gaps].tolist(), start_s[gaps + 1].tolist())
            known_from_s = min(known_from_s, start_s[0])
        return found

    def step_for(self, since_s: float, most_rows: int) -> int:
        """The finest step that reaches back to `since_s`, or to the start, in so many rows."""
        query = "SELECT min(start_s) FROM pack WHERE step_s = ?"
        first_s = {step: self.database.execute(query, (step,)).fetchone()[0] for step in STEPS_S}
        if None in first_s.values():
            return DAY_S
        for step_s in STEPS_S[:-1]:
            reaches = first_s[step_s] <= max(since_s + step_s, first_s[DAY_S] + DAY_S)
            if reaches and self._until_s - max(since_s, first_s[step_s]) <= most_rows * step_s:
                return step_s
        return DAY_S

    def events(self, most: int = -1, code: str | None = None) -> list[Event]:
        """The newest first."""
        query = "SELECT * FROM event WHERE code = ifnull(?, code) ORDER BY rowid DESC LIMIT ?"
        return [Event(*row) for row in self.database.execute(query, (code, most))]

    def active(self) -> list[Event]:
        return read_active(self.database)

    def _columns(
        self, names: Sequence[str], source: str, step_s: int, since_s: float = -math.inf
    ) -> dict[str, Array]:
        query = f"SELECT {', '.join(names)} FROM {source} WHERE step_s = ?"
        query += " AND start_s BETWEEN ? AND ? ORDER BY start_s"
        rows = self.database.execute(query, (step_s, since_s, self._until_s)).fetchall()
        return dict(zip(names, np.array(rows, float).reshape(-1, len(names)).T, strict=True))


def _before_leap(days_s: Array) -> float:
    """The last date, but for a future that is shorter than the leap which led there.

    A fast simulation runs into the future too, but day by day.
    """
    leaps_s = np.diff(days_s)
    future = np.flatnonzero((days_s[1:] > time.time()) & (leaps_s > 2 * DAY_S))
    wrong = [day for day in future if (len(leaps_s) - day) * DAY_S < leaps_s[day]]
    return float(days_s[min(wrong, default=-1)]) if len(days_s) else math.inf


@contextmanager
def reading(path: Path, until_s: float = math.inf) -> Iterator[HistoryReader]:
    """Raises `InputError` for a file that is absent, damaged or of another version."""
    try:
        with closing(schema.open_to_read(path)) as database:
            yield HistoryReader(database, until_s)
    except sqlite3.Error as error:
        raise InputError(f"cannot read {path}: {error}") from None
