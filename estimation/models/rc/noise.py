"""The `rc` model's Q and R. The cell file gives each error's size, `tuning` how long it lasts."""

import numpy as np

from cellgraph.estimation import tuning
from cellgraph.estimation.circuit import decay
from cellgraph.estimation.models.base import Constants, Step, View
from cellgraph.estimation.models.rc import parameters as grid
from cellgraph.estimation.models.rc import slots
from cellgraph.estimation.models.rc.lookup import table
from cellgraph.estimation.models.rc.slots import OCV, OFFSET, POLARISATION, RATIO, SCALE, SOC
from cellgraph.estimation.models.tables import clamp, curve
from cellgraph.estimation.native.jit import compiled

DAY_S = 86_400.0


@compiled
def error_sizes(p: Constants, u: Step, m: View, k: View) -> None:
    """The standard deviations of the two errors that the filter has states for."""
    row, soc = k[slots.ROW], k[slots.PRIOR_SOC]
    side_v = p.charge_side * (table(p, row, soc, grid.HYSTERESIS) + k[slots.HYSTERESIS_V])
    used = min(m[slots.THROUGHPUT] * (1 / tuning.AGED_AFTER), 1.0)
    aged_v = p.aged_v * used * (1 - u.capacity_ah / p.capacity_ah)
    k[slots.OCV_STD_V] = np.sqrt(table(p, row, soc, grid.OCV_ERROR) ** 2 + side_v**2 + aged_v**2)
    k[slots.LOAD_STD_V] = table(p, row, soc, grid.LOAD_ERROR) * k[slots.NEW_LOAD_V]


@compiled
def process_noise(p: Constants, u: Step, x: View, m: View, k: View, q: View) -> None:
    moved, days = abs(k[slots.MOVED]), u.dt_s * (1 / DAY_S)
    k[slots.OCV_KEPT] = decay(k[slots.NET] * (1 / tuning.OCV_SPAN) + days)
    k[slots.POLARISATION_KEPT] = decay(u.dt_s * (1 / tuning.POLARISATION_S))
    # Samples further apart than a second miss when in between the current changed.
    missed = (u.current_a - m[slots.BRANCH_A]) * max(
        k[slots.PER_AMP] - 1 / (3600 * u.capacity_ah), 0.0
    )
    # An OCV error that is implausibly large is a count that has gone wrong, as with a leak.
    lost = p.lost_walk**2 * max(x[OCV] ** 2 - tuning.PLAUSIBLE_VARIANCES, 0.0)
    per_day = tuning.SOC_WALK[1] ** 2 + m[slots.COUNT_VARIANCE] + lost
    q[SOC] = tuning.SOC_WALK[0] ** 2 * moved + per_day * days + missed**2 * (1 / 12)
    q[OCV] = 1 - k[slots.OCV_KEPT] ** 2
    q[POLARISATION] = k[slots.LOAD_STD_V] ** 2 * (1 - k[slots.POLARISATION_KEPT] ** 2)
    q[SCALE] = tuning.SCALE_WALK[0] ** 2 * moved + tuning.SCALE_WALK[1] ** 2 * days
    q[RATIO] = tuning.RATIO_WALK[0] ** 2 * k[slots.NET] + tuning.RATIO_WALK[1] ** 2 * days
    q[OFFSET] = (tuning.OFFSET_WALK * u.capacity_ah) ** 2 * days
    k[slots.SOC_DRIFT], k[slots.AGEING], k[slots.ON_GRID] = q[SOC], q[RATIO], m[slots.GRID_S]
    if m[slots.GRID_S] > 0:
        k[slots.POLARISATION_KEPT] = 1.0
        q[POLARISATION] += tuning.GRID_WALK_V**2 * min(u.dt_s / 60, 1e4)


@compiled
def measurement_noise(p: Constants, u: Step, x: View, k: View, size_v: float, r: View) -> None:
    """Also notes how much of the voltage no error of the model explains."""
    row, soc = k[slots.ROW], k[slots.PRIOR_SOC]
    load_error = table(p, row, soc, grid.LOAD_ERROR)
    # More samples within the life of a fast error tell no more.
    repeats = 1 + tuning.FAST_S / (max(u.dt_s, 0.01) if u.dt_s > 0 else 1.0)
    r[0] = (p.noise_v**2 + ((p.fast_error + load_error) * size_v) ** 2) * repeats
    rest_v = curve(p.ocv, row, soc + k[slots.SURFACE]) + k[slots.HYSTERESIS_V]
    off_v = u.voltage_v - k[slots.OWN_V] - rest_v - x[SCALE] * k[slots.DROP_V]
    innovation_v = off_v - k[slots.OCV_STD_V] * x[OCV] - x[POLARISATION]
    if u.dt_s > 0 and not np.isnan(innovation_v):
        r[0] = max(r[0], innovation_v**2 * (1 / tuning.OUTLIER**2))
    load_v = x[SCALE] * max(size_v, k[slots.NEW_LOAD_V])
    room_v = 0.01 + 4 * k[slots.OCV_STD_V] + (1 + 2 * load_error) * load_v
    k[slots.BEYOND_V] = off_v - clamp(off_v, -room_v, room_v)
