"""A log that holds several packs: each is estimated alone, and then they are joined as a bank."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from cellgraph.common.bounds import SIGMAS
from cellgraph.common.errors import InputError
from cellgraph.common.files import replacing
from cellgraph.common.samples import Array
from cellgraph.estimation.bank.answer import bank_answer
from cellgraph.estimation.bank.estimator import BankEstimator, Currents, PackFigures
from cellgraph.estimation.bank.findings import findings, label
from cellgraph.offline.bank_trace import MOST_ROWS, PackTrace
from cellgraph.offline.estimate import Job, Outcome
from cellgraph.storage.table import Thinning
from cellgraph.storage.table_file import table_file

SAME_VOLTAGE = 0.01  # two BMSs on one busbar differ by less, for at least this share of the time:
TOGETHER = 0.25
HELD_STEPS = 3  # a pack's row stands for so many steps of the bank, or of its own log
WHOLE = ("pack_soc", "pack_soc_std", "usable_capacity_ah", "usable_capacity_std_ah", "current_a")
EACH = ("soc", "soc_std", "current_share", "on_bus")


def pack_jobs(job: Job, packs: list[str], nameplates_ah: Mapping[str, float]) -> list[Job]:
    """Their files lie in a folder that is named as the log's own table would be."""
    if job.tested_ah:
        raise InputError(f"{job.log} holds several packs; give --tested-ah with --namespace NAME")
    jobs, cell = [], job.setup.cell
    for pack, name in zip(packs, _file_names(packs), strict=True):
        own_ah = nameplates_ah.get(pack, 0.0) * job.setup.parallel
        own = replace(
            job,
            table=job.table.with_suffix("") / f"{name}{job.table.suffix}",
            summary=job.summary.with_suffix("") / f"{name}.csv",
            setup=replace(job.setup, cell=cell.with_nameplate(own_ah) if own_ah else cell),
            reading=job.reading.model_copy(update={"namespace": pack}),
            state_dir=job.state_dir and job.state_dir / name,
            in_bank=True,
        )
        jobs.append(own)
    return jobs


def _file_names(packs: list[str]) -> list[str]:
    names = [re.sub(r"[^\w-]+", "_", pack).strip("_")[:60] or "pack" for pack in packs]
    clash = len({name.casefold() for name in names}) < len(names)
    return [f"{name}-{place}" if clash else name for place, name in enumerate(names, 1)]


def join(job: Job, jobs: list[Job], outcomes: list[Outcome]) -> Outcome:
    """The bank's outcome, from those of `pack_jobs` in their order."""
    warnings = list(dict.fromkeys(text for one in outcomes for text in one.warnings))
    names = [str(one.reading.namespace) for one in jobs]
    if failed := [(name, one) for name, one in zip(names, outcomes, strict=True) if one.error]:
        error = "; ".join(f"{label(name)}: {one.error}" for name, one in failed)
        return Outcome(warnings=warnings, error=error, bad_input=failed[0][1].bad_input)
    members = {name: one.member for name, one in zip(names, outcomes, strict=True) if one.member}
    time_s, rows = _aligned([member.trace for member in members.values()])
    summaries = [one.summary for one in outcomes]
    if _in_parallel(rows[:, 3]):
        bank = BankEstimator(names, [one.setup.cell for one in jobs])
        _write_table(job, bank, time_s, rows)
        healths = {name: member.health for name, member in members.items()}
        answer = bank_answer(healths, list(findings(bank).values()))
        last = bank.figures()
        summaries.append(
            f"{job.table}: a bank of {len(names)} packs, ending at SOC "
            f"{100 * last['pack_soc']:.1f} ± {100 * SIGMAS * last['pack_soc_std']:.1f} %"
        )
    else:
        warnings.append(f"{job.log}: its packs do not share a voltage, so they are not added up")
        answer = {
            label(name): " ".join(one.answer.values())
            for name, one in zip(names, outcomes, strict=True)
        }
    if job.report:
        from cellgraph.offline.report.page import render_bank

        reports = {name: member.report for name, member in members.items()}
        with replacing(Path(job.report)) as file:
            file.write(render_bank(job.log.name, answer, reports).encode(errors="replace"))
        summaries.append(f"{job.report}: the report")
    return Outcome(answer, "\n".join(summaries), warnings)


def _aligned(traces: list[PackTrace]) -> tuple[Array, Array]:
    """Times, and (times, columns, packs). A pack without a recent row has no current or voltage."""
    dated = all(np.isfinite(trace.rows[:, 1]).all() for trace in traces)
    clocks_s = [np.maximum.accumulate(trace.rows[:, int(dated)]) for trace in traces]
    time_s = np.unique(np.concatenate(clocks_s))
    step_s = max(*(trace.every_s for trace in traces), np.ptp(time_s) / MOST_ROWS)
    # The last of each interval, by when every pack has its row of that interval.
    time_s = time_s[np.diff(time_s // step_s, append=np.inf) > 0]
    packs = []
    for trace, clock_s in zip(traces, clocks_s, strict=True):
        latest = np.searchsorted(clock_s, time_s, "right") - 1
        own, own_step_s = trace.rows[latest], np.median(np.diff(clock_s, prepend=clock_s[0]))
        own[:, :2] += (time_s - clock_s[latest])[:, None]
        own[time_s - clock_s[latest] > HELD_STEPS * max(step_s, own_step_s), 2:4] = np.nan
        own[latest < 0, 2:] = np.nan
        packs.append(own)
    return time_s, np.stack(packs, axis=2)


def _in_parallel(voltage_v: Array) -> bool:
    """Every pack has the voltage of another for a good part of the time that both are read."""
    apart = abs(voltage_v[:, :, None] / voltage_v[:, None] - 1)
    together = (apart < SAME_VOLTAGE).sum(axis=0) > TOGETHER * np.isfinite(apart).sum(axis=0)
    return bool(np.linalg.matrix_power(together, len(together)).all())


def _write_table(job: Job, bank: BankEstimator, time_s: Array, rows: Array) -> None:
    table = np.array(list(_steps(bank, time_s, rows)))
    names = ["time_s", *WHOLE, *(f"{pack}/{field}" for field in EACH for pack in bank.names)]
    dated = bool(np.isfinite(table[0, -1]))
    with table_file(job.table, names + ["unix_s"] * dated) as write:
        write(table[Thinning(job.every_s).rows(time_s), : len(names) + dated])


def _steps(bank: BankEstimator, time_s: Array, rows: Array) -> Iterator[list[float]]:
    steps_s = np.diff(time_s, prepend=time_s[0])
    steps_s = np.minimum(steps_s, HELD_STEPS * np.median(steps_s))
    for now_s, dt_s, (log_s, unix_s, current_a, _, *packs) in zip(
        time_s, steps_s, rows, strict=True
    ):
        currents = Currents(current_a, current_a, np.full(len(current_a), now_s))
        bank.step(now_s, unix_s[0], dt_s, currents, PackFigures(*packs))
        figures = bank.figures()
        each = (value for field in EACH for value in figures[field])
        yield [log_s[0], *(figures[field] for field in WHOLE), *each, unix_s[0]]
