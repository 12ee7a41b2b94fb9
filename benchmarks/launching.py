"""The tests' way of running a launch, and what the benchmarks read off a running one."""

import sys
import time
from pathlib import Path
from typing import Any

import psutil

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

from graph import Launch, cellgraph, free_endpoint

__all__ = ["Launch", "cellgraph", "cpu_s", "free_endpoint", "progress", "pss_mb"]


def _family(run: Launch) -> list[psutil.Process]:
    launcher = psutil.Process(run.process.pid)
    return [launcher, *launcher.children(recursive=True)]


def pss_mb(run: Launch) -> float:
    """The launch's memory, with each shared page counted once."""
    return float(sum(process.memory_full_info().pss for process in _family(run))) / 1e6


def cpu_s(run: Launch) -> float:
    return float(sum(sum(process.cpu_times()[:2]) for process in _family(run)))


def progress(run: Launch, after_s: float = 0.0) -> tuple[float, dict[str, Any], float]:
    """After `after_s`: the wall time, the guard's status and the CPU time so far."""
    time.sleep(after_s)
    status = run.status("guard", lambda status: status["seq"] > 0)
    return time.monotonic(), status, cpu_s(run)
