"""What is assumed of the time in which nobody counted the charge."""

from cellgraph.estimation.models.base import UNKNOWN_STD
from cellgraph.estimation.native.jit import compiled
from cellgraph.estimation.readings import tuning

LONGEST_S = 1e9  # what a longer or an unknown time is taken for


@compiled
def gap_std(before: float, after: float, gap_s: float) -> float:
    """Of the SOC that moved in a gap between these two C-rates, unless the voltage tells more.

    A logger that is off while the pack is parked shows next to no current at one edge at least.
    """
    rate = min(abs(before), abs(after))
    moved = rate * (gap_s if rate > tuning.PARKED_RATE else min(gap_s, tuning.GAP_S)) / 3600
    at_once, per_day = tuning.PARKED_STD
    standby = at_once * min(gap_s / 3600, 1.0) + per_day * min(gap_s / 86_400, tuning.PARKED_DAYS)
    return min(moved + standby, UNKNOWN_STD)


@compiled
def off_std(off_s: float) -> float:
    """Of the SOC that moved between launches, or with the sensor away. That is no parking."""
    return min(tuning.OFF_RATE * max(off_s - tuning.GAP_S, 0.0) / 3600, UNKNOWN_STD)
