"""Measured drive cycles with poorer cell files: `python benchmarks/measured.py DATA_DIR`.

Prints how generic cells and fits to fewer tests fare, and draws docs/accuracy.png.
DATA_DIR is laid out as docs/accuracy.md says.
"""

import json
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import cellgraph
from cellgraph.common.samples import Array
from cellgraph.estimation.cell import Cell, load_cell
from cellgraph.estimation.fitting.pipeline import fit_cell
from cellgraph.offline.fit_logs import read_records
from cellgraph.storage.logs import open_log

PANASONIC = "panasonic_18650pf"
GENERIC = {PANASONIC: "generic_nmc", "p14": "generic_nmc", "a123_lfp": "generic_lfp"}
FEWER = {  # the slow and the dynamic tests of the Panasonic cell
    "one cycle per temperature": ("ocv/*", "train/*_1.csv"),
    "25 °C only": ("ocv/*", "train/25C*"),
    "no slow test": ("none", "train/*"),
}
SHOWN = ("warm/25C_LA92", "warm/0C_US06", "cold/n20C_UDDS")
PLOT = Path(__file__).parents[1] / "docs" / "accuracy.png"


def true_capacity_ah(folder: Path) -> float:
    return float(json.loads((folder / "dataset.json").read_text())["capacity_ah"])


def follow(
    log: Path, cell: str | Cell, true_ah: float, **options: float
) -> tuple[cellgraph.Estimates, Array, Array]:
    """The estimates, and the SOC's error and bound in points. The log starts full."""
    found, counter_ah = cellgraph.estimate(log, cell, **options), open_log(log).read().ah
    return found, 100 * (found.soc[:, 0] - 1 - counter_ah / true_ah), 300 * found.soc_std[:, 0]


def row(folder: Path, label: str, cell: Cell) -> None:
    true_ah, figures = true_capacity_ah(folder), []
    for log in sorted(folder.glob("warm/*.csv")):
        _, error, bound = follow(log, cell, true_ah, initial_soc=0.8)
        figures.append([np.mean(error**2) ** 0.5, bound.mean(), np.mean(abs(error) > bound)])
    rmse, width, outside = np.mean(figures, axis=0)
    print(f"| {folder.name} | {label} | {rmse:.1f} | ±{width:.1f} | {100 * outside:.1f} |")


def poorer(cells: Path) -> None:
    print("| Data | Cell file | SOC RMSE | Mean bound | Outside it, % |\n|---|---|---|---|---|")
    folder = cells / PANASONIC
    for label, patterns in FEWER.items():
        logs = (read_records(sorted(folder.glob(pattern))) for pattern in patterns)
        row(folder, label, fit_cell(label, *logs, ["rc"]).cell)
    for name, generic in GENERIC.items():
        cell = load_cell(generic).with_capacity(true_capacity_ah(cells / name))
        row(cells / name, f"`{generic}`", cell)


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
    poorer(Path(sys.argv[1], "cells"))
    draw(Path(sys.argv[1], "cells", PANASONIC)).savefig(PLOT, dpi=90)
