"""How the `rc` model finds a SOC that is too uncertain for a Kalman filter.

Where the OCV bends within the bounds, a Kalman filter sees one voltage at changing slopes, takes
them for separate measurements, and becomes sure of a wrong SOC. So at switch-on, after a gap and
on a plateau there is a search: the filter's error states follow the voltage, and now and then
that level is weighed against every SOC. It ends once the OCV is straight within the bounds.
"""

import numpy as np

from cellgraph.estimation.models import base
from cellgraph.estimation.models.base import Constants, Step, View
from cellgraph.estimation.models.rc import initial_polarisation as history
from cellgraph.estimation.models.rc import slots as at
from cellgraph.estimation.models.rc.parameters import (
    BRANCH,
    BRANCHES,
    HYSTERESIS,
    OCV_ERROR,
    SERIES,
)
from cellgraph.estimation.models.rc.slots import OCV, POLARISATION, SOC, forget, look
from cellgraph.estimation.models.tables import clamp, curve
from cellgraph.estimation.native.jit import compiled

POINTS = 200
OFFSET_RATE = 0.012  # in C: the deviation of a current sensor's offset
SETTLE_S = 400.0  # after a start under load, for which the load says more about the load before
SURE_STD, AGAIN_STD, UNSURE_STD = 0.01, 0.04, 0.15  # of the SOC
MOST_BEND = 3.0  # the ratio of the OCV's slopes above and below that still counts as straight
FRESH_ERROR = 0.15  # SOC to be moved before the model's error counts as a new one
SHORT_GAP = 0.03  # in SOC that may have moved
UNNOTICED = 0.01  # SOC that may have moved in a long gap, although the voltage is as expected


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
    """The SOC's mean and variance, from a prior and a voltage with its current and its doubt."""
    voltage_v, current_a, doubt_v = seen
    row, near = at.row_of(u.temperature_c), x[SOC] if m[at.SEARCH_S] > 1e-9 else 0.5
    loaded, unseen_v = m[at.UNSEEN_RATE] == history.UNSEEN_RATE, 0.0
    total = first = second = 0.0
    for i in range(POINTS + 1):
        soc, drop_v = i / POINTS, 0.0
        if current_a != 0:
            drop_v = current_a * look(p, row, soc, SERIES)
            for j in range(BRANCHES):
                drop_v += current_a * look(p, row, soc, BRANCH + j) * p.pulse_share[j]
        if loaded or i == 0:
            unseen_v = history.doubt_v(p, u, m, row, near, soc)
        ocv_v = curve(p.ocv, row, soc)
        variance = (
            look(p, row, soc, OCV_ERROR) ** 2
            + (p.resistance_error**2 + p.fast_error**2) * drop_v**2
            + (curve(p.ocv, row, soc + 0.4 / POINTS) - ocv_v) ** 2
            + unseen_v**2
            + doubt_v**2
            + 1e-8
        )
        misfit = (
            voltage_v - ocv_v - drop_v - history.shift_v(p, u, x, m, row, soc)
        ) ** 2 / variance
        away = ((soc - mean) / (std + 0.5 / POINTS)) ** 2
        # Student's t for both, so that a contradiction still has a most likely SOC.
        weight = (1 + misfit / 15) ** -8 * (1 + away / 31) ** -16 / np.sqrt(variance)
        total, first, second = total + weight, first + weight * soc, second + weight * soc * soc
    return first / total, max(second / total - (first / total) ** 2, 0.0) + (0.4 / POINTS) ** 2


@compiled
def _straight(p: Constants, row: float, soc: float, std: float) -> bool:
    centre_v = curve(p.ocv, row, soc)
    below_v = centre_v - curve(p.ocv, row, soc - 2.5 * std)
    above_v = curve(p.ocv, row, soc + 2.5 * std) - centre_v
    even = max(below_v, above_v) < MOST_BEND * min(below_v, above_v)
    return std < SURE_STD or (even and std < UNSURE_STD)


