"""How the `rc` model finds a SOC that is too uncertain for a Kalman filter.

Where the OCV bends within the bounds, a Kalman filter sees one voltage at changing slopes, takes
them for separate measurements, and becomes sure of a wrong SOC. So at switch-on, after a gap and
on a plateau a grid (point-mass) filter takes over: the Kalman filter's error states follow the
voltage, and now and then that level is weighed against every SOC. It ends once the OCV is straight
within the bounds.
"""

import numpy as np

from cellgraph.estimation import tuning
from cellgraph.estimation.circuit import decay
from cellgraph.estimation.models import base
from cellgraph.estimation.models.base import Constants, Step, View
from cellgraph.estimation.models.rc import initial_polarisation as before
from cellgraph.estimation.models.rc import slots
from cellgraph.estimation.models.rc.covariance import decorrelate, revise
from cellgraph.estimation.models.rc.lookup import ocv, row_of, soc_at, table
from cellgraph.estimation.models.rc.parameters import (
    BRANCH,
    BRANCHES,
    HYSTERESIS,
    LOAD_ERROR,
    OCV_ERROR,
    SERIES,
)
from cellgraph.estimation.models.rc.slots import OCV, POLARISATION, SCALE, SOC
from cellgraph.estimation.models.tables import clamp
from cellgraph.estimation.native.jit import compiled
from cellgraph.estimation.readings.gaps import gap_std

POINTS = tuning.GRID_POINTS


@compiled
def _cell_v(u: Step, m: View) -> float:
    return u.voltage_v - m[slots.READING_V] - m[slots.WIRING_OHM] * u.current_a


@compiled
def _locate(
    p: Constants,
    u: Step,
    x: View,
    m: View,
    seen: tuple[float, float, float],
    mean: float,
    std: float,
) -> tuple[float, float]:
    """The SOC's mean and variance, from a prior and a voltage with its current and its std."""
    voltage_v, current_a, further_v = seen
    row, near = row_of(u.temperature_c), x[SOC] if m[slots.GRID_S] > 1e-9 else 0.5
    loaded, unseen_v = m[slots.UNSEEN_RATE] == tuning.UNSEEN_RATE, 0.0
    total = first = second = 0.0
    for i in range(POINTS + 1):
        soc, drop_v = i / POINTS, 0.0
        if current_a != 0:
            drop_v = current_a * table(p, row, soc, SERIES)
            for j in range(BRANCHES):
                drop_v += current_a * table(p, row, soc, BRANCH + j) * p.pulse_share[j]
        if loaded or i == 0:
            unseen_v = before.std_v(p, u, m, row, near, soc)
        ocv_v = ocv(p, m, row, soc)
        error_v = table(p, row, soc, OCV_ERROR)
        above = voltage_v > ocv_v + max(drop_v, 0.0)  # a cell may collapse, but not the reverse
        variance = (
            (min(error_v, tuning.MOST_EXCESS_V) if above else error_v) ** 2
            + (p.resistance_error**2 + p.fast_error**2) * drop_v**2
            + (ocv(p, m, row, soc + 0.4 / POINTS) - ocv_v) ** 2
            + unseen_v**2
            + further_v**2
            + 1e-8
        )
        misfit = (voltage_v - ocv_v - drop_v - before.shift_v(p, u, x, m, row, soc)) ** 2 / variance
        away = ((soc - mean) / (std + 0.5 / POINTS)) ** 2
        # Student's t for both, so that a contradiction still has a most likely SOC.
        likelihood = (1 + misfit / 63) ** -32 if above else (1 + misfit / 15) ** -8
        weight = (likelihood + 1e-200) * (1 + away / 31) ** -16 / np.sqrt(variance)
        total, first, second = total + weight, first + weight * soc, second + weight * soc * soc
    return first / total, max(second / total - (first / total) ** 2, 0.0) + (0.4 / POINTS) ** 2


