"""How long a launch was off, on a computer whose clock may not have run meanwhile."""

import ctypes
import math
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cellgraph.common.dates import date_of
from cellgraph.storage.state_dir import Moment, last_sample

TIME_ERROR = 5  # what adjtimex(2) returns while no time service has set the clock


def boot_id() -> str | None:
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return None


def clock_is_synchronised() -> bool:
    timex = ctypes.create_string_buffer(512)  # all zeros asks, and sets nothing
    return ctypes.CDLL(None).adjtimex(timex) in range(TIME_ERROR)


def time_off_s(saved_at: float, saved_boot: str | None) -> float:
    """Seconds since the Unix time `saved_at`, or infinity if the clock cannot tell.

    A Raspberry Pi boots with the time at which it went down, so after a reboot a clock that is
    ahead of `saved_at` proves nothing until a time service has set it.
    """
    off_s, boot = time.time() - saved_at, boot_id()
    rebooted = saved_boot and boot and saved_boot != boot
    return off_s if off_s >= 0 and (not rebooted or clock_is_synchronised()) else math.inf


class Downtime:
    """For a node that takes measurements: the time from its checkpoint's last one to its first.

    The checkpoint's own age does not tell: it may have been made today from an old log.
    """

    def __init__(self, live: bool) -> None:
        self._live = live
        self._last: Moment | None = None  # None in a checkpoint that did not note it
        self._off_s: float | None = None  # by the computer's clock, until it is accounted for

    def state(self) -> dict[str, Any]:
        return {"last_sample": self._last and list(self._last), "off_s": self._off_s}

    def resume(self, checkpoint: Mapping[str, Any], off_s: float) -> None:
        self._last = last_sample(checkpoint)
        self._off_s = off_s + (checkpoint.get("off_s") or 0.0)

    def before(self, measurement: Mapping[str, Any]) -> float | None:
        """The time off, for the first measurement after `resume`; None for any other."""
        if math.isnan(unix_s := date_of(measurement)) and self._live:
            unix_s = time.time()
        now = Moment(measurement["time_s"], unix_s)
        last, off_s, self._last, self._off_s = self._last, self._off_s, now, None
        if off_s is None or last is None:
            return off_s
        return max(now.since_s(last), off_s if self._live else 0.0)
