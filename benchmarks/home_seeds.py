"""How near the truth `cellgraph launch home` ends for each seed, in one process without the guard.

python benchmarks/home_seeds.py [SEEDS]
"""

import sys

import numpy as np

from cellgraph.estimation.pack import PackEstimator
from cellgraph.launch.loader import load
from cellgraph.nodes.sensors.sim import everyday_settings
from cellgraph.sim.everyday.pack import simulate


def errors(seed: int) -> tuple[float, float]:
    """Of the mean capacity at the end, in %, and the SOC's RMS in the last week, in points."""
    nodes = load("home", [f"seed:={seed}"]).graph.nodes
    sensor = next(node for node in nodes if node.name == "sensor")
    log = simulate(everyday_settings(sensor.params, sensor.pack), sensor.params.days)
    estimator = PackEstimator(sensor.pack.cell, sensor.pack.cells)
    found = dict(zip(estimator.fields, estimator.run(log.samples).swapaxes(0, 1), strict=True))
    late = log.samples.time_s > log.samples.time_s[-1] - 7 * 86_400
    soc_rms = np.sqrt(np.mean((found["soc"] - log.soc)[late] ** 2))
    return 100 * (found["capacity_ah"][-1] / log.capacity_ah[-1] - 1).mean(), 100 * soc_rms


if __name__ == "__main__":
    rows = []
    for seed in range(int(sys.argv[1]) if sys.argv[1:] else 7):
        rows.append(errors(seed))
        print("seed {}: capacity {:+.2f} %, SOC {:.2f} points".format(seed, *rows[-1]), flush=True)
    print("median size: {:.2f} %, {:.2f} points".format(*np.median(np.abs(rows), axis=0)))
