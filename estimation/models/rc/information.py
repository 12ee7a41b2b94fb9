"""What the `rc` model tells the second time scale."""

import numpy as np

from cellgraph.estimation import tuning
from cellgraph.estimation.models.base import Constants, Step, View
from cellgraph.estimation.models.rc import slots
from cellgraph.estimation.models.rc.slots import RATIO, SCALE
from cellgraph.estimation.models.tables import clamp
from cellgraph.estimation.native.jit import compiled


@compiled
def add_information(p: Constants, u: Step, k: View, x: View, cov: View, m: View) -> None:
    """Add what this step told of the capacity and the resistance to the running totals.

    In the cold a cell gives up less than it holds. So that information is discounted, for as long
    as the cold and this filter's own variance explain its departure from the published capacity.
    """
    warmth = (u.temperature_c - tuning.COLD_C) * (1 / (tuning.WARM_C - tuning.COLD_C))
    trust = clamp(warmth, tuning.LEAST_TRUST, 1.0) ** 2
    departure = x[RATIO] * u.capacity_ah / m[slots.START_AH] - 1
    believed = trust if departure**2 < tuning.COLD_ERROR**2 + cov[RATIO, RATIO] else 1.0
    unit = m[slots.START_AH] / p.capacity_ah  # the totals are about nominal over true capacity
    prior, variance = m[slots.LAST_VARIANCE] + k[slots.AGEING], cov[RATIO, RATIO]
    if min(prior, variance) > 1e-12:
        before, after = 1 / prior, 1 / variance
        m[slots.INFORMATION] += believed * unit**2 * (after - before)
        m[slots.INFORMATION_VECTOR] += (
            believed * unit * (x[RATIO] * after - m[slots.LAST_RATIO] * before)
        )
    m[slots.AGED] += k[slots.AGEING] / unit**2
    m[slots.THROUGHPUT] += abs(k[slots.MOVED])
    if not np.isnan(u.voltage_v):
        weight = trust * abs(k[slots.MOVED]) / (cov[SCALE, SCALE] + tuning.LEAST_SCALE_STD**2)
        m[slots.SCALE_SUM] += weight * x[SCALE]
        m[slots.SCALE_WEIGHT] += weight
    # The second time scale has the last word. It lags, so the ratio follows it gradually.
    share = min(k[slots.NET] * (1 / tuning.FOLLOW), 1.0)
    x[RATIO] += (m[slots.START_AH] / u.capacity_ah - x[RATIO]) * share
    m[slots.LAST_RATIO], m[slots.LAST_VARIANCE] = x[RATIO], variance
