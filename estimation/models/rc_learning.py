"""What the `rc` model learns slowly: the sensor's offset, and evidence for the macro scale."""

import numpy as np

from cellgraph.estimation.models import rc_layout as at
from cellgraph.estimation.models.base import Constants, Step, View
from cellgraph.estimation.models.rc_layout import GAIN, OFFSET, SCALE, SOC, N
from cellgraph.estimation.models.tables import clamp, curve, invert
from cellgraph.estimation.native.jit import compiled


@compiled
def watch_for_zero(p: Constants, u: Step, x: View, cov: View, m: View) -> None:
    """A small reading that holds for minutes is likely to be the sensor's zero."""
    if abs(u.current_a) > 0.04 * u.capacity_ah or u.uncounted_s > 0:
        m[at.QUIET_S] = 0.0
        return
    if abs(u.current_a - m[at.QUIET_A]) > 0.01 * u.capacity_ah:
        m[at.QUIET_S] = 0.0
    dt_s = min(u.dt_s, 0.25 * p.quiet_s) + 1e-9
    m[at.QUIET_S] += dt_s
    m[at.QUIET_A] += (u.current_a - m[at.QUIET_A]) * dt_s / m[at.QUIET_S]
    if m[at.QUIET_S] < p.quiet_s:
        return
    m[at.QUIET_S] = 0.0
    doubt = (3e-4 * u.capacity_ah) ** 2 + (p.quiet_k * m[at.QUIET_A]) ** 2
    own, error_a = cov[OFFSET, OFFSET], m[at.QUIET_A] - x[OFFSET]
    # Only while it is news: a standby load repeats the same reading without end.
    if doubt < own and error_a**2 < 9 * (own + doubt):
        for i in range(N):  # OFFSET is the last state, so its row changes last
            gain = cov[OFFSET, i] / (own + doubt)
            x[i] += gain * error_a
            for j in range(i + 1):
                cov[i, j] -= gain * cov[OFFSET, j]
        for i in range(N):
            for j in range(i):
                cov[j, i] = cov[i, j]


@compiled
def heed_ends(p: Constants, u: Step, k: View, x: View, cov: View, m: View) -> None:
    """Give way to a voltage that no model error explains, as at an unforeseen full or empty."""
    if k[at.BEYOND_V] == 0 or m[at.SEARCH_S] > 0:
        m[at.REFUTED_S] = 0.0
        return
    m[at.REFUTED_S] += min(u.dt_s, 6.0)  # so that it takes two samples at least
    if m[at.REFUTED_S] < 10.0:
        return
    row = k[at.ROW]
    nearest = invert(p.ocv, row, curve(p.ocv, row, k[at.PRIOR_SOC]) + k[at.BEYOND_V])
    jump, variance = nearest - x[SOC], cov[SOC, SOC]
    if jump * k[at.BEYOND_V] > 0:
        reach = 3 * np.sqrt(variance)
        at.revise(x, cov, SOC, x[SOC] + clamp(jump, -reach, reach), variance)
        x[SOC], cov[SOC, SOC] = nearest, variance + (0.5 * jump) ** 2
        # A wrong capacity is one way to have got here.
        doubt = min(p.shake * abs(jump), 0.05) ** 2
        cov[GAIN, GAIN] += doubt
        k[at.AGEING] += doubt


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
    """Add what this step told of the gain, as information, to the running totals."""
    trust = clamp(1 + (u.temperature_c - p.warm_c) / p.cold_c, p.least_trust, 1.0) ** 2
    unit = m[at.START_AH] / p.capacity_ah  # the totals are in nominal over present capacity
    prior, variance = m[at.LAST_VARIANCE] + k[at.AGEING], cov[GAIN, GAIN]
    if min(prior, variance) > 1e-12:
        m[at.INFORMATION] += trust * unit**2 * (1 / variance - 1 / prior)
        m[at.PULL] += trust * unit * (x[GAIN] / variance - m[at.LAST_GAIN] / prior)
    m[at.AGED] += k[at.AGEING] / unit**2
    m[at.THROUGHPUT] += abs(k[at.MOVED])
    if not np.isnan(u.voltage_v):
        weight = trust * abs(k[at.MOVED]) / (cov[SCALE, SCALE] + 1e-4)
        m[at.SCALE_SUM] += weight * x[SCALE]
        m[at.SCALE_WEIGHT] += weight
    # The macro scale has the last word. Its reports lag, so the gain follows them gradually.
    x[GAIN] += (m[at.START_AH] / u.capacity_ah - x[GAIN]) * min(k[at.NET] / p.follow, 1.0)
    m[at.LAST_GAIN], m[at.LAST_VARIANCE] = x[GAIN], variance
