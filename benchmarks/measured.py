"""The shipped cells on measured drive cycles: `python benchmarks/measured.py DATA_DIR`.

Prints how the generic cells fare on cells that they know nothing of, and draws docs/accuracy.png.
DATA_DIR is laid out as docs/accuracy.md says.
"""

import json
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import cellgraph
from cellgraph.common.samples import Array
from cellgraph.storage.logs import open_log

GENERIC = {"panasonic_18650pf": "generic_nmc", "p14": "generic_nmc", "a123_lfp": "generic_lfp"}
SHOWN = ("warm/25C_LA92", "warm/0C_US06", "cold/n20C_UDDS")
PLOT = Path(__file__).parents[1] / "docs" / "accuracy.png"


def true_capacity_ah(folder: Path) -> float:
    return float(json.loads((folder / "dataset.json").read_text())["capacity_ah"])


def follow(
    log: Path, cell: str, true_ah: float, **options: float
) -> tuple[cellgraph.Estimates, Array, Array]:
    """The estimates, and the SOC's error and bound in points. The log starts full."""
    found, counter_ah = cellgraph.estimate(log, cell, **options), open_log(log).read().ah
    return found, 100 * (found.soc[:, 0] - 1 - counter_ah / true_ah), 300 * found.soc_std[:, 0]


def generic(cells: Path) -> None:
    print("| Data | Cell | SOC RMSE | Mean bound | Outside it, % |\n|---|---|---|---|---|")
    for name, cell in GENERIC.items():
        true_ah, figures = true_capacity_ah(cells / name), []
        for log in sorted((cells / name).glob("warm/*.csv")):
            _, error, bound = follow(log, cell, true_ah, cell_capacity_ah=true_ah)
            figures.append([np.mean(error**2) ** 0.5, bound.mean(), np.mean(abs(error) > bound)])
        rmse, width, outside = np.mean(figures, axis=0)
        print(f"| {name} | `{cell}` | {rmse:.1f} | ±{width:.1f} | {100 * outside:.1f} |")


def draw(folder: Path) -> Figure:
    true_ah, figure = true_capacity_ah(folder), Figure(figsize=(10, 5), layout="constrained")
    plots = figure.subplots(2, len(SHOWN), sharex="col", sharey="row")
    for name, (upper, lower) in zip(SHOWN, plots.T, strict=True):
        guesses = {"initial_soc": 0.8, "capacity_ah": 1.15 * true_ah}
        found, error, bound = follow(folder / f"{name}.csv", folder.name, true_ah, **guesses)
        hours = (found.time_s - found.time_s[0]) / 3600
        capacity = 100 * (found.capacity_ah[:, 0] / true_ah - 1)
        for plot, line, width in (
            (upper, error, bound),
            (lower, capacity, 300 * found.capacity_std_ah[:, 0] / true_ah),
        ):
            plot.fill_between(hours, line - width, line + width, alpha=0.2, lw=0)
            plot.plot(hours, line, lw=1)
            plot.axhline(0, color="black", lw=0.6)
        upper.set(title=Path(name).name.replace("n", "−").replace("C_", " °C, "), ylim=(-15, 15))
        lower.set(xlabel="Time (h)", ylim=(-30, 30))
    plots[0, 0].set_ylabel("SOC error (points)")
    plots[1, 0].set_ylabel("Capacity error (%)")
    return figure


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    generic(Path(sys.argv[1], "cells"))
    draw(Path(sys.argv[1], "cells", "panasonic_18650pf")).savefig(PLOT, dpi=90)