@compiled
def _first_look(p: Constants, u: Step, x: View, m: View, std: float) -> tuple[float, float]:
    """Locate the SOC from this sample alone, and forget what was assumed of the load before."""
    searching = m[at.SEARCH_S]
    m[at.SEARCH_S] = m[at.SEEN_AH] = m[at.ASSUMED_A] = 0.0
    m[at.UNSEEN_RATE] = history.unseen_rate(u)
    found = x[SOC], std * std
    if not np.isnan(u.voltage_v):
        side_v = look(p, at.row_of(u.temperature_c), 0.5, HYSTERESIS)
        found = _locate(p, u, x, m, (u.voltage_v, x[at.SCALE] * u.current_a, side_v), x[SOC], std)
    m[at.SEARCH_S] = searching
    return found


@compiled
def _begin(x: View, cov: View, m: View, std: float, unseen_rate: float) -> None:
    m[at.PRIOR_MEAN], m[at.PRIOR_STD], m[at.UNSEEN_RATE] = x[SOC], std, unseen_rate
    m[at.SEARCH_S] = 1e-9
    m[at.LOOKED_S] = m[at.SINCE] = m[at.SEEN_AH] = m[at.ASSUMED_A] = 0.0
    x[POLARISATION] = x[OCV] = 0.0
    forget(cov, OCV, 1.0)
    forget(cov, POLARISATION, 0.1**2)


@compiled
def _side_v(p: Constants, k: View, x: View, m: View) -> float:
    """The doubt about the hysteresis."""
    return look(p, k[at.ROW], x[SOC], HYSTERESIS) * (1 - abs(m[at.H]))


@compiled
def _end(p: Constants, u: Step, k: View, x: View, cov: View, m: View) -> None:
    unseen_v = history.doubt_v(p, u, m, k[at.ROW], x[SOC], x[SOC])
    x[POLARISATION] = x[OCV] = 0.0
    forget(cov, POLARISATION, unseen_v**2 + k[at.LOAD_STD_V] ** 2)
    forget(cov, OCV, 1 + (_side_v(p, k, x, m) / (k[at.OCV_STD_V] + 1e-4)) ** 2)
    cov[SOC, SOC] *= 2  # the filter is about to use the same voltage again
    m[at.SEARCH_S] = 0.0


@compiled
def start(p: Constants, u: Step, x: View, cov: View, m: View) -> None:
    std = base.GUESS_STD
    if np.isnan(x[SOC]):
        x[SOC], std = 0.5, 10.0
    cov[at.SCALE, at.SCALE] = p.resistance_error**2
    cov[at.GAIN, at.GAIN] = m[at.LAST_VARIANCE] = (u.capacity_std_ah / u.capacity_ah) ** 2
    cov[at.OFFSET, at.OFFSET] = (OFFSET_RATE * u.capacity_ah) ** 2
    m[at.H] = m[at.LOAD_V] = m[at.QUIET_S] = m[at.REFUTED_S] = 0.0
    m[at.START_AH], m[at.LAST_GAIN], m[at.LEAST_VARIANCE] = u.capacity_ah, 1.0, 1.0
    for j in range(BRANCHES):
        m[at.BRANCH_A + j] = u.current_a * p.pulse_share[j]
    _begin(x, cov, m, std, history.unseen_rate(u))
    x[SOC], cov[SOC, SOC] = _first_look(p, u, x, m, std)


@compiled
def gap(p: Constants, u: Step, x: View, cov: View, m: View) -> None:
    """Widen the SOC as far as the voltage leaves room. Move it only if the voltage insists."""
    blind = min(base.BLIND_RATE * u.uncounted_s, base.UNKNOWN_STD)
    std = np.sqrt(cov[SOC, SOC] + blind**2)
    if np.isnan(u.voltage_v) or blind < SHORT_GAP:
        base.widen_soc(p, u, x, cov, m)
        m[at.PRIOR_STD] += blind
        return
    mean, found = _first_look(p, u, x, m, std)
    if (mean - x[SOC]) ** 2 > 6 * found:
        _begin(x, cov, m, std, history.unseen_rate(u))
        x[SOC] = mean
        forget(cov, SOC, found)
        return
    if found > AGAIN_STD**2 or m[at.SEARCH_S] > 0:
        cov[SOC, SOC] = max(cov[SOC, SOC], min(std * std, found + (mean - x[SOC]) ** 2))
        _begin(x, cov, m, std, 0.0)
        return
    # Widen together with the OCV error, so that the next voltage does not just undo it.
    row, reach = at.row_of(u.temperature_c), min(blind, np.sqrt(found + (mean - x[SOC]) ** 2))
    rise_v = curve(p.ocv, row, x[SOC] + reach / 2) - curve(p.ocv, row, x[SOC] - reach / 2)
    error = min(rise_v / (look(p, row, x[SOC], OCV_ERROR) + 1e-4), 3.0)
    cov[SOC, SOC] += reach**2 + UNNOTICED**2
    cov[OCV, OCV] += error**2
    cov[SOC, OCV] = cov[OCV, SOC] = cov[SOC, OCV] - reach * error
    cov[POLARISATION, POLARISATION] += history.doubt_v(p, u, m, row, x[SOC], x[SOC]) ** 2


