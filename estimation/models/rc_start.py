"""How the `rc` model finds the SOC at switch-on and after a gap, knowing nothing of the past."""

import numpy as np

from cellgraph.estimation.models import rc_layout as at
from cellgraph.estimation.models.base import (
    BLIND_RATE,
    GUESS_STD,
    UNKNOWN_STD,
    Constants,
    Step,
    View,
)
from cellgraph.estimation.models.rc_layout import (
    OCV,
    POLARISATION,
    SOC,
    decay,
    forget,
    look,
    row_of,
)
from cellgraph.estimation.models.rc_parameters import (
    BRANCH,
    BRANCHES,
    HYSTERESIS,
    LOAD_ERROR,
    OCV_ERROR,
    SERIES,
)
from cellgraph.estimation.models.tables import clamp, curve
from cellgraph.estimation.native.jit import compiled

POINTS = 200
LOADED = 0.05  # in C
TINY_S = 1e-9


@compiled
def _history_v(p: Constants, row: float, soc: float, m: View) -> float:
    """The doubt about the polarisation that is left of the load before the search began."""
    ohm = 0.0
    for j in range(BRANCHES):
        ohm += look(p, row, soc, BRANCH + j) * decay((m[at.SEARCH_S] + 10) * p.branch_rate[j])
    return ohm * m[at.UNSEEN_A]


@compiled
def _locate(
    p: Constants, row: float, voltage_v: float, current_a: float, doubt_v: float, m: View
) -> tuple[float, float]:
    """The SOC's mean and variance given the search's prior and one voltage, summed over all SOCs."""
    total = first = second = 0.0
    for i in range(POINTS + 1):
        soc, drop_v = i / POINTS, 0.0
        if current_a != 0:
            drop_v = current_a * look(p, row, soc, SERIES)
            for j in range(BRANCHES):
                drop_v += current_a * look(p, row, soc, BRANCH + j) * p.pulse_share[j]
        ocv_v = curve(p.ocv, row, soc)
        variance = (
            (p.ks * look(p, row, soc, OCV_ERROR)) ** 2
            + (p.resistance_error**2 + p.fast_error**2) * drop_v**2
            + (curve(p.ocv, row, soc + 0.4 / POINTS) - ocv_v) ** 2
            + doubt_v**2
            + 1e-8
        )
        misfit = (voltage_v - ocv_v - drop_v) ** 2 / variance
        likelihood = (1 + misfit / 15) ** -8 / np.sqrt(variance)  # Student's t
        away = (soc - m[at.PRIOR_MEAN]) / (m[at.PRIOR_STD] + 0.5 / POINTS)
        weight = likelihood * (1 + away * away / 31) ** -16
        total, first, second = total + weight, first + weight * soc, second + weight * soc * soc
    return first / total, max(second / total - (first / total) ** 2, 0.0) + (0.4 / POINTS) ** 2


@compiled
def _straight(p: Constants, row: float, soc: float, std: float) -> bool:
    """Whether the OCV is near enough a line, within the SOC's bounds, for a Kalman filter."""
    reach = p.reach * std
    centre_v = curve(p.ocv, row, soc)
    below_v = centre_v - curve(p.ocv, row, soc - reach)
    above_v = curve(p.ocv, row, soc + reach) - centre_v
    return std < p.sure or (
        max(below_v, above_v) < p.bent * min(below_v, above_v) and std < p.unsure
    )


@compiled
def _begin(x: View, cov: View, m: View, mean: float, std: float, unseen_a: float) -> None:
    m[at.PRIOR_MEAN], m[at.PRIOR_STD], m[at.UNSEEN_A] = mean, std, unseen_a
    m[at.SEARCH_S] = TINY_S
    m[at.LOOKED_S] = m[at.SINCE] = m[at.SEEN_AH] = m[at.ASSUMED_A] = 0.0
    x[POLARISATION] = x[OCV] = 0.0
    forget(cov, OCV, 1.0)
    forget(cov, POLARISATION, 0.1**2)


