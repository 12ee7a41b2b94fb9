"""The time that has passed for a pack, which a simulation or a replay runs through faster."""

import time


class PackClock:
    """It goes with the samples' clock or the wall's, whichever is ahead, and never back."""

    wall = staticmethod(time.monotonic)

    def __init__(self) -> None:
        self.now_s = 0.0
        self._wall_s, self._sample_s, self._ahead_s = self.wall(), float("nan"), 0.0

    def advance(self, sample_s: float) -> float:
        """`sample_s` is the newest sample's time, or NaN."""
        wall_s, before_s = self.wall(), self.now_s
        self.now_s += wall_s - self._wall_s
        self._ahead_s += self.now_s - before_s  # of the samples, since the last new one
        if sample_s > self._sample_s:
            self.now_s += max(sample_s - self._sample_s - self._ahead_s, 0.0)
        if sample_s != self._sample_s:
            self._ahead_s = 0.0
        self._wall_s, self._sample_s = wall_s, sample_s
        return self.now_s
