"""`Estimator.predict` on measured drive cycles: `python benchmarks/prediction.py DATA_DIR`.

From a third of the way through each Panasonic cycle, it is given the rest of the current: alone,
and with the cell's temperature. DATA_DIR is laid out as docs/accuracy.md says.
"""

import sys
from pathlib import Path

import numpy as np
import pandas

import cellgraph

CELL = "panasonic_18650pf"


def row(path: Path) -> str:
    log = pandas.read_csv(path).drop(columns="ah")
    first, last = np.flatnonzero(log.current_a.abs() > 0.05)[[0, -1]]
    now, estimator = first + (last - first) // 3, cellgraph.Estimator(CELL)
    seen, rest = estimator.run(log[: now + 1]), log[now + 1 : last + 1]
    given_wh = (-rest.current_a * rest.voltage_v).cumsum().to_numpy() / 3600
    below = np.append(rest.voltage_v < cellgraph.load_cell(CELL).limits.min_voltage_v, True)
    cut_off_wh = given_wh[min(below.argmax(), len(given_wh) - 1)]
    figures = [f"{cut_off_wh:.2f}", f"{given_wh[-1]:.2f}"]
    for load in rest[["time_s", "current_a"]], rest:
        found = estimator.predict(load)
        error = found.energy_wh / cut_off_wh - 1
        figures.append(f"{found.energy_wh:.2f} ± {3 * found.energy_std_wh:.2f} ({error:+.0%})")
    return f"| {path.stem} | {' | '.join(figures)} | {seen.usable_energy_wh[-1]:.2f} |"


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    print("| Cycle | Wh to 2.6 V | To the end | Predicted | With temperature | Usable energy |")
    print("|---|---|---|---|---|---|")
    for folder in "warm", "cold":
        for path in sorted(Path(sys.argv[1], "cells", CELL, folder).glob("*.csv")):
            print(row(path), flush=True)
