"""What a log's other columns say about the size of its time unit."""

import numpy as np

from cellgraph.common.samples import Array
from cellgraph.common.text import excerpt
from cellgraph.storage.logs.layout import Layout
from cellgraph.storage.logs.names import UNITS

_CANDIDATES = ("s", "min", "h", "d", "ms", "us", "ns")
_CLOCK_SLACK = 2.5  # stamps are rounded, and no two units are closer than 24 times
_COUNTER_SLACK = 1.25  # tight, so that a column that counts no charge does not fit by chance


def epoch_unit(values: Array, named_as_date: bool) -> str:
    """The unit of numbers that are dates: since 1970, or a spreadsheet's. Else ""."""
    values = values[np.isfinite(values)]
    size, steps = np.median(values) if len(values) else 0, np.diff(values)
    if size > 1e9:
        return "s" if size < 1e11 else "ms" if size < 1e14 else "us" if size < 1e17 else "ns"
    # As seconds, the steps of a serial date under a minute apart would be faster than 1 kHz.
    longest = 1 if named_as_date else 9e-4
    serial = 3e4 < size < 7e4 and (named_as_date or steps.any())
    return "d" if serial and (not len(steps) or np.median(steps) < longest) else ""


def _agreed_unit(own: Array, seconds: Array, slack: float, least: int) -> str:
    """The unit that makes most steps of `own` as long as those in `seconds`, or "".

    Steps are pooled up to each tick of the coarser `seconds`, and vote: a sum would let one
    long pause of the test pass for another unit.
    """
    ticks = np.flatnonzero(seconds != 0)
    if not len(ticks):
        return ""
    pooled = np.add.reduceat(own[: ticks[-1] + 1], np.append(0, ticks[:-1] + 1))
    sizes = seconds[ticks] / pooled
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    for unit in _CANDIDATES:
        votes = np.sum(np.abs(np.log(sizes / UNITS["time"][unit])) < np.log(slack))
        if votes >= max(least, 0.6 * len(sizes)):
            return unit
    return ""


def unit_by_clock(values: Array, clock_s: Array, least: int) -> str:
    """The unit in which `values` keep pace with a clock, by at least `least` of its ticks."""
    passed_s = np.diff(clock_s)
    passed_s[passed_s > 20 * 86400] = np.nan  # the day may have been taken for the month
    return _agreed_unit(np.diff(values), passed_s, _CLOCK_SLACK, least)


def unit_by_counter(values: Array, layout: Layout) -> str:
    """The unit of time in which the current adds up to the tester's counter."""
    if not layout.counters:
        return ""
    moved_as = 3600 * sum(np.abs(np.diff(layout.head(column))) for column in layout.counters)
    amps = np.abs(layout.head(layout.current))
    return _agreed_unit(np.diff(values) * amps[1:], np.asarray(moved_as), _COUNTER_SLACK, 2)


def check_counter(time_s: Array, layout: Layout) -> None:
    """Hold the first rows' current against the counter, and drop a `Capacity` that is none."""
    if not layout.counters:
        return
    counter, current, unit = layout.counters[0], layout.current, unit_by_counter(time_s, layout)
    if unit == "ms" and counter.unit and not current.unit:
        raise layout.header.refuse(
            f"{excerpt(current.name)} has no unit, and as A it is 1,000 times too large for "
            f"{excerpt(counter.name)}; give --unit current=mA or --unit time=ms"
        )
    at_rest = not (layout.head(counter).any() or layout.head(current).any())
    if counter.kind == "doubtful" and unit != "s" and not at_rest:
        layout.counters = []  # a rating, a percentage or an estimate
