"""Times without readings, in a series that otherwise has them regularly."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from cellgraph.common.samples import Array

USUAL_OF = 9  # the usual step is the median of so many around it
TIMES_USUAL = 2.5  # more than one point is missing


class Outage(NamedTuple):
    start_s: float
    end_s: float


def is_gap(time_s: Array) -> NDArray[np.bool_]:
    """For each step between these times. The rhythm may change along the way."""
    if len(steps_s := np.diff(time_s)) < 2:
        return np.zeros(len(steps_s), bool)
    around = sliding_window_view(np.pad(steps_s, USUAL_OF // 2, "symmetric"), USUAL_OF)
    return np.asarray(steps_s > TIMES_USUAL * np.median(around, axis=1))


def breaks_at(outages: list[Outage], time_s: Array) -> NDArray[np.bool_]:
    """For each step between these times: whether it is mostly spent in an outage."""
    missing_s = np.zeros(len(time_s) + 1)
    for start_s, end_s in outages:
        missing_s[np.searchsorted(time_s, end_s)] += end_s - start_s
    return np.asarray(missing_s[1:-1] > np.diff(time_s) / 2)
