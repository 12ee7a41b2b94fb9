"""How long a launch was off, on a computer whose clock may not have run meanwhile."""

import ctypes
import math
import time
from pathlib import Path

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
