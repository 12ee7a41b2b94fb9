"""The three time scales together, on a plant that shares no equation with them."""

from dataclasses import replace

import circuits
import numpy as np
import pytest
from everyday import DAY_S, LFP, follow, pack_log, recount

from cellgraph.estimation.cell import load_cell
from cellgraph.estimation.learning import tuning
from cellgraph.estimation.learning.export import LogLearner
from cellgraph.estimation.learning.learner import Learner
from cellgraph.estimation.models.plant import Plant
from cellgraph.estimation.options import Options
from cellgraph.estimation.pack import PackEstimator

CHEAP = {"current_offset_a": 0.1, "dead_band_a": 0.3, "voltage_offset_v": 0.003, "balancer_a": 0.1}


def test_a_solar_pack_is_learnt_and_its_weak_cell_told_from_its_cable():
    log = pack_log(12, weak_cell=3, cable_cell=1, step_soc=0.58, use=2.2, bms=CHEAP)
    run, unaided = follow(log), follow(log, learn=False)
    assert run.rmse < 0.02 < unaided.rmse
    assert run.outside < 0.02
    assert run.bound.mean() < 0.08
    assert np.abs(run.capacity_error).max() < 0.04
    assert run.covered
    assert run.weak == [3]
    assert ("wiring_resistance", 1) in run.warnings
    assert {code for code, cell in run.warnings if cell == 1} == {"wiring_resistance"}


def test_a_pack_that_has_only_seen_its_plateau_stays_near_its_nameplate_with_wide_bounds():
    run = follow(pack_log(10, habit="backup", lowest_soc=0.72, use=1.0))
    assert np.median(run.capacity_ah) == pytest.approx(95, abs=5)
    assert (run.capacity_bound_ah > 20).all()
    assert run.outside == 0
    assert run.weak == []
    assert not run.warnings


def test_a_logger_that_sleeps_while_parked_loses_no_full_charge():
    run = follow(pack_log(8, habit="vehicle", sample_period_s=10, use=1.0))
    woke = np.flatnonzero(np.diff(run.log.samples.time_s) > 3600) + 1
    full = woke[run.log.soc[woke].min(axis=1) > 0.96]
    assert len(full) >= 3
    assert run.out[full, 0].min() > 0.93
    assert run.rmse < 0.03
    assert run.outside < 0.02


def test_a_sloping_curve_is_learnt_too():
    settings = {"habit": "ebike", "chemistry": "nmc", "sample_period_s": 10, "weak_cell": 2}
    run = follow(pack_log(12, **settings), load_cell("generic_nmc").with_capacity(100))
    assert run.rmse < 0.03
    assert run.outside < 0.02
    assert run.covered
    assert run.weak == [2]


@pytest.mark.parametrize(
    ("bms", "code"),
    [
        ({"dead_band_a": 2.5}, "current_dead_band"),
        ({"false_zeros": 0.2}, "current_dropouts"),
        ({"current_offset_a": -0.8}, "current_offset"),
    ],
)
def test_a_poor_current_sensor_is_allowed_for_and_named(bms, code):
    run = follow(pack_log(10, bms=bms))
    assert (code, 0) in run.warnings
    assert run.rmse < 0.035
    assert run.outside < 0.03
    assert run.covered


def test_a_balancer_that_distorts_a_cabled_cell_does_not_make_it_larger():
    bms = {"balancer_a": 0.15, "sense_wire_ohm": 0.1}
    run = follow(pack_log(14, habit="ebike", sample_period_s=10, cable_cell=2, use=1.0, bms=bms))
    assert np.ptp(run.capacity_error) < 0.04


def test_a_replaced_cell_is_noticed_and_learnt_afresh():
    run = follow(pack_log(14, weak_cell=2, weak_capacity=0.8, replaced_cell=2, replaced_day=7))
    assert {cell for code, cell in run.warnings if code == "cell_changed"} == {2}
    assert np.ptp(run.capacity_error) < 0.04
    assert run.weak == []


def test_a_wrong_nameplate_is_overcome_and_named():
    run = follow(pack_log(12), LFP.with_capacity(200))
    assert ("nameplate_mismatch", 0) in run.warnings
    assert np.abs(run.capacity_error).max() < 0.06


