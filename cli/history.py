"""Say how a pack or a bank is doing, from the history in its state_dir, or export that as CSV.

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
from cellgraph.estimation.bank.findings import label
from cellgraph.storage.history.bank import (
    BANK,
    bank_history_path,
    is_bank_history,
    stored_bank_health,
    stored_packs,
)
from cellgraph.storage.history.export import QUERIES, export, local_date
from cellgraph.storage.history.schema import STEPS_S, history_path
from cellgraph.storage.history.stored_health import StoredHealth, stored_health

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
    folder = path.parent.parent if (is_bank := is_bank_history(path)) else path.parent
    packs = stored_packs(folder) if is_bank or not args.place.is_file() else []
    if not (packs or path.exists()) and (named := sorted(args.place.glob(f"*/{path.name}"))):
        names = ", ".join(one.parent.name for one in named)
        raise InputError(f"there is no {path}; choose a pack with --namespace: {names}")
    if not args.out and (args.table or args.every):
        raise InputError("--table and --every are for an export: add -o FILE.csv")
    if args.out and args.out.suffix.lower() in (".parquet", ".xlsx", ".json"):
        raise InputError(f"{args.out}: the export is CSV, so name a .csv file")
    if args.out:
        _export(args, _bank_histories(folder, packs, args.table) if packs else {"": path})
    elif packs:
        bank, each = stored_bank_health(folder)
        print(_told(bank, folder))
        for name, stored in each.items():
            print(f"\n== {label(name)} ==\n{_told(stored, history_path(folder, name))}")
    else:
        print(_told(stored_health(path), path))
    return 0


def _told(stored: StoredHealth, place: Path) -> str:
    health, unix_s, days = stored
    return f"{health}\n\nAs of {local_date(unix_s)}, from {days:,} days in {place}"


def _bank_histories(folder: Path, packs: list[str], table: str | None) -> dict[str, Path]:
    """The bank has no cells of its own, and a pack that never answered has no file."""
    own = {BANK: bank_history_path(folder)} if table in ("pack", "events") else {}
    paths = {name: history_path(folder, name) for name in packs}
    return own | {name: path for name, path in paths.items() if path.exists()}


def _export(args: argparse.Namespace, histories: dict[str, Path]) -> None:
    files = [Path(f"{path}{end}") for path in histories.values() for end in ("", "-wal")]
    check_outputs([args.out], files)
    rows = export(histories, args.table or "cells", STEPS[args.every or "1d"], args.out)
    print(f"{args.out}: {rows:,} rows")
