"""Each sample's date, as Unix time. A date without a zone is in this computer's."""

import datetime
import math
import re
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from cellgraph.common.dates import UNIX_S
from cellgraph.common.errors import InputError
from cellgraph.common.samples import Array
from cellgraph.storage.logs.values import has_zone, stamp

DAY_S = 86400.0
_EPOCH = datetime.datetime(1970, 1, 1)
_UNIX_DAY = _EPOCH.toordinal()
_SERIAL_DAY = 25569  # 1970-01-01 in a spreadsheet


def plausible(unix_s: Array) -> Array:
    return np.where((unix_s > UNIX_S[0]) & (unix_s < UNIX_S[1]), unix_s, np.nan)


@lru_cache(maxsize=4096)
def _offsets_s(quarter: float, zone: datetime.tzinfo | None) -> tuple[float, float]:
    """A wall clock's lead over UTC. The two differ in the hour that autumn repeats."""
    if not UNIX_S[0] < (wall_s := 900 * quarter) < UNIX_S[1]:
        return 0.0, 0.0
    wall = _EPOCH + datetime.timedelta(seconds=wall_s)
    first, second = (wall.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    return wall_s - first, wall_s - second


def from_wall(wall_s: float, zone: datetime.tzinfo | None, near_s: float) -> float:
    """The Unix time at which a clock showed `wall_s`; of two, the one nearer to `near_s`."""
    first, second = (wall_s - offset_s for offset_s in _offsets_s(wall_s // 900, zone))
    return second if abs(second - near_s) < abs(first - near_s) else first


def from_local(wall_s: Array, zone: datetime.tzinfo | None = None) -> Array:
    """Unix times for the readings of a wall clock, given as if that clock kept UTC."""
    quarters, where = np.unique(np.nan_to_num(plausible(wall_s)) // 900, return_inverse=True)
    offsets_s = np.array([_offsets_s(quarter, zone)[0] for quarter in quarters.tolist()])
    return plausible(wall_s - offsets_s[where])


def from_serial(seconds: Array, zone: datetime.tzinfo | None) -> Array:
    return from_local(np.round(seconds - _SERIAL_DAY * DAY_S, 3), zone)


def day_s(day: int, time_s: float) -> float:
    return (day - _UNIX_DAY) * DAY_S + time_s


def iso_wall_s(text: str) -> tuple[float, bool]:
    """The quick way for the commonest stamp: its seconds, and whether it has a zone.

    Raises `ValueError` for any other.
    """
    if len(text) < 16 or text[4] != "-" or text[13] != ":":
        raise ValueError(text)
    date = datetime.datetime.fromisoformat(text)
    return (date.timestamp(), True) if date.tzinfo else ((date - _EPOCH).total_seconds(), False)


def named_zone(text: str) -> datetime.tzinfo | None:
    """The zone in a name such as `Europe/Amsterdam (+02:00)`."""
    if match := re.search(r"[A-Z][a-z]+/[\w/+-]+|UTC", text):
        with suppress(KeyError, ValueError, OSError):
            return ZoneInfo(match[0])
    if match := re.search(r"\(([-+](?:0\d|1[0-4]):[0-5]\d)\)", text):
        return datetime.datetime.strptime(match[1], "%z").tzinfo
    return None


class StampReader:
    """Stamps in any order, as Unix times."""

    def __init__(self, file: str, order: str | None, zone: datetime.tzinfo | None = None) -> None:
        self._file, self._zone = file, zone
        self._orders = [order] if order else ["dmy", "mdy"]
        self._last_s = math.nan
        self.dated = True  # False for a single day, such as 01/02/2024, that may be either
        self.midnight_s = 0.0  # at which that day began

    def settle_order(self, texts: Iterable[str]) -> None:
        """Keep the order that fits every stamp, or else the only one that leaves no day out."""
        days: dict[str, set[int]] = {order: set() for order in self._orders}
        for text in texts:
            if text[4:5] == "-" and text[:4].isdigit():
                return  # the year comes first
            for order in list(days) if (found := stamp(text)) else ():
                if found and order in found[0]:
                    days[order].add(found[0][order])
                else:
                    del days[order]
        if len(days) == 2 and days["dmy"] != days["mdy"]:
            self.dated = len(days["dmy"]) > 1
            self.midnight_s = from_wall(day_s(min(days["dmy"]), 0), self._zone, math.nan)
            days = {one: seen for one, seen in days.items() if max(seen) - min(seen) < len(seen)}
        if not days:
            raise InputError(
                f"{self._file}: is the day or the month first in its dates? "
                "Say so with --date-order dmy or --date-order mdy"
            )
        self._orders = list(days)

    def unix_s(self, text: str) -> float:
        try:
            seconds, zoned = iso_wall_s(text)
        except ValueError:
            days, time_s = stamp(text) or ({}, 0.0)
            if self._orders[0] not in days:
                return math.nan
            seconds, zoned = day_s(days[self._orders[0]], time_s), has_zone(text)
        self._last_s = seconds if zoned else from_wall(seconds, self._zone, self._last_s)
        return self._last_s


class StampDates:
    """Dates from a column of stamps. They are NaN while day and month cannot be told apart.

    Reading a stamp costs more than the rest of its row. So a run of rows over which the stamps
    keep pace with the log's time is dated from its ends, and any other run is halved.
    """

    def __init__(self, order: str | None, zone: datetime.tzinfo | None) -> None:
        self._zone, self._lead_s = zone, math.nan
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
            for row in sorted({first, last} - known.keys()):
                known[row] = self._date(stamps[row], time_s[row] + self._lead_s) - time_s[row]
                self._lead_s = known[first]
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
        return {one: day_s(days[one], time_s) for one in self._orders & days.keys()}

    def _settle_order(self, text: str, time_s: float) -> None:
        if readings := self._readings(text):
            first, first_s = self._first = self._first or (readings, time_s)
            passed_s = time_s - first_s
            paced = {o for o in readings if abs(readings[o] - first[o] - passed_s) < 2 * DAY_S}
            self._orders = paced or set(readings)

    def _date(self, text: str, near_s: float) -> float:
        if len(readings := set(self._readings(text).values())) != 1:
            return math.nan
        seconds = readings.pop()
        return seconds if has_zone(text) else from_wall(seconds, self._zone, near_s)
