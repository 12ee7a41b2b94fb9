"""No input breaks any filter, and none depends on how samples or cells are grouped."""

from dataclasses import replace

import numpy as np
import pytest
from circuits import LINEAR, cell_for, drive, samples_of
from hypothesis import given, settings
from hypothesis import strategies as st

from cellgraph.common.samples import Samples
from cellgraph.estimation.filters import ESTIMATORS
from cellgraph.estimation.models import MODELS
from cellgraph.estimation.options import Options
from cellgraph.estimation.pack import PackEstimator
from cellgraph.estimation.soc.estimator import SocEstimator, kernel

DAY_S = 86400.0
PAIRS = [("rc", name) for name in ESTIMATORS if name not in ("kf", "qkf5")]
PAIRS += [(model, name) for model in MODELS if model != "rc" for name in ("ukf", "ekf")]
PAIRS += [("linear", "kf"), ("advisor", "qkf5"), ("chen", "pf"), ("chen", "svsf")]
everywhere = pytest.mark.parametrize(("model", "estimator"), PAIRS)

WILD = st.sampled_from([np.nan, np.inf, -np.inf, 0.0, 1e308, -1e308, 65535.0]) | st.floats(-9, 9)
COLUMNS = st.sampled_from(Samples.__slots__)
FAULTS = st.lists(st.tuples(COLUMNS, st.integers(0, 39), st.integers(1, 12), WILD), max_size=8)
JUMPS = st.lists(
    st.tuples(st.integers(1, 39), st.sampled_from([-DAY_S, -1.0, 1e-9, 50.0, 3 * DAY_S, 1e13])),
    max_size=3,
)


def setup(model, estimator, **more):
    fewer = {"particles": 100} if estimator == "pf" else {}
    options = Options(estimator=estimator, estimator_settings=fewer, **more)
    return LINEAR if model == "linear" else cell_for(model), options


def assert_sound(estimator, found, may_restart=False):
    assert np.isfinite(np.delete(found, 1, axis=1)).all()
    assert ((found[:, 0] >= 0) & (found[:, 0] <= 1)).all()
    assert np.isnan(found[:, 1]).all() or (found[:, 1] >= 0).all()
    restarted = (found[:, 0] == 0.5) & (found[:, 5] != 0)  # the loop's last resort
    assert may_restart or not restarted[1:].any()
    for cov in estimator.covariance.transpose(2, 0, 1):
        assert np.abs(cov - cov.T).max() <= 1e-12 * cov.max()
        assert np.linalg.eigvalsh(cov).min() >= -1e-9 * cov.max() - 1e-18


@everywhere
def test_wild_readings_and_clocks(model, estimator):
    cell, options = setup(model, estimator, initial_soc=0.7)
    clean, _ = drive(cell, 40, soc=[0.8, 0.3])
    soc = SocEstimator(cell, 2, options)
    new = soc.state()

    @settings(max_examples=25)
    @given(FAULTS, JUMPS)
    def check(faults, jumps):
        time_s = clean.time_s.copy()
        for at, jump_s in jumps:
            time_s[at:] += jump_s
        samples = samples_of(time_s, clean.current_a.copy(), clean.voltage_v.copy())
        for column, at, length, value in faults:
            getattr(samples, column)[at : at + length] = value
        soc.restore(new)
        assert_sound(soc, soc.run(samples))

    check()


@everywhere
def test_zero_noise_settings(model, estimator):
    cell, _ = setup(model, estimator)
    built = cell.build()
    zero = {"process_std": dict.fromkeys(built.states, 0), "output_std": {"voltage_v": 0}}
    samples, _ = drive(cell, 120)
    for tuning in (zero, zero | {"start_std": zero["process_std"]}):
        soc = SocEstimator(cell, 1, setup(model, estimator, tuning=tuning)[1])
        # Told that noisy readings are exact, a filter with clamped states can rightly diverge.
        for t in range(len(samples)):
            assert_sound(soc, soc.run(samples[t : t + 1]), may_restart=True)


@everywhere
def test_a_month_of_rest(model, estimator):
    cell, options = setup(model, estimator, initial_soc=0.8)
    time_s = np.arange(0, 30 * DAY_S, 900.0)
    voltage_v = cell.ocv_v(0.7) + np.random.default_rng(0).normal(0, 0.001, len(time_s))
    pack = PackEstimator(cell, 1, options)
    found = pack.run(samples_of(time_s, 0 * time_s, voltage_v))
    assert_sound(pack.soc, found)
    assert found[-1, 2, 0] == pytest.approx(cell.capacity_ah, rel=0.01)
    if estimator != "coulomb":
        assert not abs(found[-1, 0, 0] - 0.7) > np.fmax(0.01, 3 * found[-1, 1, 0])


@everywhere
def test_grouping_chunking_and_restoring_change_no_bit(model, estimator):
    cell, options = setup(model, estimator)
    samples, _ = drive(cell, 60, soc=np.linspace(0.3, 0.9, 19), hold=20)
    samples.voltage_v[:5, 17] = samples.voltage_v[20:, 16] = np.nan
    samples.bleed_a[30:, 18] = 0.3
    whole = SocEstimator(cell, 19, options).run(samples)
    for c in (16, 17):
        own = {name: getattr(samples, name)[:, c : c + 1] for name in Samples.__slots__[4:]}
        alone = replace(samples, **own)
        first, second = (SocEstimator(cell, 1, options, first_cell=c + 1) for _ in range(2))
        parts = [first.run(alone[:1]), first.run(alone[1:1]), first.run(alone[1:33])]
        second.restore(first.state())
        found = np.concatenate([*parts, second.run(alone[33:])])
        np.testing.assert_array_equal(found[..., 0], whole[..., c])


def test_a_missing_voltage_means_predict_only():
    cell = cell_for("advisor")
    samples, _ = drive(cell, 200)
    samples.voltage_v[100:150], samples.voltage_v[150:] = np.nan, 65.535
    found = SocEstimator(cell, 1, Options()).run(samples)[99:, :, 0]
    counted = (samples.charge_ah[99:] - samples.charge_ah[99]) / cell.capacity_ah
    np.testing.assert_allclose(found[:, 0], found[0, 0] + counted, atol=1e-12)
    assert (np.diff(found[:, 1]) > 0).all()
    assert not found[1:, 5].any()


def test_a_diverged_cell_starts_again_from_its_voltage():
    cell = cell_for("advisor")
    samples, plant = drive(cell, 200, soc=[0.8, 0.8])
    soc = SocEstimator(cell, 2, Options())
    soc.run(samples[:100])
    state = soc.state()
    state["x"][1, 0] = np.nan
    soc.restore(state)
    found = soc.run(samples[100:])
    assert np.isfinite(found).all()
    assert found[0, 1, 0] == pytest.approx(0.3)
    assert found[0, 1, 1] < 0.02
    np.testing.assert_allclose(found[-1, 0], plant.x[0], atol=0.01)
    assert not soc.state()["track"][kernel.FRESH].any()
