"""The fits of the papers' models recover the plant that made the data."""

from dataclasses import replace

import numpy as np
import pytest
from circuits import ARX, CC, LINEAR, RC, RE, RT, cell_for, drive, load, simulate

from cellgraph.common.imports import load_named
from cellgraph.estimation.fitting import FITTERS, advisor, esc
from cellgraph.estimation.fitting.records import Dataset, records_of
from cellgraph.estimation.models.plant import Plant


def dataset(cell, dt_s=1.0):
    time_s = np.cumsum(np.broadcast_to(dt_s, 5000))
    current_a = load(5000, cell.capacity_ah, mean_rate=-0.55, hold=25)
    samples = simulate(Plant(cell.build(), 0.93), time_s, current_a, noise_v=0.001)
    (record,) = records_of("drive", samples)
    soc = 0.93 + record.charge_ah / cell.capacity_ah
    return Dataset([record.labelled(soc)], cell.capacity_ah, cell.ocv)


def error_v(cell, parameters):
    """Between the fit and the plant, on another load."""
    fitted = replace(cell, models={cell.model: parameters})
    true, found = (drive(c, 2500, soc=0.93, seed=5)[0].voltage_v for c in (cell, fitted))
    return np.sqrt(np.mean((found - true) ** 2))


@pytest.mark.parametrize("name", ["arx", "esc", "advisor", "chen"])
def test_a_fit_predicts_another_load(name):
    cell = cell_for(name)
    assert error_v(cell, load_named(name, FITTERS, "model")(dataset(cell))) < 0.002


def test_arx_is_fitted_from_irregular_samples():
    cell = cell_for("arx")
    data = dataset(cell, np.random.default_rng(0).choice([0.5, 1.0, 1.0, 1.5], 5000))
    fitted = load_named("arx", FITTERS, "model")(data)
    np.testing.assert_allclose(fitted.poles, ARX.poles, atol=0.02)
    np.testing.assert_allclose(fitted.settled_ohm, ARX.settled_ohm, rtol=0.03)


def test_esc_takes_any_number_of_filter_states():
    data = dataset(cell_for("esc"))
    assert [len(esc.fit(data, filters=n).poles) for n in (1, 2, 6)] == [1, 2, 6]


def test_advisor_parts_come_back_from_the_terminals():
    fitted = advisor.fit(dataset(LINEAR))
    found = [
        fitted.at(fitted.table(name), 0.5, 25) for name in ("re_ohm", "rc_ohm", "rt_ohm", "cc_f")
    ]
    np.testing.assert_allclose(found, [RE, RC, RT, CC], rtol=0.1)
