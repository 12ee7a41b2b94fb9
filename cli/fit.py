"""Make a cell file from tests, from a pack's everyday use, or from a data sheet's curve.

  cellgraph fit --ocv slow.csv --dynamic drive_25C.csv drive_0C.csv -o cell.yaml
  cellgraph fit --field pack.csv --chemistry lfp --capacity-ah 280 -o cell.yaml
  cellgraph fit --ocv-table curve.csv --capacity-ah 280 -o cell.yaml
  cellgraph fit --bpx cell_bpx.json -o cell.yaml
  cellgraph fit --state-dir /var/lib/cellgraph -o cell.yaml

Logs of several cells of one type give the average cell, with the least error over all of them.
"""

import argparse
import logging
import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path

from cellgraph.cli.options.estimator import positive
from cellgraph.cli.options.log import add_log_arguments, log_options
from cellgraph.common.files import check_outputs, replacing
from cellgraph.common.imports import fold_case
from cellgraph.estimation.cell import load_cell, save_cell
from cellgraph.estimation.chemistry import generic_cells
from cellgraph.estimation.fitting import FITTERS
from cellgraph.offline.fit_logs import read_logs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    logs: dict = {"nargs": "+", "action": "extend", "type": Path, "metavar": "LOG"}
    parser.add_argument(
        "--ocv", default=[], help="slow discharges and charges from end to end (optional)", **logs
    )
    parser.add_argument(
        "--dynamic", default=[], help="discharges, cycles, pulses or drive cycles", **logs
    )
    parser.add_argument("--field", default=[], help="one pack's logs of everyday use", **logs)
    parser.add_argument(
        "--state-dir", type=Path, metavar="DIR", help="a launch's: export what its pack has learnt"
    )
    parser.add_argument(
        "--ocv-table", type=Path, metavar="CSV", help="the voltage at rest against the SOC"
    )
    parser.add_argument("--bpx", type=Path, metavar="FILE", help="a BPX parameter set")
    parser.add_argument(
        "--cell", help="with --field, the cell to start from; with --state-dir, the launch's own"
    )
    parser.add_argument(
        "--chemistry",
        type=str.lower,
        choices=generic_cells(),
        help="(default: going by the voltages)",
    )
    parser.add_argument(
        "--capacity-ah",
        "--cell-capacity-ah",
        type=positive,
        metavar="Q",
        help="the nameplate, which the file keeps beside the capacity that was found",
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
    from cellgraph.offline.fit import Request, fit

    options = {name: getattr(args, name) for name in Request.__dataclass_fields__ if name in args}
    options |= {"name": args.name or args.out.stem, "reading": log_options(args)}
    options["cell"] = args.cell and load_cell(args.cell)
    request = Request(**options)
    page = args.out.with_name(f"{args.out.stem}.fit.png")
    draws = bool(args.ocv + args.dynamic) and not args.no_plots
    files = [*args.ocv, *args.dynamic, *args.field, args.ocv_table, args.bpx, args.cell]
    check_outputs([args.out, *[page] * draws], map(Path, filter(None, files)))
    with _warnings_last():
        found = fit(request, lambda paths: read_logs(paths, request.reading), _progress)
        save_cell(found.cell, args.out)
        if draws and found.tests:
            from cellgraph.offline.fit_plots import draw

            _progress("drawing")
            with replacing(page) as file:
                draw(found.tests).savefig(file, format="png")
        also = f" and {page}" if draws and found.tests else ""
        print(*found.summary, f"wrote {args.out}{also}", sep="\n")
    return 0


def _progress(stage: str) -> None:
    print(f"{stage} ...", file=sys.stderr, flush=True)


@contextmanager
def _warnings_last() -> Iterator[None]:
    """Hold back the warnings until all else is printed, and show few of each kind."""
    root, held = logging.getLogger(), BufferingHandler(sys.maxsize)
    handlers, root.handlers = root.handlers, [held]
    try:
        yield
    finally:
        root.handlers = handlers
        sys.stdout.flush()
        kinds = defaultdict(list)
        for record in {record.getMessage(): record for record in held.buffer}.values():
            # The same words about another file, or with other numbers, are of the same kind.
            kinds[re.sub(r"^\S+: |[\d.]+", "", record.getMessage())].append(record)
        for first, *others in kinds.values():
            more = f" (and {len(others)} more like it)" if others else ""
            root.log(first.levelno, "%s%s", first.getMessage(), more)
