"""Readings that each have a time of their own, assembled into samples.

A value holds until its next reading. Readings are sorted on disk, since a long table lists one
sensor after the other.
"""

import math
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass

from cellgraph.common.errors import InputError
from cellgraph.common.text import excerpt
from cellgraph.storage.logs.spool import no_room

POLL_GAP_S = 0.5  # a gateway sends one poll's readings closer together, and polls at 1 Hz at most
ONE_POLL_S = 15.0  # over so short a time it is not known when within it a value changed
HOUR_S = 3600.0
REPEAT_S = 60.0  # the charge counter takes a longer interval for a gap
# A silence of all sensors is an outage if it lasts as long as many readings of the busiest, but
# within these limits. The upper one lets Home Assistant's hourly statistics through.
SILENCE_S = (900.0, 3900.0)
_SILENT_READINGS = 20
_MISSED_POLLS = 5

Reading = tuple[float, int, str]  # time in seconds, column, value
Sample = tuple[float, list[str]]


@dataclass(slots=True)
class _Series:
    first_s: float
    last_s: float
    value: str
    count: int = 1
    repeats: int = 0  # of the value before
    rises: int = 0  # of the time
    falls: int = 0
    hours: int = 0  # readings an hour after the one before

    @property
    def period_s(self) -> float:
        return abs(self.last_s - self.first_s) / (self.count - 1) if self.count > 1 else math.inf


class Readings:
    """Every reading of a log. Use it in `closing`."""

    def __init__(self, readings: Iterable[Reading], where: str) -> None:
        self._where = where
        self.series: dict[int, _Series] = {}
        self._store = sqlite3.connect("")  # an unnamed database, which spills to a temporary file
        try:
            self._store.execute("create table readings (time real, series integer, value text)")
            self._store.executemany("insert into readings values (?, ?, ?)", self._count(readings))
        except sqlite3.Error as error:
            raise no_room(where, error) from None

    def close(self) -> None:
        self._store.close()

    def _count(self, readings: Iterable[Reading]) -> Iterator[Reading]:
        for reading in readings:
            time_s, column, value = reading
            if (series := self.series.get(column)) is None:
                self.series[column] = _Series(time_s, time_s, value)
            else:
                series.count += 1
                series.repeats += value == series.value
                series.rises += time_s > series.last_s
                series.falls += time_s < series.last_s
                series.hours += time_s - series.last_s == HOUR_S
                series.last_s, series.value = time_s, value
            yield reading

    def only_changes(self, columns: set[int]) -> bool:
        """Whether a value is logged when it changes, and not at every poll."""
        used = [self.series[column] for column in columns & self.series.keys()]
        counts = [series.count for series in used]
        repeats = sum(series.repeats for series in used)
        return repeats <= 0.02 * sum(counts) and min(counts) < 0.9 * max(counts)

    def samples(
        self, names: list[str], flows: set[int], voltages: set[int], others: set[int], changes: bool
    ) -> Iterator[Sample]:
        """A row of values at each poll that brought a current or a voltage."""
        period_s = min(self.series[at].period_s for at in (flows | voltages) & self.series.keys())
        silence_s = min(max(_SILENT_READINGS * period_s, SILENCE_S[0]), SILENCE_S[1])
        started, last_s, before = False, math.inf, [""] * len(names)
        pending = False  # `before` has not been given yet
        for time_s, values in self._polls(names, flows | voltages, others, changes):
            if started and last_s % HOUR_S == 0 and time_s - last_s == HOUR_S:
                # Means of the hour that has passed. Their voltages hold best for its middle.
                yield last_s + HOUR_S / 2, before
                yield time_s - 1, ["" if at in voltages else one for at, one in enumerate(before)]
                last_s, before, pending = time_s, values, True
                continue
            if pending:
                yield last_s, before
            pending = False
            if changes and ONE_POLL_S < time_s - last_s <= silence_s:
                # Estimators take a current to have flowed before its sample, and this one flowed
                # after. So the old values are repeated up to the change.
                steps = math.ceil((time_s - last_s) / REPEAT_S)
                stepped = any(values[column] != before[column] for column in flows)
                for step in range(1, steps + stepped):
                    yield last_s + (time_s - last_s) * step / steps, before
            started = started or all(any(values[at] for at in part) for part in (flows, voltages))
            if started:
                yield time_s, values
                last_s = time_s if any(values[column] for column in flows) else math.inf
                before = values
        if pending:
            yield last_s, before

    def _polls(
        self, names: list[str], leading: set[int], others: set[int], changes: bool
    ) -> Iterator[Sample]:
        used = sorted((leading | others) & self.series.keys())
        lasts_s = {at: max(_MISSED_POLLS * self.series[at].period_s, REPEAT_S) for at in used}
        values, read_s = [""] * len(names), [-math.inf] * len(names)
        poll: set[int] = set()
        start_s = last_s = -math.inf
        clashes = 0

        def sample() -> Sample:
            for column in () if changes else used:
                if start_s - read_s[column] > lasts_s[column]:
                    values[column] = ""
            return start_s, values.copy()

        for time_s, column, value in self._sorted(used):
            if time_s == read_s[column]:
                clashes += value != values[column]
                if value == values[column]:
                    continue
                if clashes > 2 + self.series[column].count / 5:
                    raise InputError(
                        f"{self._where}: {excerpt(names[column])} has several values at the same "
                        "time; export one battery, with times as fine as its readings"
                    )
            if poll and (column in poll or time_s - last_s > POLL_GAP_S):
                yield sample()
                poll.clear()
            if column in leading:
                start_s, last_s = start_s if poll else time_s, time_s
                poll.add(column)
            values[column], read_s[column] = value, time_s
        if poll:
            yield sample()

    def _sorted(self, columns: list[int]) -> Iterator[Reading]:
        listed = ",".join(map(str, columns))
        query = f"select * from readings where series in ({listed}) order by time, rowid"
        try:
            with closing(self._store.execute(query)) as rows:
                yield from rows
        except sqlite3.Error as error:
            raise no_room(self._where, error) from None
