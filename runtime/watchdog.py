"""Tells when a stream of messages has gone quiet for longer than is normal for it."""

from collections import deque

LEAST_S = 3.0
MOST_S = 60.0
PERIODS = 3


class Watchdog:
    """Without a fixed time-out it allows three sample periods, but from 3 s to 60 s."""

    def __init__(self, timeout_s: float | None, now: float) -> None:
        self.timeout_s = timeout_s or LEAST_S
        self._fixed = timeout_s is not None
        self._fed_at = now
        self.flowing_s = 0.0  # a clock that all but stands still during a silence
        self._begun = False
        self._intervals_s: deque[float] = deque(maxlen=5)

    def feed(self, now: float) -> float:
        """Note a message. Returns the time since the one before."""
        waited_s, self._fed_at = now - self._fed_at, now
        if not self._begun:
            self._begun = True
            return 0.0
        self.flowing_s += min(waited_s, self.timeout_s / PERIODS)
        self._intervals_s.append(waited_s)
        if not self._fixed:  # the shortest interval, so that an outage does not lengthen the next
            self.timeout_s = min(max(LEAST_S, PERIODS * min(self._intervals_s)), MOST_S)
        return waited_s

    def expired(self, now: float) -> bool:
        return now - self._fed_at > self.timeout_s
