"""Running one estimator through a trial, and the figures that it earns."""

import time
from dataclasses import dataclass

import numpy as np

from cellgraph.common.bounds import SIGMAS
from cellgraph.common.samples import Array, Samples
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.options import Options
from cellgraph.estimation.pack import PackEstimator
from cellgraph.estimation.soc.estimator import SocEstimator
from cellgraph.offline.comparison.trials import Trial, covered_s

# Converged: within the tolerance for HOLD_S on end, and for HELD of all the time that is left.
HOLD_S, HELD = 600.0, 0.95
PIECE_VALUES = 100_000  # samples times cells at a time
TIMED_SAMPLES, TIMED_S = 256, 0.05


@dataclass(frozen=True)
class Errors:
    """Of the SOC, as fractions. NaN: there is no such figure."""

    rmse: float = np.nan
    max_error: float = np.nan
    outside_bounds: float = np.nan  # the share of the time
    mean_bound: float = np.nan
    convergence_s: float = np.nan


@dataclass(frozen=True)
class Result:
    estimator: str
    errors: Errors
    has_bounds: bool
    voltage_rmse_v: float
    step_cost_s: float
    final_soc: Array  # (N,)
    final_capacity_ah: Array
    soc: Array  # (T,) of the cell shown, and its bound
    bound: Array


def judge(
    samples: Samples, error: Array, std: Array, tolerance: float = 0.02, skip_s: float = 0.0
) -> Errors:
    """From errors and deviations, both (T, N). A sample counts for the time that it covers."""
    known, size = np.isfinite(error), np.abs(error)
    elapsed_s = np.maximum.accumulate(samples.time_s) - samples.time_s[0]
    scored = known & (elapsed_s >= skip_s)[:, None]
    if not scored.any():
        return Errors()
    weights = np.broadcast_to(covered_s(samples)[:, None], error.shape)[scored]

    def mean(values: Array) -> float:
        return float(np.average(values[scored], weights=weights if weights.any() else None))

    bound, rows = SIGMAS * std, known.any(axis=1)
    return Errors(
        mean(error**2) ** 0.5,
        float(size[scored].max()),
        mean(np.where(np.isnan(bound), np.nan, size > bound)),
        mean(bound),
        _convergence_s(elapsed_s[rows], np.nanmax(size[rows], axis=1) > tolerance),
    )


def _convergence_s(elapsed_s: Array, astray: np.ndarray) -> float:
    """When the first such stretch begins. In a short run, half of it will do for HOLD_S."""
    edges = np.flatnonzero(np.diff(np.concatenate([[True], astray, [True]])))
    began_s, ended_s = elapsed_s[edges[::2]], elapsed_s[edges[1::2] - 1]
    within_s = np.cumsum((ended_s - began_s)[::-1])[::-1]
    held = within_s >= HELD * (elapsed_s[-1] - began_s)
    lasting_s = began_s[held & (ended_s - began_s >= min(HOLD_S, elapsed_s[-1] / 2))]
    return float(lasting_s[0]) if len(lasting_s) else np.nan


def step_cost_s(estimator: SocEstimator, samples: Samples, others: Array | None = None) -> float:
    """CPU time per sample and cell of a fresh estimator, from the quickest of a few passes."""
    first, fresh = samples[:TIMED_SAMPLES], estimator.state()
    costs_s: list[float] = []
    while len(costs_s) < 2 or (sum(costs_s) < TIMED_S and len(costs_s) < 20):
        estimator.restore(fresh)
        began_s = time.process_time()
        estimator.run(first, None if others is None else others[:TIMED_SAMPLES])
        costs_s.append(time.process_time() - began_s)
    estimator.restore(fresh)
    return min(costs_s) / (len(first) * estimator.cells)


def run_trial(
    trial: Trial, cell: Cell, options: Options, tolerance: float, skip_s: float, shown: int
) -> Result:
    """With the capacity estimator in the loop, as in `estimate` and the live graph."""
    samples = trial.samples
    cells = samples.voltage_v.shape[1]
    estimator = PackEstimator(cell, cells, options)
    cost_s = step_cost_s(estimator.soc, samples)
    kept = [estimator.fields.index(name) for name in ("soc", "soc_std", "voltage_error_v")]
    values, rows = np.empty((len(samples), len(kept), cells)), max(1, PIECE_VALUES // cells)
    for first in range(0, len(samples), rows):
        out = estimator.run(samples[first : first + rows])
        values[first : first + rows] = out[:, kept]
    soc, std, residual_v = values.swapaxes(0, 1)
    errors = Errors()
    if trial.true_soc is not None:
        errors = judge(samples, soc - trial.true_soc, std, tolerance, skip_s)
    no_reading = np.isnan(samples.voltage_v + samples.current_a[:, None])
    residuals = judge(samples, np.where(no_reading, np.nan, residual_v), std, skip_s=skip_s)
    return Result(
        options.estimator,
        errors,
        bool(np.isfinite(std).any()),
        residuals.rmse,
        cost_s,
        soc[-1].copy(),
        out[-1, estimator.fields.index("capacity_ah")].copy(),
        soc[:, shown].copy(),
        SIGMAS * std[:, shown],
    )
