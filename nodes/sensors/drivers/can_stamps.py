"""What a CAN log's time stamps mean, judged from its first frames."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np

from cellgraph.common.errors import InputError

TimeUnit = Literal["s", "ms", "us", "ns"]
UNITS_S = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
DATES_S = (946_684_800.0, 4_102_444_800.0)  # the years 2000 to 2100
# A BMS repeats its frames every 10 ms to 1 s. A wrong unit makes that 1000 times more or less.
PERIODS_S = (0.002, 5.0)
LONGEST_DATED_PERIOD_S = 600.0  # a logger may have thinned them out
ENOUGH_FRAMES = 10  # to tell a fast rhythm from one burst


def is_date(time_s: float) -> bool:
    return DATES_S[0] <= time_s < DATES_S[1]


def check_order(path: Path, frames: Sequence[Any]) -> None:
    stamps = np.array([frame.timestamp for frame in frames])
    behind = stamps < np.maximum.accumulate(stamps)
    if behind.mean() > 0.5 and (np.diff(stamps) < 0).sum() >= 3:
        raise InputError(
            f"{path}: the time stamps do not rise; if they are the times between frames, log again "
            "with candump -L or absolute times, and if the newest is first, reverse the lines"
        )


def find_unit(path: Path, frames: Sequence[Any], usual: str) -> str:
    """The format's usual unit, or one that makes the stamps dates, if only one of them fits."""
    by_id = defaultdict(list)
    for frame in frames:
        by_id[frame.channel, frame.arbitration_id].append(frame.timestamp)
    periods = [np.ptp(stamps) / (len(stamps) - 1) for stamps in by_id.values() if len(stamps) > 1]
    shortest = min(periods, default=0.0)
    longest = max(periods, default=np.inf) if len(frames) >= ENOUGH_FRAMES else np.inf

    def fits(unit: str) -> bool:
        scale = UNITS_S[unit]
        first_s = frames[0].timestamp * scale
        if is_date(first_s):
            slow = unit != usual and shortest * scale > LONGEST_DATED_PERIOD_S
        else:
            slow = unit != usual or first_s > DATES_S[1] or shortest * scale >= PERIODS_S[1]
        return bool(not slow and longest * scale >= PERIODS_S[0])

    fitting = list(filter(fits, UNITS_S))
    if len(fitting) != 1:
        raise InputError(
            f"{path}: cannot tell the unit of its time stamps, which begin at "
            f"{frames[0].timestamp:.15g} and repeat a frame every {shortest:.3g}; "
            "give time_unit:=s, ms, us or ns"
        )
    return fitting[0]
