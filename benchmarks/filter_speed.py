"""Cost per cell and step of the compiled filters, against filterpy's UKF on the ARX model.

python benchmarks/filter_speed.py
"""

import json
import time
from collections.abc import Callable
from dataclasses import astuple, replace

import numpy as np
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

from cellgraph.common.samples import Array, Samples
from cellgraph.estimation.cell import Cell, load_cell
from cellgraph.estimation.coulomb_counter import ChargeCounter
from cellgraph.estimation.models.arx import ArxParameters
from cellgraph.estimation.models.plant import Plant
from cellgraph.estimation.options import Options
from cellgraph.estimation.soc.estimator import SocEstimator

CELLS = 96
STEPS = 1000
PEER_STEPS = 150
ROUNDS = 25
ARX = ArxParameters(a1=-1.02, a2=0.0485, b1_ohm=0.028, b2_ohm=-0.0266)


def drive(cell: Cell) -> Samples:
    random = np.random.default_rng(1)
    time_s = np.arange(float(STEPS))
    current_a = cell.capacity_ah * np.repeat(random.normal(-0.4, 0.7, STEPS // 10), 10)
    temperature_c = random.uniform(15, 35, CELLS) + np.zeros((STEPS, 1))
    plant = Plant(cell.build(), random.uniform(0.5, 0.9, CELLS))
    voltage_v = plant.run(np.diff(time_s, prepend=0), current_a, temperature_c)
    voltage_v += random.normal(0, 0.002, voltage_v.shape)
    totals = ChargeCounter().count(time_s, current_a)
    return Samples(time_s, current_a, *totals, voltage_v, temperature_c, np.zeros_like(voltage_v))


def peer(cell: Cell, samples: Samples) -> Callable[[], float]:
    """filterpy on one cell, with the cheapest look-up that NumPy has."""
    grid = np.linspace(0, 1, 101)
    ocv_v = cell.ocv_v(grid)
    decay = np.array([1.0, *ARX.poles])
    gain = np.array([1 / (3600 * cell.capacity_ah), *(ARX.settled_ohm * (1 - ARX.poles))])

    def transition(x: Array, dt: float, current_a: float) -> Array:
        return decay * x + gain * current_a

    def output(x: Array) -> list[float]:
        return [np.interp(x[0], grid, ocv_v) + x[1] + x[2]]

    def run() -> float:
        points = MerweScaledSigmaPoints(3, alpha=1, beta=2, kappa=0)
        ukf = UnscentedKalmanFilter(3, 1, 1.0, output, transition, points)
        ukf.x, ukf.P = np.array([0.7, 0, 0]), np.diag([0.04, 1e-4, 1e-4])
        ukf.Q, ukf.R = np.diag([1e-9, 1e-6, 1e-6]), np.array([[1e-4]])
        began = time.process_time()
        for t in range(PEER_STEPS):
            ukf.predict(current_a=samples.current_a[t])
            ukf.update(samples.voltage_v[t, :1])
        return (time.process_time() - began) / PEER_STEPS

    return run


def product(cell: Cell, samples: Samples) -> Callable[[], float]:
    def run() -> float:
        estimator = SocEstimator(cell, CELLS, Options())
        began = time.process_time()
        estimator.run(samples)
        return (time.process_time() - began) / (STEPS * CELLS)

    return run


def one_at_a_time(cell: Cell, samples: Samples) -> Callable[[], float]:
    """One cell and one sample to a call, as the default SOC node runs."""
    columns = [np.asarray(column) for column in astuple(samples)]
    calls = [
        Samples(*(c[t : t + 1] if c.ndim == 1 else c[t : t + 1, :1].copy() for c in columns))
        for t in range(STEPS)
    ]

    def run() -> float:
        estimator = SocEstimator(cell, 1, Options())
        began = time.process_time()
        for sample in calls:
            estimator.run(sample)
        return (time.process_time() - began) / STEPS

    return run


def measure() -> dict[str, float]:
    """Medians of rounds in which all take a turn, since a machine's speed drifts."""
    default = load_cell("panasonic_18650pf")
    arx = replace(default, model="arx", models={"arx": ARX})
    arx_samples = drive(arx)
    samples = drive(default)
    runs = {
        "filterpy": peer(arx, arx_samples),
        "arx_96_cells": product(arx, arx_samples),
        "default_96_cells": product(default, samples),
        "default_one_cell_and_sample": one_at_a_time(default, samples),
    }
    rounds = np.array([[run() for run in runs.values()] for _ in range(ROUNDS)])
    costs_s, ratios = np.median(rounds, axis=0), np.median(rounds[:, :1] / rounds, axis=0)
    figures = {f"{name}_us": 1e6 * float(cost) for name, cost in zip(runs, costs_s, strict=True)}
    speed_ups = list(zip(runs, ratios, strict=True))[1:]
    return figures | {f"{name}_speed_up": float(ratio) for name, ratio in speed_ups}


if __name__ == "__main__":
    print(json.dumps(measure(), indent=2))
