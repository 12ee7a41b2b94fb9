"""Cells, loads and the published equations, written apart from the product's own forms of them."""

from dataclasses import replace

import numpy as np

from cellgraph.common.samples import Samples
from cellgraph.estimation.cell import load_cell
from cellgraph.estimation.coulomb_counter import ChargeCounter
from cellgraph.estimation.models.arx import ArxParameters
from cellgraph.estimation.models.esc import EscParameters
from cellgraph.estimation.models.plant import Plant
from cellgraph.estimation.models.tables import Ocv
from cellgraph.estimation.options import Options
from cellgraph.estimation.soc.estimator import SocEstimator

ARX = ArxParameters(a1=-1.17, a2=0.194, b1_ohm=0.09, b2_ohm=-0.0864)
# Plett (2006), section 7.2.
PLETT_A, PLETT_B = np.array([0.9624, 0.8509, 0.9981, 0.99999]), 1e-4
PLETT_G = np.array([-0.5256, -1.3258, -0.1855, 0.0012])
PLETT = EscParameters(
    poles=PLETT_A.tolist(),
    gains_ohm=(-PLETT_G * PLETT_B).tolist(),
    charge_ohm=0.0026,
    discharge_ohm=0.0027,
    hysteresis_v=0.0747,
    hysteresis_rate=2.2523,
)
CB, CC, RE, RC, RT = 36060.0, 5291.0, 0.003222, 0.001074, 0.00293
EMPTY_V, SPAN_V = 3.3, 7 * 3600 / (CB + CC)
CHEN = load_cell("chen_850mah")
LINEAR = replace(load_cell("advisor_linear"), ocv=Ocv(voltage_v=[EMPTY_V, EMPTY_V + SPAN_V]))


def cell_for(model):
    if model == "arx":
        return replace(CHEN, model="arx", models={"arx": ARX})
    if model == "esc":
        return replace(CHEN, capacity_ah=7.5, model="esc", models={"esc": PLETT})
    return replace(CHEN if model.startswith("chen") else load_cell("advisor"), model=model)


def advisor_matrices(cb=CB, cc=CC):
    """A, B, C and D for the states (Vb, Vc)."""
    s = RE + RC
    a = np.array([[-1 / cb, 1 / cb], [1 / cc, -1 / cc]]) / s
    return a, np.array([RC / cb, RE / cc]) / s, np.array([RC, RE]) / s, RT + RE * RC / s


def chen_rates(x, current_a):
    s, short_v, long_v, _, beta, gamma = x
    r_short, c_short = 0.3208 * np.exp(-29.14 * s) + 0.04669, -752.9 * np.exp(-13.51 * s) + 703.6
    r_long, c_long = 6.603 * np.exp(-155.2 * s) + 0.04984, -6056 * np.exp(-27.12 * s) + 4475
    short = (current_a - short_v / (beta * r_short)) / c_short
    long = (current_a - long_v / (gamma * r_long)) / c_long
    return np.array([current_a / (0.85 * 3600), short, long, 0, 0, 0])


def chen_voltage(x, current_a):
    s = x[0]
    ocv_v = -1.031 * np.exp(-35 * s) + 3.685 + 0.2156 * s - 0.1178 * s**2 + 0.3201 * s**3
    return ocv_v + x[3] * (0.1562 * np.exp(-24.37 * s) + 0.07446) * current_a + x[1] + x[2]


def jacobian(function, x):
    """By complex steps, which are exact to rounding."""
    return np.array([np.imag(function(x + 1e-30j * unit)) / 1e-30 for unit in np.eye(len(x))]).T


def load(steps, capacity_ah, mean_rate=-0.5, hold=10, seed=0):
    rates = np.random.default_rng(seed).normal(mean_rate, 0.8, steps // hold + 1)
    return capacity_ah * np.repeat(rates, hold)[:steps]


def samples_of(time_s, current_a, voltage_v):
    time_s, current_a = np.asarray(time_s, float), np.asarray(current_a, float)
    voltage_v = np.asarray(voltage_v, float).reshape(len(time_s), -1)
    totals = ChargeCounter().count(time_s, current_a)
    cells = voltage_v, np.full_like(voltage_v, 25.0), np.zeros_like(voltage_v)
    return Samples(time_s, current_a, *totals, *cells)


def simulate(plant, time_s, current_a, noise_v=0.002):
    voltage_v = plant.run(np.diff(time_s, prepend=time_s[0]), current_a)
    noise = np.random.default_rng(1).normal(0, noise_v, voltage_v.shape)
    return samples_of(time_s, current_a, voltage_v + noise)


def drive(cell, steps, soc=0.8, **shape):
    """Samples of the cell's default model at 1 Hz, and the plant as it ends."""
    plant = Plant(cell.build(), soc)
    return simulate(plant, np.arange(float(steps)), load(steps, cell.capacity_ah, **shape)), plant


def tuned(cell, estimator, start, start_std, process_std, output_std, **settings):
    """An estimator for one cell with constant noise, as textbooks have it."""
    model = cell.build()
    tuning = {
        "start": dict(zip(model.states, start, strict=True)),
        "start_std": dict(zip(model.states, start_std, strict=True)),
        "process_std": dict(zip(model.states, process_std, strict=True)),
        "output_std": dict.fromkeys(model.outputs, output_std),
    }
    options = Options(
        estimator=estimator, estimator_settings=settings, tuning=tuning, initial_soc=start[0]
    )
    return SocEstimator(cell, 1, options)
