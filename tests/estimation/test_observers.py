"""The continuous-time filters against SciPy's Riccati and ODE solvers."""

import circuits
import numpy as np
import pytest
from circuits import CHEN, chen_rates, chen_voltage, jacobian, tuned
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_are

from cellgraph.estimation.models.plant import Plant
from cellgraph.estimation.options import Options
from cellgraph.estimation.soc.estimator import SocEstimator
from cellgraph.estimation.soc.pairing import choose_filter

START, START_STD = np.array([0.6, 0, 0, 1.05, 0.85, 0.85]), [0.1, 0.01, 0.01, 0.1, 0.1, 0.1]
PROCESS_STD, OUTPUT_STD = [1e-3, 1e-3, 1e-3, 1e-2, 1e-2, 1e-2], 0.01
TRUE = np.array([0.7, 0, 0, 1.1, 0.95, 0.95])
CURRENT_A = -2.0
Q = np.diag(PROCESS_STD) ** 2


def solve(rates, start, seconds):
    return solve_ivp(rates, (0, seconds), start, rtol=1e-9, atol=1e-12, dense_output=True).sol


TRUTH = solve(lambda t, x: chen_rates(x, CURRENT_A), TRUE, 30)


def discharge(dt_s):
    time_s = np.arange(round(30 / dt_s) + 1) * dt_s
    voltage_v = chen_voltage(TRUTH(time_s), CURRENT_A)
    voltage_v[0] = np.nan
    return circuits.samples_of(time_s, np.full(len(time_s), CURRENT_A), voltage_v)


def riccati_rates(t, both, intensity=np.inf):
    x, cov = both[:6], both[6:].reshape(6, 6)
    f = jacobian(lambda z: chen_rates(z, CURRENT_A), x)
    h = jacobian(lambda z: chen_voltage(z, CURRENT_A), x)
    gain = cov @ h / intensity
    error_v = chen_voltage(TRUTH(t), CURRENT_A) - chen_voltage(x, CURRENT_A)
    change = f @ cov + cov @ f.T + Q - np.outer(gain, h @ cov)
    return np.append(chen_rates(x, CURRENT_A) + gain * error_v, change)


def assert_close(estimator, both, tolerance):
    cov = both[6:].reshape(6, 6)
    std = np.sqrt(np.diag(cov))
    assert np.abs((estimator.x[:, 0] - both[:6]) / std).max() < tolerance
    assert np.abs((estimator.covariance[..., 0] - cov) / np.outer(std, std)).max() < tolerance


def test_hybrid_ekf_integrates_the_riccati_equation_between_samples():
    samples, both = discharge(5.0), np.append(START, np.diag(START_STD) ** 2)
    for y in samples.voltage_v[1:, 0]:
        both = solve(riccati_rates, both, 5.0)(5.0)
        x, cov = both[:6], both[6:].reshape(6, 6)
        h = jacobian(lambda z: chen_voltage(z, CURRENT_A), x)
        gain = cov @ h / (h @ cov @ h + OUTPUT_STD**2)
        x, cov = x + gain * (y - chen_voltage(x, CURRENT_A)), cov - np.outer(gain, h @ cov)
        both = np.append(x, cov)
    hybrid = tuned(CHEN, "h-ekf", START, START_STD, PROCESS_STD, OUTPUT_STD, substeps=100)
    hybrid.run(samples)
    assert_close(hybrid, both, 2e-3)


def test_continuous_ekf_solves_the_kalman_bucy_equations():
    intensity, dt_s = OUTPUT_STD**2, 0.05
    start = np.append(START, np.diag(START_STD) ** 2)
    both = solve(lambda t, z: riccati_rates(t, z, intensity), start, 30)(30)
    ekf = tuned(CHEN, "ct-ekf", START, START_STD, PROCESS_STD, np.sqrt(intensity / dt_s))
    ekf.run(discharge(dt_s))
    assert_close(ekf, both, 5e-3)


IDENTITY = {"weights": "identity", "operating_input": CURRENT_A}


def scheduled_gains():
    gains = []
    for soc in np.linspace(0, 1, 20)[10:14]:
        x = np.array([soc, 0, 0, 1, 1, 1])
        a = jacobian(lambda z: chen_rates(z, CURRENT_A), x) - 1e-7 * np.eye(6)
        c = jacobian(lambda z: chen_voltage(z, CURRENT_A), x)[None]
        gains.append(solve_continuous_are(a.T, c.T, np.eye(6), np.eye(1)) @ c[0])
    return np.array(gains)


def test_luenberger_gains_solve_the_riccati_equation_at_20_points():
    options = Options(estimator="luenberger", estimator_settings=IDENTITY)
    gains = choose_filter(CHEN.build(), options).gains
    assert gains.shape == (20, 6, 1)
    np.testing.assert_allclose(gains[10:14, :, 0], scheduled_gains(), atol=2e-3)


def test_luenberger_solves_its_equation_with_interpolated_gains():
    schedule, gains = np.linspace(0, 1, 20)[10:14], scheduled_gains()

    def rates(t, x):
        gain = np.array([np.interp(x[0], schedule, column) for column in gains.T])
        error_v = chen_voltage(TRUTH(t), CURRENT_A) - chen_voltage(x, CURRENT_A)
        return chen_rates(x, CURRENT_A) + gain * error_v

    observer = tuned(CHEN, "luenberger", START, START_STD, PROCESS_STD, OUTPUT_STD, **IDENTITY)
    found = observer.run(discharge(0.01))
    np.testing.assert_allclose(observer.x[:, 0], solve(rates, START, 30)(30), atol=2e-4)
    assert np.isnan(found[:, 1]).all()


@pytest.mark.parametrize("name", ["h-ekf", "ct-ekf"])
def test_derivatives_reveal_a_time_constant_that_a_noisy_voltage_hides(name):
    def beta_error(estimator, **settings):
        start, std = [*TRUE[:4], 0.8, TRUE[5]], [0, 0, 0, 0, 0.2, 0]
        ekf = tuned(CHEN, estimator, start, std, [0] * 6, 10.0, **settings)
        ekf.run(discharge(0.02))
        return abs(ekf.x[4, 0] - TRUE[4])

    assert beta_error(name) > 0.14
    assert beta_error(f"{name}-extended", smoothing_s=0.01, derivative_std=1e-4) < 0.01


@pytest.mark.parametrize("name", ["h-ekf", "ct-ekf", "luenberger"])
def test_derivatives_are_withheld_around_steps_in_the_current(name):
    samples = circuits.simulate(Plant(CHEN.build(), 0.7), np.arange(200.0), [1.0, 1, -2, -2] * 50)
    plain, extended = (
        SocEstimator(CHEN, 1, Options(estimator=estimator, initial_soc=0.6)).run(samples)
        for estimator in (name, f"{name}-extended")
    )
    np.testing.assert_allclose(extended, plain, atol=1e-4)
