"""The demo's accuracy over many seeds, and what the simulator and the guard cost per sample."""

import argparse
import time
from importlib.resources import files

import numpy as np

from cellgraph.bms.estimates import ESTIMATES
from cellgraph.common.yamlfile import read_yaml
from cellgraph.estimation.cell import load_cell
from cellgraph.estimation.options import Options
from cellgraph.estimation.pack import PackEstimator
from cellgraph.msgs.topics import MEASUREMENT, SOC
from cellgraph.nodes.guard import GuardNode
from cellgraph.nodes.sensors.sim import SimNode
from cellgraph.runtime.node import Context, Pack
from cellgraph.sim.everyday.cells import DAY_S
from cellgraph.sim.everyday.pack import EverydayPack
from cellgraph.sim.everyday.settings import Everyday
from cellgraph.sim.pack import SimulatedPack
from cellgraph.sim.scenario import Scenario

CONVERGED_S = 600.0
DEMO_S = 13_000.0


def demo_errors(seed: int) -> tuple[float, float]:
    """The worst cell's SOC RMSE and the worst capacity error, in open loop and in one process."""
    arguments = read_yaml(str(files("cellgraph.launch") / "files/demo.yaml")).data["args"]
    given = {name: argument["default"] for name, argument in arguments.items()}
    scenario = Scenario(seed=seed, **{k: v for k, v in given.items() if k in Scenario.model_fields})
    cell = load_cell("advisor")
    samples, soc, capacity_ah = SimulatedPack(cell, 8, scenario).run(DEMO_S)
    found = PackEstimator(cell, 8, Options(initial_soc=given["initial_soc"])).run(samples)
    error = (found[:, 0] - soc)[samples.time_s > CONVERGED_S]
    return np.sqrt(np.mean(error**2, axis=0)).max(), np.abs(
        found[-1, 2] / capacity_ah[-1] - 1
    ).max()


def costs_us(cells: int) -> tuple[float, float]:
    """CPU time per sample in the two nodes, without the bus."""
    pack, sent = Pack(load_cell("advisor"), cells), []
    samples = max(50, 100_000 // cells)
    sim = SimNode(SimNode.Params(speed=0), Context("sim", lambda _, m: sent.append(m), pack))
    context = Context("guard", lambda *_: None, pack, connected=frozenset([SOC]))
    guard = GuardNode(GuardNode.Params(), context)
    sim.start(None)
    guard.start(None)
    began = time.process_time()
    for _ in range(samples):
        sim.poll()
    sim_s = time.process_time() - began

    small = np.full(cells, 0.005)
    blocks = [
        truth
        | {"first_cell": 1, "fields": list(ESTIMATES)}
        | {"values": np.array([truth["soc"], small, truth["capacity_ah"], small, small])}
        for truth in sent[1::2]
    ]
    began = time.process_time()
    for measurement, block in zip(sent[::2], blocks, strict=True):
        guard.on_message(MEASUREMENT, measurement)
        guard.on_message(SOC, block)
    return 1e6 * sim_s / samples, 1e6 * (time.process_time() - began) / samples


def month_s(sample_period_s: float) -> float:
    """CPU time for a month of the everyday pack's 16 cells, without the graph."""
    pack = EverydayPack(Everyday(sample_period_s=sample_period_s))
    began = time.process_time()
    pack.run(30 * DAY_S)
    return time.process_time() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=30)
    errors = 100 * np.array([demo_errors(seed) for seed in range(parser.parse_args().seeds)])
    for name, column in zip(("SOC RMSE, points", "capacity error, %"), errors.T, strict=True):
        print(f"Demo, worst cell's {name}: median {np.median(column):.2f}, most {column.max():.2f}")
    for period_s in (10, 30):
        print(f"A month of the everyday pack at {period_s} s: {month_s(period_s):.1f} s")
    print("\n| Cells | sim, µs | guard, µs | Both per cell, against 96 cells |\n|---|---|---|---|")
    costs = {n: np.min([costs_us(n) for _ in range(5)], axis=0) for n in (96, 1000, 10_000)}
    for cells, (sim_us, guard_us) in costs.items():
        ratio = (sim_us + guard_us) / cells / (costs[96].sum() / 96)
        print(f"| {cells:,} | {sim_us:.0f} | {guard_us:.0f} | {ratio:.2f} |")


if __name__ == "__main__":
    main()
