"""Estimating one log: the unit of work, here or in another process."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.common.files import replacing
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.coulomb_counter import ChargeCounter
from cellgraph.estimation.dual import PackEstimator
from cellgraph.estimation.options import Options
from cellgraph.offline.report.digest import Digest
from cellgraph.storage.logs import Log, LogOptions, open_log
from cellgraph.storage.table import formatter, table_header, table_rows


@dataclass(frozen=True)
class Job:
    log: Path
    table: Path
    report: Path | None
    cell: Cell
    options: Options
    reading: LogOptions


@dataclass
class Outcome:
    summary: str = ""
    warnings: list[str] = field(default_factory=list)
    error: str = ""
    bad_input: bool = False


def warm_up(job: Job) -> None:
    """Refuse settings that fit no log, and load once what every forked worker would."""
    PackEstimator(job.cell, 1, job.options)
    formatter()
    if job.report:
        importlib.import_module("cellgraph.offline.report.page")


def run_job(job: Job, advance: Callable[[int], None] = lambda samples: None) -> Outcome:
    """Whatever goes wrong with this log is in the outcome, so that the others go on."""
    outcome = Outcome()
    try:
        log = open_log(job.log, job.reading)
        log.quiet, outcome.warnings = True, log.warnings
        outcome.summary = _estimate(job, log, advance)
    except InputError as error:
        outcome.error, outcome.bad_input = str(error), True
    except OSError as error:
        outcome.error = f"{job.log}: cannot write {job.table}: {error.strerror or error}"
    except Exception as error:  # a user's own estimator may fail in any way
        outcome.error = f"{job.log}: {type(error).__name__}: {error}"
    return outcome


def _estimate(job: Job, log: Log, advance: Callable[[int], None]) -> str:
    estimator, counter = PackEstimator(job.cell, log.cells, job.options), ChargeCounter()
    digest = Digest(job.cell, log.cells, estimator.fields)
    with replacing(job.table) as file:
        file.write(table_header(estimator.fields))
        for chunk in log.chunks():
            samples = chunk.samples(counter.count)
            values = estimator.run(samples)
            file.write(table_rows(samples.time_s, values))
            digest.add(samples, values, estimator.alerts())
            advance(len(samples))
    for doubt in digest.doubts():
        log.warn(doubt)
    if job.report:
        from cellgraph.offline.report.page import render

        with replacing(job.report) as file:
            file.write(render(log, digest, job.options).encode(errors="replace"))
    soc, capacity_ah = 100 * digest.final("soc"), digest.final("capacity_ah")
    written = f"{job.table}, {job.report}" if job.report else job.table
    return (
        f"{written}: {digest.samples:,} samples of {log.cells} cell{'s' * (log.cells > 1)}, "
        f"ending at SOC {_span(soc, '.1f')} % and {_span(capacity_ah, '.4g')} Ah"
    )


def _span(values: np.ndarray, form: str) -> str:
    return " to ".join(dict.fromkeys(format(end, form) for end in (values.min(), values.max())))