@compiled
def _straight(p: Constants, m: View, row: float, soc: float, std: float) -> bool:
    centre_v = ocv(p, m, row, soc)
    below_v = centre_v - ocv(p, m, row, soc - 2.5 * std)
    above_v = ocv(p, m, row, soc + 2.5 * std) - centre_v
    even = max(below_v, above_v) < tuning.MOST_BEND * min(below_v, above_v)
    return std < tuning.SURE_STD or (even and std < tuning.UNSURE_STD)


@compiled
def _locate_afresh(p: Constants, u: Step, x: View, m: View, std: float) -> tuple[float, float]:
    """Locate the SOC from this sample alone, and forget what was assumed of the load before."""
    running = m[slots.GRID_S]
    m[slots.GRID_S] = m[slots.SEEN_AH] = m[slots.ASSUMED_A] = 0.0
    m[slots.UNSEEN_RATE] = before.unseen_rate(u)
    found = x[SOC], std * std
    if not np.isnan(u.voltage_v):
        side_v = table(p, row_of(u.temperature_c), 0.5, HYSTERESIS)
        found = _locate(p, u, x, m, (_cell_v(u, m), x[SCALE] * u.current_a, side_v), x[SOC], std)
    m[slots.GRID_S] = running
    return found


@compiled
def _begin(x: View, cov: View, m: View, std: float, unseen_rate: float) -> None:
    m[slots.PRIOR_MEAN], m[slots.PRIOR_STD], m[slots.UNSEEN_RATE] = x[SOC], std, unseen_rate
    m[slots.GRID_S] = 1e-9
    m[slots.UPDATED_S] = m[slots.SINCE] = m[slots.SEEN_AH] = m[slots.ASSUMED_A] = 0.0
    x[POLARISATION] = x[OCV] = 0.0
    decorrelate(cov, OCV, 1.0)
    decorrelate(cov, POLARISATION, 0.1**2)


@compiled
def _side_v(p: Constants, k: View, x: View, m: View) -> float:
    """The standard deviation of the hysteresis."""
    return table(p, k[slots.ROW], x[SOC], HYSTERESIS) * (1 - abs(m[slots.WIDE]))


@compiled
def _end(p: Constants, u: Step, k: View, x: View, cov: View, m: View) -> None:
    unseen_v = before.std_v(p, u, m, k[slots.ROW], x[SOC], x[SOC])
    x[POLARISATION] = x[OCV] = 0.0
    decorrelate(cov, POLARISATION, unseen_v**2 + k[slots.LOAD_STD_V] ** 2)
    decorrelate(cov, OCV, 1 + (_side_v(p, k, x, m) / (k[slots.OCV_STD_V] + 1e-4)) ** 2)
    cov[SOC, SOC] *= 2  # the filter is about to use the same voltage again
    m[slots.GRID_S] = 0.0


@compiled
def start(p: Constants, u: Step, x: View, cov: View, m: View) -> None:
    std = base.GUESS_STD
    if np.isnan(x[SOC]):
        x[SOC], std = 0.5, 10.0
    cov[slots.SCALE, slots.SCALE] = p.resistance_error**2
    cov[slots.RATIO, slots.RATIO] = m[slots.LAST_VARIANCE] = (
        u.capacity_std_ah / u.capacity_ah
    ) ** 2
    cov[slots.OFFSET, slots.OFFSET] = (tuning.START_OFFSET_RATE * u.capacity_ah) ** 2
    m[slots.WIDE] = m[slots.NARROW] = m[slots.LOAD_V] = m[slots.QUIET_S] = m[slots.REFUTED_S] = 0.0
    m[slots.START_AH], m[slots.LAST_RATIO], m[slots.LEAST_VARIANCE] = u.capacity_ah, 1.0, 1.0
    for j in range(BRANCHES):
        m[slots.BRANCH_A + j] = u.current_a * p.pulse_share[j]
    _begin(x, cov, m, std, before.unseen_rate(u))
    x[SOC], cov[SOC, SOC] = _locate_afresh(p, u, x, m, std)


