"""Dates as Unix seconds, with NaN for an unknown one."""

import math
import time
from collections.abc import Mapping
from typing import Any

UNIX_S = (1e9, 4e9)  # 2001 to 2096: a clock that was never set starts in 1970 or 2000
KEPT = 1024  # samples: four times as many as an estimate may trail its measurement by


def date_of(measurement: Mapping[str, Any]) -> float:
    """A sample's `unix_s`, or else its `time_s` where that is a Unix time."""
    for value in (measurement.get("unix_s"), measurement.get("time_s")):
        if isinstance(value, int | float) and UNIX_S[0] < value < UNIX_S[1]:
            return float(value)
    return math.nan


def in_words(unix_s: float) -> str:
    """Such as " on 3 May 2026", to go into a sentence. Empty for an unknown date."""
    if not UNIX_S[0] < unix_s < UNIX_S[1]:
        return ""
    day = time.localtime(unix_s)
    return f" on {day.tm_mday} {time.strftime('%B %Y', day)}"


class SampleDates:
    """Only a measurement carries a date. This gives it to the other messages of its sample."""

    def __init__(self) -> None:
        self.seq = -1  # of the newest measurement
        self.time_s = self.unix_s = math.nan
        self._dates: dict[int, float] = {}

    def add(self, measurement: Mapping[str, Any]) -> None:
        self.seq, self.time_s = measurement["seq"], measurement["time_s"]
        self._dates[self.seq] = self.unix_s = date_of(measurement)
        if len(self._dates) > KEPT:
            del self._dates[next(iter(self._dates))]

    def of(self, message: Mapping[str, Any]) -> float:
        """Exact for a recent sample, and else by the sample time between it and the newest."""
        if message["seq"] <= self.seq and message["seq"] in self._dates:
            return self._dates[message["seq"]]
        if message["time_s"] is None or self.time_s is None:
            return self.unix_s
        return float(self.unix_s + (message["time_s"] - self.time_s))
