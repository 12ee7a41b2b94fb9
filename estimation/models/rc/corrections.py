"""What the `rc` model does after each correction, about things that a Kalman filter cannot see."""

import numpy as np

from cellgraph.estimation.models.base import Constants, Step, View
from cellgraph.estimation.models.rc import slots as at
from cellgraph.estimation.models.rc.slots import GAIN, OFFSET, SCALE, SOC
from cellgraph.estimation.models.tables import clamp, curve, invert
from cellgraph.estimation.native.jit import compiled

QUIET_RATE, STEADY_RATE = 0.04, 0.01  # in C
QUIET_S = 120.0  # longer than a stop in traffic
ZERO_RATE = 3e-4  # in C: how well a quiet spell gives the sensor's zero, at best
STANDBY = 0.4  # of a quiet reading, the deviation of the part that is a real load
REFUTED_S = 10.0
BEST_SPOT = 0.8  # of the SOC error that the OCV error makes there
WARM_C, COLD_C, LEAST_TRUST = 10.0, -10.0, 0.2
FOLLOW = 0.5  # SOC moved, over which the gain takes up the macro scale's capacity


@compiled
def watch_for_zero(u: Step, x: View, cov: View, m: View) -> None:
    """A small reading that holds for minutes is likely to be the current sensor's zero."""
    if abs(u.current_a) > QUIET_RATE * u.capacity_ah or u.uncounted_s > 0:
        m[at.QUIET_S] = 0.0
        return
    if abs(u.current_a - m[at.QUIET_A]) > STEADY_RATE * u.capacity_ah:
        m[at.QUIET_S] = 0.0
    dt_s = min(u.dt_s, QUIET_S / 4) + 1e-9
    m[at.QUIET_S] += dt_s
    m[at.QUIET_A] += (u.current_a - m[at.QUIET_A]) * dt_s / m[at.QUIET_S]
    if m[at.QUIET_S] < QUIET_S:
        return
    m[at.QUIET_S] = 0.0
    doubt = (ZERO_RATE * u.capacity_ah) ** 2 + (STANDBY * m[at.QUIET_A]) ** 2
    own, error_a = cov[OFFSET, OFFSET], m[at.QUIET_A] - x[OFFSET]
    # Only while it is news: a standby load repeats the same reading without end.
    if doubt < own and error_a**2 < 9 * (own + doubt):
        gain = own / (own + doubt)
        at.revise(x, cov, OFFSET, x[OFFSET] + gain * error_a, gain * doubt)


@compiled
def heed_ends(p: Constants, u: Step, k: View, x: View, cov: View, m: View) -> None:
    """Give way to a voltage that no model error explains, as at an unforeseen full or empty."""
    if k[at.BEYOND_V] == 0 or m[at.SEARCH_S] > 0:
        m[at.REFUTED_S] = 0.0
        return
    m[at.REFUTED_S] += min(u.dt_s, 0.6 * REFUTED_S)  # one sample is never enough
    if m[at.REFUTED_S] < REFUTED_S:
        return
    row = k[at.ROW]
    nearest = invert(p.ocv, row, curve(p.ocv, row, k[at.PRIOR_SOC]) + k[at.BEYOND_V])
    jump, variance = nearest - x[SOC], cov[SOC, SOC]
    if jump * k[at.BEYOND_V] > 0:
        reach = 3 * np.sqrt(variance)
        at.revise(x, cov, SOC, x[SOC] + clamp(jump, -reach, reach), variance)
        x[SOC], cov[SOC, SOC] = nearest, variance + (0.5 * jump) ** 2
        doubt = min(0.3 * abs(jump), 0.05) ** 2  # a wrong capacity is one way to have got here
        cov[GAIN, GAIN] += doubt
        k[at.AGEING] += doubt


@compiled
def keep_doubt(p: Constants, k: View, x: View, cov: View, m: View) -> None:
    """Cycling meets the same OCV errors again, so the SOC gets no surer than at the best spot."""
    row = k[at.ROW]
    slope_v = (curve(p.ocv, row, x[SOC] + 0.01) - curve(p.ocv, row, x[SOC] - 0.01)) * 50
    here = (BEST_SPOT * k[at.OCV_STD_V] / (abs(slope_v) + 1e-3)) ** 2
    least = min(m[at.LEAST_VARIANCE] + k[at.SOC_DRIFT] + 0.01**2 * k[at.NET], here)
    m[at.LEAST_VARIANCE] = least
    if m[at.THROUGHPUT] > 1 and m[at.SEARCH_S] == 0:
        cov[SOC, SOC] += max(least - cov[SOC, SOC], 0.0) * min(10 * k[at.NET], 1.0)


@compiled
def follow_pack_offset(x: View, cov: View, m: View) -> None:
    """Shift the offset as the macro scale asks, and with it all that was inferred from it."""
    shift_a = m[at.SHIFT_A] - m[at.SHIFTED_A]
    if shift_a != 0 and cov[OFFSET, OFFSET] > 0:
        std_a = np.sqrt(cov[OFFSET, OFFSET])
        for i in range(OFFSET):
            x[i] += cov[OFFSET, i] / std_a * clamp(shift_a / std_a, -3.0, 3.0)
        x[OFFSET] += shift_a
        m[at.SHIFTED_A] = m[at.SHIFT_A]
    m[at.OWN_OFFSET_A] = x[OFFSET] - m[at.SHIFTED_A]


@compiled
def add_evidence(p: Constants, u: Step, k: View, x: View, cov: View, m: View) -> None:
    """Add what this step told of the gain and the resistance to the running totals.

    In the cold a cell gives up less than it holds, so that evidence is discounted.
    """
    trust = clamp((u.temperature_c - COLD_C) * (1 / (WARM_C - COLD_C)), LEAST_TRUST, 1.0) ** 2
    unit = m[at.START_AH] / p.capacity_ah  # the totals are about nominal over true capacity
    prior, variance = m[at.LAST_VARIANCE] + k[at.AGEING], cov[GAIN, GAIN]
    if min(prior, variance) > 1e-12:
        before, after = 1 / prior, 1 / variance
        m[at.INFORMATION] += trust * unit**2 * (after - before)
        m[at.PULL] += trust * unit * (x[GAIN] * after - m[at.LAST_GAIN] * before)
    m[at.AGED] += k[at.AGEING] / unit**2
    m[at.THROUGHPUT] += abs(k[at.MOVED])
    if not np.isnan(u.voltage_v):
        weight = trust * abs(k[at.MOVED]) / (cov[SCALE, SCALE] + 1e-4)
        m[at.SCALE_SUM] += weight * x[SCALE]
        m[at.SCALE_WEIGHT] += weight
    # The macro scale has the last word. Its reports lag, so the gain follows them gradually.
    x[GAIN] += (m[at.START_AH] / u.capacity_ah - x[GAIN]) * min(k[at.NET] * (1 / FOLLOW), 1.0)
    m[at.LAST_GAIN], m[at.LAST_VARIANCE] = x[GAIN], variance
