"""Accuracy with no lab tests: the estimator gets a log, a generic cell and the nameplate.

python benchmarks/everyday.py                      a month each of 40 varied, simulated packs
python benchmarks/everyday.py --curves CELLS_DIR   the same, with measured cells' voltage curves
python benchmarks/everyday.py --data FOLDER...     stored logs, laid out as docs/accuracy.md says

The first third of each log is not scored. SOC figures are in points, the others in percent.
"""

import argparse
from pathlib import Path

import numpy as np
from everyday_packs import Pack, simulated, stored

from cellgraph.common.samples import Array
from cellgraph.estimation.pack import PackEstimator

HEADINGS = (
    *("Monitor's SOC", "Pack SOC", "Cell SOC", "Outside bounds", "Mean bound"),
    *(
        "Capacity",
        "Worst capacity",
        "Its bound",
        "Capacities outside",
        "Wrongly weak",
        "Lowest SOC",
    ),
)
# A battery monitor takes the pack for full below this rate, and above this cell voltage for LFP.
# For other cells its owner sets a voltage a little below the charger's.
TAIL_RATE, LFP_FULL_V, BELOW_CHARGER_V = 0.04, 3.44, 0.02


def pack_soc(soc: Array, capacity_ah: Array) -> Array:
    to_empty, to_full = ((share * capacity_ah).min(axis=1).clip(0) for share in (soc, 1 - soc))
    return to_empty / (to_empty + to_full)


def monitor_soc(pack: Pack) -> Array:
    """The count over the nameplate, set to 100 % at every full charge."""
    samples, nameplate_ah = pack.samples, pack.cell.capacity_ah
    cell_v = np.median(samples.voltage_v, axis=1)
    lfp = pack.cell.name == "generic_lfp"
    full_v = LFP_FULL_V if lfp else np.nanpercentile(cell_v, 99.5) - BELOW_CHARGER_V
    full = (cell_v > full_v) & (samples.current_a < TAIL_RATE * nameplate_ah)
    steps = np.where(full, 1.0, np.diff(samples.charge_ah, prepend=0) / nameplate_ah)
    shown = [0.5]
    for step in steps.tolist():
        shown.append(min(max(shown[-1] + step, 0.0), 1.0))
    return np.array(shown[1:])


def rms(error: Array) -> float:
    return float(np.sqrt(np.mean(error**2)))


def score(pack: Pack) -> list[float]:
    estimator = PackEstimator(pack.cell, len(pack.capacity_ah))
    out, time_s = estimator.run(pack.samples), pack.samples.time_s[pack.rows]
    late = time_s > time_s[0] + np.ptp(time_s) / 3
    rows, truth = pack.rows[late], pack.soc[late]
    soc, soc_std, capacity_ah = out[rows, :3].transpose(1, 0, 2)
    true_pack = pack_soc(truth, pack.capacity_ah)
    off, bound = (
        v / pack.capacity_ah for v in (abs(out[-1, 2] - pack.capacity_ah), 3 * out[-1, 3])
    )
    shares = (
        rms(monitor_soc(pack)[rows] - true_pack),
        rms(pack_soc(soc, capacity_ah) - true_pack),
        rms(soc - truth),
        np.mean(abs(soc - truth) > 3 * soc_std),
        3 * soc_std.mean(),
        off.mean(),
        off.max(),
        bound.mean(),
    )
    wrongly_weak = (out[-1, -1] > 0) & (pack.capacity_ah > 0.985 * np.median(pack.capacity_ah))
    counts = np.sum(off > bound), wrongly_weak.sum()
    return [*(100 * share for share in shares), *counts, 100 * pack.soc.min()]


def show(name: str, figures: Array) -> None:
    print(f"| {name} | " + " | ".join(f"{figure:.1f}" for figure in figures) + " |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--curves", type=Path, metavar="CELLS_DIR")
    parser.add_argument("--data", type=Path, nargs="+", metavar="FOLDER")
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 40), metavar=("FIRST", "END"))
    parser.add_argument("--days", type=float, default=30)
    args = parser.parse_args()
    varied = (simulated(seed, args.days, args.curves) for seed in range(*args.seeds))
    print("| Pack | " + " | ".join(HEADINGS) + " |\n" + "|---" * (len(HEADINGS) + 1) + "|")
    table = []
    for pack in stored(args.data) if args.data else varied:
        table.append(score(pack))
        show(pack.name, np.array(table[-1]))
    if not args.data:
        figures = np.array(table)
        deep = figures[:, -1] < 20
        for name, rows in (("below", figures[deep]), ("never below", figures[~deep])):
            for word, function in (("median", np.median), ("worst", np.max))[: 2 * len(rows)]:
                show(f"{word} of {len(rows)} that went {name} 20 %", function(rows, axis=0))


if __name__ == "__main__":
    main()
