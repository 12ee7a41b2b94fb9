"""The discharge limit on measured cycles: `python benchmarks/discharge_limit.py DATA_DIR`.

Every second starts a window of ten. A miss is a window in which the cell fell below its lowest
voltage although the current never exceeded the limit that was published as the window began.
DATA_DIR is laid out as docs/accuracy.md says.
"""

import sys
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

import cellgraph
from cellgraph.bms.estimates import ESTIMATES
from cellgraph.bms.guard import Guard
from cellgraph.common.samples import Array
from cellgraph.storage.logs import open_log

CELL = "panasonic_18650pf"
WINDOW = 10  # samples, a second apart


def windows(path: Path) -> tuple[Array, Array, Array]:
    """For each window: the limit, the greatest discharge current, and whether the cell fell."""
    cell, log = cellgraph.load_cell(CELL), open_log(path).read()
    found, guard = cellgraph.estimate(path, CELL), Guard(cell, 1)
    values = np.stack([getattr(found, name) for name in ESTIMATES], axis=1)
    dt_s, limit_a = np.diff(log.time_s, prepend=log.time_s[0]), np.empty(len(values))
    for k, current_a in enumerate(log.current_a.tolist()):
        sample, _ = guard.check(dt_s[k], current_a, log.voltage_v[k], log.temperature_c[k])
        block = {"fields": ESTIMATES, "values": values[k]}
        limit_a[k] = guard.command(sample, block)["discharge_limit_a"]
    drawn_a = sliding_window_view(-log.current_a[1:], WINDOW).max(axis=1)
    lowest_v = sliding_window_view(log.voltage_v[1:, 0], WINDOW).min(axis=1)
    return limit_a[: len(drawn_a)], drawn_a, lowest_v < cell.limits.min_voltage_v


def main(data: Path) -> bool:
    print("| Cycles | Windows that fell | Missed | Mean limit, A | Safe windows refused, % |")
    print("|---|---|---|---|---|")
    worst = 0.0
    for name in ("train", "warm", "cold"):
        paths = sorted((data / "cells" / CELL / name).glob("*.csv"))
        if not paths:
            sys.exit(f"{data / 'cells' / CELL / name} has no logs")
        limit_a, drawn_a, fell = map(np.concatenate, zip(*map(windows, paths), strict=True))
        missed, refused = (drawn_a <= limit_a)[fell], (drawn_a > limit_a)[~fell]
        print(
            f"| {name} | {fell.sum()} | {missed.sum()} ({100 * missed.mean():.2f} %) "
            f"| {limit_a.mean():.2f} | {100 * refused.mean():.1f} |"
        )
        worst = max(worst, missed.mean())
    return worst < 0.01


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    sys.exit(not main(Path(sys.argv[1])))
