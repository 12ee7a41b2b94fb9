"""Accuracy on packs. Exits with 1 if a target is missed.

python benchmarks/accuracy.py pack          12 unequal PyBaMM cells between 30 and 90 %
python benchmarks/accuracy.py month         30 days between 30 and 80 %, with a sensor offset
python benchmarks/accuracy.py road LOG      a Nissan Leaf's 96 cells on the road, with gaps
"""

import argparse
import sys
from pathlib import Path

import numpy as np

from cellgraph.common.samples import Array
from cellgraph.estimation.cell import load_cell
from cellgraph.estimation.coulomb_counter import ChargeCounter
from cellgraph.estimation.pack import PackEstimator
from cellgraph.storage.logs import open_log

DAY_S = 86_400
CHARGE = ((0.4, 0.65), (0.2, 0.2), (0.1, 0.15))  # C-rate and share: it tapers, to stay below 4.2 V


def true_soc(start: float, time_s: Array, current_a: Array, capacity_ah: Array) -> Array:
    moved_ah = np.cumsum(current_a * np.diff(time_s, prepend=0)) / 3600
    return start + moved_ah[:, None] / capacity_ah


def pack() -> bool:
    from electrochemical import NMC, Electrochemical, drive, measure, profile

    random, cell = np.random.default_rng(1), Electrochemical(NMC).fitted()
    sizes, contacts_ohm = random.uniform(0.93, 1.07, 12), random.uniform(0.002, 0.009, 12)
    sizes[6], contacts_ohm[6] = 0.85, 0.012
    cells = [Electrochemical(NMC, *own) for own in zip(sizes, contacts_ohm, strict=True)]
    capacity_ah = np.array([one.capacity_ah() for one in cells])
    steps = [(0.0, 60.0)]
    for _ in range(3):
        out = drive(random, cell.capacity_ah, -0.5, 0.6)
        used_s = -sum(a * s for a, s in out) / cell.capacity_ah  # at 1 C
        back = [(rate * cell.capacity_ah, part * used_s / rate) for rate, part in CHARGE]
        steps += [*out, (0, 900), *back, (0, 900)]
    runs = [one.run(0.9, profile(steps), 2.0) for one in cells]
    time_s, current_a, _ = runs[0]
    voltage_v = np.column_stack([run[2] for run in runs])
    estimator = PackEstimator(cell, len(cells))
    out = estimator.run(measure(time_s, current_a, voltage_v, random, cell.capacity_ah / 500))

    error = out[:, 0] - true_soc(0.9, time_s, current_a, capacity_ah)
    wrong = out[-1, 2] / capacity_ah - 1
    named, weakest = out[-1, 2].argmin() + 1, capacity_ah.argmin() + 1
    print(f"12 cells of {capacity_ah.min():.2f} to {capacity_ah.max():.2f} Ah, three cycles")
    print(f"  worst capacity error {np.abs(wrong).max():.2%} (target 2 %)")
    print(f"  SOC RMSE {np.sqrt(np.mean(error**2)):.2%}, {_outside(error, out):.2%} outside bounds")
    print(f"  weakest cell: {named}, truly {weakest}")
    print("  warnings:", [f"{a.code} {a.cell}" for a in estimator.alerts() if a.active])
    return bool(np.abs(wrong).max() < 0.02 and named == weakest)


def month() -> bool:
    from electrochemical import LFP, NMC, Electrochemical, measure, profile

    met = True
    for chemistry, name in ((NMC, "NMC"), (LFP, "LFP")):
        true_cell = Electrochemical(chemistry, size=0.97)
        cell, capacity_ah = Electrochemical(chemistry).fitted(), true_cell.capacity_ah()
        for standby, kind in ((0.0, "with rests"), (-0.01, "never at rest")):
            random, steps = np.random.default_rng(2), []
            for _ in range(30):  # home storage: out in the evening, back in by day
                for swing in (-0.5 - 6 * standby, 0.5 - 6 * standby):
                    shares = random.dirichlet(np.full(6, 4.0))
                    steps += [(swing * share * capacity_ah, 3600) for share in shares]
                    steps += [(standby * capacity_ah, 6 * 3600)]
            time_s, current_a, voltage_v = true_cell.run(0.8, profile(steps), 20.0)
            samples = measure(time_s, current_a, voltage_v[:, None], random, capacity_ah / 1000)
            out = PackEstimator(cell, 1).run(samples)
            error = out[:, 0] - true_soc(0.8, time_s, current_a, np.array([capacity_ah]))
            worst, outside = np.abs(error[time_s > DAY_S]).max(), _outside(error, out)
            print(
                f"{name}, {time_s[-1] / DAY_S:.0f} days {kind}: worst SOC error after the first "
                f"day {worst:.2%}, bounds ±{3 * out[:, 1].mean():.1%}, {outside:.2%} outside them, "
                f"capacity error {out[-1, 2, 0] / capacity_ah - 1:+.1%}"
            )
            met &= bool(worst < 0.02 if chemistry == NMC else outside == 0)
    return met


def road(log: Path) -> bool:
    samples = open_log(log).read().samples(ChargeCounter().count)
    cell = load_cell("nissan_leaf").in_parallel(2)
    estimator = PackEstimator(cell, samples.voltage_v.shape[1])
    out = estimator.run(samples)
    soc, capacity_ah, gaps = out[:, 0], out[-1, 2], np.diff(samples.uncounted_s) > 0
    finite, spread = np.isfinite(out).all(), np.ptp(soc, axis=1)
    print(f"{len(out)} samples, {gaps.sum()} gaps of {samples.uncounted_s[-1] / 3600:.1f} h in all")
    print(f"  finite: {finite}; SOC from {soc.min():.1%} to {soc.max():.1%}")
    print(f"  median spread between cells {np.median(spread):.1%}")
    print(f"  median bounds ±{3 * np.median(out[:, 1]):.1%}")
    print(f"  capacity {capacity_ah.min():.1f} to {capacity_ah.max():.1f} Ah")
    print(f"  voltage residual {1e3 * np.sqrt(np.mean(out[:, 5] ** 2)):.1f} mV RMS")
    print("  warnings:", [f"{a.code} {a.cell}" for a in estimator.alerts() if a.active])
    share = capacity_ah / cell.capacity_ah
    return bool(finite and np.median(spread) < 0.1 and share.min() > 0.6 and share.max() < 1.15)


def _outside(error: Array, out: Array) -> float:
    return float(np.mean(np.abs(error) > 3 * out[:, 1]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("benchmark", choices=("pack", "month", "road"))
    parser.add_argument("log", nargs="?", type=Path)
    args = parser.parse_args()
    if args.benchmark == "road" and not args.log:
        parser.error("road needs the log")
    met = (
        road(args.log)
        if args.benchmark == "road"
        else {"pack": pack, "month": month}[args.benchmark]()
    )
    sys.exit(not met)
