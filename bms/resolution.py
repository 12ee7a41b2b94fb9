"""What the changes in voltage readings say of their sensor: its step, and whether it is noisy."""

from typing import Any

import numpy as np

from cellgraph.estimation.native.jit import compiled
from cellgraph.estimation.records import Layout

FINEST_STEP_V, ASSUMED_STEP_V, COARSEST_STEP_V = 0.001, 0.005, 0.025
NOISY_FLICKERS = 50  # for each cell
QUIET_SAMPLES = 40  # noise of half a step repeats a reading this often once in ten million tries

SENSOR = Layout(
    step_v=np.inf,  # the smallest change
    flickers=0,  # changes that undid the one before, although the current was steady
    longest=0,  # the most samples for which a reading that moved in the end has stood still
)


@compiled
def note_change(sensor: Any, change_v: float, before_v: float, samples: float, calm: bool) -> None:
    """A reading has moved by `change_v`, `samples` after it moved by `before_v`."""
    sensor.step_v = min(sensor.step_v, abs(change_v))
    sensor.flickers += calm and change_v * before_v < 0
    sensor.longest = max(sensor.longest, samples)


@compiled
def step_v(sensor: Any) -> float:
    if sensor.step_v == np.inf:
        return ASSUMED_STEP_V
    return min(max(sensor.step_v, FINEST_STEP_V), COARSEST_STEP_V)


@compiled
def is_noisy(sensor: Any, cells: int) -> bool:
    """Faint noise flickers only near the edge of a step, so one long standstill rules it out."""
    return sensor.flickers >= NOISY_FLICKERS * cells and sensor.longest < QUIET_SAMPLES
