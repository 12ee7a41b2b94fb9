"""Say how a pack is doing, from the history in its state_dir, or export that history as CSV.

It only reads, so the launch may go on running.

examples:
  cellgraph history /var/lib/cellgraph
  cellgraph history /var/lib/cellgraph -o cells.csv --every 1h
  cellgraph history /var/lib/cellgraph -o faults.csv --table events
"""

import argparse
from pathlib import Path

from cellgraph.common.errors import InputError
from cellgraph.common.files import check_outputs
from cellgraph.storage.history.export import QUERIES, export, local_date
from cellgraph.storage.history.reader import reading
from cellgraph.storage.history.schema import STEPS_S, history_path
from cellgraph.storage.history.stored_health import stored_health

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
    if args.out:
        with reading(path) as history:
            check_outputs([args.out], [path, Path(f"{path}-wal")])
            rows = export(history, args.table or "cells", STEPS[args.every or "1d"], args.out)
        print(f"{args.out}: {rows:,} rows")
    else:
        health, unix_s, days = stored_health(path)
        print(f"{health}\n\nAs of {local_date(unix_s)}, from {days:,} days in {path}")
    return 0
