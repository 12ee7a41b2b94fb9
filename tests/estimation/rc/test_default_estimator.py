"""The `rc` model under the default filters, judged on the ADVISOR plant and on other cells."""

from dataclasses import replace

import numpy as np
import pytest

from cellgraph.common.errors import InputError
from cellgraph.common.samples import Samples
from cellgraph.estimation.cell import load_cell
from cellgraph.estimation.coulomb_counter import ChargeCounter
from cellgraph.estimation.models.plant import Plant
from cellgraph.estimation.options import Options
from cellgraph.estimation.pack import PackEstimator

ADVISOR, LFP = load_cell("advisor"), load_cell("generic_lfp")
SOC, STD, CAPACITY, CAPACITY_STD = range(4)


def pulses(mean_rate, swing, dt_s=5.0, seed=0):
    """C-rates that change every half minute and move `swing` of the capacity."""
    steps = round(3600 * swing / abs(mean_rate) / dt_s)
    noise = np.repeat(np.random.default_rng(seed).uniform(-1, 1, steps), 6)[:steps]
    return mean_rate * (1 + noise - noise.mean())


def simulate(
    rates,
    soc,
    *,
    cell=ADVISOR,
    size=1.0,
    scale=1.0,
    leak_a=0.0,
    offset_a=0.0,
    dt_s=5.0,
    temperature_c=25.0,
):
    """Samples and the true SOC. `size`, `scale` and `leak_a` may differ by cell."""
    size, scale, leak_a = np.broadcast_arrays(np.atleast_1d(size), scale, leak_a)
    plant = Plant(cell.build("advisor" if cell is ADVISOR else None), np.full(len(size), soc))
    plant.capacity_ah *= size
    plant.resistance_scale *= scale
    current_a = np.concatenate([[rates[0][0]], *rates]) * cell.capacity_ah
    steps_s = np.r_[0, np.full(len(current_a) - 1, dt_s)]
    own_a = current_a[:, None] - leak_a
    voltage_v = plant.run(steps_s, own_a, temperature_c)
    voltage_v += np.random.default_rng(1).normal(0, 0.001, voltage_v.shape)
    truth = soc + np.cumsum(own_a * steps_s[:, None], axis=0) / (3600 * plant.capacity_ah)
    time_s, read_a = np.cumsum(steps_s), current_a + offset_a
    others = np.full_like(voltage_v, temperature_c), np.zeros_like(voltage_v)
    return Samples(
        time_s, read_a, *ChargeCounter().count(time_s, read_a), voltage_v, *others
    ), truth


def cycles(count, swing=0.5, rest=60, dt_s=5.0, rate=1.0):
    one = [pulses(-rate, swing, dt_s), np.zeros(rest), pulses(rate, swing, dt_s), np.zeros(rest)]
    return one * count


def raised(estimator):
    return {(alert.code, alert.cell) for alert in estimator.alerts() if alert.active}


def latest(estimator, field):
    return estimator.latest[estimator.capacity.fields.index(field)]


def test_partial_cycles_find_every_capacity_and_the_weak_cell():
    size, scale = np.array([1.05, 0.8, 0.95, 1.0, 1.08]), np.array([1, 1, 1, 1.5, 0.95])
    samples, truth = simulate(cycles(2), 0.85, size=size, scale=scale)
    estimator = PackEstimator(ADVISOR, 5, Options(initial_soc=0.65))
    out = estimator.run(samples)
    np.testing.assert_allclose(out[-1, CAPACITY], 7 * size, rtol=0.02)
    np.testing.assert_allclose(latest(estimator, "resistance_growth"), scale - 1, atol=0.08)
    assert np.sqrt(np.mean((out[300:, SOC] - truth[300:]) ** 2)) < 0.01
    assert np.mean(np.abs(out[:, SOC] - truth) > 3 * out[:, STD]) < 0.01
    assert raised(estimator) == {("capacity_drift", 2), ("resistance_drift", 4)}


@pytest.mark.parametrize("guess_ah", [5.8, 8.3])
def test_a_wrong_capacity_does_not_confirm_itself(guess_ah):
    samples, _ = simulate([np.zeros(60), pulses(-0.7, 0.75), np.zeros(60)], 0.95)
    out = PackEstimator(ADVISOR, 1, Options(capacity_ah=guess_ah)).run(samples)
    assert out[-1, CAPACITY, 0] == pytest.approx(7, rel=0.02)


def test_rest_teaches_nothing_of_the_capacity():
    samples, _ = simulate([np.zeros(2000)], 0.6, size=0.8, dt_s=60.0)
    out = PackEstimator(ADVISOR, 1).run(samples)
    np.testing.assert_allclose(out[:, CAPACITY], 7, rtol=1e-3)


def test_cold_evidence_counts_less():
    nmc = load_cell("generic_nmc")
    fitted = {"activation_k": 0, "temperature_c": [-30, 40], "ocv_error_v": 0.02}
    rc = nmc.models["rc"].model_copy(update=fitted)
    cell, errors = replace(nmc, models={"rc": rc}), []  # the same voltages at any temperature
    for temperature_c in (25.0, -15.0):
        samples, _ = simulate(cycles(1), 0.9, cell=cell, size=0.85, temperature_c=temperature_c)
        errors.append(PackEstimator(cell, 1).run(samples)[-1, CAPACITY, 0] / 3 - 0.85)
    assert errors[1] > 1.5 * errors[0] > 0


