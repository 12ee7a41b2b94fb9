"""What the studies share: their command line, tables, plots and samples."""

import argparse
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from cellgraph.common.samples import Array, Samples
from cellgraph.estimation.coulomb_counter import ChargeCounter
from cellgraph.estimation.fitting.pipeline import Fit, fit_cell
from cellgraph.offline.fit_logs import read_records

PANASONIC, P14 = "cells/panasonic_18650pf", "cells/p14"


def main(study: Callable[..., Figure], description: str | None, needs_data: bool = False) -> None:
    parser = argparse.ArgumentParser(description=description)
    if needs_data:
        parser.add_argument("data", type=Path, help="the measured data; see docs/accuracy.md")
    parser.add_argument("--out-dir", type=Path, default=Path("build/studies"), help="for the plot")
    args = parser.parse_args()
    for folder in (PANASONIC, P14, "schedules") if needs_data else ():
        if not (args.data / folder).is_dir():
            parser.error(f"{args.data} holds no {folder}")
    args.out_dir.mkdir(parents=True, exist_ok=True)
    figure = study(args.data) if needs_data else study()
    for plot in figure.axes:
        plot.grid(alpha=0.25)
    path = args.out_dir / f"{Path(parser.prog).stem}.png"
    figure.savefig(path, dpi=100)
    print(f"wrote {path}, after {time.process_time():.0f} s of CPU")


def table(title: str, heads: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print it as Markdown."""
    cells = [[str(entry) for entry in row] for row in (heads, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    lines = (f"| {' | '.join(map(str.ljust, row, widths))} |" for row in cells)
    print(title, "", *lines, "", sep="\n", flush=True)


def samples_of(time_s: Array, current_a: Array, voltage_v: Array) -> Samples:
    """At 25 °C."""
    totals = ChargeCounter().count(time_s, current_a)
    ones = np.ones(voltage_v.shape)
    return Samples(time_s, current_a, *totals, voltage_v, 25 * ones, 0 * ones)


def fit_at_25c(folder: Path, models: Sequence[str]) -> Fit:
    """The papers' models know one temperature, so only those logs are used."""
    slow, dynamic = (read_records(sorted(folder.glob(f"{part}/25C*"))) for part in ("ocv", "train"))
    return fit_cell(folder.name, slow, dynamic, models)
