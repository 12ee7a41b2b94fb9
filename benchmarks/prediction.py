"""`Estimator.predict` on measured drive cycles: `python benchmarks/prediction.py DATA_DIR`.

From a third of the way through each Panasonic cycle, it is given the rest of the current and no
temperature. DATA_DIR is laid out as docs/accuracy.md says.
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
    now = first + (last - first) // 3
    estimator = cellgraph.Estimator(CELL)
    seen = estimator.run(log[: now + 1])
    rest = log[now + 1 : last + 1]
    found = estimator.predict(rest[["time_s", "current_a"]])
    given_wh = (-rest.current_a * rest.voltage_v).cumsum().to_numpy() / 3600
    below = np.append(rest.voltage_v < cellgraph.load_cell(CELL).limits.min_voltage_v, True)
    cut_off_wh = given_wh[min(below.argmax(), len(given_wh) - 1)]
    figures = (
        f"{found.energy_wh:.2f} ± {3 * found.energy_std_wh:.2f}",
        *(f"{wh:.2f} ({found.energy_wh / wh - 1:+.0%})" for wh in (cut_off_wh, given_wh[-1])),
        f"{seen.usable_energy_wh[-1]:.2f}",
    )
    return f"| {path.stem} | {' | '.join(figures)} |"


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    print("| Cycle | Predicted, Wh | To 2.6 V | To the test's end | `usable_energy_wh` |")
    print("|---|---|---|---|---|")
    for folder in sys.argv[2:] or ("warm", "cold"):
        for path in sorted(Path(sys.argv[1], "cells", CELL, folder).glob("*.csv")):
            print(row(path))
