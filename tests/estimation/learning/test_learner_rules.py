"""A case for each special rule of the learner. It fails if the rule is taken out."""

import subprocess
import sys

import numpy as np
import pytest
from everyday import DAY_S, LFP, follow, pack_log

from cellgraph.estimation.cell import load_cell
from cellgraph.estimation.learning import tuning
from cellgraph.estimation.learning.learner import Learner

NMC = load_cell("generic_nmc").with_capacity(100)
EBIKE = {"habit": "ebike", "chemistry": "nmc", "sample_period_s": 10}


def with_another_make(seed, bulge_v):
    log = pack_log(12, **EBIKE, seed=seed)
    log.samples.voltage_v[:, 1] += bulge_v * np.sin(np.pi * log.soc[:, 1]) ** 2
    return follow(log, NMC)


def test_a_cell_of_another_make_gets_a_curve_of_its_own():
    run = with_another_make(0, -0.03)
    assert run.rmse < 0.02
    assert np.abs(run.capacity_error).max() < 0.04
    assert run.weak == []
    assert run.outside < 0.02


def test_the_capacity_of_a_cell_with_a_very_different_curve_is_not_trusted():
    run = with_another_make(1, 0.06)
    assert run.covered
    assert run.capacity_bound_ah[1] > 2 * run.capacity_bound_ah[0]


def test_a_worn_cells_sloping_curve_ends_sooner():
    run = follow(pack_log(12, **EBIKE, seed=1, weak_cell=2, weak_capacity=0.8), NMC)
    assert np.ptp(run.capacity_error) < 0.05


def test_a_sloping_curve_is_balanced_long_before_the_top():
    bms = {"balancer_a": 0.15, "sense_wire_ohm": 0.2}
    run = follow(pack_log(12, **EBIKE, cable_cell=2, bms=bms), NMC)
    assert run.covered
    assert run.capacity_bound_ah.max() < 12


def test_a_first_deep_discharge_is_learnt_from_at_once():
    shallow, deep = (
        pack_log(30, use=0.7, lowest_soc=0.45),
        pack_log(1, use=4.0, supply=0.0, soc=0.9).samples,
    )
    learner = Learner(LFP, 4)
    learner.add(shallow.samples)
    before = learner.fit().capacity_std
    deep.time_s += 30 * DAY_S
    learner.restore(learner.state(), 60.0)
    learner.add(deep)
    assert learner.fit_if_due().capacity_std < 0.7 * before


def test_the_highest_readings_of_a_balanced_pack_do_not_mark_its_top(monkeypatch):
    bms = {"balancer_a": 2, "balancer_returns": 0.85}
    log = pack_log(10, seed=1, soc_spread=0.06, bms=bms, use=1.0, capacity=1.0)
    rmse = follow(log).rmse
    monkeypatch.setattr(tuning, "STRAY_ROWS", (1, 0))
    assert rmse < 0.95 * follow(log).rmse


@pytest.mark.parametrize("case", ["unreported_active_balancer", "weak_cell_replaced"])
def test_mishaps_on_a_measured_curve(shared, case):
    """The first needs the count to drift at the top, and the second the lowest readings."""
    words = sys.executable, "-B", shared / "tools/mishaps.py", case
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_below_the_top_a_cell_that_lags_may_have_lost_lithium():
    run = follow(pack_log(10, seed=1, weak_cell=2, weak_capacity=0.85, use=2.2, highest_soc=0.85))
    assert run.covered
    own_std = run.estimator.capacity.learnt.cells.capacity_std
    assert own_std[1] > 2 * own_std[0]
