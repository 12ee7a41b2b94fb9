"""How the `rc` model finds a SOC that is too uncertain for a Kalman filter.

Where the OCV bends within the bounds, a Kalman filter sees one voltage at changing slopes, takes
them for separate measurements, and becomes sure of a wrong SOC. So at switch-on, after a gap and
on a plateau there is a search: the filter's error states follow the voltage, and now and then
that level is weighed against every SOC. It ends once the OCV is straight within the bounds.
"""

import numpy as np

from cellgraph.estimation.models import base
from cellgraph.estimation.models import rc_layout as at
from cellgraph.estimation.models.base import Constants, Step, View
from cellgraph.estimation.models.rc_layout import OCV, POLARISATION, SOC, decay, forget, look
from cellgraph.estimation.models.rc_parameters import (
    BRANCH,
    BRANCHES,
    HYSTERESIS,
    OCV_ERROR,
    SERIES,
)
from cellgraph.estimation.models.tables import clamp, curve
from cellgraph.estimation.native.jit import compiled

POINTS = 200
OFFSET_RATE = 0.012  # in C: the deviation of a current sensor's offset
LOADED_RATE = 0.05
# In C: the deviation of the load before the first sample, if that one is at rest or under load.
RESTED_RATE, UNSEEN_RATE = 0.05, 0.3
SETTLE_S = 400.0  # for which the load after such a start says more about the load before
SAME_LOAD = 0.8  # the share of it that is taken to have flowed before
SURE_STD, AGAIN_STD, UNSURE_STD = 0.01, 0.04, 0.15  # of the SOC
MOST_BEND = 3.0  # the ratio of the OCV's slopes above and below that still counts as straight
FRESH_ERROR = 0.15  # SOC to be moved before the model's error counts as a new one
SHORT_GAP = 0.03  # in SOC that may have moved
UNNOTICED = 0.01  # SOC that may have moved in a long gap, although the voltage is as expected


@compiled
def _history_v(p: Constants, row: float, soc: float, current_a: float, age_s: float) -> float:
    """The polarisation that is left `age_s` after a long spell of `current_a`."""
    ohm = 0.0
    for j in range(BRANCHES):
        ohm += look(p, row, soc, BRANCH + j) * decay((age_s + 10) * p.branch_rate[j])
    return ohm * current_a


@compiled
def _locate(
    p: Constants, row: float, seen: tuple[float, float, float], mean: float, std: float
) -> tuple[float, float]:
    """The SOC's mean and variance, from a prior and a voltage with its current and its doubt."""
    voltage_v, current_a, doubt_v = seen
    total = first = second = 0.0
    for i in range(POINTS + 1):
        soc, drop_v = i / POINTS, 0.0
        if current_a != 0:
            drop_v = current_a * look(p, row, soc, SERIES)
            for j in range(BRANCHES):
                drop_v += current_a * look(p, row, soc, BRANCH + j) * p.pulse_share[j]
        ocv_v = curve(p.ocv, row, soc)
        variance = (
            look(p, row, soc, OCV_ERROR) ** 2
            + (p.resistance_error**2 + p.fast_error**2) * drop_v**2
            + (curve(p.ocv, row, soc + 0.4 / POINTS) - ocv_v) ** 2
            + doubt_v**2
            + 1e-8
        )
        misfit = (voltage_v - ocv_v - drop_v) ** 2 / variance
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
def _unseen_rate(u: Step) -> float:
    return UNSEEN_RATE if abs(u.current_a) > LOADED_RATE * u.capacity_ah else RESTED_RATE


@compiled
def _first_look(p: Constants, u: Step, x: View, std: float) -> tuple[float, float]:
    """Locate the SOC from this sample alone."""
    if np.isnan(u.voltage_v):
        return x[SOC], std * std
    row = at.row_of(u.temperature_c)
    history_v = _history_v(p, row, 0.5, _unseen_rate(u) * u.capacity_ah, 0.0)
    doubt_v = np.hypot(history_v, look(p, row, 0.5, HYSTERESIS))
    return _locate(p, row, (u.voltage_v, x[at.SCALE] * u.current_a, doubt_v), x[SOC], std)


@compiled
def _begin(x: View, cov: View, m: View, std: float, unseen_rate: float) -> None:
    m[at.PRIOR_MEAN], m[at.PRIOR_STD], m[at.UNSEEN_RATE] = x[SOC], std, unseen_rate
    m[at.SEARCH_S] = 1e-9
    m[at.LOOKED_S] = m[at.SINCE] = m[at.SEEN_AH] = m[at.ASSUMED_A] = 0.0
    x[POLARISATION] = x[OCV] = 0.0
    forget(cov, OCV, 1.0)
    forget(cov, POLARISATION, 0.1**2)


@compiled
def _doubts_v(p: Constants, u: Step, k: View, soc: float, m: View) -> tuple[float, float]:
    """What the unseen past adds to the error: in the polarisation, and in the hysteresis."""
    row, unseen_a = k[at.ROW], m[at.UNSEEN_RATE] * u.capacity_ah
    history_v = _history_v(p, row, soc, unseen_a, m[at.SEARCH_S])
    side_v = look(p, row, soc, HYSTERESIS) * (1 - abs(m[at.H]))
    return np.hypot(history_v, k[at.LOAD_STD_V]), side_v


