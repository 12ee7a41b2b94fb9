"""Fits the ARX model to the logs nearest 25 °C, by its open-loop error."""

import numpy as np

from cellgraph.estimation.fitting.lags import Problem, near, noise, rounded
from cellgraph.estimation.fitting.records import Dataset
from cellgraph.estimation.models.arx import ArxParameters


def fit(data: Dataset) -> ArxParameters:
    problem = Problem(data, near(data))
    time_constants_s, settled_ohm, error_v = problem.best_lags(2, [], 0.15 * problem.period_s)
    poles = np.exp(-problem.period_s / time_constants_s)
    gains_ohm = settled_ohm * (1 - poles)
    # The slow mode is a small difference between these, so they keep many digits.
    return ArxParameters(
        period_s=problem.period_s,
        a1=rounded(-poles.sum(), 12),
        a2=rounded(poles.prod(), 12),
        b1_ohm=rounded(gains_ohm.sum(), 12),
        b2_ohm=rounded(-gains_ohm @ poles[::-1], 12),
        noise=noise(error_v),
    )
