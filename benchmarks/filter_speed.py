"""Cost per cell and step of the compiled filters, against filterpy's UKF on the ARX model.

python benchmarks/filter_speed.py
"""

import json
import time
from collections.abc import Callable
from dataclasses import replace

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


def measure() -> dict[str, float]:
    """Medians of rounds in which all three take a turn, since a machine's speed drifts."""
    default = load_cell("panasonic_18650pf")
    arx = replace(default, model="arx", models={"arx": ARX})
    arx_samples = drive(arx)
    runs = [peer(arx, arx_samples), product(arx, arx_samples), product(default, drive(default))]
    rounds = np.array([[run() for run in runs] for _ in range(ROUNDS)])
    peer_s, arx_s, default_s = np.median(rounds, axis=0)
    arx_ratio, default_ratio = np.median(rounds[:, :1] / rounds[:, 1:], axis=0)
    return {
        "filterpy_us": round(peer_s * 1e6, 1),
        "arx_ns": round(arx_s * 1e9, 1),
        "arx_ratio": round(arx_ratio),
        "arx_target": 1000,
        "default_ns": round(default_s * 1e9, 1),
        "default_ratio": round(default_ratio),
        "default_target": 200,
    }


if __name__ == "__main__":
    print(json.dumps(measure(), indent=2))
