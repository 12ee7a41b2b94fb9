"""Say how a pack is doing, from the history in its state_dir, or export that history as CSV.

It only reads, so the launch may go on running.

examples:
  cellgraph history /var/lib/cellgraph
  cellgraph history /var/lib/cellgraph -o cells.csv --every 1h
  cellgraph history /var/lib/cellgraph -o faults.csv --table events
"""

import argparse
from pathlib import Path

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.common.files import check_outputs
from cellgraph.estimation.health.assessment import assess
from cellgraph.estimation.health.sentences import answer, as_lines
from cellgraph.storage.history.export import QUERIES, export, local_date
from cellgraph.storage.history.past import stored_past
from cellgraph.storage.history.reader import HistoryReader, reading
from cellgraph.storage.history.schema import CELL_COLUMNS, DAY_S, STEPS_S, history_path

STEPS = dict(zip(("5min", "1h", "1d"), STEPS_S, strict=True))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("place", type=Path, metavar="STATE_DIR", help="or the history file itself")
    parser.add_argument("--namespace", default="", metavar="NAME", help="the pack, if it is named")
    parser.add_argument("-o", "--out", type=Path, metavar="FILE.csv", help="export to this file")
    parser.add_argument("--table", choices=QUERIES, help="what to export (default: cells)")
    parser.add_argument("--every", choices=STEPS, help="the rows to export (default: 1d)")


def run(args: argparse.Namespace) -> int:
    path = (
        args.place if args.place.is_file() else history_path(args.place, args.namespace.strip("/"))
    )
    if not path.exists() and (named := sorted(args.place.glob(f"*/{path.name}"))):
        names = ", ".join(one.parent.name for one in named)
        raise InputError(f"there is no {path}; choose a pack with --namespace: {names}")
    if not args.out and (args.table or args.every):
        raise InputError("--table and --every are for an export: add -o FILE.csv")
    if args.out and args.out.suffix.lower() in (".parquet", ".xlsx", ".json"):
        raise InputError(f"{args.out}: the export is CSV, so name a .csv file")
    with reading(path) as history:
        if args.out:
            check_outputs([args.out], [path, Path(f"{path}-wal")])
            rows = export(history, args.table or "cells", STEPS[args.every or "1d"], args.out)
            print(f"{args.out}: {rows:,} rows")
        else:
            _tell(history, path)
    return 0


def _tell(history: HistoryReader, path: Path) -> None:
    days = history.pack(DAY_S)
    estimated_s = days["start_s"][np.isfinite(days["pack_soc"])]
    if not (last := len(estimated_s) and history.interval(DAY_S, estimated_s[-1])):
        raise InputError(f"{path} has no estimates yet; they need samples with a date")
    cells = dict(zip(CELL_COLUMNS, last.cells, strict=True))
    active = {(event.code, event.cell): event.detail for event in history.active()}
    past = stored_past(history, last.cells.shape[1])
    found = assess(cells, history.about["nameplate_ah"], past, active)
    print(as_lines(answer(found, last.unix_s, history.about["series"])))
    print(f"\nAs of {local_date(last.unix_s)}, from {len(days['unix_s']):,} days in {path}")
