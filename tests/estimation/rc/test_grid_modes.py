"""The grid filter's modes, and how they are found in a checkpoint that names none."""

import numpy as np
import pytest
from circuits import samples_of

from cellgraph.estimation.cell import load_cell
from cellgraph.estimation.models.rc import slots
from cellgraph.estimation.soc.estimator import SocEstimator

LFP, NCA = load_cell("generic_lfp"), load_cell("panasonic_18650pf")


def mode(estimator):
    return estimator.state()["memory"][slots.MODE].tolist()


@pytest.mark.parametrize(
    ("cell", "rate", "expected"),
    [(LFP, 0.0, slots.FROM_REST), (LFP, -0.5, slots.FROM_LOAD), (NCA, 0.0, slots.KALMAN)],
)
def test_the_first_sample_and_the_curve_choose_the_mode(cell, rate, expected):
    estimator, ones = SocEstimator(cell, 1), np.ones(3)
    estimator.run(samples_of(np.arange(3.0), rate * cell.capacity_ah * ones, cell.ocv_v(ones / 2)))
    assert mode(estimator) == [expected]


@pytest.mark.parametrize(("age", "loaded_rate"), [("search_s", 0.3), ("grid_s", 0.2)])
def test_the_mode_of_a_released_checkpoint_is_derived(age, loaded_rate):
    estimator = SocEstimator(LFP, 4)
    state, ages_s = estimator.state(), [0.0, 1e-9, 50.0, 900.0]
    names = {"grid_mode": "unseen_rate", "grid_s": age}
    state["identity"] = [names.get(name, name) for name in state["identity"]]
    state["memory"][slots.MODE] = loaded_rate, 0.05, loaded_rate, 0.0
    state["memory"][slots.AGE_S] = ages_s
    estimator.restore(state)
    assert mode(estimator) == [slots.KALMAN, slots.FROM_REST, slots.FROM_LOAD, slots.FROM_COUNT]
    assert estimator.state()["memory"][slots.AGE_S].tolist() == ages_s
