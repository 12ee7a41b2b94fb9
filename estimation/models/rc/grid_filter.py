"""How the `rc` model finds a SOC that is too uncertain for a Kalman filter.

Where the OCV bends within the bounds, a Kalman filter sees one voltage at changing slopes, takes
them for separate measurements, and becomes sure of a wrong SOC. So at switch-on, after a gap and
on a plateau a grid (point-mass) filter takes over: the Kalman filter's error states follow the
voltage, and now and then that level is weighed against every SOC. It ends once the OCV is straight
within the bounds. `slots` names its modes.
"""

import numpy as np

from cellgraph.estimation import tuning
from cellgraph.estimation.models import base
from cellgraph.estimation.models.base import Constants, Step, View
from cellgraph.estimation.models.rc import initial_polarisation as before
from cellgraph.estimation.models.rc import parameters as grid
from cellgraph.estimation.models.rc import slots
from cellgraph.estimation.models.rc.corrections import decorrelate, revise
from cellgraph.estimation.models.rc.lookup import counted, ocv, pulse_ohm, row_of, soc_at, table
from cellgraph.estimation.models.rc.slots import MODE, OCV, OFFSET, POLARISATION, RATIO, SCALE, SOC
from cellgraph.estimation.models.tables import clamp
from cellgraph.estimation.native.jit import compiled
from cellgraph.estimation.readings.gaps import gap_std
from cellgraph.estimation.tuning import HEAVY_TAILS, LIGHT_TAILS

SPACING = 1 / tuning.GRID_POINTS
FLAT_STD = 10.0  # of a prior that says nothing
TINY_V = 1e-4  # keeps a cell file without errors from dividing by 0


@compiled
def _cell_v(u: Step, m: View) -> float:
    return u.voltage_v - m[slots.READING_V] - m[slots.WIRING_OHM] * u.current_a


