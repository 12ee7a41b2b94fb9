"""Fit a cell model to tests or to a pack's everyday use, and write it as a cell file.

  cellgraph fit --ocv slow.csv --dynamic drive_25C.csv drive_0C.csv -o cell.yaml
  cellgraph fit --field pack.csv --chemistry lfp --capacity-ah 280 -o cell.yaml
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
from dataclasses import replace
from logging.handlers import BufferingHandler
from pathlib import Path

from cellgraph.cli.options.estimator import positive
from cellgraph.cli.options.log import add_log_arguments, log_options
from cellgraph.common.errors import InputError
from cellgraph.common.files import check_outputs, replacing
from cellgraph.common.imports import fold_case
from cellgraph.estimation.cell import Cell, load_cell, save_cell
from cellgraph.estimation.chemistry import generic_cells
from cellgraph.estimation.fitting import FITTERS
from cellgraph.estimation.models import model_class
from cellgraph.offline.fit_logs import read_records, read_samples

log = logging.getLogger(__name__)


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
    parser.add_argument("--cell", help="with --state-dir: the launch's cell file, if it has one")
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
    if sum(map(bool, (args.ocv + args.dynamic, args.field, args.state_dir))) != 1:
        raise InputError(
            "give the logs to fit with --dynamic, --ocv or both; or else --field, or --state-dir"
        )
    if args.cell and not args.state_dir:
        raise InputError("--cell belongs to --state-dir; for logs, give --chemistry")
    if args.model != "rc" and (args.field or args.state_dir):
        raise InputError("only the model rc is learnt from everyday use; leave out --model")
    model_class(args.model)
    if args.filter_states and args.model != "esc":
        raise InputError("--filter-states belongs to --model esc")
    with _warnings_last():
        if args.state_dir:
            _export(args)
        elif args.ocv or args.model != "rc" or not _fit_field(args):
            _fit_tests(args)
    return 0


def _export(args: argparse.Namespace) -> None:
    from cellgraph.offline.fit_summary import learnt_summary
    from cellgraph.offline.saved_cell import saved_cell

    check_outputs([args.out], [Path(args.cell)] if args.cell else [])
    learnt = saved_cell(args.state_dir, load_cell(args.cell) if args.cell else None)
    _write(learnt.cell, learnt_summary(learnt), args)


def _fit_field(args: argparse.Namespace) -> bool:
    """False if the logs came as --dynamic and look like tests."""
    from cellgraph.estimation.fitting import field
    from cellgraph.estimation.fitting.chemistry import generic_for
    from cellgraph.estimation.fitting.sweeps import with_right_sign
    from cellgraph.offline.fit_summary import field_summary

    paths = args.field or args.dynamic
    check_outputs([args.out], paths)
    logs = read_samples(paths, log_options(args))
    pack = args.series > 1 or any(samples.voltage_v.shape[1] > 1 for samples in logs.values())
    records = [record for pair in logs.items() for record in field.typical_records(*pair)]
    generic = generic_for(records, args.chemistry)
    if not (args.field or (generic and field.is_everyday_use(records, generic, pack))):
        return False
    if generic is None:
        raise InputError(f"{paths[0]}: no generic cell has these voltages; give --chemistry")
    records = with_right_sign(records)
    generic = generic.with_capacity(args.capacity_ah or field.guess_nameplate(records, generic))
    _progress(f"learning from {len(paths)} log(s) of everyday use")
    fit = field.fit_field(generic, logs)
    for warning in fit.learnt.warnings:
        log.warning("%s", warning)
    _write(replace(fit.best_cell(), rated_ah=args.capacity_ah), field_summary(fit), args)
    return True


def _write(cell: Cell, summary: list[str], args: argparse.Namespace) -> None:
    name, credit = args.name or args.out.stem, args.credit or cell.credit
    save_cell(replace(cell, name=name, credit=credit), args.out)
    print(*summary, f"wrote {args.out}", sep="\n")


def _fit_tests(args: argparse.Namespace) -> None:
    from cellgraph.estimation.fitting.pipeline import fit_cell
    from cellgraph.offline.fit_summary import lab_summary

    page = args.out.with_name(f"{args.out.stem}.fit.png")
    check_outputs([args.out] if args.no_plots else [args.out, page], args.ocv + args.dynamic)
    settings = {"esc": {"filters": args.filter_states}} if args.filter_states else {}
    options = log_options(args)
    _progress(f"reading {len(args.ocv + args.dynamic)} log(s)")
    slow, dynamic = read_records(args.ocv, options), read_records(args.dynamic, options)
    name, models = args.name or args.out.stem, list(dict.fromkeys([args.model, "rc", "arx"]))
    fit = fit_cell(
        name, slow, dynamic, models, _progress, settings, args.chemistry, args.capacity_ah
    )
    save_cell(replace(fit.best_cell(), credit=args.credit, rated_ah=args.capacity_ah), args.out)
    if not args.no_plots:
        from cellgraph.offline.fit_plots import draw

        _progress("drawing")
        with replacing(page) as file:
            draw(fit).savefig(file, format="png")
    print(*lab_summary(fit), sep="\n")
    print(f"wrote {args.out}" + ("" if args.no_plots else f" and {page}"))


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
