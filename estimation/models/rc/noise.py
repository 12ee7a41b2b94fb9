"""The `rc` model's Q and R. The cell file gives each error's size, `tuning` how long it lasts."""

from typing import NamedTuple

import numpy as np

from cellgraph.estimation import tuning
from cellgraph.estimation.circuit import decay
from cellgraph.estimation.models.base import Constants, Step, View
from cellgraph.estimation.models.rc import slots
from cellgraph.estimation.models.rc.slots import OCV, OFFSET, POLARISATION, RATIO, SCALE, SOC
from cellgraph.estimation.models.tables import clamp
from cellgraph.estimation.native.jit import compiled

DAY_S = 86_400.0


class Sizes(NamedTuple):
    """What the errors are in proportion to, at the predicted SOC."""

    overpotential_v: float  # the sum of its parts' sizes
    above_discharge_v: float  # by hysteresis
    ocv_error_v: float
    load_error: float


@compiled
def error_stds(p: Constants, u: Step, m: View, k: View, sizes: Sizes) -> None:
    """The standard deviations of the two errors that the filter has states for."""
    side_v = tuning.CHARGE_SIDE * sizes.above_discharge_v
    used = min(m[slots.THROUGHPUT] * (1 / tuning.AGED_AFTER), 1.0)
    aged_v = tuning.AGED_V * used * (1 - u.capacity_ah / p.capacity_ah)
    k[slots.OCV_STD_V] = np.sqrt(sizes.ocv_error_v**2 + p.from_tests * (side_v**2 + aged_v**2))
    k[slots.LOAD_STD_V] = sizes.load_error * k[slots.NEW_LOAD_V]


@compiled
def process_noise(p: Constants, u: Step, x: View, m: View, k: View, q: View) -> None:
    moved, days = abs(k[slots.MOVED]), u.dt_s * (1 / DAY_S)
    k[slots.OCV_KEPT] = decay(k[slots.NET] * (1 / tuning.OCV_SPAN) + days)
    k[slots.POLARISATION_KEPT] = decay(u.dt_s * (1 / tuning.POLARISATION_S))
    # Samples further apart than a second miss when in between the current changed.
    sparse = max(k[slots.PER_AMP] - 1 / (3600 * u.capacity_ah), 0.0)
    missed = (u.current_a - m[slots.BRANCH_A]) * sparse
    # An OCV error that is implausibly large is a count that has gone wrong, as with a leak.
    lost = p.from_tests * tuning.LOST_WALK**2 * max(x[OCV] ** 2 - tuning.PLAUSIBLE**2, 0.0)
    per_day = tuning.SOC_WALK[1] ** 2 + m[slots.COUNT_VARIANCE] + lost
    q[SOC] = tuning.SOC_WALK[0] ** 2 * moved + per_day * days + missed**2 * (1 / 12)
    q[OCV] = 1 - k[slots.OCV_KEPT] ** 2
    q[POLARISATION] = k[slots.LOAD_STD_V] ** 2 * (1 - k[slots.POLARISATION_KEPT] ** 2)
    q[SCALE] = tuning.SCALE_WALK[0] ** 2 * moved + tuning.SCALE_WALK[1] ** 2 * days
    q[RATIO] = tuning.RATIO_WALK[0] ** 2 * k[slots.NET] + tuning.RATIO_WALK[1] ** 2 * days
    q[OFFSET] = (tuning.OFFSET_WALK * u.capacity_ah) ** 2 * days
    k[slots.SOC_DRIFT], k[slots.AGEING], k[slots.ON_GRID] = q[SOC], q[RATIO], m[slots.MODE]
    if m[slots.MODE] != slots.KALMAN:
        k[slots.POLARISATION_KEPT] = 1.0
        q[POLARISATION] += tuning.GRID_WALK_V**2 * u.dt_s * (1 / 60)


@compiled
def measurement_noise(p: Constants, u: Step, x: View, k: View, sizes: Sizes, r: View) -> None:
    """Also notes how much of the voltage no error of the model explains."""
    size_v, load_error = sizes.overpotential_v, sizes.load_error
    # More samples within the life of a fast error tell no more. The first counts as a second.
    repeats = 1 + tuning.FAST_S / (u.dt_s + 1e-9 if u.dt_s > 0 else 1.0)
    r[0] = (p.noise_v**2 + ((p.fast_error + load_error) * size_v) ** 2) * repeats
    off_v = u.voltage_v - k[slots.OWN_V] - k[slots.OCV_V] - x[SCALE] * k[slots.DROP_V]
    innovation_v = off_v - k[slots.OCV_STD_V] * x[OCV] - x[POLARISATION]
    if u.dt_s > 0 and not np.isnan(innovation_v):
        r[0] = max(r[0], innovation_v**2 * (1 / tuning.OUTLIER**2))
    load_v = x[SCALE] * max(size_v, k[slots.NEW_LOAD_V])
    rest_v = tuning.REFUTED_V + tuning.REFUTED_SIGMAS * k[slots.OCV_STD_V]
    room_v = rest_v + (1 + tuning.LOAD_SIGMAS * load_error) * load_v
    k[slots.BEYOND_V] = off_v - clamp(off_v, -room_v, room_v)
