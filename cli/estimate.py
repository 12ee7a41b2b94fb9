"""Estimate each cell's SOC and capacity through whole logs, with the code that the nodes run.

Prints the pack's health in sentences. Writes DIR/<log's stem>.csv with one row per sample and
cell, and DIR/summary/<log's stem>.csv with one row per cell. A folder is read as one log.
A log of several packs gets those files for each, and the answer about them as a bank.
Logs run side by side on all cores, and a bad one is reported without stopping the rest.

examples:
  cellgraph estimate drive.csv --cell mycell.yaml --out-dir out --report
  cellgraph estimate pack.csv --cell generic_lfp --cell-capacity-ah 100 --out-dir out
  cellgraph estimate daily/ --cell mycell.yaml --out-dir out --every 10min --format parquet
  cellgraph estimate week2.csv --cell mycell.yaml --out-dir out --state-dir state --smooth
  cellgraph estimate fleet/*.csv --cell mycell.yaml --out-dir out --scheduler tcp://HOST:8786
"""

import argparse
import itertools
import logging
import os
import re
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from cellgraph.cli.options.estimator import (
    add_estimator_arguments,
    chosen_cell,
    count,
    estimator_options,
    positive,
)
from cellgraph.cli.options.log import add_log_arguments, log_options
from cellgraph.common.errors import InputError, suggest
from cellgraph.common.files import check_outputs
from cellgraph.estimation.health.sentences import CAUTION, as_lines
from cellgraph.estimation.pack_setup import PackSetup
from cellgraph.offline import bank, fleet
from cellgraph.offline.estimate import Job, Outcome, warm_up

UNITS_S = {"": 1, "s": 1, "min": 60, "h": 3600, "d": 86_400}


def duration(text: str) -> float:
    if not (found := re.fullmatch(rf"(\d*\.?\d+) ?({'|'.join(UNITS_S)})", text)):
        raise argparse.ArgumentTypeError(f"must be a time such as 30s, 10min, 1h or 1d, not {text}")
    return positive(found[1]) * UNITS_S[found[2]]


def pack_nameplate(text: str) -> tuple[str, float]:
    pack, _, amp_hours = text.rpartition("=")
    if not pack:
        raise argparse.ArgumentTypeError(f"must be a pack and its size, such as b=314, not {text}")
    return pack, positive(amp_hours)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("logs", nargs="+", type=Path, metavar="LOG")
    parser.add_argument("--out-dir", required=True, type=Path, metavar="DIR")
    parser.add_argument(
        "--report",
        nargs="?",
        const="",
        metavar="PAGE.html",
        help="also write a page of plots (default: DIR/<log's stem>.html)",
    )
    parser.add_argument(
        "--every",
        type=duration,
        metavar="TIME",
        help="write one sample in each 30s, 10min, 1h or the like; all are still estimated from",
    )
    parser.add_argument(
        "--format", choices=("csv", "parquet"), default="csv", help="of the table (default: csv)"
    )
    parser.add_argument(
        "--state-dir",
        type=Path,
        metavar="DIR",
        help="go on from this state folder and leave the new state in it; the logs are one pack's",
    )
    parser.add_argument(
        "--smooth", action="store_true", help="use later samples too: the best figures in hindsight"
    )
    parser.add_argument(
        "--tested-ah",
        type=positive,
        metavar="AH",
        help="the pack's tested capacity at the log's end",
    )
    parser.add_argument(
        "--pack-ah",
        type=pack_nameplate,
        action="append",
        default=[],
        metavar="NAME=AH",
        help="in a log of several packs, this one's --cell-capacity-ah",
    )
    for end, share in ("full", 100), ("empty", 0):
        told = f"the cell voltage that you take for {share} %% of the pack"
        parser.add_argument(f"--{end}-v", type=positive, metavar="V", help=told)
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--jobs", type=count, metavar="N", help="processes (default: all cores)")
    where.add_argument(
        "--scheduler", metavar="ADDRESS", help="a Dask cluster whose workers see the same files"
    )
    add_estimator_arguments(parser)
    add_log_arguments(parser)