@pytest.mark.parametrize("fault", ["sign", "chemistry"])
def test_readings_that_cannot_be_reconciled_get_wide_bounds_and_a_warning(fault):
    log, cell = pack_log(5), LFP
    if fault == "sign":
        log.samples.current_a *= -1
        recount(log.samples)
    else:
        cell = load_cell("generic_nmc").with_capacity(100)
    run = follow(log, cell)
    assert run.warnings & {("model_mismatch", 0), ("chemistry_mismatch", 0)}
    assert run.bound[-1].min() > 0.4
    assert run.covered


def test_cells_beyond_the_joint_fit_are_learnt_as_well(monkeypatch):
    monkeypatch.setattr(tuning, "JOINT_CELLS", 3)
    run = follow(pack_log(10, cells=7, weak_cell=2))
    assert run.weak == [2]
    assert np.ptp(run.capacity_error) < 0.03


def test_a_capacity_outlasts_the_deep_discharge_that_showed_it(monkeypatch):
    monkeypatch.setattr(tuning, "MOST_ROWS", 250)
    deep, shallow = pack_log(8, capacity=0.85), pack_log(12, capacity=0.85, use=0.4)
    first = follow(deep)
    shallow.samples.time_s += 9 * DAY_S
    later = first.estimator.run(shallow.samples)
    assert len(first.estimator.learner.history.pack) < 300
    assert np.median(later[-1, 2]) == pytest.approx(np.median(first.capacity_ah), rel=0.02)
    assert later[-1, 3].max() < 5


def test_shallow_cycles_leave_a_fitted_cells_health_alone():
    learner = LogLearner(LFP, 4)
    learner.add([pack_log(12).samples])
    found = learner.result().cell
    own = found.models["rc"].model_copy(update={"learnt": False, "soc_error": []})
    run = follow(pack_log(10, habit="backup", lowest_soc=0.78), replace(found, models={"rc": own}))
    assert np.abs(run.capacity_ah / found.capacity_ah - 1).max() < 0.03
    assert run.outside < 0.03


def test_a_fitted_cell_that_is_cycled_from_end_to_end_is_left_to_the_second_scale():
    cell = load_cell("panasonic_18650pf")
    current_a = np.tile(np.repeat([-0.48, 0, 0.48, 0], [120, 20, 120, 20]), 5) * cell.capacity_ah
    time_s = 60.0 * np.arange(len(current_a))
    learner = Learner(cell, 1)
    learner.add(circuits.simulate(Plant(cell.build(), 0.985), time_s, current_a))
    assert learner.fit_if_due() is None
    assert learner.fit() is not None


def test_a_new_model_moves_the_soc_gradually_and_the_bounds_cover_the_way():
    log = pack_log(2, habit="backup", soc=0.8)
    run, unaided = follow(log), follow(log, learn=False)
    first = np.argmax((run.out[:, 0] != unaided.out[:, 0]).any(axis=1))  # with the first model
    assert 0 < first < len(log.soc) / 2
    steps = np.abs(np.diff((run.out[:, 0] - log.soc)[first - 1 :], axis=0))
    assert 0.004 < steps.max() < 0.012
    assert run.outside == 0


def test_a_full_cell_that_has_relaxed_overnight_still_runs_down():
    """Real LFP cells sink to their plateau within hours of a full charge, with no charge lost."""
    log = pack_log(8, habit="vehicle", sample_period_s=10, use=1.0)
    samples = log.samples
    relaxed = (samples.current_a < 1)[:, None] & (samples.voltage_v > 3.33)
    samples.voltage_v[relaxed] = 3.33
    run = follow(log)
    assert run.rmse < 0.03
    assert run.outside < 0.03


def test_capacities_from_before_the_third_scale_are_kept_until_it_knows_better():
    old = PackEstimator(LFP, 4, Options(capacity_ah=80)).capacity.state()
    estimator = PackEstimator(LFP, 4)
    estimator.capacity.restore(
        {key: old[key] for key in ("chosen", "drift", "monitor", "reports")}, 0
    )
    plateau = estimator.run(pack_log(2, habit="backup", lowest_soc=0.72).samples)[-1]
    assert estimator.capacity.learnt
    np.testing.assert_allclose(plateau[2], 80, rtol=0.08)
    assert (3 * plateau[3] > 20).all()
    deep = pack_log(8, use=2.2)
    deep.samples.time_s += 3 * DAY_S
    np.testing.assert_allclose(estimator.run(deep.samples)[-1, 2], deep.capacity_ah[-1], rtol=0.05)
