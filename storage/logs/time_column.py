"""A log's time column, whatever it holds, as seconds."""

import datetime
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from cellgraph.common.dates import UNIX_S
from cellgraph.common.errors import InputError
from cellgraph.common.samples import Array
from cellgraph.common.text import excerpt
from cellgraph.storage.logs.columns import Column
from cellgraph.storage.logs.dates import DAY_S, day_s, from_wall, iso_wall_s
from cellgraph.storage.logs.layout import Layout
from cellgraph.storage.logs.names import UNITS
from cellgraph.storage.logs.time_unit import epoch_unit, unit_by_clock, unit_by_counter
from cellgraph.storage.logs.values import duration, number, stamp

_LONG_STEP = 100  # few logs are this slow in seconds, and many this fast in milliseconds
_UTC = re.compile(r"(?i)(?:utc|gmt)\W*$")
_ROUNDED_DATE = re.compile(r"1[.,]\d{1,5}E\+(?:09|1\d)")  # a Unix time, as spreadsheets save it


def _stamp_seconds(texts: list[str]) -> Array:
    found = map(stamp, texts)
    return np.array([min(one[0].values()) * DAY_S + one[1] if one else np.nan for one in found])


class Calendar:
    """Date stamps as seconds since the first. Day or month first is settled when it matters."""

    def __init__(
        self,
        file: str,
        order: str | None,
        head: list[str],
        backwards: bool,
        zone: datetime.tzinfo | None,
    ) -> None:
        self._file, self._way, self._zone = file, -1 if backwards else 1, zone
        self._unix_s = math.nan
        fitting = [set(found[0]) for found in map(stamp, head) if found]
        self._orders = {order} if order else {"dmy", "mdy"}.intersection(*fitting) or {"dmy", "mdy"}
        self._first: tuple[dict[str, int], float] | None = None
        self._last_s = 0.0

    def seconds(self, texts: np.ndarray, lines: np.ndarray, found_s: Array | None) -> Array:
        """`found_s` are the same stamps since 1970, where they need not be read from text."""
        if not len(texts):
            return np.empty(0)
        first = 0 if found_s is None else np.isfinite(found_s).argmax()
        self._seconds(texts[first], lines[first])
        try:
            if found_s is None:
                found_s = np.array([iso_wall_s(text.strip())[0] for text in texts])
        except ValueError:
            since_s = np.array(list(map(self._seconds, texts, lines)))
        else:
            since_s = np.round(found_s - self._origin_s(), 6)
        return since_s if self._zone is None else np.array(list(map(self._in_zone, since_s)))

    def _origin_s(self) -> float:
        days, time_s = self._first or ({}, math.nan)
        return day_s(days.get(min(self._orders), 0), time_s)

    def _in_zone(self, since_s: float) -> float:
        """Where the zone is known, summer time neither adds an hour nor takes one away."""
        if math.isnan(since_s):
            return since_s
        self._unix_s = from_wall(self._origin_s() + since_s, self._zone, self._unix_s)
        return round(self._unix_s - self._origin_s(), 6)

    def _seconds(self, text: str, line: int) -> float:
        if not (found := stamp(text)):
            return math.nan
        days, time_s = found
        if not (orders := self._orders & days.keys()):
            raise InputError(
                f"{self._file}:{line}: {excerpt(text)} does not fit the date order "
                f"{min(self._orders)}; set it with --date-order"
            )
        first_days, first_s = self._first = self._first or found
        since = {one: (days[one] - first_days[one]) * DAY_S + time_s - first_s for one in orders}
        if len(set(since.values())) > 1:
            steps_s = {one: self._way * (since[one] - self._last_s) for one in orders}
            orders = {one for one in orders if 0 <= steps_s[one] < 2 * DAY_S}
            if len(orders) != 1:
                raise InputError(
                    f"{self._file}:{line}: is the day or the month first in {excerpt(text)}? "
                    "Say so with --date-order dmy or --date-order mdy"
                )
        self._orders, self._last_s = orders, round(since[min(orders)], 6)
        return self._last_s


