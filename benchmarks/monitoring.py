"""Condition monitoring: how soon injected faults are reported, and how often healthy cells are."""

import argparse
from collections import Counter

import numpy as np

from cellgraph.common.samples import Alert
from cellgraph.estimation.cell import load_cell
from cellgraph.estimation.options import Options
from cellgraph.estimation.pack import PackEstimator
from cellgraph.sim.pack import SimulatedPack
from cellgraph.sim.scenario import Scenario

CELLS = 8
PERIOD_S = 4.0
HOUR_S = 3600.0
CAPACITORS = "advisor-capacitors"
# Label, fault, and the estimator's model if it is not the default.
FAULTS = [
    ("resistance x1.5, step", {"kind": "resistance", "factor": 1.5}, None),
    ("resistance x1.25, step", {"kind": "resistance", "factor": 1.25}, None),
    (
        "resistance x1.5, 4 h ramp",
        {"kind": "resistance", "factor": 1.5, "ramp_s": 4 * HOUR_S},
        None,
    ),
    ("capacity x0.8, step", {"kind": "capacity", "factor": 0.8}, None),
    ("capacity x0.9, step", {"kind": "capacity", "factor": 0.9}, None),
    ("capacity x0.8, 4 h ramp", {"kind": "capacity", "factor": 0.8, "ramp_s": 4 * HOUR_S}, None),
    ("leak of C/50", {"kind": "leak", "leak_a": 0.14}, None),
    ("Cb x0.7, step", {"kind": "cb", "factor": 0.7}, None),
    ("Cc x0.5, step", {"kind": "cc", "factor": 0.5}, None),
    ("Cb x0.7, step", {"kind": "cb", "factor": 0.7}, CAPACITORS),
    ("Cc x0.5, step", {"kind": "cc", "factor": 0.5}, CAPACITORS),
]


def draw(seed: int) -> dict:
    """A pack, a climate, a duty and a current sensor of its own for each seed."""
    random = np.random.default_rng(seed)
    drive = {"kind": "urban", "vehicle_kwh": random.uniform(8, 20)}
    return {
        "seed": seed,
        "sample_period_s": PERIOD_S,
        "true_soc": random.uniform(0.5, 0.95),
        "ambient_c": random.uniform(15, 35),
        "sensors": {"current_offset_a": random.uniform(-0.014, 0.014)},
        "load": [drive | {"until_soc": random.uniform(0.1, 0.4)}, "rest", "cccv", "rest"],
    }


def warnings(scenario: Scenario, hours: float, model: str | None) -> list[tuple[float, Alert]]:
    cell = load_cell("advisor")
    samples = SimulatedPack(cell, CELLS, scenario).run(hours * HOUR_S).samples
    estimator, raised = PackEstimator(cell, CELLS, Options(model=model)), []
    for first in range(0, len(samples), 32):
        part = samples[first : first + 32]
        estimator.run(part)
        raised += [(part.time_s[-1], alert) for alert in estimator.alerts() if alert.active]
    return raised


def detection(fault: dict, model: str | None, seeds: int, hours: float) -> str:
    delays_min, codes, wrong = [], Counter[str](), 0
    for seed in range(seeds):
        at_s = np.random.default_rng([seed, 1]).uniform(2, 8) * HOUR_S
        cell = seed % CELLS + 1
        scenario = Scenario(**draw(seed), faults=fault | {"cell": cell, "at_s": at_s})
        raised = warnings(scenario, at_s / HOUR_S + hours, model)
        right = [(time_s, one) for time_s, one in raised if one.cell == cell and time_s >= at_s]
        wrong += len(raised) - len(right)
        if right:
            delays_min.append((right[0][0] - at_s) / 60)
            codes[right[0][1].code] += 1
    delays = f"{np.median(delays_min):.0f} / {max(delays_min):.0f}" if delays_min else "-"
    first = ", ".join(f"`{code}` {count}" for code, count in codes.most_common())
    return f"{len(delays_min)} of {seeds} | {delays} | {first} | {wrong}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10, help="for each fault")
    parser.add_argument("--healthy", type=int, default=100, help="packs without a fault")
    parser.add_argument("--hours", type=float, default=12, help="after the fault; twice if healthy")
    args = parser.parse_args()
    print("| Fault | Model | Found | Delay, median / most (min) | First code | False |")
    print("|---|---|---|---|---|---|")
    for label, fault, model in FAULTS if args.seeds else []:
        found = detection(fault, model, args.seeds, args.hours)
        print(f"| {label} | `{model or 'rc'}` | {found} |", flush=True)
    for model, packs in ((None, args.healthy), (CAPACITORS, args.healthy // 5)):
        false = Counter(
            alert.code
            for seed in range(1000, 1000 + packs)
            for _, alert in warnings(Scenario(**draw(seed)), 2 * args.hours, model)
        )
        days = packs * CELLS * 2 * args.hours / 24
        print(
            f"Healthy, {model or 'rc'}: {false.total()} warnings in {days:.0f} cell-days",
            *false.items(),
        )


if __name__ == "__main__":
    main()