@compiled
def _end(p: Constants, row: float, x: View, cov: View, m: View, open_v: float) -> None:
    x[POLARISATION] = x[OCV] = 0.0
    forget(cov, POLARISATION, _history_v(p, row, x[SOC], m) ** 2 + open_v**2)
    side = (
        p.kh
        * look(p, row, x[SOC], HYSTERESIS)
        * (1 - abs(m[at.H]))
        / (look(p, row, x[SOC], OCV_ERROR) + 1e-4)
    )
    forget(cov, OCV, 1 + side * side)
    cov[SOC, SOC] *= p.wide  # the filter is about to use the same voltage again
    m[at.SEARCH_S] = 0.0


@compiled
def _first_look(
    p: Constants, u: Step, x: View, cov: View, m: View, std: float
) -> tuple[float, float]:
    """Begin a search, and locate the SOC from this sample alone."""
    row, rate = row_of(u.temperature_c), abs(u.current_a) / u.capacity_ah
    _begin(x, cov, m, x[SOC], std, u.capacity_ah * (p.hist_rest + p.hist * (rate > LOADED)))
    for j in range(BRANCHES):
        m[at.BRANCH_A + j] = u.current_a * p.pulse_share[j]
    if np.isnan(u.voltage_v):
        return x[SOC], std * std
    doubt_v = np.hypot(_history_v(p, row, 0.5, m), look(p, row, 0.5, HYSTERESIS))
    return _locate(p, row, u.voltage_v, x[at.SCALE] * u.current_a, doubt_v, m)


@compiled
def start(p: Constants, u: Step, x: View, cov: View, m: View) -> None:
    std = GUESS_STD
    if np.isnan(x[SOC]):
        x[SOC], std = 0.5, 10.0
    cov[at.SCALE, at.SCALE] = (p.kg * p.resistance_error) ** 2
    cov[at.GAIN, at.GAIN] = m[at.LAST_VARIANCE] = (u.capacity_std_ah / u.capacity_ah) ** 2
    cov[at.OFFSET, at.OFFSET] = (p.off0 * u.capacity_ah) ** 2
    m[at.H] = m[at.LOAD_V] = m[at.QUIET_S] = 0.0
    m[at.START_AH], m[at.LAST_GAIN] = u.capacity_ah, 1.0
    x[SOC], cov[SOC, SOC] = _first_look(p, u, x, cov, m, std)


@compiled
def gap(p: Constants, u: Step, x: View, cov: View, m: View) -> None:
    """Widen the SOC as far as the voltage leaves room. Move it only if the voltage insists."""
    blind = min(BLIND_RATE * u.uncounted_s, UNKNOWN_STD)
    variance = blind * blind
    if blind > 0.03 and not np.isnan(u.voltage_v):
        mean, found = _first_look(p, u, x, cov, m, np.sqrt(cov[SOC, SOC] + variance))
        if (mean - x[SOC]) ** 2 > 4 * found:
            x[SOC] = mean
            forget(cov, SOC, 0.0)
        variance = min(variance, found + (mean - x[SOC]) ** 2)
    elif np.isnan(u.voltage_v):  # a sensor that is out: the deviations add up, not the variances
        variance += 2 * blind * np.sqrt(cov[SOC, SOC])
    cov[SOC, SOC] += variance


