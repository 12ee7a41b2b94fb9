"""A log's time column, whatever it holds, as seconds that never run backwards."""

import math
from dataclasses import replace

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.common.samples import Array
from cellgraph.common.text import excerpt
from cellgraph.storage.logs.base import Tally
from cellgraph.storage.logs.layout import Column, Layout
from cellgraph.storage.logs.names import UNITS
from cellgraph.storage.logs.values import duration, number, stamp

DAY_S = 86400.0


class Calendar:
    """Date stamps as seconds since the first. Day or month first is settled when it matters."""

    def __init__(self, file: str, order: str | None, head: list[str]) -> None:
        self._file = file
        fitting = [set(found[0]) for found in map(stamp, head) if found]
        self._orders = {order} if order else {"dmy", "mdy"}.intersection(*fitting) or {"dmy", "mdy"}
        self._first: tuple[dict[str, int], float] | None = None
        self._last_s = 0.0

    def seconds(self, text: str, line: int) -> float:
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
            orders = {one for one in orders if 0 <= since[one] - self._last_s < 2 * DAY_S}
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
            raise header.refuse(
                f"cannot read {excerpt(header.rows[0][column.index])} in {excerpt(column.name)} as "
                "a time; use a number, h:mm:ss or a date and time, or another --column time=NAME"
            )
        self.column, self.form = usable[0], forms[usable[0]]
        dated = [column for column in usable if forms[column] == "stamp"]
        timed = [column for column in dated if ":" in header.values(column.index)[0]]
        clocks = [column for column in usable if forms[column] == "clock"]
        self.stamp_columns = [column.index for column in timed[:1]]  # joined, they give a stamp
        if self.form == "stamp":
            self.stamp_columns = [self.column.index]
        split = dated and clocks and not timed and clocks[0].kind not in ("total", "step")
        if split and self.column in (dated[0], clocks[0]):
            self.form, self.stamp_columns = "stamp", [dated[0].index, clocks[0].index]
        if not self.column.unit and self.form != "stamp":
            self.column = replace(self.column, unit=self._unit())
        self._check_order()

    def _form(self, column: Column) -> str:
        texts = self._layout.header.values(column.index)[:50]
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
        return Calendar(self._layout.header.file, self._layout.options.date_order, self._stamps())

    def clock_seconds(self, text: str) -> float:
        return duration(text, UNITS["time"].get(self.column.unit, 1))

    def _unit(self) -> str:
        """The unit of a column that names none."""
        layout, column = self._layout, self.column
        texts = layout.header.values(column.index)
        if self.form == "clock":
            if all(text.count(":") == 1 and text.replace(":", "").isdigit() for text in texts):
                raise layout.header.refuse(
                    f"{excerpt(texts[-1])} in {excerpt(column.name)} may be h:mm or mm:ss; "
                    "say which with --unit time=h:mm or --unit time=mm:ss"
                )
            return "s"
        values, size = layout.head(column), layout.typical(column)
        if size > 1e9:  # since 1970
            return "s" if size < 1e11 else "ms" if size < 1e14 else "us" if size < 1e17 else "ns"
        steps = np.diff(values)
        if column.kind == "stamp" and 3e4 < size < 7e4 and not (steps >= 1).any():
            return "d"  # a spreadsheet's serial date
        stamps = [sum(found[1:]) if found else np.nan for found in map(stamp, self._stamps())]
        passed_s = np.diff(stamps)
        both = (steps >= 0) & (passed_s >= 0)
        if passed_s[both].sum() >= 5:
            for unit in ("s", "min", "h", "ms", "d"):
                if 0.6 < steps[both].sum() * UNITS["time"][unit] / passed_s[both].sum() < 1.6:
                    return unit
        layout.assume(column, "s")
        return "s"

    def _check_order(self) -> None:
        header = self._layout.header
        if self.form == "stamp":
            stamps = filter(None, map(stamp, self._stamps()))
            values = np.array([min(days.values()) * DAY_S + time_s for days, time_s in stamps])
        elif self.form == "clock":
            values = np.array([self.clock_seconds(t) for t in header.values(self.column.index)])
        else:
            values = self._layout.head(self.column)
        steps = np.diff(values)
        falls = (steps < 0) & (values[1:] > 0)
        if falls.sum() >= max(2, (steps > 0).sum() / 2):
            raise header.refuse(
                f"{excerpt(self.column.name)} mostly runs backwards; sort the rows oldest first, "
                "or choose another --column time=NAME"
            )