class TimeColumn:
    """Which column gives the time, and how its texts are read."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        header = layout.header
        forms = {column: self._form(column) for column in layout.found["time"][:20]}
        usable = [column for column, form in forms.items() if form]
        if not usable:
            column = layout.found["time"][0]
            if _ROUNDED_DATE.fullmatch(text := header.rows[0][column.index]):
                raise header.refuse(
                    f"a spreadsheet has rounded the times in {excerpt(column.name)}, as in "
                    f"{excerpt(text)}; use the file as it was before"
                )
            raise header.refuse(
                f"cannot read {excerpt(text)} in {excerpt(column.name)} as "
                "a time; use a number, h:mm:ss or a date and time, or another --column time=NAME"
            )
        # A constant is a sample period, or a column that the tester did not fill.
        running = [one for one in usable if forms[one] != "number" or np.ptp(layout.head(one)) != 0]
        self.column = (running if running and len(header.rows) > 2 else usable)[0]
        self.form = forms[self.column]
        self.of_pack_log = self.column.name.lower() == "time_s"
        dated = [column for column in usable if forms[column] == "stamp"]
        timed = [column for column in dated if ":" in header.values(column.index)[0]]
        clocks = [column for column in usable if forms[column] == "clock"]
        days = [one for one in usable if one.kind == "stamp" and self._holds_serial_days(one)]
        dated = dated or days
        self.stamp_columns = [column.index for column in timed[:1]]  # joined, they give a stamp
        if self.form == "stamp":
            self.stamp_columns = [self.column.index]
        split = dated and clocks and not timed and clocks[0].kind not in ("total", "step")
        if split and self.column in (dated[0], clocks[0]):
            self.form, self.stamp_columns = "stamp", [dated[0].index, clocks[0].index]
        if self.form == "number" and "time" not in layout.options.units:
            self._settle_unit({one: forms[one] for one in usable if one != self.column})
        elif self.form == "clock" and not self.column.unit:
            self._check_clock()
        # A spreadsheet shows a time with tenths as mm:ss.0, and saves it without the hours.
        self.lacks_hours = self.form == "clock" and all(
            re.fullmatch(r"\d\d:\d\d[.,]\d+", text) for text in header.values(self.column.index)
        )
        self.of_day = self.form == "clock" or header.tool.time_of_day
        self.backwards = not header.sparse and self._runs_backwards()
        numbers = [one for one in usable if forms[one] == "number" and one.kind == "stamp"]
        numbers = [one for one in numbers if one not in days]
        self.epoch = self._epoch([self.column] * (self.form == "number") + numbers)
        stamped = [self.epoch.index] if self.epoch else self.stamp_columns
        in_utc = any(_UTC.search(header.names[index]) for index in stamped)
        self.zone = header.zone or (datetime.UTC if in_utc else None)  # of dates that name none

    def _holds_serial_days(self, column: Column) -> bool:
        texts = self._layout.header.values(column.index)
        return "date" in column.name.lower() and all(
            len(text) == 5 and text.isdigit() and text[0] in "3456" for text in texts
        )

    def _epoch(self, columns: list[Column]) -> Column | None:
        """The first column that holds Unix times, or a spreadsheet's serial dates."""
        for column in columns:
            unit = column.unit or epoch_unit(self._layout.head(column), named_as_date=True)
            seconds = self._layout.head(column := replace(column, unit=unit))
            is_unix = ((seconds > UNIX_S[0]) & (seconds < UNIX_S[1])).any()
            runs = len(seconds) < 3 or np.ptp(seconds) != 0
            if (unit and is_unix and runs) or column.name == "unix_s":
                return column
        return None

    def _form(self, column: Column) -> str:
        texts = self._layout.header.values(column.index)[:50]
        if any(map(_ROUNDED_DATE.fullmatch, texts)) and len(set(texts)) < len(texts) / 2:
            return ""
        counts = {
            "stamp": sum(stamp(text) is not None for text in texts),
            "clock": sum(math.isfinite(duration(text)) for text in texts),
            "number": sum(math.isfinite(self._number(text, column)) for text in texts),
        }
        form = max(counts, key=lambda form: counts[form])
        return form if counts[form] > len(texts) / 2 else ""

    def _number(self, text: str, column: Column) -> float:
        return number(text, self._layout.grouping, "time", column.unit)

    def _stamps(self) -> list[str]:
        return [" ".join(row[i] for i in self.stamp_columns) for row in self._layout.header.rows]

    def calendar(self) -> Calendar:
        header, order = self._layout.header, self._layout.options.date_order
        return Calendar(header.file, order, self._stamps(), self.backwards, header.zone)

    def seconds(self, text: str) -> float:
        """Of a column of numbers."""
        return self._number(text, self.column) * UNITS["time"][self.column.unit]

    def clock_seconds(self, text: str) -> float:
        return duration(text, UNITS["time"].get(self.column.unit, 1))

    def head(self) -> Array:
        """The first times, in seconds."""
        if self.form == "stamp":
            return _stamp_seconds(self._stamps())
        if self.form == "clock":
            rows = self._layout.header.rows
            return np.array([self.clock_seconds(row[self.column.index]) for row in rows])
        return self._layout.head(self.column)

    def _check_clock(self) -> None:
        header, column = self._layout.header, self.column
        texts = header.values(column.index)
        if all(text.count(":") == 1 and text.replace(":", "").isdigit() for text in texts):
            raise header.refuse(
                f"{excerpt(texts[-1])} in {excerpt(column.name)} may be h:mm or mm:ss; "
                "say which with --unit time=h:mm or --unit time=mm:ss"
            )

    def _clocks(self, forms: dict[Column, str]) -> Iterator[tuple[Column, Array]]:
        """The other time columns that have a sure unit, in seconds. Dates come first."""
        layout = self._layout
        for column in sorted(forms, key=lambda one: (forms[one] != "stamp", one.kind != "stamp")):
            texts = [row[column.index] for row in layout.header.rows]
            if forms[column] == "stamp":
                yield column, _stamp_seconds(texts)
            elif forms[column] == "clock":
                if all(text.count(":") != 1 for text in texts):
                    yield column, np.array(list(map(duration, texts)))
            elif unit := column.unit or epoch_unit(layout.head(column), column.kind == "stamp"):
                yield column, layout.head(replace(column, unit=unit))

    def _settle_unit(self, others: dict[Column, str]) -> None:
        column, values = self.column, self.head()
        if column.unit == "s" and not self.of_pack_log and (unit := epoch_unit(values, False)):
            # `ts` is a time stamp, and not `t` in seconds.
            column = self.column = replace(column, unit="s" if unit == "d" else unit)
            values = self.head()
        if column.unit:
            dates = {one: form for one, form in others.items() if "stamp" in (one.kind, form)}
            self._check_unit(values / UNITS["time"][column.unit], dates)
            return
        units = (unit_by_clock(values, clock_s, 2) for _, clock_s in self._clocks(others))
        unit = next(filter(None, units), "") or self._unit_by_counter(values)
        if not unit and (unit := epoch_unit(values, column.kind == "stamp")) == "d":
            column = replace(column, kind="stamp")
        self.column = replace(column, unit=unit or self._unit_by_default(values))

    def _check_unit(self, values: Array, dates: dict[Column, str]) -> None:
        """Some of Digatron's exports hold milliseconds under a name that says seconds."""
        column = self.column
        for other, clock_s in islice(self._clocks(dates), 1):
            unit = unit_by_clock(values, clock_s, 3)
            if unit and UNITS["time"][unit] != UNITS["time"][column.unit]:
                # A pack log is taken at its word: a simulation outruns the wall clock.
                self.column = column if self.of_pack_log else replace(column, unit=unit)
                self._layout.assumed.append(
                    f"{excerpt(column.name)} runs in {unit} by the dates in {excerpt(other.name)}, "
                    f"and is read as {self.column.unit}; --unit time=UNIT settles it"
                )

    def _unit_by_counter(self, values: Array) -> str:
        layout = self._layout
        if any(one.kind == "doubtful" and not one.unit for one in layout.counters):
            return ""
        unit = unit_by_counter(values, layout)
        return unit if layout.current.unit or unit != "ms" else ""  # it might as well be mA

    def _unit_by_default(self, values: Array) -> str:
        layout, steps = self._layout, np.diff(values)
        steps = steps[steps > 0] if (steps > 0).any() else -steps[steps < 0]
        if layout.voltages and len(steps) > 2 and (step := np.median(steps)) >= _LONG_STEP:
            raise layout.header.refuse(
                f"{excerpt(self.column.name)} has no unit, and its steps of {step:g} may be in s "
                "or in ms; say which with --unit time=s or --unit time=ms"
            )
        layout.assume(self.column, "s")
        return "s"

    def _runs_backwards(self) -> bool:
        header, values = self._layout.header, self.head()
        values = values[np.isfinite(values)]
        steps = np.diff(values)
        falls, rises = ((steps < 0) & (values[1:] > 0)).sum(), (steps > 0).sum()
        dated = self.form == "stamp" or self.column.kind == "stamp"
        # The end of summer time, or a stray row, is no reason to ask.
        if self.column.kind != "step" and falls >= 2 - dated and rises <= falls / 10:
            if not dated:
                self._layout.assumed.append(
                    f"{excerpt(self.column.name)} runs backwards, so it is read from the end"
                )
            return True
        if falls >= max(2, rises / 2):
            raise header.refuse(
                f"{excerpt(self.column.name)} runs back and forth; sort the rows oldest first, "
                "or choose another --column time=NAME"
            )
        return False
