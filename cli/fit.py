"""Fit a cell model to test logs, and write it as a cell file.

  cellgraph fit --ocv slow.csv --dynamic drive_25C.csv drive_0C.csv -o cell.yaml

Logs of several cells of one type give the average cell, with the least error over all of them.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cellgraph.cli.options.log import add_log_arguments, log_options
from cellgraph.common.errors import InputError
from cellgraph.common.files import check_outputs, replacing
from cellgraph.common.imports import fold_case
from cellgraph.estimation.fitting import FITTERS
from cellgraph.offline.fit_logs import read_records

if TYPE_CHECKING:
    from cellgraph.estimation.fitting.pipeline import Fit


def add_arguments(parser: argparse.ArgumentParser) -> None:
    logs: dict = {"nargs": "+", "action": "extend", "type": Path, "metavar": "LOG"}
    parser.add_argument(
        "--ocv", default=[], help="slow discharges and charges from end to end (optional)", **logs
    )
    parser.add_argument(
        "--dynamic", required=True, help="drive cycles, pulses or plain cycles", **logs
    )
    parser.add_argument(
        "--model",
        default="rc",
        type=fold_case,
        metavar="NAME",
        help=f"one of {', '.join(FITTERS)} (default: rc)",
    )
    parser.add_argument(
        "--filter-states", type=int, choices=range(1, 7), metavar="N", help="of esc (default: 4)"
    )
    parser.add_argument("-o", "--out", required=True, type=Path, metavar="CELL.yaml")
    parser.add_argument("--name", help="of the cell (default: that of the file)")
    parser.add_argument("--credit", default="", metavar="TEXT", help="where the data came from")
    parser.add_argument("--no-plots", action="store_true", help="do not write CELL.fit.png")
    add_log_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from cellgraph.estimation.cell import save_cell
    from cellgraph.estimation.fitting.pipeline import fit_cell
    from cellgraph.estimation.models import model_class

    page = args.out.with_name(f"{args.out.stem}.fit.png")
    check_outputs([args.out] if args.no_plots else [args.out, page], args.ocv + args.dynamic)
    model_class(args.model)
    if args.filter_states and args.model != "esc":
        raise InputError("--filter-states belongs to --model esc")
    settings = {"esc": {"filters": args.filter_states}} if args.filter_states else {}
    options = log_options(args)
    _progress(f"reading {len(args.ocv + args.dynamic)} log(s)")
    slow, dynamic = read_records(args.ocv, options), read_records(args.dynamic, options)
    models = list(dict.fromkeys([args.model, "rc", "arx"]))
    fit = fit_cell(args.name or args.out.stem, slow, dynamic, models, _progress, settings)
    save_cell(replace(fit.cell, credit=args.credit), args.out)
    if not args.no_plots:
        from cellgraph.offline.fit_plots import draw

        _progress("drawing")
        with replacing(page) as file:
            draw(fit).savefig(file, format="png")
    print(_summary(fit))
    print(f"wrote {args.out}" + ("" if args.no_plots else f" and {page}"))
    return 0


def _progress(stage: str) -> None:
    print(f"{stage} ...", file=sys.stderr, flush=True)


def _summary(fit: "Fit") -> str:
    cell, limits = fit.cell, fit.cell.limits
    columns = {**fit.errors_v, "rc held out": fit.held_out_v}

    def row(index: int | None, text: str) -> str:
        figures = (f"{1e3 * fit.rmse_v(errors, index):.1f}" for errors in columns.values())
        return "".join(f"{figure.replace('nan', '-'):>13}" for figure in figures) + f"  {text}"

    lines = ["open-loop RMSE in mV, over 5 to 95 % SOC:", "".join(f"{n:>13}" for n in columns)]
    for k, record in enumerate(fit.data.records):
        start, end = 100 * np.clip([record.soc.min(), record.soc.max()], 0, 1)
        origin = "" if record.anchored else ", going by the voltage"
        lines.append(row(k, f"{record.name} (SOC {start:.0f} to {end:.0f} %{origin})"))
    return "\n".join(
        [
            *lines,
            row(None, "all"),
            f"capacity {cell.capacity_ah:.4g} Ah, "
            f"OCV {cell.ocv_v(0):.3f} to {cell.ocv_v(1):.3f} V, "
            f"resistance {1e3 * cell.resistance_ohm(0.5, 25, 10):.3g} mOhm (10 s, 50 %, 25 C)",
            f"limits {limits.min_voltage_v} to {limits.max_voltage_v} V, charge "
            f"{limits.max_charge_a:g} A, discharge {limits.max_discharge_a:g} A: these come from "
            "the logs, so check them against the data sheet",
        ]
    )
