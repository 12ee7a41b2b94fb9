"""Fits the ADVISOR circuit against SOC and temperature.

From its terminals the circuit is a resistance and one lag. The capacitors add up to what the OCV's
slope says. That leaves one part free, and Rc is set to a third of Re, as in ADVISOR's own tables.
"""

import numpy as np
from scipy.optimize import brentq

from cellgraph.common.samples import Array
from cellgraph.estimation.fitting.lags import NEAR_C, Problem, near, noise, rounded
from cellgraph.estimation.fitting.records import Dataset
from cellgraph.estimation.models.advisor import CAPACITORS, RESISTANCES, AdvisorParameters

SOC = [0.0, 0.05, 0.1, 0.15, 0.2, 0.35, 0.5, 0.65, 0.8, 1.0]
SMOOTHING = 0.001  # of a knot's usual weight, towards its neighbours
LEAST_OHM_AH = 1e-5


def fit(data: Dataset) -> AdvisorParameters:
    total_f = 3600 * data.capacity_ah * 0.6 / max(float(data.ocv(0.8) - data.ocv(0.2)), 0.01)
    temperatures: list[float] = []
    for typical_c in sorted(
        (float(np.median(r.temperature_c)) for r in data.records), key=lambda c: abs(c - 25)
    ):
        if all(abs(typical_c - other_c) > NEAR_C for other_c in temperatures):
            temperatures.append(typical_c)
    fits = {c: _fit_one(Problem(data, near(data, c)), total_f) for c in temperatures}
    tables = np.array([fits[c][0] for c in sorted(fits)]).transpose(2, 0, 1)
    return AdvisorParameters.model_validate(
        {
            "soc": SOC,
            "temperature_c": [round(c, 1) for c in sorted(fits)],
            "noise": noise(fits[temperatures[0]][1]),
            **dict(
                zip(RESISTANCES + CAPACITORS, np.vectorize(rounded)(tables).tolist(), strict=True)
            ),
        }
    )


def _fit_one(problem: Problem, total_f: float) -> tuple[Array, float]:
    """The five parts at each SOC, and the RMS error."""
    candidates_s = np.geomspace(3 * problem.period_s, max(1000, 10 * problem.period_s), 9)
    for spread in (1.4, 1.1, 1.0):
        fits = [(*_resistances(problem, lag_s), lag_s) for lag_s in candidates_s]
        ohms, error_v, lag_s = min(fits, key=lambda fit: fit[1])
        candidates_s = lag_s * np.geomspace(1 / spread, spread, 5)
    return np.array([circuit(series, lag, lag_s, total_f) for series, lag in ohms.T]), error_v


def _resistances(problem: Problem, time_constant_s: float) -> tuple[Array, float]:
    """The series resistance and the lag's, at each SOC, and the RMS error."""
    shares = [np.interp(problem.soc, SOC, unit) for unit in np.eye(len(SOC))]
    columns = [problem.current_a * share for share in shares]
    columns += [problem.lag(time_constant_s, share) for share in shares]
    design = np.array(columns) * problem.weight
    normal, target_v = design @ design.T, problem.target_v * problem.weight
    steps = np.kron(np.eye(2), np.diff(np.eye(len(SOC)), axis=0))
    penalty = SMOOTHING * np.diag(normal).mean() * steps.T @ steps
    ohms = np.linalg.lstsq(normal + penalty, design @ target_v, rcond=None)[0]
    ohms = np.maximum(ohms, max(0.01 * np.median(ohms), LEAST_OHM_AH / problem.data.capacity_ah))
    error_v = np.linalg.norm(ohms @ design - target_v) / np.linalg.norm(problem.weight)
    return ohms.reshape(2, -1), float(error_v)


def circuit(series_ohm: float, lag_ohm: float, time_constant_s: float, total_f: float) -> Array:
    """Re, Rc, Rt, Cb and Cc."""
    ratio = 1 / 3
    while True:

        def bulk_ohm(share: float, ratio: float = ratio) -> float:
            return time_constant_s / ((1 + ratio) * total_f * share * (1 - share))

        def excess_ohm(share: float, ratio: float = ratio) -> float:
            return bulk_ohm(share) * (1 - share * (1 + ratio)) ** 2 / (1 + ratio) - lag_ohm

        share = brentq(excess_ohm, 1e-12, 1 / (1 + ratio), xtol=1e-14)  # Cc / (Cb + Cc)
        re = bulk_ohm(share)
        rt = series_ohm - re * ratio / (1 + ratio)
        if rt > 0:
            return np.array([re, re * ratio, rt, total_f * (1 - share), total_f * share])
        ratio /= 2  # a third would leave no room for Rt
