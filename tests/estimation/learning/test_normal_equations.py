import numpy as np

from cellgraph.estimation.learning.normal_equations import NormalEquations


def test_step_and_covariance_are_those_of_dense_least_squares():
    random, rows, cells, size = np.random.default_rng(0), 7, 3, 4
    index = random.integers(0, size, (2, rows, cells))  # the two may be the same parameter
    value, by_state = random.normal(size=(2, 2, rows, cells))
    residual, weight = random.normal(size=(rows, cells)), random.uniform(1, 2, (rows, cells))
    off, drift = random.normal(size=rows - 1), random.normal(size=(rows - 1, 2))

    equations = NormalEquations(size, rows)
    equations.add_readings(list(zip(index, value, strict=True)), residual, weight, tuple(by_state))
    equations.add_chain(0, 0.8, np.full(rows - 1, 4.0), off, (slice(1, 3), drift))
    equations.add_prior(np.arange(size), np.eye(size), np.ones(size))

    unit, lines, right = np.eye(size + 2 * rows), [], []
    for k, c in np.ndindex(rows, cells):
        line = value[:, k, c] @ unit[index[:, k, c]] + by_state[:, k, c] @ unit[size + 2 * k :][:2]
        lines.append(line * weight[k, c] ** 0.5)
        right.append(residual[k, c] * weight[k, c] ** 0.5)
    for k in range(rows - 1):
        lines.append(2 * (unit[size + 2 * k + 2] - 0.8 * unit[size + 2 * k] + drift[k] @ unit[1:3]))
        right.append(2 * off[k])
    design, right = np.array([*lines, *unit[:size]]), np.r_[right, np.ones(size)]

    step, states = equations.solve()
    expected = np.linalg.lstsq(design, right, rcond=None)[0]
    np.testing.assert_allclose(np.r_[step, states.ravel()], expected, atol=1e-9)
    picked = [*range(size), size + 4]
    covariance = np.linalg.inv(design.T @ design)[np.ix_(picked, picked)]
    np.testing.assert_allclose(
        equations.covariance(unit[size:, size + 4, None]), covariance, atol=1e-9
    )
