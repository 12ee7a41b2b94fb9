"""Estimating one log into files: a job of the command."""

import importlib
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.common.files import replacing
from cellgraph.estimation.health.facts import Health
from cellgraph.estimation.health.usable import UsableCharge
from cellgraph.estimation.pack import PackEstimator
from cellgraph.estimation.pack_setup import PackSetup
from cellgraph.offline.bank_trace import PackTrace
from cellgraph.offline.report.digest import Digest
from cellgraph.offline.report.summary import summary_table
from cellgraph.offline.run import Estimated, PackRun
from cellgraph.offline.state import continued
from cellgraph.storage.logs import Log, LogOptions, open_log
from cellgraph.storage.logs.options import SeveralPacksError
from cellgraph.storage.table import Thinning, columns, formatter, result_rows
from cellgraph.storage.table_file import table_file, table_library


@dataclass(frozen=True)
class Job:
    log: Path
    table: Path
    summary: Path
    report: Path | None
    setup: PackSetup
    reading: LogOptions
    every_s: float | None = None
    state_dir: Path | None = None
    smooth: bool = False
    tested_ah: float | None = None
    in_bank: bool = False  # it is one of the log's packs, and the report is the bank's


class BankMember(NamedTuple):
    """What the answer about a bank needs of one pack."""

    health: Health
    trace: PackTrace
    report: Any  # its part of the page, if one is wanted


@dataclass
class Outcome:
    answer: dict[str, str] = field(default_factory=dict)
    summary: str = ""
    warnings: list[str] = field(default_factory=list)
    error: str = ""
    bad_input: bool = False
    table: Path | None = None  # its job's, since outcomes come in any order
    packs: list[str] = field(default_factory=list)  # if the log holds several; none was estimated
    member: BankMember | None = None


def warm_up(job: Job) -> None:
    """Refuse settings that fit no log, and load once what every forked worker would."""
    UsableCharge(job.setup.cell, job.setup.window)
    PackEstimator(job.setup.cell, 1, job.setup.options)
    formatter()
    table_library(job.table)
    if job.report:
        importlib.import_module("cellgraph.offline.report.page")


def run_job(job: Job, advance: Callable[[int], None] = lambda samples: None) -> Outcome:
    """Whatever goes wrong with this log is in the outcome, so that the others go on."""
    outcome = Outcome(table=job.table)
    try:
        log = open_log(job.log, job.reading)
        log.quiet, outcome.warnings = True, log.warnings
        trace = PackTrace(job.setup.series) if job.in_bank else None
        digest = _estimate(job, log, advance, trace)
        outcome.answer, outcome.summary = digest.answer(), _write_summaries(job, log, digest)
        if trace:
            outcome.member = BankMember(digest.health(), trace, _pack_report(job, log, digest))
    except SeveralPacksError as error:
        outcome.error, outcome.bad_input, outcome.packs = str(error), True, error.packs
    except InputError as error:
        outcome.error, outcome.bad_input = str(error), True
    except OSError as error:
        place = error.filename or job.table
        outcome.error = f"{job.log}: cannot write {place}: {error.strerror or error}"
    except Exception as error:  # a user's own estimator may fail in any way
        outcome.error = f"{job.log}: {type(error).__name__}: {error}"
    return outcome


def _estimate(
    job: Job, log: Log, advance: Callable[[int], None], trace: PackTrace | None
) -> Digest:
    def written(part: Estimated) -> None:
        advance(len(part.samples))
        if trace:
            trace.add(part, run.usable)

    run = PackRun(job.setup, log.cells)
    with continued(run, job.state_dir):
        _write_table(job, run.through(log.chunks(), log.path, job.smooth, job.tested_ah), written)
    if run.skipped:
        log.warn(f"skipped {run.skipped:,} rows that are no newer than the state")
    return run.digest


def _write_table(
    job: Job, parts: Iterable[Estimated], written: Callable[[Estimated], None]
) -> None:
    thinning, write, dated = Thinning(job.every_s), None, False
    with ExitStack() as stack:
        for part in parts:
            if write is None:
                dated = bool(np.isfinite(part.unix_s[0]))
                write = stack.enter_context(table_file(job.table, columns(part.fields, dated)))
            kept = thinning.rows(part.time_s)
            unix_s = part.unix_s[kept] if dated else None
            write(result_rows(part.time_s[kept], part.values[kept], unix_s=unix_s))
            written(part)


def _pack_report(job: Job, log: Log, digest: Digest) -> Any:
    if not job.report:
        return None
    from cellgraph.offline.report.page import pack_report

    return pack_report(log, digest, job.setup.options)


def _write_summaries(job: Job, log: Log, digest: Digest) -> str:
    for doubt in digest.doubts():
        log.warn(doubt)
    names, rows = summary_table(digest)
    with table_file(job.summary, names) as write:
        write(rows)
    report = None if job.in_bank else job.report
    if report:
        from cellgraph.offline.report.page import render

        with replacing(report) as file:
            file.write(render(log, digest, job.setup.options).encode(errors="replace"))
    soc, capacity_ah = 100 * digest.final("soc"), digest.final("capacity_ah")
    written = ", ".join(str(path) for path in (job.table, job.summary, report) if path)
    ending = f", ending at SOC {_span(soc, '.1f')} % and {_span(capacity_ah, '.4g')} Ah"
    counted = f"{digest.samples:,} samples of {log.cells} cell{'s' * (log.cells > 1)}"
    return f"{written}: {counted}{ending * digest.has_figures()}"


def _span(values: np.ndarray, form: str) -> str:
    return " to ".join(dict.fromkeys(format(end, form) for end in (values.min(), values.max())))