class Clock:
    """Mends time that falls back, keeping every row."""

    LOOKAHEAD = 2

    def __init__(self, time: TimeColumn, tally: Tally, nested: bool) -> None:
        self._tally = tally
        self._per_step = time.column.kind == "step" or (nested and not time.column.kind)
        self._restarts = False  # once time has started again, a zero is no stray
        self._decimals = 3 if time.column.unit == "d" else 6  # serial dates hold no more
        self._time_of_day = time.form == "clock"
        self._from_first = time.column.kind == "stamp"
        self._offset_s = 0.0
        self._last = math.nan  # as the file has it, once mended
        self._last_stamp = ""

    def mend(self, raw: Array, count: int, lines: np.ndarray, stamps: np.ndarray) -> Array:
        """The first `count` times; the others are only looked at."""
        if math.isnan(self._last):
            self._last = raw[0]
            self._offset_s = -raw[0] if self._from_first else 0.0
        times = np.concatenate([[self._last], raw])
        shifts = np.zeros(len(times))
        for at in np.flatnonzero(np.diff(times) < 0) + 1:
            before, now = times[at - 1], times[at]
            after = times[at + 1] if at + 1 < len(times) else math.nan
            spike = at >= 2 and times[at - 2] < now <= after < before and not self._per_step
            if now >= before or at - spike > count:
                continue
            resumes = 0 <= after - before < (math.inf if now > 0 else before / 2)
            if spike or (resumes and not self._per_step and not (self._restarts and now == 0)):
                stray = at - spike
                times[stray] = times[stray - 1]
                self._tally.add("gave {} with a stray time the time before", [lines[stray - 1]])
                continue
            previous = stamps[at - 2] if at >= 2 else self._last_stamp
            gap_s = self._gap(before, now, after, lines[at - 1])
            shifts[at] = before - now + max(gap_s, _pause(previous, stamps[at - 1], gap_s))
        offsets = self._offset_s + np.cumsum(shifts[1 : count + 1])
        self._last, self._offset_s = times[count], offsets[-1]
        self._last_stamp = stamps[count - 1]
        mended = times[1 : count + 1]
        return np.where(offsets == 0, mended, np.round(mended + offsets, self._decimals))

    def _gap(self, before: float, now: float, after: float, line: int) -> float:
        """The seconds that passed while the time fell from `before` to `now`."""
        if self._time_of_day and 0 < DAY_S - before + now <= 600 and before < DAY_S:
            return DAY_S - before + now
        period = after - now if after > now else 0.0
        if self._per_step:
            return max(now, 0)
        if 0 <= now <= max(2 * period, min(before / 2, 60)):
            self._restarts = True
            self._tally.add("time starts again in {}, and is counted on from there", [line])
            return now
        self._tally.add("time steps back in {}; later times are shifted to follow on", [line])
        return period


def _pause(before: str, now: str, expected_s: float) -> float:
    """The time between two date stamps, if it is clearly longer than expected."""
    first, second = stamp(before), stamp(now)
    if not first or not second:
        return 0.0
    days = [second[0][order] - first[0][order] for order in first[0].keys() & second[0].keys()]
    passed_s = min(days, key=abs, default=0) * DAY_S + second[1] - first[1]
    resolution_s = 1 if now.count(":") > 1 else 60
    return passed_s if passed_s > expected_s + 2 * resolution_s else 0.0
