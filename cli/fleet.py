"""Estimate every pack of a manifest, and rank the packs and their cells by health.

Writes DIR/fleet.csv and DIR/fleet.html, and keeps each pack's state in DIR/packs. Run it again when
there are more logs, or after an interruption: it does only the work that is new.

a manifest:
  defaults: {cell: generic_lfp, cell_capacity_ah: 280}
  packs:
    barn: {logs: barn/*.csv}
    van: {logs: van/, cell: generic_nmc, cell_capacity_ah: 150, series: 96}
"""

import argparse
import sys
from contextlib import suppress
from pathlib import Path

from cellgraph.cli.options.estimator import count
from cellgraph.common.errors import InputError
from cellgraph.common.files import check_outputs, replacing
from cellgraph.offline.fleet import page, ranking
from cellgraph.offline.fleet.manifest import Pack, read_manifest
from cellgraph.offline.fleet.update import Update, standing, update
from cellgraph.offline.parallel import Died, side_by_side
from cellgraph.offline.run import PackRun


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("manifest", type=Path, metavar="MANIFEST.yaml")
    parser.add_argument("--out-dir", required=True, type=Path, metavar="DIR")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--jobs", type=count, metavar="N", help="processes (default: all cores)")
    where.add_argument(
        "--scheduler", metavar="ADDRESS", help="a Dask cluster whose workers see the same files"
    )


def run(args: argparse.Namespace) -> int:
    packs = read_manifest(args.manifest, args.out_dir)
    table, html = (args.out_dir / f"fleet.{suffix}" for suffix in ("csv", "html"))
    check_outputs([table, html], [args.manifest])
    _warm_up(packs[0])
    updates: dict[str, Update] = {}
    for pack, result in side_by_side(update, packs, args.jobs, args.scheduler):
        if isinstance(result, Died):
            result = Update(standing(pack), error=result.reason)
        elif not (result.error or standing(pack)):
            result.error = f"{pack.folder} was written on a worker that does not share it"
        updates[pack.name] = result
        _tell(f"[{len(updates)}/{len(packs)}] {pack.name}", result)
    ranked = ranking.rank({pack.name: updates[pack.name] for pack in packs})
    with replacing(table) as file:
        file.write(ranking.as_csv(ranked))
    with replacing(html) as file:
        file.write(page.render(args.manifest.stem, ranked).encode(errors="replace"))
    print("", *_lines(ranked), f"\nwrote {table} and {html}", sep="\n")
    return int(any(result.error for result in updates.values()))


def _warm_up(pack: Pack) -> None:
    """Load once the compiled code that every forked worker would."""
    with suppress(InputError):  # the pack's own run reports it
        PackRun(pack.setup, 1)


def _tell(name: str, result: Update) -> None:
    if result.error:
        print(f"error: {name}: {result.error}", file=sys.stderr)
    elif result.anew:
        print(f"{name}: all {result.samples:,} samples again, since {result.anew}", flush=True)
    else:
        work = f"{result.samples:,} new samples" if result.samples else "up to date"
        print(f"{name}: {work}", flush=True)


def _lines(packs: list[ranking.Ranked]) -> list[str]:
    rows = [("rank", "pack", "SOH", "")]
    for pack in packs:
        row = pack.row
        soh = ranking.in_words(row.status, row.pack_soh, row.pack_soh_low, row.pack_soh_high)
        remarks = [f"cell {cell.cell} is weak" for cell in pack.cells if cell.significantly_weak]
        remarks += ["see its cautions"] * bool(row.cautions)
        rows.append((str(row.rank or "-"), row.pack, soh, "; ".join(remarks)))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
