"""The sign of an unsigned current, and a tester's counters as one running total."""

import numpy as np

from cellgraph.common.samples import Array


class Signer:
    """Turns the current of every state whose rows, on the whole, have the wrong sign.

    Rows are not judged one by one: a discharge step may hold regenerative pulses.
    """

    def __init__(self) -> None:
        self._totals = {1: 0.0, -1: 0.0}
        self._unknown = 0.0  # summed over rows whose state gives no direction
        self._signed = False

    @property
    def in_doubt(self) -> bool:
        """The current has no sign, and much of it flows in states that give it none."""
        known = sum(self._totals.values())
        return not self._signed and 0 < 0.05 * known < self._unknown

    def sign(self, current_a: Array, directions: Array) -> Array:
        signed = current_a.copy()
        self._signed = self._signed or bool((current_a < 0).any())
        self._unknown += np.nansum(current_a[directions == 0])
        for direction in self._totals:
            rows = directions == direction
            self._totals[direction] += np.nansum(current_a[rows])
            if self._totals[direction] * direction < 0:
                signed[rows] *= -1
        return signed + 0.0  # no negative zero


class Total:
    """A counter that the tester resets at steps or cycles, continued through the resets."""

    def __init__(self) -> None:
        self._last: Array | None = None
        self._total_ah = 0.0
        self._signer = Signer()  # some counters only ever rise

    def add(self, time_s: Array, current_a: Array, counters_ah: Array) -> Array:
        """`counters_ah` is one signed column, or a charge and a discharge column."""
        rows = np.column_stack([time_s, current_a, counters_ah])
        rows = np.vstack([rows[:1] if self._last is None else self._last, rows])
        self._last = rows[-1:]
        hours, amps, counts = np.diff(rows[:, 0]) / 3600, np.nan_to_num(rows[:, 1]), rows[:, 2:]
        if counts.shape[1] == 2:
            rises = np.diff(np.abs(counts), axis=0)
            steps = np.where(rises < -0.01 * np.abs(counts[:-1]), np.abs(counts[1:]), rises) @ (
                1,
                -1,
            )
        else:
            reach = 2 * np.maximum(np.abs(amps[:-1]), np.abs(amps[1:])) * hours
            steps = np.diff(counts[:, 0])
            reset = (np.abs(steps) > reach) & (np.abs(counts[1:, 0]) <= reach)
            steps = self._signer.sign(np.where(reset, counts[1:, 0], steps), np.sign(amps[1:]))
        totals = self._total_ah + np.cumsum(np.where(np.isnan(steps), amps[1:] * hours, steps))
        self._total_ah = totals[-1]
        return totals
