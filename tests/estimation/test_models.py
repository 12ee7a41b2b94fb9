"""Each model against its published equations."""

from dataclasses import replace

import circuits
import numpy as np
import pytest
from circuits import ARX, CHEN, EMPTY_V, LINEAR, PLETT_A, PLETT_B, PLETT_G, SPAN_V, cell_for, load
from pydantic import ValidationError
from scipy.integrate import solve_ivp
from scipy.interpolate import PchipInterpolator
from scipy.signal import lfilter

from cellgraph.estimation.models import MODELS
from cellgraph.estimation.models.arx import ArxParameters
from cellgraph.estimation.models.plant import Plant
from cellgraph.estimation.models.tables import Ocv, curve, invert, place
from cellgraph.estimation.options import Options
from cellgraph.estimation.soc.estimator import SocEstimator

PAPERS = [name for name in MODELS if name != "rc"]


def integrate(rates, x, current_a):
    """The states after each 10 s of held current."""
    path = []
    for now_a in current_a:
        x = solve_ivp(lambda t, z, i=now_a: rates(z, i), (0, 10), x, rtol=1e-10, atol=1e-12).y[
            :, -1
        ]
        path.append(x)
    return np.array(path)


@pytest.mark.parametrize("own", [ARX, ArxParameters(a1=-0.7, a2=-0.18, b1_ohm=0.09, b2_ohm=-0.07)])
def test_arx_is_the_papers_recursion(own):
    cell, current_a = replace(CHEN, model="arx", models={"arx": own}), load(200, 0.85)
    drop_v = lfilter([own.b1_ohm, own.b2_ohm], [1, own.a1, own.a2], current_a)
    expected = cell.ocv_v(0.8 + np.cumsum(current_a) / 3060) + drop_v
    for dt_s, every in ((1.0, 1), (10.0, 10)):
        found = Plant(cell.build(), 0.8).run(np.full(200 // every, dt_s), current_a[::every])
        np.testing.assert_allclose(found[:, 0], expected[every - 1 :: every], atol=1e-12)


def test_esc_with_pletts_parameters():
    cell, discharge_a = cell_for("esc"), -load(600, 7.5, mean_rate=-1)
    f, h, soc, expected = np.zeros(4), 0.0, 0.9, []
    for i in discharge_a:
        kept = np.exp(-abs(i * 2.2523 / (7.5 * 3600)))
        f, h, soc = PLETT_A * f + PLETT_B * i, kept * h - (1 - kept) * np.sign(i), soc - i / 27000
        series_v = (0.0027 if i > 0 else 0.0026) * i
        expected.append(cell.ocv_v(soc) + PLETT_G @ f - series_v + 0.0747 * h)
    plant = Plant(cell.build(), 0.9)
    np.testing.assert_allclose(plant.run(np.ones(600), -discharge_a)[:, 0], expected, atol=1e-10)
    assert plant.step(1e7, 0.0, 25.0)[0] < cell.ocv_v(soc) - 0.01  # hysteresis outlasts a rest


@pytest.mark.parametrize(("cb_scale", "cc_scale"), [(1, 1), (0.7, 1.4)])
def test_advisor_is_the_published_circuit(cb_scale, cc_scale):
    a, b, c, d = circuits.advisor_matrices(circuits.CB * cb_scale, circuits.CC * cc_scale)
    current_a = load(20, 7.0, hold=1)
    path = integrate(lambda x, i: a @ x + b * i, np.full(2, EMPTY_V + 0.8 * SPAN_V), current_a)
    plant = Plant(LINEAR.build("advisor-probed"), 0.8)
    plant.x[2:, 0] = cb_scale, cc_scale
    found = plant.run_outputs(np.full(20, 10.0), current_a, 25.0)[..., 0]
    np.testing.assert_allclose(found, np.column_stack([path @ c + d * current_a, path]), atol=1e-8)
    total_f = circuits.CB * cb_scale + circuits.CC * cc_scale
    assert plant.true_capacity_ah() == pytest.approx(total_f * SPAN_V / 3600)


def test_chen_is_the_published_circuit():
    x, current_a = np.array([0.2, 0, 0, 1.1, 0.9, 1.2]), load(40, 0.85, mean_rate=-1, hold=2)
    expected = circuits.chen_voltage(integrate(circuits.chen_rates, x, current_a).T, current_a)
    plant = Plant(CHEN.build(), 0.2)
    plant.x[:, 0] = x
    found = plant.run(np.ones(400), np.repeat(current_a, 10))[9::10, 0]
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("name", PAPERS)
def test_stated_resistance_is_what_a_pulse_shows(name):
    cell = cell_for(name)
    plant, current_a = Plant(cell.build(), 0.5), -0.1 * cell.capacity_ah
    drop_v = plant.step(10.0, current_a, 25.0) - cell.ocv_v(plant.x[0])
    assert drop_v / current_a == pytest.approx(cell.resistance_ohm(0.5, 25, 10), rel=0.03)
    published = SocEstimator(cell, 1, Options(initial_soc=0.5, estimator="coulomb"))
    assert published.run(circuits.samples_of([0], [0], [3.6]))[0, 4] == pytest.approx(
        cell.resistance_ohm(0.5, 25, 10), rel=2e-3
    )


@pytest.mark.parametrize("name", PAPERS)
def test_cells_in_parallel_share_the_current(name):
    cell, current_a = cell_for(name), load(100, 1.0)
    one = Plant(cell.build(), 0.8).run(np.ones(100), current_a)
    three = Plant(cell.in_parallel(3).build(), 0.8).run(np.ones(100), 3 * current_a)
    np.testing.assert_allclose(three, one, atol=1e-9)


def test_a_trial_step_leaves_the_plant_alone_and_rest_ends_at_the_ocv():
    cell = cell_for("advisor")
    plant = Plant(cell.build(), np.linspace(0.3, 0.9, 11))
    tried = plant.step(30.0, -7.0, 10.0, commit=False)
    np.testing.assert_array_equal(plant.step(30.0, -7.0, 10.0), tried)
    np.testing.assert_allclose(plant.step(1e6, 0.0, 10.0), cell.ocv_v(plant.x[0], 10.0))


@pytest.mark.parametrize(
    ("name", "state", "factor"),
    [
        ("chen", "alpha", 1.3),
        ("chen-resistance", "series_ohm", 1.3),
        ("advisor-capacitors", "cc_scale", 0.7),
    ],
)
def test_a_changed_parameter_is_found_and_published(name, state, factor):
    cell = cell_for(name)
    plant, row = Plant(cell.build(), 0.9), cell.build().states.index(state)
    plant.x[row] *= factor
    samples = circuits.simulate(plant, np.arange(3000.0), 2 * load(3000, cell.capacity_ah, -0.2))
    estimator = SocEstimator(cell, 1, Options())
    found = estimator.run(samples)[-1, estimator.fields.index(state), 0]
    assert found == pytest.approx(plant.x[row, 0], rel=0.05)


def test_the_ocv_is_a_monotone_cubic_that_goes_on_straight():
    soc, voltage_v = [0, 0.1, 0.3, 0.7, 0.9, 1], [2.8, 3.2, 3.3, 3.3, 3.35, 3.6]
    ocv, between = Ocv(soc=soc, voltage_v=voltage_v), np.linspace(0.1, 0.9, 81)
    np.testing.assert_allclose(ocv(between), PchipInterpolator(soc, voltage_v)(between), atol=1e-4)
    assert np.diff(ocv(np.linspace(-1, 2, 3001))).min() >= -1e-15
    assert ocv(2.0) - ocv(1.5) == pytest.approx(ocv(1.5) - ocv(1.0))


def test_compiled_look_ups_match_those_for_arrays():
    ocv = cell_for("advisor").ocv
    for soc, temperature_c in ((0.33, 12.0), (1.2, 60.0), (-0.1, -30.0)):
        row = place(np.array(ocv.temperature_c), temperature_c)
        assert curve(ocv.grid, row, soc) == pytest.approx(ocv(soc, temperature_c), abs=1e-12)
    assert invert(ocv.grid, 1.0, ocv(0.33)) == pytest.approx(0.33)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("arx", {"a1": -2.5}, "between -1 and 1"),
        ("arx", {"a2": 0.9}, "real roots"),
        ("esc", {"poles": [0.5]}, "one value for each"),
        ("advisor", {"re_ohm": [1.0, 2.0]}, "3 row.*15 values"),
        ("advisor", {"cc_f": 0.0}, "above 0"),
        ("chen", {"least_soc": 0.01}, "long_capacitance must be above 0"),
    ],
)
def test_impossible_parameters_are_refused(name, change, message):
    own = cell_for(name).models[name]
    with pytest.raises(ValidationError, match=message):
        own.model_validate(own.model_dump() | change)