@compiled
def _assume_history(p: Constants, u: Step, row: float, x: View, m: View) -> None:
    """After a start under load, take it that the load was much as it has been since."""
    age_s = m[at.SEARCH_S]
    assumed_a = p.omega * 3600 * m[at.SEEN_AH] / (age_s + p.prior_s)
    more_a, m[at.ASSUMED_A] = assumed_a - m[at.ASSUMED_A], assumed_a
    # That load cannot have lasted longer than it takes to get here from full or empty.
    room = clamp(1 - m[at.PRIOR_MEAN] * 0 - x[SOC] if assumed_a < 0 else x[SOC], 0.0, 1.0)
    room = max(room - abs(m[at.SEEN_AH]) / u.capacity_ah, 0.0)
    longest_s = 3600 * room * u.capacity_ah / (abs(assumed_a) + 1e-9)
    for j in range(BRANCHES):
        left = decay(age_s * p.branch_rate[j]) * (1 - decay(longest_s * p.branch_rate[j]))
        m[at.BRANCH_A + j] += more_a * left
        x[POLARISATION] -= more_a * left * look(p, row, x[SOC], BRANCH + j) * x[at.SCALE]
    crossed = p.hfill * min(room * p.hysteresis_rate, 1.0) * more_a / u.capacity_ah
    hysteresis = clamp(m[at.H] + crossed, -1.0, 1.0)
    x[POLARISATION] -= (hysteresis - m[at.H]) * look(p, row, x[SOC], HYSTERESIS)
    m[at.H] = hysteresis


@compiled
def search(p: Constants, u: Step, k: View, x: View, cov: View, m: View) -> None:
    """One step of a search, with a voltage. The error states hold all that the OCV misses."""
    row = k[at.ROW]
    age_s = m[at.SEARCH_S] = m[at.SEARCH_S] + max(u.dt_s - u.uncounted_s, 0.0)
    m[at.SEEN_AH] += u.charge_ah
    loaded = m[at.UNSEEN_A] > 1.5 * p.hist_rest * u.capacity_ah
    if loaded and age_s < p.settle_s:
        _assume_history(p, u, row, x, m)
    load_v = p.kl * look(p, row, x[SOC], LOAD_ERROR) * k[at.NEW_LOAD]
    if age_s - m[at.LOOKED_S] >= min(10 + 0.2 * age_s, 60.0):
        m[at.LOOKED_S] = age_s
        before_v = curve(p.ocv, row, x[SOC])
        level_v = before_v + k[at.OCV_STD_V] * x[OCV] + x[POLARISATION]
        side_v = look(p, row, x[SOC], HYSTERESIS) * (1 - abs(m[at.H]))
        doubt_v = np.sqrt(
            _history_v(p, row, x[SOC], m) ** 2
            + load_v**2
            + side_v**2
            + cov[at.SCALE, at.SCALE] * k[at.DROP_V] ** 2 * p.kgs
        )
        mean, variance = _locate(p, row, level_v, 0.0, doubt_v, m)
        at.revise(x, cov, SOC, mean, variance)
        x[POLARISATION] += before_v - curve(p.ocv, row, mean)
        if m[at.SINCE] > p.commit:  # the model's error is a new one by now
            m[at.PRIOR_MEAN], m[at.PRIOR_STD], m[at.SINCE] = mean, np.sqrt(variance), 0.0
    if not (loaded and age_s < p.settle_s) and _straight(p, row, x[SOC], np.sqrt(cov[SOC, SOC])):
        _end(p, row, x, cov, m, load_v)


@compiled
def watch(p: Constants, u: Step, k: View, x: View, cov: View, m: View, corrected: bool) -> None:
    if m[at.SEARCH_S] > 0:
        m[at.PRIOR_MEAN] += k[at.MOVED] * x[at.GAIN] - k[at.PER_AMP] * x[at.OFFSET]
        m[at.SINCE] += k[at.NET] + u.dt_s * (p.commit / 86_400)
        if corrected:
            search(p, u, k, x, cov, m)
        elif not np.isnan(u.voltage_v):  # an observer, or no correction at all
            _end(p, k[at.ROW], x, cov, m, 0.0)
    elif corrected and cov[SOC, SOC] > p.again**2:
        std = np.sqrt(cov[SOC, SOC])
        if not _straight(p, k[at.ROW], x[SOC], std * 0.6):
            _begin(x, cov, m, x[SOC], std, 0.0)
