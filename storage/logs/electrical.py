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


def _starts_anew(counts_ah: Array, flowed_ah: Array) -> np.ndarray:
    """Where a count is what flowed since the row before, and its change is not.

    After a step of a few rows, a reset is too small to show as a fall.
    """
    fits = np.abs(np.abs(counts_ah[1:]) - flowed_ah) < 0.05 * flowed_ah
    fell = np.abs(counts_ah[1:]) - np.abs(counts_ah[:-1]) < 0.8 * flowed_ah
    return fits & fell & (np.abs(np.abs(np.diff(counts_ah, axis=0)) - flowed_ah) > 0.2 * flowed_ah)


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
        flowed_ah = amps[1:] * hours
        if counts.shape[1] == 2:
            counts = np.abs(counts)
            rises = np.diff(counts, axis=0)
            reset = rises < -0.01 * counts[:-1]
            reset |= _starts_anew(counts, np.maximum(np.outer(flowed_ah, (1, -1)), 0))
            steps = np.where(reset, counts[1:], rises) @ (1, -1)
        else:
            counts = counts[:, 0]
            most_a = 2 * np.maximum(np.abs(amps[:-1]), np.abs(amps[1:]))
            reach = most_a * (hours + 1 / 3600)  # the time may be rounded to seconds
            steps = np.diff(counts)
            reset = (np.abs(steps) > reach) & (np.abs(counts[1:]) <= reach)
            reset |= _starts_anew(counts, np.abs(flowed_ah))
            steps = self._signer.sign(np.where(reset, counts[1:], steps), np.sign(amps[1:]))
        totals = self._total_ah + np.cumsum(np.where(np.isnan(steps), flowed_ah, steps))
        self._total_ah = totals[-1]
        return totals


class UnitCheck:
    """Does the current add up to the counter? A wrong unit parts them by 60 times or more."""

    def __init__(self) -> None:
        self._counted_ah = self._flowed_ah = 0.0

    def add(self, time_s: Array, current_a: Array, counter_ah: Array) -> None:
        counted_ah = np.abs(np.diff(counter_ah))
        rows = (current_a[1:] * current_a[:-1] > 0) & np.isfinite(counted_ah)
        self._counted_ah += counted_ah[rows].sum()
        self._flowed_ah += np.abs(current_a[1:] * np.diff(time_s))[rows].sum() / 3600

    @property
    def problem(self) -> str:
        least_ah, most_ah = sorted([self._counted_ah, self._flowed_ah])
        if not 0 < 20 * least_ah < most_ah:
            return ""
        return (
            f"the current moves {self._flowed_ah:.3g} Ah but the counter {self._counted_ah:.3g} "
            "Ah, so a unit is wrong; set it with --unit time=UNIT, current=UNIT or ah=UNIT"
        )