def test_the_offset_is_learnt_once_and_reaches_a_cell_without_a_voltage():
    samples, truth = simulate(cycles(4, rest=0), 0.85, size=[1, 1.02, 0.98, 1], offset_a=0.14)
    samples.voltage_v[100:, 3] = np.nan
    estimator = PackEstimator(ADVISOR, 4)
    out = estimator.run(samples)
    np.testing.assert_allclose(estimator.soc.x[5], 0.14, rtol=0.15)
    assert np.abs(out[-1, SOC] - truth[-1]).max() < 0.02  # counting alone would be 8 points off


def test_a_standby_load_is_not_taken_for_an_offset():
    samples, truth = simulate([np.full(1500, -0.02)], 0.9, dt_s=60.0)
    estimator = PackEstimator(ADVISOR, 1)
    out = estimator.run(samples)
    assert abs(estimator.soc.x[5, 0]) < 0.02
    assert abs(out[-1, SOC, 0] - truth[-1, 0]) < 0.01


@pytest.mark.parametrize(("leak_a", "expected"), [(0.0, set()), (0.015, {("self_discharge", 3)})])
def test_self_discharge_is_named_whatever_the_offset(leak_a, expected):
    rates = cycles(4, rest=500, dt_s=60.0, rate=0.2)
    samples, _ = simulate(
        rates, 0.85, size=[1.04, 0.96, 1, 1], leak_a=[0, 0, leak_a, 0], offset_a=0.01, dt_s=60.0
    )
    estimator = PackEstimator(ADVISOR, 4)
    estimator.run(samples)
    assert raised(estimator) == expected


@pytest.mark.parametrize("soc", [0.85, 0.65, 0.5])
def test_on_a_plateau_the_bounds_stay_wide_and_true(soc):
    higher = LFP.ocv.model_copy(
        update={"voltage_v": (np.array(LFP.ocv.voltage_v) + 0.008).tolist()}
    )
    true_cell = replace(LFP, ocv=type(higher).model_validate(higher.model_dump()))
    samples, truth = simulate([pulses(-0.5, soc - 0.04)], soc, cell=true_cell, scale=1.3)
    out = PackEstimator(LFP, 1).run(samples)
    assert (np.abs(out[:, SOC] - truth) <= 3 * out[:, STD]).all()
    assert out[100, STD, 0] > 0.04
    assert out[-1, STD, 0] < out[100, STD, 0] / 2  # the knee tells


def test_an_unforeseen_full_charge_resets_the_count():
    samples, truth = simulate(
        [np.zeros(30), pulses(0.3, 0.685 * 0.8), np.zeros(60)], 0.31, cell=LFP, size=0.8
    )
    options = Options(initial_soc=0.2, tuning={"start_std": {"gain": 0.001}})
    out = PackEstimator(LFP, 1, options).run(samples)
    assert out[-1, SOC, 0] == pytest.approx(truth[-1, 0], abs=0.02)


def restarted(cell, before, after, off_s):
    first, second = PackEstimator(cell, 1), PackEstimator(cell, 1)
    last = first.run(before)[-1, :, 0]
    second.soc.restore(first.soc.state(), off_s)
    second.capacity.restore(first.capacity.state(), off_s)
    return last, second.run(after)[:, :, 0]


@pytest.mark.parametrize("cell", [ADVISOR, LFP], ids=["advisor", "lfp"])
@pytest.mark.parametrize("off_s", [30.0, 86_400.0])
def test_a_restart_widens_the_bounds_without_a_jump(cell, off_s):
    samples, _ = simulate([np.zeros(60), pulses(-0.7, 0.4), np.zeros(600)], 1.0, cell=cell)
    last, out = restarted(cell, samples[:-100], samples[-100:], off_s)
    assert np.abs(out[:, SOC] - last[SOC]).max() < 0.005
    # With the same voltage on both sides it was a rest, which adds little to a plateau's bounds.
    assert out[0, STD] > last[STD] * (1.2 if off_s > 1000 and cell is ADVISOR else 1)
    np.testing.assert_allclose(out[:, CAPACITY], last[CAPACITY], rtol=0.005)


def test_charge_that_moved_while_off_is_found_and_spoils_no_capacity():
    before, _ = simulate(cycles(1), 0.85)
    after, _ = simulate([np.zeros(200)], 0.4)
    last, out = restarted(ADVISOR, before, after, 7200.0)
    np.testing.assert_allclose(out[:, SOC], 0.4, atol=0.015)
    assert out[-1, CAPACITY] == pytest.approx(last[CAPACITY], rel=0.003)


def test_a_generic_cell_takes_its_size_from_the_guess():
    samples, _ = simulate(cycles(1), 0.9, cell=LFP.with_capacity(100))
    runs = [
        PackEstimator(c, 1, Options(capacity_ah=100)).run(samples)
        for c in (LFP, LFP.with_capacity(100))
    ]
    np.testing.assert_array_equal(*runs)


def test_evidence_is_refused_without_a_kalman_filter():
    with pytest.raises(InputError, match="use 'paper'"):
        PackEstimator(ADVISOR, 1, Options(estimator="svsf", capacity_estimator="evidence"))