@compiled
def _least_move(p: Constants, u: Step, x: View, m: View) -> float:
    """How far the SOC must have moved in a gap, for the voltage to be what it is now."""
    row, soc, drop_v = row_of(u.temperature_c), x[SOC], 0.0
    for j in range(BRANCHES):
        left_a = m[slots.BRANCH_A + j] * decay(u.dt_s * p.branch_rate[j])
        drop_v += table(p, row, soc, BRANCH + j) * (left_a + u.current_a * p.pulse_share[j])
    drop_v = x[SCALE] * (drop_v + table(p, row, soc, SERIES) * u.current_a)
    side_v, error_v = table(p, row, soc, HYSTERESIS), table(p, row, soc, OCV_ERROR)
    rest_v = _cell_v(u, m) - drop_v - x[OCV] * error_v  # the hysteresis may be on either side now
    room_v = error_v + side_v + abs(drop_v) + 2 * table(p, row, soc, LOAD_ERROR) * m[slots.LOAD_V]
    sunk_v = tuning.RELAXED_V if soc > tuning.RELAXES_FROM else 0.0
    low, high = soc_at(p, m, row, rest_v - room_v), soc_at(p, m, row, rest_v + room_v + sunk_v)
    return abs(soc - clamp(soc, low, high))


@compiled
def gap(p: Constants, u: Step, x: View, cov: View, m: View) -> None:
    """A gap was a rest, unless the current at its edges or the voltage after it says otherwise."""
    most = min(base.BLIND_RATE * u.uncounted_s, base.UNKNOWN_STD)
    if np.isnan(u.voltage_v):
        base.widen_soc(p, u, x, cov, m)
        m[slots.PRIOR_STD] += most
        return
    per_ah = 1 / u.capacity_ah
    blind = gap_std(m[slots.BRANCH_A] * per_ah, u.current_a * per_ah, u.uncounted_s)
    blind = min(blind + 2 * _least_move(p, u, x, m), max(most, blind))
    if max(blind, most) < tuning.SHORT_GAP:
        cov[SOC, SOC] = (np.sqrt(cov[SOC, SOC]) + blind) ** 2
        m[slots.PRIOR_STD] += blind
        return
    std = np.sqrt(cov[SOC, SOC] + blind**2)
    mean, found = _locate_afresh(p, u, x, m, std)
    if blind > tuning.SHORT_GAP and (mean - x[SOC]) ** 2 > tuning.PLAUSIBLE_VARIANCES * found:
        _begin(x, cov, m, std, before.unseen_rate(u))
        x[SOC] = mean
        decorrelate(cov, SOC, found)
        return
    if min(found, std * std) > tuning.AGAIN_STD**2 or m[slots.GRID_S] > 0:
        cov[SOC, SOC] = max(cov[SOC, SOC], min(std * std, found + (mean - x[SOC]) ** 2))
        _begin(x, cov, m, std, 0.0)
        return
    # Widen together with the OCV error, so that the next voltage does not just undo it.
    row, reach = row_of(u.temperature_c), min(blind, np.sqrt(found + (mean - x[SOC]) ** 2))
    rise_v = ocv(p, m, row, x[SOC] + reach / 2) - ocv(p, m, row, x[SOC] - reach / 2)
    error = min(rise_v / (table(p, row, x[SOC], OCV_ERROR) + 1e-4), 3.0)
    cov[SOC, SOC] += reach**2
    cov[OCV, OCV] += error**2
    cov[SOC, OCV] = cov[OCV, SOC] = cov[SOC, OCV] - reach * error
    cov[POLARISATION, POLARISATION] += before.std_v(p, u, m, row, x[SOC], x[SOC]) ** 2


