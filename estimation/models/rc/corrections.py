"""What the `rc` model does after each update, about things that a Kalman filter cannot see."""

import numpy as np

from cellgraph.estimation import tuning
from cellgraph.estimation.models.base import Constants, Step, View
from cellgraph.estimation.models.rc import slots
from cellgraph.estimation.models.rc.lookup import ocv, soc_at
from cellgraph.estimation.models.rc.parameters import GRID_STEP
from cellgraph.estimation.models.rc.slots import OFFSET, SOC, N
from cellgraph.estimation.models.tables import clamp, curve
from cellgraph.estimation.native.jit import compiled


@compiled
def decorrelate(cov: View, i: int, variance: float) -> None:
    """Make state i independent of the others."""
    for j in range(N):
        cov[i, j] = cov[j, i] = 0.0
    cov[i, i] = variance


@compiled
def revise(x: View, cov: View, i: int, mean: float, variance: float) -> None:
    """Give state i a new mean and variance, and let the others follow as they are correlated.

    A variance that grows is process noise. It is the state's own, and no news of the others:
    passed on to them again and again, it would make them diverge.
    """
    own = cov[i, i]
    if own > 1e-20:
        narrowed = min(variance, own)
        for a in range(N):
            if a != i:
                share = cov[a, i] / own
                x[a] += share * (mean - x[i])
                for b in range(a + 1):
                    if b != i:
                        cov[a, b] += share * cov[b, i] / own * (narrowed - own)
                        cov[b, a] = cov[a, b]
        for a in range(N):
            cov[a, i] = cov[i, a] = cov[a, i] * narrowed / own
    x[i], cov[i, i] = mean, variance


@compiled
def zero_current_update(u: Step, x: View, cov: View, m: View) -> None:
    """A small reading that holds for minutes is likely to be the current sensor's zero."""
    if abs(u.current_a) > tuning.QUIET_RATE * u.capacity_ah or u.uncounted_s > 0:
        m[slots.QUIET_S] = 0.0
        return
    if abs(u.current_a - m[slots.QUIET_A]) > tuning.QUIET_SPREAD * u.capacity_ah:
        m[slots.QUIET_S] = 0.0
    dt_s = min(u.dt_s, tuning.QUIET_S / tuning.QUIET_SAMPLES) + 1e-9
    m[slots.QUIET_S] += dt_s
    m[slots.QUIET_A] += (u.current_a - m[slots.QUIET_A]) * dt_s / m[slots.QUIET_S]
    if m[slots.QUIET_S] < tuning.QUIET_S:
        return
    m[slots.QUIET_S] = 0.0
    variance = (tuning.ZERO_RATE * u.capacity_ah) ** 2 + (tuning.STANDBY * m[slots.QUIET_A]) ** 2
    own, error_a = cov[OFFSET, OFFSET], m[slots.QUIET_A] - x[OFFSET]
    # Only while it is news: a standby load repeats the same reading without end.
    if variance < own and error_a**2 < tuning.OUTLIER**2 * (own + variance):
        gain = own / (own + variance)
        revise(x, cov, OFFSET, x[OFFSET] + gain * error_a, gain * variance)


@compiled
def end_point_reset(p: Constants, u: Step, k: View, x: View, cov: View, m: View) -> None:
    """Give way to a voltage that no model error explains, as at an unforeseen full or empty."""
    if k[slots.BEYOND_V] == 0 or m[slots.MODE] != slots.KALMAN:
        m[slots.REFUTED_S] = 0.0
        return
    m[slots.REFUTED_S] += min(u.dt_s, tuning.REFUTED_S / 2)  # one sample is never enough
    if m[slots.REFUTED_S] < tuning.REFUTED_S:
        return
    row = k[slots.ROW]
    nearest = soc_at(p, m, row, ocv(p, m, row, k[slots.PRIOR_SOC]) + k[slots.BEYOND_V])
    jump, variance = nearest - x[SOC], cov[SOC, SOC]
    # Nothing empties a cell that was last charged, so a voltage far too low is a false reading.
    if jump * k[slots.BEYOND_V] > 0 and (jump > -tuning.AGAIN_STD or m[slots.NARROW] < 0):
        reach = tuning.OUTLIER * np.sqrt(variance)
        revise(x, cov, SOC, x[SOC] + clamp(jump, -reach, reach), variance)
        x[SOC], cov[SOC, SOC] = nearest, variance + (jump / 2) ** 2


@compiled
def covariance_floor(p: Constants, k: View, x: View, cov: View, m: View) -> None:
    """Cycling meets the same OCV errors again, so the SOC gets no surer than at the best spot."""
    row, soc = k[slots.ROW], x[SOC]
    rise_v = curve(p.ocv, row, soc + GRID_STEP) - curve(p.ocv, row, soc - GRID_STEP)
    here = (tuning.BEST_SPOT * k[slots.OCV_STD_V] * 2 * GRID_STEP / (abs(rise_v) + 1e-9)) ** 2
    drift = k[slots.SOC_DRIFT] + tuning.FLOOR_WALK**2 * k[slots.NET]
    least = m[slots.LEAST_VARIANCE] = min(m[slots.LEAST_VARIANCE] + drift, here)
    if m[slots.MODE] == slots.KALMAN:
        share = min(k[slots.NET] * (1 / tuning.FRESH_ERROR), 1.0)
        cov[SOC, SOC] += max(least - cov[SOC, SOC], 0.0) * share


@compiled
def follow_pack_offset(x: View, cov: View, m: View) -> None:
    """Shift the offset as the second time scale asks, and with it all that was inferred from it."""
    shift_a = m[slots.SHIFT_A] - m[slots.SHIFTED_A]
    if shift_a != 0 and cov[OFFSET, OFFSET] > 0:
        std_a = np.sqrt(cov[OFFSET, OFFSET])
        for i in range(OFFSET):
            x[i] += cov[OFFSET, i] / std_a * clamp(shift_a / std_a, -tuning.OUTLIER, tuning.OUTLIER)
        x[OFFSET] += shift_a
        m[slots.SHIFTED_A] = m[slots.SHIFT_A]
    m[slots.OWN_OFFSET_A] = x[OFFSET] - m[slots.SHIFTED_A]
