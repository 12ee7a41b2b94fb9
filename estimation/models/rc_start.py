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
    OCV_ERROR,
    SERIES,
)
from cellgraph.estimation.models.tables import clamp, curve
from cellgraph.estimation.native.jit import compiled

POINTS = 200
LOADED = 0.05  # in C


@compiled
def _history_v(p: Constants, row: float, soc: float, current_a: float, age_s: float) -> float:
    """What is left after `age_s` of the polarisation from a long spell of `current_a`."""
    ohm = 0.0
    for j in range(BRANCHES):
        ohm += look(p, row, soc, BRANCH + j) * decay((age_s + 10) * p.branch_rate[j])
    return ohm * abs(current_a)


@compiled
def _locate(
    p: Constants,
    row: float,
    voltage_v: float,
    current_a: float,
    doubt_v: float,
    mean: float,
    std: float,
) -> tuple[float, float]:
    """The SOC's mean and variance given one voltage and a normal prior, by summing over all SOCs.

    A Kalman update cannot do this: a plateau or a knee lies within the first uncertainty.
    """
    total = first = second = 0.0
    for i in range(POINTS + 1):
        soc = i / POINTS
        ohm = look(p, row, soc, SERIES)
        for j in range(BRANCHES):
            ohm += look(p, row, soc, BRANCH + j) * p.pulse_share[j]
        ocv_v = curve(p.ocv, row, soc)
        variance = (
            look(p, row, soc, OCV_ERROR) ** 2
            + (p.resistance_error**2 + p.fast_error**2) * (ohm * current_a) ** 2
            + (curve(p.ocv, row, soc + 0.4 / POINTS) - ocv_v) ** 2
            + doubt_v**2
        )
        misfit = (voltage_v - ocv_v - ohm * current_a) ** 2 / (variance + 1e-8)
        likelihood = (1 + misfit / 15) ** -8 / np.sqrt(variance + 1e-8)  # Student's t
        weight = likelihood * np.exp(-0.5 * min(((soc - mean) / std) ** 2, 200.0))
        total, first, second = total + weight, first + weight * soc, second + weight * soc * soc
    return first / total, max(second / total - (first / total) ** 2, 0.0) + (0.4 / POINTS) ** 2


@compiled
def _first_look(
    p: Constants, u: Step, x: View, cov: View, m: View, std: float
) -> tuple[float, float]:
    """Locate the SOC from this sample alone, and own up to the unseen load before it."""
    row, rate = row_of(u.temperature_c), abs(u.current_a) / u.capacity_ah
    unseen_a = u.capacity_ah * (p.hist_rest + p.hist * min(rate / LOADED, 1.0))
    mean, variance = x[SOC], std * std
    history_v = _history_v(p, row, 0.5, unseen_a, 0.0)
    hysteresis_v = look(p, row, 0.5, HYSTERESIS)
    if not np.isnan(u.voltage_v):
        doubt_v = np.hypot(history_v, hysteresis_v)
        mean, variance = _locate(p, row, u.voltage_v, x[at.SCALE] * u.current_a, doubt_v, mean, std)
    cov[POLARISATION, POLARISATION] += history_v**2
    cov[OCV, OCV] += (
        p.kh * (look(p, row, mean, HYSTERESIS) / (look(p, row, mean, OCV_ERROR) + 1e-4)) ** 2
    )
    for j in range(BRANCHES):
        m[at.BRANCH_A + j] = u.current_a * p.pulse_share[j]
    m[at.SETTLING_S] = 1e-9 if rate > LOADED else 0.0
    m[at.SEEN_AH] = m[at.ASSUMED_A] = 0.0
    return mean, variance


@compiled
def start(p: Constants, u: Step, x: View, cov: View, m: View) -> None:
    std = GUESS_STD
    if np.isnan(x[SOC]):
        x[SOC], std = 0.5, 10.0
    cov[OCV, OCV] = 1.0
    cov[at.SCALE, at.SCALE] = (p.kg * p.resistance_error) ** 2
    cov[at.GAIN, at.GAIN] = m[at.LAST_VARIANCE] = (u.capacity_std_ah / u.capacity_ah) ** 2
    cov[at.OFFSET, at.OFFSET] = (p.off0 * u.capacity_ah) ** 2
    m[at.H] = m[at.LOAD_V] = m[at.QUIET_S] = 0.0
    m[at.START_AH], m[at.LAST_GAIN] = u.capacity_ah, 1.0
    x[SOC], variance = _first_look(p, u, x, cov, m, std)
    cov[SOC, SOC] = min(p.wide * variance, UNKNOWN_STD**2)  # the filter uses this sample again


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
        variance = min(variance, p.wide * found + (mean - x[SOC]) ** 2)
    elif np.isnan(u.voltage_v):  # a sensor that is out: the deviations add up, not the variances
        variance += 2 * blind * np.sqrt(cov[SOC, SOC])
    cov[SOC, SOC] += variance


@compiled
def settle(p: Constants, u: Step, k: View, x: View, cov: View, m: View) -> None:
    """After a start under load: take it that the load was as it has been since, and look again."""
    before_s = m[at.SETTLING_S]
    age_s = m[at.SETTLING_S] = before_s + u.dt_s
    m[at.SEEN_AH] += u.charge_ah
    row = k[at.ROW]
    if not np.isnan(u.voltage_v):
        unloaded_v = (
            u.voltage_v - k[at.REST_V] - x[at.SCALE] * k[at.DROP_V] + k[at.DC_OHM] * x[at.OFFSET]
        )
        share = 1.0 if before_s < 1e-6 else 1 - decay(u.dt_s * 3 / (age_s + 1e-9))
        m[at.UNLOADED_V] += share * (unloaded_v - curve(p.ocv, row, x[SOC]) - m[at.UNLOADED_V]) * 0
    assumed_a = p.omega * 3600 * m[at.SEEN_AH] / (age_s + p.prior_s)
    # That load cannot have lasted longer than it takes to get here from full or empty.
    room = clamp(1 - x[SOC] if assumed_a < 0 else x[SOC], 0.0, 1.0)
    longest_s = 3600 * room * u.capacity_ah / (abs(assumed_a) + 1e-9)
    more_a = assumed_a - m[at.ASSUMED_A]
    shift_v = 0.0
    for j in range(BRANCHES):
        left = decay(age_s * p.branch_rate[j]) * (1 - decay(longest_s * p.branch_rate[j]))
        m[at.BRANCH_A + j] += more_a * left
        shift_v += more_a * left * look(p, row, x[SOC], BRANCH + j) * x[at.SCALE]
    m[at.ASSUMED_A] = assumed_a
    more_h = (
        clamp(
            m[at.H] + p.hfill * min(room * p.hysteresis_rate, 1.0) * more_a / u.capacity_ah,
            -1.0,
            1.0,
        )
        - m[at.H]
    )
    m[at.H] += more_h
    shift_v += more_h * look(p, row, x[SOC], HYSTERESIS)
    x[POLARISATION] -= shift_v * p.comp
    if age_s > p.settle_s:
        m[at.SETTLING_S] = 0.0
