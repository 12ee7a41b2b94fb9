"""Fits Chen and Rincon-Mora's circuit to the logs nearest 25 °C.

Constant parts come first, by linear least squares. Then each may bend towards empty, all with one
exponent, since ordinary tests spend too little time there to give five.
"""

import numpy as np
from scipy.optimize import least_squares

from cellgraph.common.samples import Array
from cellgraph.estimation.fitting.lags import Problem, near, noise, rounded
from cellgraph.estimation.fitting.records import Dataset
from cellgraph.estimation.models.chen import ChenParameters

EXPONENT = -15.0
MOST_BEND = 4.0  # the logarithm of a part's value at empty over that at full
PULL_V = 2e-4  # the RMS error that moving a logarithm by 1 must save


def _parameters(logs: Array, error_v: float = 0.0, digits: int = 17) -> ChenParameters:
    """From the logarithms of the five values at full, of their bends, and of the exponent."""
    full = np.exp(logs[:5])
    rises = full * np.expm1(logs[5:10])
    units = ("ohm", "ohm", "f", "ohm", "f")
    parts = {
        name: {
            f"a_{unit}": rounded(a, digits),
            "b": rounded(-np.exp(logs[10]), digits),
            f"c_{unit}": rounded(c, digits),
        }
        for name, unit, a, c in zip(ChenParameters.model_fields, units, rises, full, strict=False)
    }
    return ChenParameters.model_validate({**parts, "noise": noise(error_v)})


def fit(data: Dataset) -> ChenParameters:
    problem = Problem(data, near(data))
    (long_s, short_s), ohms, _ = problem.best_lags(2, [problem.current_a], 2 * problem.period_s)
    series, long, short = np.maximum(ohms, 0.01 * ohms.sum() + 1e-9)
    full = np.log([series, short, short_s / short, long, long_s / long])
    start = np.array([*full, *np.zeros(5), np.log(-EXPONENT)])
    weight = problem.weight / np.linalg.norm(problem.weight)

    def errors_v(logs: Array) -> Array:
        series, short, short_f, long, long_f = _parameters(logs).at(problem.soc)
        voltage_v = series * problem.current_a
        voltage_v += problem.lag(short * short_f, short) + problem.lag(long * long_f, long)
        return np.concatenate([(voltage_v - problem.target_v) * weight, PULL_V * (logs - start)])

    reach = np.array([*[3.0] * 5, *[MOST_BEND] * 5, 1.5])
    bounds = (start - reach, start + reach)
    found = least_squares(errors_v, start, bounds=bounds, ftol=1e-4, gtol=None, max_nfev=25)
    error_v = float(np.linalg.norm(found.fun[: len(weight)]))
    return _parameters(found.x, error_v, digits=6)
