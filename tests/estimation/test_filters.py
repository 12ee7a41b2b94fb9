"""Each discrete filter against something that shares no code with it."""

from dataclasses import replace

import circuits
import numpy as np
import pytest
from circuits import ARX, CB, CC, CHEN, EMPTY_V, LINEAR, SPAN_V, cell_for, drive, samples_of, tuned
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter
from scipy.linalg import expm

from cellgraph.common.errors import InputError
from cellgraph.estimation.filters.sigma import CentralDifference, Quadrature
from cellgraph.estimation.models.plant import Plant
from cellgraph.estimation.options import Options
from cellgraph.estimation.soc.estimator import SocEstimator

START, START_STD, PROCESS_STD, OUTPUT_STD = [0.6, 0.0], [0.1, 0.01], [1e-4, 3e-4], 0.004
# (Vb, Vc) less the empty voltage, from (SOC, Vc - Vb).
TO_VOLTAGES = np.array([[SPAN_V, -CC / (CB + CC)], [SPAN_V, CB / (CB + CC)]])


@pytest.fixture(scope="module")
def irregular():
    time_s = np.cumsum(np.random.default_rng(2).uniform(0.2, 3.0, 300))
    plant = Plant(LINEAR.build(), 0.7)
    samples = circuits.simulate(plant, time_s, circuits.load(300, 7.0), OUTPUT_STD)
    samples.voltage_v[100:110] = np.nan
    return samples


def textbook_kalman(samples, rows, readings):
    """On the published circuit. Gives the SOC and its deviation after each sample."""
    a, b, _, _ = circuits.advisor_matrices()
    x, cov = TO_VOLTAGES @ START + EMPTY_V, TO_VOLTAGES * np.square(START_STD) @ TO_VOLTAGES.T
    to_soc, found = np.linalg.inv(TO_VOLTAGES)[0], []
    dts = np.diff(samples.time_s, prepend=samples.time_s[0])
    for dt, current_a, y in zip(dts, samples.current_a, readings, strict=True):
        both = expm(np.block([[a, b[:, None]], [np.zeros((1, 3))]]) * dt)
        f = both[:2, :2]
        x = f @ x + both[:2, 2] * current_a
        cov = f @ cov @ f.T + TO_VOLTAGES * np.square(PROCESS_STD) @ TO_VOLTAGES.T * dt
        h, y = rows[np.isfinite(y)], y[np.isfinite(y)]
        gain = cov @ h.T @ np.linalg.inv(h @ cov @ h.T + OUTPUT_STD**2 * np.eye(len(h)))
        x, cov = x + gain @ (y - h @ x), cov - gain @ h @ cov
        found.append([to_soc @ (x - EMPTY_V), np.sqrt(to_soc @ cov @ to_soc)])
    return np.array(found)


@pytest.fixture(scope="module")
def exact(irregular):
    _, _, c, d = circuits.advisor_matrices()
    return textbook_kalman(
        irregular, c[None], irregular.voltage_v - d * irregular.current_a[:, None]
    )


def on_linear(estimator, **settings):
    return tuned(LINEAR, estimator, START, START_STD, PROCESS_STD, OUTPUT_STD, **settings)


@pytest.mark.parametrize("name", ["kf", "ekf", "ukf", "cdkf", "qkf", "qkf5"])
def test_equals_the_kalman_filter_on_a_linear_model(name, irregular, exact):
    np.testing.assert_allclose(on_linear(name).run(irregular)[:, :2, 0], exact, atol=1e-8, rtol=0)


def test_particles_approach_the_kalman_filter(irregular, exact):
    found = on_linear("pf", particles=4000, least_effective=0).run(irregular)[:, :2, 0]
    assert np.abs((found[:, 0] - exact[:, 0]) / exact[:, 1]).max() < 0.25
    np.testing.assert_allclose(found[:, 1], exact[:, 1], rtol=0.15)


def probed(estimator, output_std=OUTPUT_STD, **settings):
    """The linear cell with its capacitors' voltages measured, and their sizes known."""
    cell = replace(LINEAR, model="advisor-probed")
    noise = [*START_STD, 0, 0], [*PROCESS_STD, 0, 0], output_std
    return tuned(cell, estimator, [*START, 1, 1], *noise, **settings)


@pytest.mark.parametrize("name", ["ekf", "ukf", "qkf"])
def test_several_outputs_of_which_some_are_missing(name, irregular):
    _, _, c, d = circuits.advisor_matrices()
    plant = Plant(LINEAR.build("advisor-probed"), 0.7)
    dt_s = np.diff(irregular.time_s, prepend=irregular.time_s[0])
    others = plant.run_outputs(dt_s, irregular.current_a, 25.0)[:, 1:]
    others[::3, 0] = others[::7, 1] = np.nan
    terminal_v = irregular.voltage_v - d * irregular.current_a[:, None]
    readings = np.hstack([terminal_v, others[..., 0]])
    expected = textbook_kalman(irregular, np.vstack([c, np.eye(2)]), readings)
    found = probed(name).run(irregular, others)[:, :2, 0]
    np.testing.assert_allclose(found, expected, atol=1e-8, rtol=0)


