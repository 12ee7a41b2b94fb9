"""The default estimator on measured cycles, where its tests did not prepare it."""

import numpy as np
import pytest

from cellgraph.estimation.cell import load_cell
from cellgraph.estimation.coulomb_counter import ChargeCounter
from cellgraph.estimation.fitting.pipeline import fit_cell
from cellgraph.estimation.options import Options
from cellgraph.estimation.pack import PackEstimator
from cellgraph.offline.fit_logs import read_records
from cellgraph.storage.logs import open_log

TRUE_AH = 2.9973


@pytest.fixture
def data(shared):
    return shared / "data/cells/panasonic_18650pf"


def fitted(data, pattern):
    logs = (read_records(sorted(data.glob(part))) for part in ("ocv/*.csv", pattern))
    return fit_cell("x", *logs, ["rc"]).cell


def follow(cell, path, from_a=0.0):
    """The SOC's RMSE and its share of time outside bounds, from the first such discharge on."""
    log = open_log(path).read()
    rows = slice(np.argmax(log.current_a <= -from_a), None)
    samples = log.samples(ChargeCounter().count)[rows]
    out = PackEstimator(cell, 1, Options(initial_soc=0.8)).run(samples)[:, :, 0]
    error = out[:, 0] - 1 - log.ah[rows] / TRUE_AH
    return np.sqrt(np.mean(error**2)), np.mean(np.abs(error) > 3 * out[:, 1])


def test_a_cold_full_cell_that_starts_under_load_is_found(data):
    rmse, outside = follow(load_cell("panasonic_18650pf"), data / "warm/0C_HWFET.csv", from_a=1)
    assert rmse < 0.015
    assert outside < 0.03


def test_a_voltage_that_collapses_below_the_tests_is_not_an_empty_cell(data):
    rmse, outside = follow(fitted(data, "warm/0C*.csv"), data / "train/0C_Cycle_2.csv")
    assert rmse < 0.025
    assert outside < 0.05


def test_the_bounds_hold_beyond_the_fitted_temperatures(data):
    cell = fitted(data, "train/25C*.csv")
    for name in ("10C_LA92", "0C_UDDS"):
        assert follow(cell, data / f"warm/{name}.csv")[1] < 0.03
