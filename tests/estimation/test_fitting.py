"""`fit` on the tests that people have. The plant is a fitted cell, unlike the generic prior."""

from dataclasses import replace

import numpy as np
import pytest

from cellgraph.common.errors import InputError
from cellgraph.common.samples import Samples
from cellgraph.estimation.cell import load_cell
from cellgraph.estimation.coulomb_counter import ChargeCounter
from cellgraph.estimation.fitting.advice import next_test
from cellgraph.estimation.fitting.chemistry import generic_for
from cellgraph.estimation.fitting.pipeline import fit_cell
from cellgraph.estimation.fitting.records import records_of
from cellgraph.estimation.fitting.sweeps import step_resistance, with_right_sign
from cellgraph.estimation.models.plant import Plant
from cellgraph.estimation.options import Options
from cellgraph.estimation.pack import PackEstimator
from cellgraph.offline.fit_summary import lab_summary

TRUE = load_cell("nissan_leaf")
SOCS = np.linspace(0.2, 0.9, 8)


def samples_of(time_s, current_a, voltage_v):
    voltage_v = np.asarray(voltage_v, float)[:, None]
    time_s, current_a = np.asarray(time_s, float), np.asarray(current_a, float)
    totals = ChargeCounter().count(time_s, current_a)
    return Samples(time_s, current_a, *totals, voltage_v, 25 + 0 * voltage_v, 0 * voltage_v)


def run(rates, dt_s, soc=1.0, cell=TRUE):
    """Time, current and voltage."""
    current_a, steps_s = np.asarray(rates) * cell.capacity_ah, np.full(len(rates), float(dt_s))
    steps_s[0] = 0
    voltage_v = Plant(cell.build("rc"), soc).run(steps_s, current_a)[:, 0]
    return np.cumsum(steps_s), current_a, voltage_v.round(4)


def discharge(rate, depth=1.0, rows=400, **plant):
    return run(np.r_[0, np.full(rows, -rate)], 3600 * depth / rate / rows, **plant)


def records(*logs):
    return [r for k, log in enumerate(logs) for r in records_of(f"log{k}", samples_of(*log))]


def fitted(*logs, **options):
    return fit_cell("x", [], records(*logs), ["rc"], **options)


def on_a_drive(cell):
    """The SOC's RMSE and its share of time outside the bounds."""
    rates = np.repeat(np.random.default_rng(1).uniform(-2, 0.5, 110), 20)
    samples = samples_of(*run(np.r_[0, rates], 2, soc=0.98))
    soc, std = PackEstimator(cell, 1, Options(initial_soc=0.8)).run(samples)[:, :2, 0].T
    error = soc - 0.98 - samples.charge_ah / TRUE.capacity_ah
    return np.sqrt(np.mean(error**2)), np.mean(np.abs(error) > 3 * std)


def pulse_test(logged):
    """Ten times a pulse, a rest and a long step. `logged` rows are kept of each step's end."""
    block = np.r_[np.zeros(5), np.full(2, -2.0), np.zeros(60), np.full(68, -0.5)]
    time_s, current_a, voltage_v = run(np.r_[np.tile(block, 10), np.zeros(25)], 10)
    counter_ah = np.cumsum(current_a) / 360
    keep = np.r_[np.tile(np.arange(135) < 67, 10), np.ones(25, bool)]
    keep[134:1350:135] = logged
    return samples_of(time_s[keep], current_a[keep], voltage_v[keep]), counter_ah[keep]


@pytest.mark.parametrize(("logged", "counted"), [(1, True), (1, False), (0, True)])
def test_a_step_in_one_long_row_does_not_cut_a_pulse_test(logged, counted):
    samples, counter_ah = pulse_test(logged)
    (record,) = records_of("pulses", samples, counter_ah if counted else None)
    np.testing.assert_allclose(record.charge_ah, counter_ah, atol=1e-9)
    assert record.mean_current_a @ record.dt_s / 3600 == pytest.approx(counter_ah[-1])


@pytest.mark.parametrize("reset", [False, True])
def test_a_cell_that_was_charged_elsewhere_starts_a_new_record(reset):
    time_s, current_a, voltage_v = run(np.r_[0, np.full(300, -1.0), 0], 10)
    counter_ah = np.cumsum(current_a) / 360
    twice = samples_of(np.r_[time_s, time_s + 9000], *np.tile([current_a, voltage_v], 2))
    after_ah = counter_ah + (0 if reset else counter_ah[-1])
    assert len(records_of("two", twice, np.r_[counter_ah, after_ah])) == 2


def test_the_small_steps_of_a_taper_do_not_outvote_a_large_one():
    current_a = np.r_[0, np.full(20, 4.0), 3.5, 3.0, 2.5, 2.0, 1.5]
    voltage_v = np.r_[4.1, np.linspace(4.14, 4.19, 20), 4.192, 4.195, 4.195, 4.194, 4.194]
    (record,) = records((10 * np.arange(26), current_a, voltage_v))
    assert with_right_sign([record]) == [record]
    assert step_resistance(record) == pytest.approx(0.01)


