"""A case for each special rule of the `rc` model. It fails if the rule is taken out."""

from dataclasses import replace

import numpy as np
import pytest
from circuits import samples_of
from everyday import LFP

from cellgraph.estimation.cell import load_cell
from cellgraph.estimation.models.plant import Plant
from cellgraph.estimation.models.rc import slots
from cellgraph.estimation.options import Options
from cellgraph.estimation.pack import PackEstimator
from cellgraph.estimation.soc.estimator import SocEstimator

NCA = load_cell("panasonic_18650pf")


def held(voltage_v, count, current_a=0.0, dt_s=10.0, from_s=0.0):
    time_s = from_s + dt_s * np.arange(count)
    return samples_of(time_s, np.full(count, current_a), np.full(count, voltage_v))


def sure_of(cell, soc, side=0.0, **memory):
    """An estimator that is past its start, and holds this SOC to within half a point."""
    estimator = SocEstimator(cell, 1, Options(initial_soc=soc))
    estimator.run(held(cell.ocv_v(soc), 3, from_s=-30.0))
    state = estimator.state()
    state["x"][:3, 0] = soc, 0, 0
    state["cov"][:, 0] = np.diag([0.005**2, 1, 1e-6, 0.01, 1e-4, 1e-8]).ravel()
    state["memory"][[slots.MODE, slots.WIDE, slots.NARROW], 0] = slots.KALMAN, side, side
    for name, value in memory.items():
        state["memory"][slots.MEMORY.index(name)] = value
    estimator.restore(state)
    return estimator


def test_a_rested_lfp_cell_at_3_47_v_is_full():
    soc, std = SocEstimator(LFP, 1).run(held(3.47, 1))[0, :2, 0]
    assert soc > 0.98
    assert std < 0.02


def test_a_quiet_reading_gives_the_sensors_zero():
    estimator = SocEstimator(LFP, 1)
    estimator.run(held(3.3, 60, current_a=1.5))
    assert estimator.x[slots.OFFSET, 0] > 0.9


def test_a_tapering_charge_at_the_top_resets_the_count():
    out = sure_of(LFP, 0.6, side=1).run(held(3.5, 6, current_a=np.linspace(5, 4, 6)))
    assert out[-1, 0, 0] > 0.97


def test_a_low_reading_does_not_empty_a_cell_that_was_last_charged():
    assert sure_of(LFP, 0.9, side=1).run(held(3.17, 6))[-1, 0, 0] > 0.8


def test_one_wild_voltage_hardly_moves_the_soc():
    voltage_v = np.full(5, NCA.ocv_v(0.6))
    voltage_v[2] += 0.5
    assert abs(sure_of(NCA, 0.6).run(held(voltage_v, 5))[2, 0, 0] - 0.6) < 0.003


def test_a_leak_that_is_not_counted_is_followed():
    soc = np.linspace(0.8, 0.72, 300)
    out = sure_of(NCA, 0.8).run(held(NCA.ocv_v(soc), 300, dt_s=60.0))
    assert abs(out[-1, 0, 0] - soc[-1]) < 0.03


def test_sparse_samples_of_a_restless_current_widen_the_bounds():
    random = np.random.default_rng(0)
    rates = np.r_[0, random.normal(0, 2, 80)]
    late = random.uniform(size=80)  # the share of each minute before the current changed
    truth = 0.5 + np.cumsum(np.r_[0, late * rates[:-1] + (1 - late) * rates[1:]]) / 60
    out = sure_of(NCA, 0.5).run(held(np.nan, 81, rates * NCA.capacity_ah, 60.0))[:, :, 0]
    assert np.mean(np.abs(out[:, 0] - truth.clip(0, 1)) > 3 * out[:, 1]) < 0.1


def test_the_bounds_allow_for_a_charge_that_discharge_tests_did_not_show():
    sure = {"ocv_error_v": 0.002, "load_error": 0.02, "fast_error": 0.02, "resistance_error": 0.05}
    cell = replace(LFP, models={"rc": LFP.models["rc"].model_copy(update=sure)})
    time_s, current_a = 30.0 * np.arange(1500), np.full(1500, 5.0)
    plant = Plant(cell.build(), 0.25)
    voltage_v = plant.run(np.diff(time_s, prepend=0), current_a) + 0.012
    out = sure_of(cell, 0.25).run(samples_of(time_s, current_a, voltage_v))[:, :, 0]
    assert np.mean(np.abs(out[:, 0] - 0.25 - time_s / 72_000) > 3 * out[:, 1]) < 0.05


