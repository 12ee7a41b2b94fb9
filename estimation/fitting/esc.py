"""Fits the ESC model to the logs nearest 25 °C. Gains are held to 0 or more."""

import numpy as np

from cellgraph.common.samples import Array
from cellgraph.estimation.fitting.lags import Problem, near, noise, rounded
from cellgraph.estimation.fitting.records import Dataset
from cellgraph.estimation.models.esc import EscParameters

HYSTERESIS_RATES = np.geomspace(2, 300, 16)


def fit(data: Dataset, filters: int = 4) -> EscParameters:
    problem = Problem(data, near(data))
    current_a, efficiency = problem.current_a, min(data.efficiency, 1.0)
    moved = problem.mean_current_a * problem.dt_s / (3600 * data.capacity_ah)
    moved *= np.where(moved > 0, efficiency, 1.0)
    series = [np.maximum(current_a, 0), np.minimum(current_a, 0)]
    if min(np.abs(part).sum() for part in series) < 0.01 * np.abs(current_a).sum():
        series = [current_a]  # too little of one direction to tell two resistances apart

    def hysteresis(rate: float) -> Array:
        return problem.follow(np.exp(-np.abs(rate * moved)), np.sign(moved))

    rate, shortest_s = 30.0, 2 * problem.period_s
    for _ in range(2):
        time_constants_s = problem.best_lags(filters, [*series, hysteresis(rate)], shortest_s)[0]
        known = [*series, *map(problem.lag, time_constants_s)]
        solve = problem.solver([*known, *map(hysteresis, HYSTERESIS_RATES)])
        fits = [solve([*range(len(known)), len(known) + i]) for i in range(len(HYSTERESIS_RATES))]
        best = int(np.argmin([error_v for _, error_v in fits]))
        rate, (values, error_v) = HYSTERESIS_RATES[best], fits[best]
    poles = np.array([rounded(pole, 9) for pole in np.exp(-problem.period_s / time_constants_s)])
    return EscParameters(
        period_s=problem.period_s,
        poles=poles.tolist(),
        gains_ohm=[rounded(gain) for gain in values[len(series) : -1] * (1 - poles)],
        charge_ohm=rounded(values[0]),
        discharge_ohm=rounded(values[len(series) - 1]),
        hysteresis_v=rounded(values[-1]),
        hysteresis_rate=rounded(rate),
        efficiency=rounded(efficiency),
        noise=noise(error_v),
    )
