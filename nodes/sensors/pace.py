"""Spacing a simulated or replayed run's samples in wall time."""

from time import monotonic

MOST_BEHIND_S = 1.0


class Pace:
    """`speed` 1 is real time, and 0 as fast as it goes."""

    def __init__(self, speed: float) -> None:
        self._speed = speed
        self._due: float | None = None

    def wait_s(self, dt_s: float) -> float:
        """The wall time until a sample is due that comes `dt_s` after the one just published."""
        if not self._speed:
            return 0.0
        now = monotonic()
        # After a hold-up the run goes on at its speed, without racing to catch up.
        last = now if self._due is None else max(self._due, now - MOST_BEHIND_S)
        self._due = last + dt_s / self._speed
        return max(0.0, self._due - now)