@compiled
def _student(square: float, freedom: int) -> float:
    """Student's t, so that a contradiction still has a most likely SOC. `freedom` is odd."""
    return 1 / (1 + square * (1 / freedom)) ** ((freedom + 1) // 2) + 1e-100


@compiled
def _locate(
    p: Constants, u: Step, x: View, m: View, mode: int, seen: tuple[float, float, float, float]
) -> tuple[float, float]:
    """The SOC's mean and variance, from the prior and what is `seen`: a voltage, the current that
    is in it, its further std, and the SOC whose resistances the load before is given."""
    voltage_v, current_a, further_v, near = seen
    row = row_of(u.temperature_c)
    unseen_ohm = before.unseen_ohm(p, m, row, near)
    left_ohm = before.left_ohm(p, row, near, m[slots.AGE_S])
    assumed_a = m[slots.ASSUMED_A] * x[SCALE]
    assumed_ohm = before.built_up(p, left_ohm, m[slots.LASTED_S])
    unseen_v = before.std_v(p, u, m, mode, unseen_ohm, near)
    per_std, next_v = 1 / (m[slots.PRIOR_STD] + SPACING / 2), ocv(p, m, row, 0.0)
    total = first = second = 0.0
    for i in range(tuning.GRID_POINTS + 1):
        soc = i * SPACING
        ocv_v, next_v = next_v, ocv(p, m, row, soc + SPACING)
        drop_v = current_a * pulse_ohm(p, row, soc) if current_a != 0 else 0.0
        off_v = voltage_v - ocv_v - drop_v
        if mode == slots.FROM_LOAD:  # how long that load can have lasted depends on the SOC
            unseen_v = before.std_v(p, u, m, mode, unseen_ohm, soc)
            there_ohm = before.built_up(p, left_ohm, before.lasted_s(u, m, soc))
            off_v -= assumed_a * (there_ohm - assumed_ohm)
        error_v = table(p, row, soc, grid.OCV_ERROR)
        above = voltage_v > ocv_v + max(drop_v, 0.0)  # a cell may collapse, but not the reverse
        variance = (
            (min(error_v, tuning.MOST_EXCESS_V) if above else error_v) ** 2
            + (p.resistance_error**2 + p.fast_error**2) * drop_v**2
            + ((next_v - ocv_v) / 2) ** 2
            + unseen_v**2
            + (further_v**2 + TINY_V**2)
        )
        misfit, away = off_v**2 / variance, ((soc - m[slots.PRIOR_MEAN]) * per_std) ** 2
        tails = _student(misfit, LIGHT_TAILS) if above else _student(misfit, HEAVY_TAILS)
        weight = tails * _student(away, HEAVY_TAILS) / np.sqrt(variance)
        total, first, second = total + weight, first + weight * soc, second + weight * soc * soc
    return first / total, max(second / total - (first / total) ** 2, 0.0) + (SPACING / 2) ** 2


@compiled
def _straight(p: Constants, m: View, row: float, soc: float, std: float) -> bool:
    if std < tuning.SURE_STD:
        return True
    centre_v, reach = ocv(p, m, row, soc), tuning.PLAUSIBLE * std
    below_v = centre_v - ocv(p, m, row, soc - reach)
    above_v = ocv(p, m, row, soc + reach) - centre_v
    even = max(below_v, above_v) < tuning.MOST_BEND * min(below_v, above_v)
    return even and std < tuning.UNSURE_STD


@compiled
def _set_prior(m: View, mean: float, std: float) -> None:
    m[slots.PRIOR_MEAN], m[slots.PRIOR_STD], m[slots.SINCE] = mean, std, 0.0


@compiled
def _locate_afresh(p: Constants, u: Step, x: View, m: View, std: float) -> tuple[float, float]:
    """Locate the SOC from this sample alone, and forget what was assumed of the load before."""
    _set_prior(m, x[SOC], std)
    m[slots.AGE_S] = m[slots.SEEN_AH] = m[slots.ASSUMED_A] = 0.0
    if np.isnan(u.voltage_v):
        return x[SOC], std * std
    side_v = table(p, row_of(u.temperature_c), 0.5, grid.HYSTERESIS)
    seen = _cell_v(u, m), x[SCALE] * u.current_a, side_v, 0.5
    return _locate(p, u, x, m, before.start_mode(u), seen)


@compiled
def _begin(x: View, cov: View, m: View, std: float, mode: int) -> None:
    _set_prior(m, x[SOC], std)
    m[MODE] = mode
    m[slots.AGE_S] = m[slots.UPDATED_S] = m[slots.SEEN_AH] = m[slots.ASSUMED_A] = 0.0
    x[POLARISATION] = x[OCV] = 0.0
    decorrelate(cov, OCV, 1.0)
    decorrelate(cov, POLARISATION, tuning.GRID_START_V**2)


@compiled
def _side_v(p: Constants, k: View, x: View, m: View) -> float:
    """The standard deviation of the hysteresis."""
    return table(p, k[slots.ROW], x[SOC], grid.HYSTERESIS) * (1 - abs(m[slots.WIDE]))


@compiled
def _end(p: Constants, u: Step, k: View, x: View, cov: View, m: View) -> None:
    unseen_ohm = before.unseen_ohm(p, m, k[slots.ROW], x[SOC])
    unseen_v = before.std_v(p, u, m, int(m[MODE]), unseen_ohm, x[SOC])
    x[POLARISATION] = x[OCV] = 0.0
    decorrelate(cov, POLARISATION, unseen_v**2 + k[slots.LOAD_STD_V] ** 2)
    decorrelate(cov, OCV, 1 + (_side_v(p, k, x, m) / (k[slots.OCV_STD_V] + TINY_V)) ** 2)
    cov[SOC, SOC] *= 2  # the filter is about to use the same voltage again
    m[MODE] = slots.KALMAN


@compiled
def start(p: Constants, u: Step, x: View, cov: View, m: View) -> None:
    std = base.GUESS_STD
    if np.isnan(x[SOC]):
        x[SOC], std = 0.5, FLAT_STD
    cov[SCALE, SCALE] = p.resistance_error**2
    cov[RATIO, RATIO] = m[slots.LAST_VARIANCE] = (u.capacity_std_ah / u.capacity_ah) ** 2
    cov[OFFSET, OFFSET] = (tuning.START_OFFSET_RATE * u.capacity_ah) ** 2
    m[slots.WIDE] = m[slots.NARROW] = m[slots.LOAD_V] = m[slots.QUIET_S] = m[slots.REFUTED_S] = 0.0
    m[slots.START_AH], m[slots.LAST_RATIO], m[slots.LEAST_VARIANCE] = u.capacity_ah, 1.0, 1.0
    for j in range(grid.BRANCHES):
        m[slots.BRANCH_A + j] = u.current_a * p.pulse_share[j]
    _begin(x, cov, m, std, before.start_mode(u))
    x[SOC], cov[SOC, SOC] = _locate_afresh(p, u, x, m, std)


@compiled
def _least_move(p: Constants, u: Step, x: View, m: View) -> float:
    """How far the SOC must have moved in a gap, for the voltage to be what it is now."""
    row, soc = row_of(u.temperature_c), x[SOC]
    drop_v, left_ohm = u.current_a * pulse_ohm(p, row, soc), before.left_ohm(p, row, soc, u.dt_s)
    for j in range(grid.BRANCHES):
        drop_v += left_ohm[j] * m[slots.BRANCH_A + j]
    drop_v, error_v = x[SCALE] * drop_v, table(p, row, soc, grid.OCV_ERROR)
    rest_v = _cell_v(u, m) - drop_v - x[OCV] * error_v
    load_v = tuning.LOAD_SIGMAS * table(p, row, soc, grid.LOAD_ERROR) * m[slots.LOAD_V]
    room_v = error_v + abs(drop_v) + load_v + table(p, row, soc, grid.HYSTERESIS)  # on either side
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
    per_ah, mode = 1 / u.capacity_ah, before.start_mode(u)
    blind = gap_std(m[slots.BRANCH_A] * per_ah, u.current_a * per_ah, u.uncounted_s)
    blind = min(blind + tuning.MOVE_MARGIN * _least_move(p, u, x, m), max(most, blind))
    if max(blind, most) < tuning.SHORT_GAP:
        cov[SOC, SOC] = (np.sqrt(cov[SOC, SOC]) + blind) ** 2
        m[slots.PRIOR_STD] += blind
        return
    std = np.sqrt(cov[SOC, SOC] + blind**2)
    mean, found = _locate_afresh(p, u, x, m, std)
    moved = (mean - x[SOC]) ** 2
    if blind > tuning.SHORT_GAP and moved > tuning.PLAUSIBLE**2 * found:
        _begin(x, cov, m, std, mode)
        x[SOC] = mean
        decorrelate(cov, SOC, found)
    elif min(found, std * std) > tuning.AGAIN_STD**2 or m[MODE] != slots.KALMAN:
        cov[SOC, SOC] = max(cov[SOC, SOC], min(std * std, found + moved))
        _begin(x, cov, m, std, slots.FROM_COUNT)
    else:  # widen together with the OCV error, so that the next voltage does not just undo it
        row, soc, reach = row_of(u.temperature_c), x[SOC], min(blind, np.sqrt(found + moved))
        rise_v = ocv(p, m, row, soc + reach / 2) - ocv(p, m, row, soc - reach / 2)
        error = min(rise_v / (table(p, row, soc, grid.OCV_ERROR) + TINY_V), tuning.OUTLIER)
        cov[SOC, SOC] += reach**2
        cov[OCV, OCV] += error**2
        cov[SOC, OCV] = cov[OCV, SOC] = cov[SOC, OCV] - reach * error
        unseen_ohm = before.unseen_ohm(p, m, row, soc)
        cov[POLARISATION, POLARISATION] += before.std_v(p, u, m, mode, unseen_ohm, soc) ** 2


@compiled
def _update(p: Constants, u: Step, k: View, x: View, cov: View, m: View) -> None:
    """Each update replaces the last, since both see the same model error."""
    row, mode = k[slots.ROW], int(m[MODE])
    before_v = ocv(p, m, row, x[SOC])
    level_v = before_v + k[slots.OCV_STD_V] * x[OCV] + x[POLARISATION]
    seen = level_v, 0.0, np.hypot(k[slots.LOAD_STD_V], _side_v(p, k, x, m)), x[SOC]
    mean, variance = _locate(p, u, x, m, mode, seen)
    if mode == slots.FROM_REST and variance > tuning.LESS_TELLING * cov[SOC, SOC]:
        # The voltage has left a telling part of the curve, such as the top: keep what that told.
        _set_prior(m, x[SOC], np.sqrt(cov[SOC, SOC]))
        mean, variance = _locate(p, u, x, m, mode, seen)
    if mode == slots.FROM_COUNT:  # a counted SOC gives way only as far as it must
        kept = clamp(x[SOC], mean - np.sqrt(variance), mean + np.sqrt(variance))
        mean, variance = kept, variance + (kept - mean) ** 2
    revise(x, cov, SOC, mean, variance)
    x[POLARISATION] += before_v - ocv(p, m, row, mean)
    before.assume(p, u, row, x, m, m[slots.ASSUMED_A])
    if m[slots.SINCE] > tuning.FRESH_ERROR:
        _set_prior(m, mean, np.sqrt(variance))


@compiled
def step(p: Constants, u: Step, k: View, x: View, cov: View, m: View, corrected: bool) -> None:
    """Go on with the grid filter, or start it. `corrected`: a filter has just used a voltage."""
    row, std = k[slots.ROW], np.sqrt(cov[SOC, SOC])
    if m[MODE] == slots.KALMAN:
        unsure = corrected and std > tuning.AGAIN_STD
        if unsure and not _straight(p, m, row, x[SOC], tuning.AGAIN_SHARE * std):
            _begin(x, cov, m, std, slots.FROM_COUNT)
        return
    m[slots.PRIOR_MEAN] += counted(k, x)
    # The prior drifts with what is not known of the capacity and the offset.
    m[slots.PRIOR_STD] += k[slots.PER_AMP] * np.sqrt(cov[OFFSET, OFFSET])
    m[slots.PRIOR_STD] += k[slots.NET] * cov[RATIO, RATIO]
    m[slots.SINCE] += k[slots.NET]
    m[slots.SEEN_AH] += u.charge_ah
    if not corrected:
        if not np.isnan(u.voltage_v):  # an observer has no use for a grid
            _end(p, u, k, x, cov, m)
        return
    age_s = m[slots.AGE_S] = m[slots.AGE_S] + max(u.dt_s - u.uncounted_s, 0.0)
    settling = m[MODE] == slots.FROM_LOAD and age_s < tuning.SETTLE_S
    if settling:  # take it that the load before was much as it has been since
        before.assume(p, u, row, x, m, 3600 * m[slots.SEEN_AH] / (age_s + tuning.SETTLE_PRIOR_S))
    first_s, growth, most_s = tuning.GRID_INTERVAL
    if age_s - m[slots.UPDATED_S] >= min(first_s + growth * age_s, most_s):
        m[slots.UPDATED_S] = age_s
        _update(p, u, k, x, cov, m)
    std = np.sqrt(cov[SOC, SOC])
    holding = m[MODE] == slots.FROM_COUNT and std > tuning.AGAIN_STD
    if not (settling or holding) and _straight(p, m, row, x[SOC], std):
        _end(p, u, k, x, cov, m)
