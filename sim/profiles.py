"""Current against time: from a file, or from a speed schedule driven by a small car."""

from bisect import bisect_right
from collections.abc import Callable
from pathlib import Path

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.common.samples import Array

MASS_KG = 1500.0
ROLLING_N = 0.01 * MASS_KG * 9.81
DRAG_N_PER_MPS2 = 0.5 * 1.2 * 0.65  # half the density of air times the drag area
DRIVE_EFFICIENCY = 0.88
REGENERATED = 0.6
AUXILIARY_W = 300.0
FASTEST_MPS = 150.0

# Says what a file holds, "speed" (m/s) or "current" (A), and gives its times and values.
Reader = Callable[[Path], tuple[str, Array, Array]]

# From stop to stop: top speed (km/h), then seconds to reach it, at it, to brake, standing.
URBAN_TRIPS = (
    (30, 9, 14, 7, 12),
    (50, 16, 38, 11, 24),
    (18, 5, 6, 4, 8),
    (45, 13, 22, 9, 35),
    (68, 27, 64, 17, 15),
    (25, 7, 11, 6, 6),
    (52, 15, 30, 10, 42),
    (38, 10, 17, 8, 27),
)


class Profile:
    """Currents that each hold from one time to the next, repeated without end."""

    def __init__(self, edges_s: Array, current_a: Array) -> None:
        self._edges_s = (edges_s - edges_s[0]).tolist()
        self._current_a = current_a.tolist()
        self._charge_as = [0.0, *np.cumsum(current_a * np.diff(edges_s)).tolist()]
        self.length_s: float = self._edges_s[-1]
        self.direction = float(np.sign(self._charge_as[-1]))

    def mean_a(self, start_s: float, dt_s: float) -> float:
        """The mean over an interval, so that any sample period moves the same charge."""
        start_s %= self.length_s
        return (self._moved_as(start_s + dt_s) - self._moved_as(start_s)) / dt_s

    def _moved_as(self, time_s: float) -> float:
        passes, time_s = divmod(time_s, self.length_s)
        i = bisect_right(self._edges_s, time_s) - 1
        within = self._charge_as[i] + self._current_a[i] * (time_s - self._edges_s[i])
        return passes * self._charge_as[-1] + within


def urban_schedule() -> tuple[Array, Array]:
    """Ten minutes of stop and go: times and speeds in m/s."""
    corners = np.cumsum([0, *(part for trip in URBAN_TRIPS for part in trip[1:])])
    speeds = [0, *(speed / 3.6 for top, *_ in URBAN_TRIPS for speed in (top, top, 0, 0))]
    time_s = np.arange(corners[-1] + 1.0)
    return time_s, np.interp(time_s, corners, speeds)


def drive(time_s: Array, speed_mps: Array, amps_per_watt: float) -> Profile:
    speed = (speed_mps[1:] + speed_mps[:-1]) / 2
    force_n = MASS_KG * np.diff(speed_mps) / np.diff(time_s) + ROLLING_N
    wheels_w = (force_n + DRAG_N_PER_MPS2 * speed**2) * speed
    battery_w = np.where(wheels_w > 0, wheels_w / DRIVE_EFFICIENCY, wheels_w * REGENERATED)
    return Profile(time_s, -(battery_w + AUXILIARY_W) * amps_per_watt)


def held(time_s: Array, current_a: Array) -> Profile:
    """Each row lasts until the next, and the last as long as the one before it."""
    return Profile(np.append(time_s, 2 * time_s[-1] - time_s[-2]), current_a)


def usable_rows(path: Path, holds: str, time_s: Array, values: Array) -> tuple[Array, Array]:
    """The rows that have a value; of those that share a time, the last."""
    time_s, values = time_s[np.isfinite(values)], values[np.isfinite(values)]
    last = np.diff(time_s, append=np.inf) > 0
    if last.sum() < 2:
        raise InputError(f"{path}: a load needs a {holds} at two different times at least")
    if holds == "speed" and not 0 <= values.min() <= values.max() <= FASTEST_MPS:
        raise InputError(
            f"{path}: speeds run from {3.6 * values.min():.4g} to {3.6 * values.max():.4g} km/h; "
            f"they must lie between 0 and {3.6 * FASTEST_MPS:.0f}, so check the unit"
        )
    return time_s[last], values[last]