def run(args: argparse.Namespace) -> int:
    cell, options, reading = chosen_cell(args), estimator_options(args), log_options(args)
    logs = list({os.path.abspath(log): log for log in args.logs}.values())
    if args.report and (len(logs) > 1 or not args.report.lower().endswith((".html", ".htm"))):
        raise InputError(
            f"--report {args.report}: it takes an .html file for a single log; "
            "for a page per log, put --report last"
        )
    if args.tested_ah and len(logs) > 1 and not args.state_dir:
        raise InputError("--tested-ah is of one pack; give one log, or --state-dir")
    setup = PackSetup(cell, options, args.parallel, reading.series, args.full_v, args.empty_v)
    jobs = []
    for log, stem in zip(logs, output_stems(logs), strict=True):
        page = None if args.report is None else Path(args.report or args.out_dir / f"{stem}.html")
        table = args.out_dir / f"{stem}.{args.format}"
        summary = args.out_dir / "summary" / f"{stem}.csv"
        how = args.every, args.state_dir, args.smooth, args.tested_ah if log == logs[-1] else None
        jobs.append(Job(log, table, summary, page, setup, reading, *how))
        if log.is_dir() and log.resolve() in (table.parent.resolve(), summary.parent.resolve()):
            raise InputError(f"the results would become part of the log {log}; write elsewhere")
    outputs = [path for job in jobs for path in (job.table, job.summary, job.report) if path]
    check_outputs(outputs, [*logs, Path(args.cell)])
    warm_up(jobs[0])

    failures = []
    for done, outcome in enumerate(_outcomes(jobs, args), 1):
        _tell(outcome, f"[{done}/{len(jobs)}] " * (len(jobs) > 1))
        failures += [outcome] if outcome.error else []
    if failures and len(jobs) > 1:
        print(f"error: {len(failures)} of {len(jobs)} logs failed", file=sys.stderr)
    if len(failures) == len(jobs) and all(outcome.bad_input for outcome in failures):
        return 2
    return 1 if failures else 0


def _outcomes(jobs: list[Job], args: argparse.Namespace) -> Iterator[Outcome]:
    """One for each log. Those that hold several packs come last, as banks."""
    banks: dict[Path, list[str]] = {}
    for outcome in fleet.run(jobs, args.jobs, args.scheduler):
        if outcome.packs and outcome.table:
            banks[outcome.table.absolute()] = outcome.packs
        else:
            yield outcome
    nameplates_ah, found = dict(args.pack_ah), {pack for one in banks.values() for pack in one}
    for pack in nameplates_ah.keys() - found:
        fix = suggest(pack, found) if found else "for one pack give --cell-capacity-ah"
        raise InputError(f"--pack-ah: no log holds several packs with a '{pack}' among them; {fix}")
    for job in (job for job in jobs if job.table.absolute() in banks):
        own = bank.pack_jobs(job, banks[job.table.absolute()], nameplates_ah)
        check_outputs([path for one in own for path in (one.table, one.summary)], args.logs)
        ended = list(fleet.run(own, args.jobs, args.scheduler))
        if lost := next((outcome for outcome in ended if not outcome.table), None):
            yield lost  # its process died
            continue
        by_table = {outcome.table.absolute(): outcome for outcome in ended if outcome.table}
        yield bank.join(job, own, [by_table[one.table.absolute()] for one in own])


def output_stems(logs: list[Path]) -> list[str]:
    """Each log's stem; where stems clash, as much more of its path as tells them apart."""

    paths = [Path(os.path.abspath(log)) for log in logs]
    stems = [p.name if p.is_dir() else Path(p.name.removesuffix(".gz")).stem for p in paths]
    in_folder = Counter(zip((path.parent for path in paths), stems, strict=True))
    stems = [p.name if in_folder[p.parent, s] > 1 else s for p, s in zip(paths, stems, strict=True)]
    for depth in itertools.count(1):
        uses = Counter(stem.casefold() for stem in stems)  # some file systems ignore case
        clashing = [index for index, stem in enumerate(stems) if uses[stem.casefold()] > 1]
        if not clashing:
            break
        for index in clashing:
            folders = paths[index].parts[1:-1]
            stems[index] = f"{folders[-depth] if depth <= len(folders) else index}-{stems[index]}"
    return stems


def _tell(outcome: Outcome, prefix: str) -> None:
    for warning in outcome.warnings:
        logging.warning("%s", warning)
    if outcome.error:
        print(f"error: {outcome.error}", file=sys.stderr)
    elif prefix:  # of many logs: which one it is, and only the main figure
        texts = filter(None, map(outcome.answer.get, (CAUTION, "Capacity")))
        print(prefix + outcome.summary, *texts, sep="\n    ", flush=True)
    else:
        print(f"{as_lines(outcome.answer)}\n\n{outcome.summary}", flush=True)
