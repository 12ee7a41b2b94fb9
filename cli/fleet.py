"""Running many logs at once: on this machine's cores, or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from cellgraph.cli.estimate_job import Job, Outcome, run_job
from cellgraph.common.errors import InputError
from cellgraph.common.imports import import_extra

CONNECT_S = 10


def run(jobs: list[Job], processes: int | None, scheduler: str | None) -> Iterator[Outcome]:
    """Each job's outcome, as it ends."""
    jobs = sorted(jobs, key=_size, reverse=True)  # or a long log starts last and runs alone
    processes = min(processes or _cores(), len(jobs))
    if not scheduler and processes == 1:
        with _progress(jobs) as advance:
            for job in jobs:
                yield run_job(job, lambda samples: advance(0, samples))
                advance(_size(job), 0)
        return
    runner = _on_cluster(jobs, scheduler) if scheduler else _on_cores(jobs, processes)
    # The workers are forked first: the progress bar has a thread, which they must not inherit.
    with runner as futures, _progress(jobs) as advance:
        for future in as_completed(futures):
            job = futures[future]
            try:
                outcome = future.result()
            except Exception as error:
                outcome = Outcome(error=f"{job.log}: its worker failed: {error!r}")
            if outcome.summary and not job.table.exists():
                outcome.error = f"{job.table} was written on a worker that does not share it"
            yield outcome
            advance(_size(job), 0)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _size(job: Job) -> int:
    return job.log.stat().st_size + 1 if os.path.isfile(job.log) else 1


@contextmanager
def _on_cores(jobs: list[Job], processes: int) -> Iterator[dict[Future[Outcome], Job]]:
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    with ProcessPoolExecutor(processes, context, initializer=_follow_parent) as pool:
        try:
            yield {pool.submit(_run_in_worker, job): job for job in jobs}
        except BaseException:
            for worker in multiprocessing.active_children():
                worker.terminate()
            raise


def _follow_parent() -> None:
    def watch(parent: Any) -> None:
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # unwinding removes half-written files
    threading.Thread(target=watch, args=(multiprocessing.parent_process(),), daemon=True).start()


def _run_in_worker(job: Job) -> Outcome:
    try:
        return run_job(job)
    except SystemExit:  # the pool would catch it and go on to the next job
        os._exit(1)


@contextmanager
def _on_cluster(jobs: list[Job], scheduler: str) -> Iterator[dict[Future[Outcome], Job]]:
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
        yield {executor.submit(run_job, _absolute(job)): job for job in jobs}


def _absolute(job: Job) -> Job:
    report = job.report.absolute() if job.report else None
    return replace(job, log=job.log.absolute(), table=job.table.absolute(), report=report)


@contextmanager
def _progress(jobs: list[Job]) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal. Advance it by the bytes of finished logs and by samples."""
    if not sys.stderr.isatty():
        yield lambda size, samples: None
        return
    from rich.console import Console
    from rich.progress import Progress

    seen = 0

    def advance(size: int, samples: int) -> None:
        nonlocal seen
        seen += samples
        bar.update(task, advance=size, description=f"{seen:,} samples" if seen else "estimating")

    console = Console(stderr=True, soft_wrap=True)
    with Progress(console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
        task = bar.add_task("estimating", total=sum(map(_size, jobs)) if len(jobs) > 1 else None)
        yield advance