def test_svsf_follows_the_published_law_when_all_states_are_measured():
    a, b, _, _ = circuits.advisor_matrices()
    both = expm(np.block([[a, b[:, None]], [np.zeros((1, 3))]]))
    current_a = circuits.load(60, 7.0)
    plant = Plant(LINEAR.build("advisor-probed"), 0.65)
    readings = plant.run_outputs(np.sign(np.arange(60)), current_a, 25.0)[:, 1:]
    readings += np.random.default_rng(3).normal(0, 5e-4, readings.shape)
    x, left = TO_VOLTAGES @ START + EMPTY_V, np.zeros(2)
    for k, y in enumerate(readings[..., 0]):
        x = both[:2, :2] @ x + both[:2, 2] * current_a[k] if k else x
        x = x + (np.abs(y - x) + 0.4 * np.abs(left)) * np.clip((y - x) / 1e-3, -1, 1)
        left = y - x
    svsf = probed("svsf", boundary=1e-3, damping=0)
    svsf.run(samples_of(np.arange(60), current_a, np.full(60, np.nan)), readings)
    np.testing.assert_allclose(TO_VOLTAGES @ svsf.x[:2, 0] + EMPTY_V, x, atol=1e-8, rtol=0)


def filterpy_run(samples, points, move, see, start, cov, noise):
    ukf = UnscentedKalmanFilter(len(start), 1, 1.0, see, move, points)
    ukf.x, ukf.P, ukf.Q, ukf.R = np.array(start), cov, noise, np.array([[OUTPUT_STD**2]])
    ukf.sigmas_f, found = points.sigma_points(ukf.x, ukf.P), []
    for k, voltage_v in enumerate(samples.voltage_v):
        if k:
            ukf.predict(k=k)
        ukf.update(voltage_v, k=k)
        found.append([ukf.x[0], np.sqrt(ukf.P[0, 0])])
    return np.array(found)


@pytest.mark.parametrize(("alpha", "beta", "kappa"), [(1, 2, 0), (1e-2, 0, 2)])
def test_ukf_agrees_with_filterpy_on_the_arx_recursion(alpha, beta, kappa):
    cell = cell_for("arx")
    samples, _ = drive(cell, 200)
    current_a = samples.current_a
    current_a[0] = 0.0

    def move(x, dt, k):
        drop_v = ARX.b1_ohm * current_a[k] + ARX.b2_ohm * current_a[k - 1]
        return [x[0] + current_a[k] / 3060, drop_v - ARX.a1 * x[1] - ARX.a2 * x[2], x[1]]

    def see(x, k):
        return [cell.ocv_v(x[0]) + x[1]]

    # The product's states are the recursion's modes; this takes them to (SOC, Vd, Vd before).
    basis = np.array([[1, 0, 0], [0, 1, 1], [0, *(1 / ARX.poles)]])
    start, start_std, process_std = [0.6, 0, 0], [0.1, 0.01, 0.01], [1e-4, 3e-4, 1e-3]
    cov, noise = (basis * np.square(std) @ basis.T for std in (start_std, process_std))
    points = MerweScaledSigmaPoints(3, alpha, beta, kappa)
    expected = filterpy_run(samples, points, move, see, start, cov, noise)
    settings = {"alpha": alpha, "beta": beta, "kappa": kappa}
    ukf = tuned(cell, "ukf", start, start_std, process_std, OUTPUT_STD, **settings)
    np.testing.assert_allclose(ukf.run(samples)[:, :2, 0], expected, atol=1e-7, rtol=0)


CHEN_START, CHEN_STD = [0.3, 0, 0, 1, 1, 1], [0.05, 0.01, 0.01, 0.1, 0.1, 0.1]
CHEN_PROCESS = [1e-4, 3e-4, 3e-4, 1e-3, 1e-3, 1e-3]


def chen_step(x, current_a):
    """One second by Runge-Kutta."""
    k1 = circuits.chen_rates(x, current_a)
    k2 = circuits.chen_rates(x + k1 / 2, current_a)
    k3 = circuits.chen_rates(x + k2 / 2, current_a)
    return x + (k1 + 2 * k2 + 2 * k3 + circuits.chen_rates(x + k3, current_a)) / 6


@pytest.mark.parametrize(("name", "beta"), [("ukf", 2), ("cdkf", 0)])
def test_sigma_points_agree_with_filterpy_on_a_nonlinear_transition(name, beta):
    samples, _ = drive(CHEN, 100, soc=0.25)
    expected = filterpy_run(
        samples,
        MerweScaledSigmaPoints(6, 1, beta, -3),
        lambda x, dt, k: chen_step(x, samples.current_a[k]),
        lambda x, k: [circuits.chen_voltage(x, samples.current_a[k])],
        CHEN_START,
        np.diag(CHEN_STD) ** 2,
        np.diag(CHEN_PROCESS) ** 2,
    )
    found = tuned(CHEN, name, CHEN_START, CHEN_STD, CHEN_PROCESS, OUTPUT_STD).run(samples)
    np.testing.assert_allclose(found[:, :2, 0], expected, atol=2e-4, rtol=0)


