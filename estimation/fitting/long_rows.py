"""Counts the charge of steps that a tester logged as one long row, which would pass for gaps."""

from dataclasses import replace

import numpy as np

from cellgraph.common.samples import Array, Samples
from cellgraph.estimation.coulomb_counter import SHORT_S

GAP_S = 5.0  # of uncounted time
LONGEST_STEP_S = 7200.0  # without a counter to vouch for it
COUNTER_TOLERANCE = 0.05  # of the charge swing; beyond it a counter resets or has another sign
UNLOGGED = 0.002  # of the charge swing
STEADY, AT_REST = 0.02, 0.002  # shares of the row's current, and of the log's largest
RELAXED_V = 0.02  # the most that a cell which was already at rest drifts in a longer rest


def bridged(samples: Samples, counter_ah: Array | None) -> Samples:
    """The same samples, with each gap counted in which it is clear what the current did."""
    doubtful = np.diff(samples.uncounted_s) > GAP_S
    if counter_ah is not None:  # a step that was not logged at all can look like a rest
        apart_ah = np.abs(np.diff(counter_ah - samples.charge_ah))
        missed = apart_ah > UNLOGGED * np.ptp(np.nan_to_num(counter_ah))
        doubtful |= missed & (np.diff(samples.time_s) > SHORT_S)
    gaps = np.flatnonzero(doubtful) + 1
    if not len(gaps):
        return samples
    hours = (samples.time_s[gaps] - samples.time_s[gaps - 1]) / 3600
    rise_v = np.ma.masked_invalid(samples.voltage_v[gaps] - samples.voltage_v[gaps - 1])
    rise_v = rise_v.mean(axis=1).filled(np.nan)
    if counter_ah is not None and _counts_the_current(samples, counter_ah, gaps):
        moved_ah, clear = _by_counter(samples, counter_ah, gaps, hours, rise_v)
    else:
        moved_ah, clear = _by_current(samples.current_a, gaps, hours, rise_v)
    steps_ah, lost_s = (np.diff(x, prepend=0.0) for x in (samples.charge_ah, samples.uncounted_s))
    clear &= hours > 0
    steps_ah[gaps[clear]], lost_s[gaps[clear]] = moved_ah[clear], 0.0
    return replace(samples, charge_ah=np.cumsum(steps_ah), uncounted_s=np.cumsum(lost_s))


def _counts_the_current(samples: Samples, counter_ah: Array, gaps: np.ndarray) -> bool:
    apart_ah = np.nan_to_num(np.diff(counter_ah - samples.charge_ah))
    apart_ah[gaps - 1] = 0.0
    swing_ah = np.ptp(np.nan_to_num(counter_ah))
    return bool(np.abs(np.cumsum(apart_ah)).max() < COUNTER_TOLERANCE * swing_ah)


def _by_counter(
    samples: Samples, counter_ah: Array, gaps: np.ndarray, hours: Array, rise_v: Array
) -> tuple[Array, np.ndarray]:
    """The counter ran on if the tester can have moved that much, and the voltage went with it."""
    moved_ah, size_a = counter_ah[gaps] - counter_ah[gaps - 1], np.abs(samples.current_a)
    most_a = np.nanmax(size_a)
    reset = np.abs(counter_ah[gaps]) < STEADY * np.abs(moved_ah)
    possible = np.abs(moved_ah) <= (1 + COUNTER_TOLERANCE) * most_a * hours
    stepped = possible & ~reset & (moved_ah * rise_v > 0)
    idle = np.maximum(size_a[gaps], size_a[gaps - 1]) <= AT_REST * most_a
    still = np.abs(moved_ah) <= 1e-4 * np.ptp(np.nan_to_num(counter_ah))
    return moved_ah, np.where(still, idle & (np.abs(rise_v) < RELAXED_V), stepped)


def _by_current(
    current_a: Array, gaps: np.ndarray, hours: Array, rise_v: Array
) -> tuple[Array, np.ndarray]:
    """The row's current flowed throughout if it is a step between two rests, or never changed."""
    before_a, own_a, after_a = (np.take(current_a, gaps + k, mode="clip") for k in (-1, 0, 1))
    near_a = STEADY * np.abs(own_a)
    alone = (np.abs(before_a) < near_a) & (np.abs(after_a) < near_a)
    steady = (np.abs(before_a - own_a) < near_a) & (np.abs(after_a - own_a) < near_a)
    followed = np.where(alone, own_a * rise_v > 0, steady & (own_a * rise_v >= 0))
    return own_a * hours, followed & (hours <= LONGEST_STEP_S / 3600)