@compiled
def _end(p: Constants, u: Step, k: View, x: View, cov: View, m: View) -> None:
    polarisation_v, side_v = _doubts_v(p, u, k, x[SOC], m)
    x[POLARISATION] = x[OCV] = 0.0
    forget(cov, POLARISATION, polarisation_v**2)
    forget(cov, OCV, 1 + (side_v / (k[at.OCV_STD_V] + 1e-4)) ** 2)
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
    _begin(x, cov, m, std, _unseen_rate(u))
    x[SOC], cov[SOC, SOC] = _first_look(p, u, x, std)


@compiled
def gap(p: Constants, u: Step, x: View, cov: View, m: View) -> None:
    """Widen the SOC as far as the voltage leaves room. Move it only if the voltage insists."""
    blind = min(base.BLIND_RATE * u.uncounted_s, base.UNKNOWN_STD)
    std = np.sqrt(cov[SOC, SOC] + blind**2)
    if np.isnan(u.voltage_v) or blind < SHORT_GAP:
        base.widen_soc(p, u, x, cov, m)
        m[at.PRIOR_STD] += blind
        return
    mean, found = _first_look(p, u, x, std)
    if (mean - x[SOC]) ** 2 > 6 * found:
        _begin(x, cov, m, std, _unseen_rate(u))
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
    unseen_a = _unseen_rate(u) * u.capacity_ah
    cov[POLARISATION, POLARISATION] += _history_v(p, row, x[SOC], unseen_a, 0.0) ** 2


@compiled
def _assume_history(p: Constants, u: Step, row: float, x: View, m: View) -> None:
    """After a start under load, take it that the load was much as it has been since."""
    age_s = m[at.SEARCH_S]
    m[at.SEEN_AH] += u.charge_ah
    assumed_a = SAME_LOAD * 3600 * m[at.SEEN_AH] / (age_s + 30)
    more_a, m[at.ASSUMED_A] = assumed_a - m[at.ASSUMED_A], assumed_a
    # That load cannot have lasted longer than it takes to get here from full or empty.
    room = 1 - x[SOC] if assumed_a < 0 else x[SOC]
    room = max(room - abs(m[at.SEEN_AH]) / u.capacity_ah, 0.0)
    longest_s = 3600 * room * u.capacity_ah / (abs(assumed_a) + 1e-9)
    for j in range(BRANCHES):
        left = decay(age_s * p.branch_rate[j]) * (1 - decay(longest_s * p.branch_rate[j]))
        m[at.BRANCH_A + j] += more_a * left
        x[POLARISATION] -= more_a * left * look(p, row, x[SOC], BRANCH + j) * x[at.SCALE]
    # A mean load of C/5 leaves no doubt about the side of the hysteresis.
    crossed = min(room * p.hysteresis_rate, 1.0) * 5 * more_a / u.capacity_ah
    hysteresis = clamp(m[at.H] + crossed, -1.0, 1.0)
    x[POLARISATION] -= (hysteresis - m[at.H]) * look(p, row, x[SOC], HYSTERESIS)
    m[at.H] = hysteresis


@compiled
def _look_again(p: Constants, u: Step, k: View, x: View, cov: View, m: View) -> None:
    """Each look replaces the last, since both see the same model error."""
    row = k[at.ROW]
    before_v = curve(p.ocv, row, x[SOC])
    level_v = before_v + k[at.OCV_STD_V] * x[OCV] + x[POLARISATION]
    polarisation_v, side_v = _doubts_v(p, u, k, x[SOC], m)
    seen = level_v, 0.0, np.hypot(polarisation_v, side_v)
    mean, variance = _locate(p, row, seen, m[at.PRIOR_MEAN], m[at.PRIOR_STD])
    if m[at.UNSEEN_RATE] == 0:  # a counted SOC gives way only as far as it must
        kept = clamp(x[SOC], mean - np.sqrt(variance), mean + np.sqrt(variance))
        mean, variance = kept, variance + (kept - mean) ** 2
    at.revise(x, cov, SOC, mean, variance)
    x[POLARISATION] += before_v - curve(p.ocv, row, mean)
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
    if not corrected:
        if not np.isnan(u.voltage_v):  # an observer has no use for a search
            _end(p, u, k, x, cov, m)
        return
    age_s = m[at.SEARCH_S] = m[at.SEARCH_S] + max(u.dt_s - u.uncounted_s, 0.0)
    settling = m[at.UNSEEN_RATE] == UNSEEN_RATE and age_s < SETTLE_S
    if settling:
        _assume_history(p, u, row, x, m)
    if age_s - m[at.LOOKED_S] >= min(10 + 0.2 * age_s, 60.0):
        m[at.LOOKED_S] = age_s
        _look_again(p, u, k, x, cov, m)
    std = np.sqrt(cov[SOC, SOC])
    holding = m[at.UNSEEN_RATE] == 0 and std > AGAIN_STD
    if not (settling or holding) and _straight(p, row, x[SOC], std):
        _end(p, u, k, x, cov, m)
