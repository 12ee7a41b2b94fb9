"""Every estimator on a measured drive cycle, with the default model."""

import numpy as np
import pytest

from cellgraph.estimation.cell import load_cell
from cellgraph.estimation.coulomb_counter import ChargeCounter
from cellgraph.estimation.filters import ESTIMATORS
from cellgraph.estimation.options import Options
from cellgraph.estimation.pack import PackEstimator
from cellgraph.storage.logs import open_log

CAPACITY_AH = 2.9973
# Else the model would correct the guess from the very first voltage.
WRONG_START = {"start": {"soc": 0.8}, "start_std": {"soc": 0.2}}


@pytest.fixture(scope="module")
def highway(shared):
    return open_log(shared / "data/cells/panasonic_18650pf/warm/25C_HWFTa.csv").read()


@pytest.mark.parametrize("name", [name for name in ESTIMATORS if name not in ("kf", "coulomb")])
def test_within_three_points_ten_minutes_after_a_wrong_start(name, highway):
    samples = highway.samples(ChargeCounter().count)
    if name == "qkf5":  # 15,625 points a step
        samples = samples[:1200]
    options = Options(estimator=name, initial_soc=0.8, tuning=WRONG_START)
    soc = PackEstimator(load_cell("panasonic_18650pf"), 1, options).run(samples)[:, 0, 0]
    error = soc - (1 + highway.ah[: len(soc)] / CAPACITY_AH)
    assert np.sqrt(np.mean(error[samples.time_s > 600] ** 2)) < 0.03
