"""What the `rc` model does after each update, about things that a Kalman filter cannot see."""

import numpy as np

from cellgraph.estimation import tuning
from cellgraph.estimation.models.base import Constants, Step, View
from cellgraph.estimation.models.rc import slots
from cellgraph.estimation.models.rc.covariance import revise
from cellgraph.estimation.models.rc.lookup import ocv, soc_at
from cellgraph.estimation.models.rc.slots import OFFSET, RATIO, SOC
from cellgraph.estimation.models.tables import clamp, curve
from cellgraph.estimation.native.jit import compiled


@compiled
def zero_current_update(u: Step, x: View, cov: View, m: View) -> None:
    """A small reading that holds for minutes is likely to be the current sensor's zero."""
    if abs(u.current_a) > tuning.QUIET_RATE * u.capacity_ah or u.uncounted_s > 0:
        m[slots.QUIET_S] = 0.0
        return
    if abs(u.current_a - m[slots.QUIET_A]) > tuning.QUIET_SPREAD * u.capacity_ah:
        m[slots.QUIET_S] = 0.0
    dt_s = min(u.dt_s, tuning.QUIET_S / 4) + 1e-9
    m[slots.QUIET_S] += dt_s
    m[slots.QUIET_A] += (u.current_a - m[slots.QUIET_A]) * dt_s / m[slots.QUIET_S]
    if m[slots.QUIET_S] < tuning.QUIET_S:
        return
    m[slots.QUIET_S] = 0.0
    variance = (tuning.ZERO_RATE * u.capacity_ah) ** 2 + (tuning.STANDBY * m[slots.QUIET_A]) ** 2
    own, error_a = cov[OFFSET, OFFSET], m[slots.QUIET_A] - x[OFFSET]
    # Only while it is news: a standby load repeats the same reading without end.
    if variance < own and error_a**2 < 9 * (own + variance):
        gain = own / (own + variance)
        revise(x, cov, OFFSET, x[OFFSET] + gain * error_a, gain * variance)


@compiled
def end_point_reset(p: Constants, u: Step, k: View, x: View, cov: View, m: View) -> None:
    """Give way to a voltage that no model error explains, as at an unforeseen full or empty."""
    if k[slots.BEYOND_V] == 0 or m[slots.GRID_S] > 0:
        m[slots.REFUTED_S] = 0.0
        return
    m[slots.REFUTED_S] += min(u.dt_s, 0.6 * tuning.REFUTED_S)  # one sample is never enough
    if m[slots.REFUTED_S] < tuning.REFUTED_S:
        return
    row = k[slots.ROW]
    nearest = soc_at(p, m, row, ocv(p, m, row, k[slots.PRIOR_SOC]) + k[slots.BEYOND_V])
    jump, variance = nearest - x[SOC], cov[SOC, SOC]
    # Nothing empties a cell that was last charged, so a voltage far too low is a false reading.
    if jump * k[slots.BEYOND_V] > 0 and (jump > -tuning.AGAIN_STD or m[slots.NARROW] < 0):
        reach = 3 * np.sqrt(variance)
        revise(x, cov, SOC, x[SOC] + clamp(jump, -reach, reach), variance)
        x[SOC], cov[SOC, SOC] = nearest, variance + (0.5 * jump) ** 2
        added = min(0.3 * abs(jump), 0.05) ** 2  # a wrong capacity is one way to have got here
        cov[RATIO, RATIO] += added
        k[slots.AGEING] += added


@compiled
def covariance_floor(p: Constants, k: View, x: View, cov: View, m: View) -> None:
    """Cycling meets the same OCV errors again, so the SOC gets no surer than at the best spot."""
    row = k[slots.ROW]
    slope_v = (curve(p.ocv, row, x[SOC] + 0.01) - curve(p.ocv, row, x[SOC] - 0.01)) * 50
    here = (p.best_spot * k[slots.OCV_STD_V] / (abs(slope_v) + 1e-3)) ** 2
    least = min(
        m[slots.LEAST_VARIANCE] + k[slots.SOC_DRIFT] + tuning.FLOOR_WALK**2 * k[slots.NET], here
    )
    m[slots.LEAST_VARIANCE] = least
    if m[slots.THROUGHPUT] > 1 and m[slots.GRID_S] == 0:
        cov[SOC, SOC] += max(least - cov[SOC, SOC], 0.0) * min(10 * k[slots.NET], 1.0)


@compiled
def follow_pack_offset(x: View, cov: View, m: View) -> None:
    """Shift the offset as the second time scale asks, and with it all that was inferred from it."""
    shift_a = m[slots.SHIFT_A] - m[slots.SHIFTED_A]
    if shift_a != 0 and cov[OFFSET, OFFSET] > 0:
        std_a = np.sqrt(cov[OFFSET, OFFSET])
        for i in range(OFFSET):
            x[i] += cov[OFFSET, i] / std_a * clamp(shift_a / std_a, -3.0, 3.0)
        x[OFFSET] += shift_a
        m[slots.SHIFTED_A] = m[slots.SHIFT_A]
    m[slots.OWN_OFFSET_A] = x[OFFSET] - m[slots.SHIFTED_A]
