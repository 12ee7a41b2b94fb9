"""Each sample's date, as Unix time. A date without a zone is in this computer's."""

import datetime
import math

import numpy as np

from cellgraph.common.samples import Array
from cellgraph.storage.logs.values import has_zone, stamp

DAY_S = 86400.0
UNIX_S = (1e9, 4e9)  # 2001 to 2096: a clock that was never set starts in 1970 or 2000
_UNIX_DAY = datetime.date(1970, 1, 1).toordinal()
_SERIAL_DAY = 25569  # 1970-01-01 in a spreadsheet


def plausible(unix_s: Array) -> Array:
    return np.where((unix_s > UNIX_S[0]) & (unix_s < UNIX_S[1]), unix_s, np.nan)


def from_local(wall_s: Array) -> Array:
    """Unix times for the readings of a wall clock, given as if that clock kept UTC."""
    quarters, where = np.unique(np.nan_to_num(plausible(wall_s)) // 900, return_inverse=True)
    offsets_s = np.array([_local_offset_s(900 * quarter) for quarter in quarters])
    return plausible(wall_s - offsets_s[where])


def from_serial(seconds: Array) -> Array:
    return from_local(np.round(seconds - _SERIAL_DAY * DAY_S, 3))


def _local_offset_s(wall_s: float) -> float:
    if not UNIX_S[0] < wall_s < UNIX_S[1]:
        return 0.0
    wall = datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=wall_s)
    return round(wall_s - wall.timestamp())


class StampDates:
    """Dates from a column of stamps. They are NaN while day and month cannot be told apart.

    Reading a stamp costs more than the rest of its row. So a run of rows over which the stamps
    keep pace with the log's time is dated from its ends, and any other run is halved.
    """

    def __init__(self, order: str | None) -> None:
        self._orders = {order} if order else {"dmy", "mdy"}
        self._first: tuple[dict[str, float], float] | None = None

    def unix_s(self, time_s: Array, stamps: np.ndarray) -> Array:
        for row in (0, -1):
            self._settle_order(stamps[row], time_s[row])
        slack_s = 1.5 if stamps[0].count(":") > 1 else 61.0
        leads_s = np.full(len(time_s), np.nan)
        known: dict[int, float] = {}
        runs = [(0, len(time_s) - 1)]
        while runs:
            first, last = runs.pop()
            for row in {first, last} - known.keys():
                known[row] = self._date(stamps[row]) - time_s[row]
            undated = math.isnan(known[first]) and math.isnan(known[last])
            if undated or abs(known[last] - known[first]) <= slack_s:
                leads_s[first : last + 1] = known[first]
            elif last - first == 1:
                leads_s[[first, last]] = known[first], known[last]
            else:
                runs += [((first + last) // 2, last), (first, (first + last) // 2)]
        return plausible(np.round(time_s + leads_s, 6))

    def _readings(self, text: str) -> dict[str, float]:
        days, time_s = stamp(text) or ({}, 0.0)
        return {one: (days[one] - _UNIX_DAY) * DAY_S + time_s for one in self._orders & days.keys()}

    def _settle_order(self, text: str, time_s: float) -> None:
        if readings := self._readings(text):
            first, first_s = self._first = self._first or (readings, time_s)
            passed_s = time_s - first_s
            paced = {o for o in readings if abs(readings[o] - first[o] - passed_s) < 2 * DAY_S}
            self._orders = paced or set(readings)

    def _date(self, text: str) -> float:
        if len(readings := set(self._readings(text).values())) != 1:
            return math.nan
        wall_s = readings.pop()
        return wall_s if has_zone(text) else wall_s - _local_offset_s(wall_s)