def test_the_curve_of_a_worn_cell_is_trusted_less():
    estimator = sure_of(NCA, 0.5, throughput=500.0)
    estimator.apply(np.array([[0.75 * NCA.capacity_ah], *[[np.nan]] * 7]))
    out = estimator.run(held(NCA.ocv_v(0.5) - 0.06, 300, dt_s=60.0))[-1, :, 0]
    assert abs(out[0] - 0.5) < 0.01


@pytest.mark.parametrize(("current_a", "least", "most"), [(0.0, 0.0, 0.02), (-5.0, 0.05, 1.0)])
def test_a_gap_was_a_rest_unless_current_flows_at_both_edges(current_a, least, most):
    samples = held(3.3 - 0.012 + 0.001 * current_a, 12, current_a=current_a)
    samples.time_s[10:] += 4 * 3600
    samples.uncounted_s[10:] += 4 * 3600
    out = sure_of(LFP, 0.55, side=-1).run(samples)[:, :, 0]
    assert least < out[10, 1] < most


def test_a_widened_soc_is_no_news_of_the_capacity():
    """A day on the plateau with gaps, in which the grid filter widens the SOC again and again."""
    samples = held(3.335, 3000, current_a=np.resize(np.repeat([6.0, -6.0], 50), 3000), dt_s=30.0)
    samples.voltage_v[:, 0] += 0.02 * np.sin(np.arange(3000) / 7)
    estimator, variances = SocEstimator(LFP, 1, Options(initial_soc=0.95)), []
    for first in range(0, 3000, 10):
        estimator.run(samples[first : first + 10])
        variances.append(estimator.covariance[slots.RATIO, slots.RATIO, 0])
    assert max(variances) < 1.05 * variances[0]


def test_what_a_rested_start_at_the_top_told_is_kept_on_the_plateau():
    time_s, current_a = 10.0 * np.arange(100), np.r_[0, 0, np.full(98, -50.0)]
    voltage_v = Plant(LFP.build(), 1.0).run(np.diff(time_s, prepend=0), current_a)
    out = SocEstimator(LFP, 1).run(samples_of(time_s, current_a, voltage_v))[:, :, 0]
    assert abs(out[-1, 0] - 0.864) < 0.01
    assert out[-1, 1] < 0.03


def test_cycling_over_the_same_stretch_does_not_narrow_the_bounds_for_ever():
    current_a = np.tile(np.repeat([-1.5, 1.5], 36), 60)
    time_s = 60.0 * np.arange(len(current_a))
    voltage_v = Plant(NCA.build(), 0.7).run(np.diff(time_s, prepend=0), current_a)
    std = SocEstimator(NCA, 1).run(samples_of(time_s, current_a, voltage_v))[:, 1, 0]
    assert std[-72] > 0.95 * std[4 * 72]


@pytest.mark.parametrize(("soc", "sunk_v"), [(0.95, 0.035), (0.8, 0.015)])
def test_a_charged_cell_sinks_while_parked_and_loses_no_charge(soc, sunk_v):
    sure = {"ocv_error_v": 0.003, "hysteresis_v": 0.01, "learnt": True}
    cell = replace(LFP, models={"rc": LFP.models["rc"].model_copy(update=sure)})
    samples = held(cell.ocv_v(soc) + 0.01, 20)
    samples.voltage_v[10:] -= sunk_v
    samples.time_s[10:] += 12 * 3600
    samples.uncounted_s[10:] += 12 * 3600
    out = sure_of(cell, soc, side=1).run(samples)[-1, :, 0]
    assert abs(out[0] - soc) < 0.03
    assert out[1] < 0.02


@pytest.mark.parametrize(("guess", "least", "most"), [(1.03, 1.02, 1.03), (1.2, 0.98, 1.08)])
def test_the_cold_explains_a_small_error_in_capacity_and_not_a_large_one(guess, least, most):
    current_a = np.r_[0, np.tile(np.repeat([-1.5, 0], [60, 30]), 8)]
    time_s = 10.0 * np.arange(len(current_a))
    voltage_v = Plant(NCA.build(), 1.0).run(np.diff(time_s, prepend=0), current_a, -10.0)
    samples = samples_of(time_s, current_a, voltage_v)
    samples.temperature_c[:] = -10.0
    out = PackEstimator(NCA, 1, Options(capacity_ah=guess * NCA.capacity_ah)).run(samples)
    assert least < out[-1, 2, 0] / NCA.capacity_ah < most