@compiled
def _look_again(p: Constants, u: Step, k: View, x: View, cov: View, m: View) -> None:
    """Each look replaces the last, since both see the same model error."""
    row = k[at.ROW]
    before_v = curve(p.ocv, row, x[SOC])
    level_v = before_v + k[at.OCV_STD_V] * x[OCV] + x[POLARISATION]
    seen = level_v, 0.0, np.hypot(k[at.LOAD_STD_V], _side_v(p, k, x, m))
    mean, variance = _locate(p, u, x, m, seen, m[at.PRIOR_MEAN], m[at.PRIOR_STD])
    if m[at.UNSEEN_RATE] == 0:  # a counted SOC gives way only as far as it must
        kept = clamp(x[SOC], mean - np.sqrt(variance), mean + np.sqrt(variance))
        mean, variance = kept, variance + (kept - mean) ** 2
    at.revise(x, cov, SOC, mean, variance)
    x[POLARISATION] += before_v - curve(p.ocv, row, mean)
    history.assume(p, u, row, x, m, m[at.ASSUMED_A])
    if m[at.SINCE] > FRESH_ERROR:
        m[at.PRIOR_MEAN], m[at.PRIOR_STD], m[at.SINCE] = mean, np.sqrt(variance), 0.0


@compiled
def step(p: Constants, u: Step, k: View, x: View, cov: View, m: View, corrected: bool) -> None:
    """Go on with a search, or begin one. `corrected`: a filter has just used a voltage."""
    row, std = k[at.ROW], np.sqrt(cov[SOC, SOC])
    if m[at.SEARCH_S] == 0:
        if corrected and std > AGAIN_STD and not _straight(p, row, x[SOC], 0.6 * std):
            _begin(x, cov, m, std, 0.0)
        return
    m[at.PRIOR_MEAN] += k[at.MOVED] * x[at.GAIN] - k[at.PER_AMP] * x[at.OFFSET]
    # The prior drifts with what is not known of the capacity and the offset.
    m[at.PRIOR_STD] += k[at.PER_AMP] * np.sqrt(cov[at.OFFSET, at.OFFSET])
    m[at.PRIOR_STD] += k[at.NET] * cov[at.GAIN, at.GAIN]
    m[at.SINCE] += k[at.NET]
    m[at.SEEN_AH] += u.charge_ah
    if not corrected:
        if not np.isnan(u.voltage_v):  # an observer has no use for a search
            _end(p, u, k, x, cov, m)
        return
    age_s = m[at.SEARCH_S] = m[at.SEARCH_S] + max(u.dt_s - u.uncounted_s, 0.0)
    settling = m[at.UNSEEN_RATE] == history.UNSEEN_RATE and age_s < SETTLE_S
    if settling:
        history.follow_load(p, u, row, x, m)
    if age_s - m[at.LOOKED_S] >= min(10 + 0.2 * age_s, 60.0):
        m[at.LOOKED_S] = age_s
        _look_again(p, u, k, x, cov, m)
    std = np.sqrt(cov[SOC, SOC])
    holding = m[at.UNSEEN_RATE] == 0 and std > AGAIN_STD
    if not (settling or holding) and _straight(p, row, x[SOC], std):
        _end(p, u, k, x, cov, m)
