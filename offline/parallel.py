"""Running many jobs at once: on this machine's cores, or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import sys
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import as_completed
from contextlib import closing, contextmanager, suppress
from multiprocessing.connection import wait
from typing import Any, NamedTuple, TypeVar

from cellgraph.common.errors import InputError
from cellgraph.common.imports import import_extra

CONNECT_S = 10

Advance = Callable[[int], None]
Job = TypeVar("Job")
Result = TypeVar("Result")
Work = Callable[[Job, Advance], Result]  # which reports the samples that it has done


class Died(NamedTuple):
    reason: str


def side_by_side(
    work: Work[Job, Result], jobs: list[Job], processes: int | None, scheduler: str | None
) -> Iterator[tuple[Job, Result | Died]]:
    """Each job with its result, as it ends. They start in their order."""
    processes = min(processes or _cores(), len(jobs))
    with _progress(len(jobs)) as (advance, finish):
        if scheduler:
            results: Any = _on_cluster(work, jobs, scheduler)
        elif processes > 1:
            results = _on_cores(work, jobs, processes, advance)
        else:
            results = ((job, work(job, advance)) for job in jobs)
        with closing(results):
            for result in results:
                finish(1)
                yield result


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _on_cores(work: Work, jobs: list[Job], processes: int, advance: Advance) -> Iterator[Any]:
    """A process for each job: forking is cheap, and a crash then costs that job alone."""
    context = multiprocessing.get_context("fork")
    waiting = deque(jobs)
    running: dict[Any, tuple[Any, Job]] = {}  # by the pipe that the worker reports on
    try:
        while waiting or running:
            while waiting and len(running) < processes:
                job, (ours, theirs) = waiting.popleft(), context.Pipe(duplex=False)
                worker = context.Process(target=_work, args=(work, job, theirs, [ours, *running]))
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
                yield job, news or Died(f"its process died ({worker.exitcode})")
    finally:
        for worker, _ in running.values():
            worker.terminate()
            worker.join()


def _work(work: Work, job: object, pipe: Any, inherited: list[Any]) -> None:
    for end in inherited:  # so that sending fails, and the work stops, if the parent is killed
        end.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # unwinding removes half-written files
    with suppress(BrokenPipeError):
        pipe.send(work(job, pipe.send))


def _on_cluster(work: Work, jobs: list[Job], scheduler: str) -> Iterator[Any]:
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
        futures = {executor.submit(work, job, lambda samples: None): job for job in jobs}
        for future in as_completed(futures):
            try:
                result = future.result()
            except Exception as error:  # such as a worker without cellgraph, or one that died
                result = Died(f"its worker failed: {error!r}")
            yield futures[future], result


@contextmanager
def _progress(jobs: int) -> Iterator[tuple[Advance, Advance]]:
    """A bar on a terminal, and the calls that advance it by samples and by finished jobs."""
    if not sys.stderr.isatty():
        yield (lambda samples: None), (lambda jobs: None)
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
        task = bar.add_task("estimating", total=jobs if jobs > 1 else None)
        yield advance, lambda jobs: bar.update(task, advance=jobs, refresh=True)
