"""Many logs in one run. The modules beside this one are for a manifest of packs."""

import os
from collections.abc import Iterator
from dataclasses import replace

from cellgraph.offline.estimate import Job, Outcome, run_job
from cellgraph.offline.parallel import Died, side_by_side


def run(jobs: list[Job], processes: int | None, scheduler: str | None) -> Iterator[Outcome]:
    """Each job's outcome, as it ends."""
    folders = [job.state_dir for job in jobs if job.state_dir]
    if len(set(folders)) < len(folders):  # one pack's logs, so one after the other
        processes, scheduler = 1, None
    else:
        jobs = sorted(jobs, key=_size, reverse=True)  # or a long log starts last and runs alone
    jobs = list(map(_absolute, jobs)) if scheduler else jobs
    for job, outcome in side_by_side(run_job, jobs, processes, scheduler):
        if isinstance(outcome, Died):
            outcome = Outcome(error=f"{job.log}: {outcome.reason}")
        elif scheduler and outcome.summary and not job.table.exists():
            outcome.error = f"{job.table} was written on a worker that does not share it"
        yield outcome


def _size(job: Job) -> int:
    return job.log.stat().st_size if os.path.isfile(job.log) else 0


def _absolute(job: Job) -> Job:
    report, state_dir = (path and path.absolute() for path in (job.report, job.state_dir))
    log, table, summary = (path.absolute() for path in (job.log, job.table, job.summary))
    return replace(job, log=log, table=table, summary=summary, report=report, state_dir=state_dir)
