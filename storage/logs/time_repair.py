"""Time that falls back, mended so that it never runs backwards."""

import math

import numpy as np

from cellgraph.common.samples import Array
from cellgraph.storage.logs.base import Tally
from cellgraph.storage.logs.dates import DAY_S
from cellgraph.storage.logs.time_column import TimeColumn
from cellgraph.storage.logs.values import stamp


class Clock:
    """Mends time that falls back, keeping every row."""

    LOOKAHEAD = 2

    def __init__(self, time: TimeColumn, tally: Tally, nested: bool) -> None:
        self._tally = tally
        self._per_step = time.column.kind == "step" or (nested and not time.column.kind)
        self._restarts = False  # once time has started again, a zero is no stray
        self._decimals = 3 if time.column.unit == "d" else 6  # serial dates hold no more
        self._time_of_day = time.of_day
        self._lacks_hours = time.lacks_hours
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
        if self._lacks_hours and 0 < 3600 - before + now <= 1.5 * period:
            return 3600 - before + now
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