@compiled
def _update(p: Constants, u: Step, k: View, x: View, cov: View, m: View) -> None:
    """Each update replaces the last, since both see the same model error."""
    row = k[slots.ROW]
    before_v = ocv(p, m, row, x[SOC])
    level_v = before_v + k[slots.OCV_STD_V] * x[OCV] + x[POLARISATION]
    seen = level_v, 0.0, np.hypot(k[slots.LOAD_STD_V], _side_v(p, k, x, m))
    mean, variance = _locate(p, u, x, m, seen, m[slots.PRIOR_MEAN], m[slots.PRIOR_STD])
    if (
        m[slots.UNSEEN_RATE] == tuning.RESTED_RATE
        and variance > tuning.LESS_TELLING * cov[SOC, SOC]
    ):
        # The voltage has left a telling part of the curve, such as the top: keep what that told.
        m[slots.PRIOR_MEAN], m[slots.PRIOR_STD], m[slots.SINCE] = (
            x[SOC],
            np.sqrt(cov[SOC, SOC]),
            0.0,
        )
        mean, variance = _locate(p, u, x, m, seen, m[slots.PRIOR_MEAN], m[slots.PRIOR_STD])
    if m[slots.UNSEEN_RATE] == 0:  # a counted SOC gives way only as far as it must
        kept = clamp(x[SOC], mean - np.sqrt(variance), mean + np.sqrt(variance))
        mean, variance = kept, variance + (kept - mean) ** 2
    revise(x, cov, SOC, mean, variance)
    x[POLARISATION] += before_v - ocv(p, m, row, mean)
    before.assume(p, u, row, x, m, m[slots.ASSUMED_A])
    if m[slots.SINCE] > tuning.FRESH_ERROR:
        m[slots.PRIOR_MEAN], m[slots.PRIOR_STD], m[slots.SINCE] = mean, np.sqrt(variance), 0.0


@compiled
def step(p: Constants, u: Step, k: View, x: View, cov: View, m: View, corrected: bool) -> None:
    """Go on with the grid filter, or start it. `corrected`: a filter has just used a voltage."""
    row, std = k[slots.ROW], np.sqrt(cov[SOC, SOC])
    if m[slots.GRID_S] == 0:
        if corrected and std > tuning.AGAIN_STD and not _straight(p, m, row, x[SOC], 0.6 * std):
            _begin(x, cov, m, std, 0.0)
        return
    m[slots.PRIOR_MEAN] += k[slots.MOVED] * x[slots.RATIO] - k[slots.PER_AMP] * x[slots.OFFSET]
    # The prior drifts with what is not known of the capacity and the offset.
    m[slots.PRIOR_STD] += k[slots.PER_AMP] * np.sqrt(cov[slots.OFFSET, slots.OFFSET])
    m[slots.PRIOR_STD] += k[slots.NET] * cov[slots.RATIO, slots.RATIO]
    m[slots.SINCE] += k[slots.NET]
    m[slots.SEEN_AH] += u.charge_ah
    if not corrected:
        if not np.isnan(u.voltage_v):  # an observer has no use for a grid
            _end(p, u, k, x, cov, m)
        return
    age_s = m[slots.GRID_S] = m[slots.GRID_S] + max(u.dt_s - u.uncounted_s, 0.0)
    settling = m[slots.UNSEEN_RATE] == tuning.UNSEEN_RATE and age_s < tuning.SETTLE_S
    if settling:
        before.follow_load(p, u, row, x, m)
    if age_s - m[slots.UPDATED_S] >= min(10 + 0.2 * age_s, 60.0):
        m[slots.UPDATED_S] = age_s
        _update(p, u, k, x, cov, m)
    std = np.sqrt(cov[SOC, SOC])
    holding = m[slots.UNSEEN_RATE] == 0 and std > tuning.AGAIN_STD
    if not (settling or holding) and _straight(p, m, row, x[SOC], std):
        _end(p, u, k, x, cov, m)