def test_one_reversed_piece_is_left_out_and_a_reversed_majority_refused(caplog):
    time_s, current_a, voltage_v = discharge(1, depth=0.1)
    long, short = records(discharge(1), (time_s, -current_a, voltage_v))
    assert [record.name for record in with_right_sign([long, short])] == ["log0"]
    assert "log1: left out" in caplog.text
    with pytest.raises(InputError, match=r"log1.*--sign"):
        with_right_sign([short])


@pytest.mark.parametrize("rates", [(0.5,), (0.05, 0.5, 1, 2)])
def test_plain_discharges_beat_the_generic_cell_and_keep_its_error_under_load(rates):
    fit = fitted(*map(discharge, rates))
    rmse, outside = on_a_drive(fit.cell)
    assert rmse < on_a_drive(load_cell("generic_nmc").with_capacity(TRUE.capacity_ah))[0]
    assert outside < 0.02
    own = fit.cell.models["rc"]
    assert own.at(own.table("load_error"), 0.5, 25) > 0.29
    assert (fit.data.source == "slow test") == (0.05 in rates)
    assert ("rest after each tenth" in next_test(fit.data)) == (0.05 in rates)


def test_a_resistance_that_falls_with_the_rate_is_not_taken_for_a_slow_branch():
    logs = [
        discharge(rate, cell=replace(TRUE.in_parallel(rate**0.3), capacity_ah=TRUE.capacity_ah))
        for rate in (0.05, 0.5, 1, 2)
    ]
    quick, settled = fitted(*logs).cell.resistance_ohm(0.5, 25, np.array([300, 1e5]))
    assert quick > 0.8 * settled


def test_a_data_sheets_few_points_under_load_will_do():
    logs = [[column[1::13] for column in discharge(rate, rows=391)] for rate in (0.1, 1)]
    cell = fitted(*logs).cell
    assert cell.capacity_ah == pytest.approx(TRUE.capacity_ah, rel=0.005)
    np.testing.assert_allclose(cell.ocv_v(SOCS), TRUE.ocv_v(SOCS), atol=0.025)


def test_on_lfp_the_plateau_tells_the_ocv_from_the_drop():
    generic = load_cell("generic_lfp")
    own = generic.models["rc"]
    quick = own.model_copy(update={"series_ohm": 0.04, "branches": own.branches[:1]})
    cell = fitted(discharge(1, cell=replace(generic, models={"rc": quick}))).cell
    np.testing.assert_allclose(cell.ocv_v(SOCS[2:]), generic.ocv_v(SOCS[2:]), atol=0.015)


def test_part_of_a_discharge_takes_the_nameplate_or_asks_for_it(caplog):
    log = discharge(0.5, depth=0.6)
    assert fitted(log).data.empty_error > 0.4 / 3
    assert "--capacity-ah" in caplog.text
    cell = fitted(log, capacity_ah=30.0).cell
    assert cell.capacity_ah == 30
    assert cell.limits.min_voltage_v < 3
    assert on_a_drive(cell)[1] < 0.02


def test_without_a_slow_test_the_bounds_admit_that_the_true_empty_lies_lower():
    fit = fitted(discharge(1, depth=0.9))
    cell = fit.cell
    assert cell.capacity_ah < 0.92 * TRUE.capacity_ah
    samples = samples_of(*discharge(0.3, depth=0.9))
    soc, std = PackEstimator(cell, 1).run(samples)[-1, :2, 0]
    assert soc < 0.1 < soc + 3 * std
    assert std > 0.9 * fit.data.empty_error > 0.1 / 3


def test_a_whole_discharge_outweighs_the_nameplate(caplog):
    cell = fitted(discharge(0.5), capacity_ah=45.0).cell
    assert cell.capacity_ah == pytest.approx(TRUE.capacity_ah, rel=0.002)
    assert "nameplate of 45 Ah" in caplog.text


def test_the_chemistry_goes_by_the_voltages(caplog):
    time_s, current_a, voltage_v = nmc = discharge(1)
    assert generic_for(records(nmc)).name == "generic_nmc"
    assert generic_for(records(discharge(2, cell=load_cell("generic_lfp")))).name == "generic_lfp"
    titanate = fitted((time_s, current_a, 0.6 * voltage_v))
    assert "none to compare with" in "".join(lab_summary(titanate))
    assert generic_for(records(nmc), "lfp").name == "generic_lfp"
    assert "check --chemistry" in caplog.text


def test_the_generic_cell_is_kept_if_it_predicts_better():
    fit = fitted(discharge(0.5), discharge(1))
    assert fit.best_cell() is fit.cell
    worse = replace(fit, held_out_v=[2 * error_v for error_v in fit.generic_v])
    assert worse.best_cell().ocv == load_cell("generic_nmc").ocv
    assert worse.best_cell().capacity_ah == fit.cell.capacity_ah
    assert "generic_nmc is better than the fit" in "".join(lab_summary(worse))
