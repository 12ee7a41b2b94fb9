"""How fast a cell loses capacity, and when it will reach the end of its life, as ranges."""

import math
from typing import NamedTuple

import numpy as np

from cellgraph.common.bounds import SIGMAS
from cellgraph.common.samples import Array

DAY_S = 86_400.0
YEAR_S = 365.25 * DAY_S
END_OF_LIFE = 0.8  # of the nameplate, as data sheets define it
LEARNING_S = 14 * DAY_S  # at first an estimate moves from the nameplate to the truth: not fade
LEAST_SPAN_S = 14 * DAY_S
LEAST_POINTS = 5
LEAP = 0.1  # of the capacity, from one point to the next
# Fade slows while the anode's film grows, and quickens at the "knee". This is a judgement, not a
# fit: the rate to come is taken to lie within this factor of the range seen so far.
RATE_CHANGE = 2.0


class Fade(NamedTuple):
    """In Ah a year, positive for a loss."""

    rate: float
    bound: float

    @property
    def is_clear(self) -> bool:
        return self.rate > self.bound


def fade(time_s: Array, capacity_ah: Array, std_ah: Array) -> Fade | None:
    """The slope of a cell's estimated capacity. None if its record is too short.

    Successive estimates share their errors, so a thousand of them know no more about the slope
    than the first and the last do. The line starts where that makes the slope surest, which
    leaves out the time in which the capacity was still being learned.
    """
    known = np.isfinite(capacity_ah) & (std_ah > 0)
    if not known.any():
        return None
    known &= time_s >= _last_start_s(time_s[known], capacity_ah[known], std_ah[known]) + LEARNING_S
    time_s, capacity_ah, std_ah = time_s[known], capacity_ah[known], std_ah[known]
    if len(time_s) < LEAST_POINTS:
        return None
    span_s = (time_s[-1] - time_s)[: 1 - LEAST_POINTS]
    starts = np.flatnonzero(span_s >= LEAST_SPAN_S)
    if not len(starts):
        return None
    start = starts[np.argmin(np.hypot(std_ah[starts], std_ah[-1]) / span_s[starts])]
    years = (time_s[start:] - time_s[start]) / YEAR_S
    capacity_ah, std_ah = capacity_ah[start:], std_ah[start:]
    line = np.polyfit(years, capacity_ah, 1, w=1 / std_ah)
    scatter_ah = np.average((capacity_ah - np.polyval(line, years)) ** 2, weights=std_ah**-2) ** 0.5
    ends_ah = np.maximum(std_ah[[0, -1]], scatter_ah)
    return Fade(float(-line[0]), float(SIGMAS * math.hypot(*ends_ah) / years[-1]))


def _last_start_s(time_s: Array, capacity_ah: Array, std_ah: Array) -> float:
    """A leap is no fade either: the nameplate was corrected, or this is another cell."""
    least_ah = np.maximum(SIGMAS * np.hypot(std_ah[1:], std_ah[:-1]), LEAP * capacity_ah[1:])
    return float(time_s[1:][np.abs(np.diff(capacity_ah)) > least_ah].max(initial=time_s[0]))


def years_left(
    found: Fade, capacity_ah: float, std_ah: float, nameplate_ah: float
) -> tuple[float, float]:
    """The earliest and the latest end of life, from now, for a fade that `is_clear`."""
    spare_ah = capacity_ah - END_OF_LIFE * nameplate_ah
    fastest = (found.rate + found.bound) * RATE_CHANGE
    slowest = (found.rate - found.bound) / RATE_CHANGE
    least_ah, most_ah = (max(0.0, spare_ah + way * SIGMAS * std_ah) for way in (-1, 1))
    return least_ah / fastest, most_ah / slowest
