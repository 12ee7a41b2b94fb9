"""Running many logs at once: on this machine's cores, or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import sys
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import as_completed
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from multiprocessing.connection import wait
from typing import Any

from cellgraph.common.errors import InputError
from cellgraph.common.imports import import_extra
from cellgraph.offline.estimate import Job, Outcome, run_job

CONNECT_S = 10

Advance = Callable[[int], None]


def run(jobs: list[Job], processes: int | None, scheduler: str | None) -> Iterator[Outcome]:
    """Each job's outcome, as it ends."""
    folders = [job.state_dir for job in jobs if job.state_dir]
    if len(set(folders)) < len(folders):  # one pack's logs, so one after the other
        processes, scheduler = 1, None
    else:
        jobs = sorted(jobs, key=_size, reverse=True)  # or a long log starts last and runs alone
    processes = min(processes or _cores(), len(jobs))
    with _progress(len(jobs)) as (advance, finish):
        if scheduler:
            outcomes: Any = _on_cluster(jobs, scheduler)
        elif processes > 1:
            outcomes = _on_cores(jobs, processes, advance)
        else:
            outcomes = (run_job(job, advance) for job in jobs)
        with closing(outcomes):
            for outcome in outcomes:
                finish(1)
                yield outcome


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _size(job: Job) -> int:
    return job.log.stat().st_size if os.path.isfile(job.log) else 0


def _on_cores(jobs: list[Job], processes: int, advance: Advance) -> Iterator[Outcome]:
    """A process for each log: forking is cheap, and a crash then costs that log alone."""
    context = multiprocessing.get_context("fork")
    waiting = deque(jobs)
    running: dict[Any, tuple[Any, Job]] = {}  # by the pipe that the worker reports on
    try:
        while waiting or running:
            while waiting and len(running) < processes:
                job, (ours, theirs) = waiting.popleft(), context.Pipe(duplex=False)
                worker = context.Process(target=_work, args=(job, theirs, [ours, *running]))
                worker.start()
                running[ours] = worker, job
                theirs.close()
            ready: list[Any] = wait(list(running))
            for pipe in ready:
                news = None
                with suppress(EOFError, OSError):
                    news = pipe.recv()
                if isinstance(news, int):
                    advance(news)
                    continue
                worker, job = running.pop(pipe)
                worker.join()
                pipe.close()
                yield news or Outcome(error=f"{job.log}: its process died ({worker.exitcode})")
    finally:
        for worker, _ in running.values():
            worker.terminate()
            worker.join()


def _work(job: Job, pipe: Any, inherited: list[Any]) -> None:
    for end in inherited:  # so that sending fails, and the work stops, if the parent is killed
        end.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # unwinding removes half-written files
    with suppress(BrokenPipeError):
        pipe.send(run_job(job, pipe.send))


def _on_cluster(jobs: list[Job], scheduler: str) -> Iterator[Outcome]:
    distributed = import_extra("distributed", "dask")
    try:
        client = distributed.Client(scheduler, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler at {scheduler} ({error}); give its address as tcp://HOST:PORT"
        ) from None
    with client:
        if not client.nthreads():
            logging.warning("the cluster at %s has no workers yet; waiting for one", scheduler)
        executor = client.get_executor(pure=False)
        futures = {executor.submit(run_job, _absolute(job)): job for job in jobs}
        for future in as_completed(futures):
            job = futures[future]
            try:
                outcome = future.result()
            except Exception as error:  # such as a worker without cellgraph, or one that died
                outcome = Outcome(error=f"{job.log}: its worker failed: {error!r}")
            if outcome.summary and not job.table.exists():
                outcome.error = f"{job.table} was written on a worker that does not share it"
            yield outcome


def _absolute(job: Job) -> Job:
    report = job.report.absolute() if job.report else None
    log, table, summary = (path.absolute() for path in (job.log, job.table, job.summary))
    return replace(job, log=log, table=table, summary=summary, report=report)


@contextmanager
def _progress(logs: int) -> Iterator[tuple[Advance, Advance]]:
    """A bar on a terminal, and the calls that advance it by samples and by finished logs."""
    if not sys.stderr.isatty():
        yield (lambda samples: None), (lambda logs: None)
        return
    from rich.console import Console
    from rich.progress import Progress

    seen = 0

    def advance(samples: int) -> None:
        nonlocal seen
        seen += samples
        bar.update(task, description=f"estimating, {seen:,} samples", refresh=True)

    console, shared = Console(stderr=True, soft_wrap=True), sys.stdout.isatty()
    # Refreshing by itself would take a thread, which does not go with forking.
    with Progress(
        console=console, auto_refresh=False, transient=True, redirect_stdout=shared
    ) as bar:
        task = bar.add_task("estimating", total=logs if logs > 1 else None)
        yield advance, lambda logs: bar.update(task, advance=logs, refresh=True)
