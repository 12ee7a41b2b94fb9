"""Every speed figure: `python benchmarks/speed.py [NAME...]`. Run it on an idle machine."""

import os
import sys
from collections.abc import Callable

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import filter_speed
import graph_speed
import idle
import latency
import learning
import psutil

BENCHMARKS = {
    "latency": latency.measure,  # first: it forks, so it goes before anything starts a thread
    "filters": filter_speed.measure,
    "idle": idle.measure,
    "learning": learning.measure,
    "flat_out": graph_speed.flat_out,
    "processes": graph_speed.processes,
    "scale": graph_speed.scale,
}


def with_steal(benchmark: Callable[[], dict[str, float]]) -> dict[str, float]:
    """Add how much of the wanted CPU time a hypervisor withheld, which spoils wall times."""
    before = psutil.cpu_times()
    figures = benchmark()
    after = psutil.cpu_times()
    stolen = after.steal - before.steal
    used = after.user + after.system - before.user - before.system
    return figures | {"cpu_stolen_percent": 100 * stolen / (stolen + used)}


if __name__ == "__main__":
    for name in sys.argv[1:] or BENCHMARKS:
        if name not in BENCHMARKS:
            sys.exit(f"choose from: {', '.join(BENCHMARKS)}")
        print(name, flush=True)
        for figure, value in with_steal(BENCHMARKS[name]).items():
            print(f"  {figure:<40}{value:>10.4g}", flush=True)