def test_ekf_agrees_with_exact_jacobians():
    samples, _ = drive(CHEN, 100, soc=0.5)
    x, cov = np.array([0.55, *CHEN_START[1:]]), np.diag(CHEN_STD) ** 2
    ekf = tuned(CHEN, "ekf", x, CHEN_STD, CHEN_PROCESS, OUTPUT_STD)
    for k, (current_a, y) in enumerate(zip(samples.current_a, samples.voltage_v, strict=True)):
        if k:
            f = circuits.jacobian(lambda z, i=current_a: chen_step(z, i), x)
            x, cov = chen_step(x, current_a), f @ cov @ f.T + np.diag(CHEN_PROCESS) ** 2
        h = circuits.jacobian(lambda z, i=current_a: circuits.chen_voltage(z, i), x)
        gain = cov @ h / (h @ cov @ h + OUTPUT_STD**2)
        x, cov = x + gain * (y - circuits.chen_voltage(x, current_a)), cov - np.outer(gain, h @ cov)
    ekf.run(samples)
    np.testing.assert_allclose(ekf.x[:, 0], x, atol=2e-4)
    deviations = np.sqrt(np.diag(cov))
    assert np.abs((ekf.covariance[..., 0] - cov) / np.outer(deviations, deviations)).max() < 5e-3


@pytest.mark.parametrize(("points", "n"), [(3, 4), (5, 2), (5, 8)])
def test_quadrature_has_the_moments_of_a_gaussian(points, n):
    unit, weights, _ = Quadrature.unit_points(n, Quadrature.Settings(points=points))
    np.testing.assert_allclose(unit.T * weights @ unit, np.eye(n), atol=1e-12)
    np.testing.assert_allclose(weights @ unit**4, 3)
    np.testing.assert_allclose(weights @ unit**8, 105 if points == 5 else 27)
    assert weights @ (unit[:, 0] * unit[:, 1]) ** 2 == pytest.approx(1)
    assert weights.sum() == pytest.approx(1)


def test_a_negative_centre_weight_does_not_break_the_covariance():
    assert CentralDifference.unit_points(6, CentralDifference.Settings(h=1.2))[1][0] < 0
    samples, plant = drive(CHEN, 600, soc=0.2)
    options = Options(estimator="cdkf", estimator_settings={"h": 1.2}, initial_soc=0.1)
    cdkf = SocEstimator(CHEN, 1, options)
    assert cdkf.run(samples)[-1, 0, 0] == pytest.approx(plant.x[0, 0], abs=0.02)
    assert np.linalg.eigvalsh(cdkf.covariance[..., 0]).min() > 0


def test_the_papers_tiny_alpha_is_safe_on_a_point_of_the_ocv_table():
    cell = cell_for("advisor")
    settings = {"alpha": 1e-4, "beta": 0, "kappa": 2}
    ukf = SocEstimator(cell, 1, Options(estimator_settings=settings, initial_soc=0.5))
    error_v = ukf.run(samples_of([0], [0], [cell.ocv_v(0.5)]))[0, 5, 0]
    curvature = np.diff(cell.ocv_v([0.499, 0.5, 0.501]), 2)[0] / 0.001**2
    assert -error_v == pytest.approx(0.5 * curvature * 0.2**2, rel=0.02)  # a kink gives volts


def test_counting_ignores_the_voltage_once_it_has_a_start():
    cell = cell_for("rc")
    samples, plant = drive(cell, 600)
    found = SocEstimator(cell, 1, Options(estimator="coulomb", initial_soc=0.6)).run(samples)
    assert found[-1, 0, 0] == pytest.approx(plant.x[0, 0] - 0.2, abs=1e-9)
    assert found[-1, 1, 0] >= 0.2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": "kf"}, "needs a linear model.*advisor_linear"),
        ({"estimator": "ufk"}, "did you mean 'ukf'"),
        ({"estimator": "json:dumps"}, "must be a subclass"),
        ({"estimator": "h-ekf-extended", "model": "advisor-probed"}, "one output"),
        ({"estimator_settings": {"alpah": 1}}, "did you mean 'alpha'"),
        ({"estimator_settings": {"kappa": -2}}, "must be above -2"),
        ({"estimator": "pf", "estimator_settings": {"particles": 1}}, "particles: found 1"),
        ({"tuning": {"process_std": {"sco": 1}}}, "did you mean 'soc'"),
        ({"model": "esc"}, "cellgraph fit --model esc"),
    ],
)
def test_senseless_choices_are_refused_with_the_reason(options, message):
    with pytest.raises(InputError, match=message):
        SocEstimator(cell_for("advisor"), 1, Options(**options))
