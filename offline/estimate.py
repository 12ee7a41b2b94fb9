"""Estimating one log: the path that the command and the Python call share, and a command's job."""

import importlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.common.files import replacing
from cellgraph.common.samples import Alert, Array, Samples
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.coulomb_counter import ChargeCounter
from cellgraph.estimation.options import Options
from cellgraph.estimation.pack import PackEstimator
from cellgraph.offline.report.digest import Digest
from cellgraph.offline.report.summary import summary_table
from cellgraph.storage.logs import Chunk, Log, LogOptions, open_log, with_usable_voltage
from cellgraph.storage.table import Thinning, columns, formatter, result_rows
from cellgraph.storage.table_file import table_file, table_library


class Estimated(NamedTuple):
    samples: Samples
    unix_s: Array  # NaN where the date is not known
    fields: tuple[str, ...]
    values: Array  # (samples, fields, cells)
    alerts: list[Alert]


def estimate_chunks(
    chunks: Iterable[Chunk], cell: Cell, options: Options, where: object
) -> Iterator[Estimated]:
    """The estimates for each chunk of one log. `where` names that log in an error."""
    estimator, counter = None, ChargeCounter()
    for chunk in with_usable_voltage(chunks, cell, where):
        estimator = estimator or PackEstimator(cell, chunk.voltage_v.shape[1], options)
        samples = chunk.samples(counter.count)
        values = estimator.run(samples)
        unix_s = np.full(len(chunk), np.nan) if chunk.unix_s is None else chunk.unix_s
        yield Estimated(samples, unix_s, tuple(estimator.fields), values, estimator.alerts())


@dataclass(frozen=True)
class Job:
    log: Path
    table: Path
    summary: Path
    report: Path | None
    cell: Cell
    options: Options
    reading: LogOptions
    every_s: float | None = None


@dataclass
class Outcome:
    answer: dict[str, str] = field(default_factory=dict)
    summary: str = ""
    warnings: list[str] = field(default_factory=list)
    error: str = ""
    bad_input: bool = False


def warm_up(job: Job) -> None:
    """Refuse settings that fit no log, and load once what every forked worker would."""
    PackEstimator(job.cell, 1, job.options)
    formatter()
    table_library(job.table)
    if job.report:
        importlib.import_module("cellgraph.offline.report.page")


def run_job(job: Job, advance: Callable[[int], None] = lambda samples: None) -> Outcome:
    """Whatever goes wrong with this log is in the outcome, so that the others go on."""
    outcome = Outcome()
    try:
        log = open_log(job.log, job.reading)
        log.quiet, outcome.warnings = True, log.warnings
        digest = _write_table(job, log, advance)
        outcome.answer, outcome.summary = digest.answer(), _write_summaries(job, log, digest)
    except InputError as error:
        outcome.error, outcome.bad_input = str(error), True
    except OSError as error:
        place = error.filename or job.table
        outcome.error = f"{job.log}: cannot write {place}: {error.strerror or error}"
    except Exception as error:  # a user's own estimator may fail in any way
        outcome.error = f"{job.log}: {type(error).__name__}: {error}"
    return outcome


def _write_table(job: Job, log: Log, advance: Callable[[int], None]) -> Digest:
    digest = Digest(job.cell.sized_for(job.options.capacity_ah), log.cells, job.reading.series)
    thinning, write, dated = Thinning(job.every_s), None, False
    with ExitStack() as stack:
        for part in estimate_chunks(log.chunks(), job.cell, job.options, log.path):
            if write is None:
                dated = bool(np.isfinite(part.unix_s[0]))
                write = stack.enter_context(table_file(job.table, columns(part.fields, dated)))
            kept = thinning.rows(part.samples.time_s)
            unix_s = part.unix_s[kept] if dated else None
            write(result_rows(part.samples.time_s[kept], part.values[kept], unix_s=unix_s))
            digest.add(*part)
            advance(len(part.samples))
    return digest


def _write_summaries(job: Job, log: Log, digest: Digest) -> str:
    for doubt in digest.doubts():
        log.warn(doubt)
    names, rows = summary_table(digest)
    with table_file(job.summary, names) as write:
        write(rows)
    if job.report:
        from cellgraph.offline.report.page import render

        with replacing(job.report) as file:
            file.write(render(log, digest, job.options).encode(errors="replace"))
    soc, capacity_ah = 100 * digest.final("soc"), digest.final("capacity_ah")
    written = ", ".join(str(path) for path in (job.table, job.summary, job.report) if path)
    return (
        f"{written}: {digest.samples:,} samples of {log.cells} cell{'s' * (log.cells > 1)}, "
        f"ending at SOC {_span(soc, '.1f')} % and {_span(capacity_ah, '.4g')} Ah"
    )


def _span(values: np.ndarray, form: str) -> str:
    return " to ".join(dict.fromkeys(format(end, form) for end in (values.min(), values.max())))
