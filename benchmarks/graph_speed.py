"""The whole graph: flat-out speed, start-up and memory per process, and cost against size."""

import subprocess
import sys
import time

from launching import Launch, progress, pss_mb

FOR_EVER = {"duration_s": 1e7}
# What a SOC node costs when it is started on its own rather than forked.
FRESH = """
import psutil
from cellgraph.estimation.cell import load_cell
from cellgraph.estimation.soc.estimator import SocEstimator
SocEstimator(load_cell("advisor"), 1)
print(psutil.Process().memory_full_info().pss / 1e6)
"""


def _rate(run: Launch, seconds: float) -> tuple[float, float, dict[str, float]]:
    """Samples per wall second, CPU seconds per sample, and the guard's last status."""
    progress(run)
    began, first, cpu_before = progress(run, 2.0)
    ended, last, cpu_after = progress(run, seconds)
    samples = last["seq"] - first["seq"]
    return samples / (ended - began), (cpu_after - cpu_before) / samples, last


def flat_out() -> dict[str, float]:
    with Launch("sim", cells=96, cells_per_process=96, speed=0, **FOR_EVER) as run:
        rate, cost_s, _ = _rate(run, 10.0)
    return {"times_real_time": rate, "cpu_ms_per_sample": 1000 * cost_s}


def processes() -> dict[str, float]:
    memory_mb = {}
    for per_process in (96, 1):
        began = time.monotonic()
        with Launch("sim", cells=96, cells_per_process=per_process, speed=10, **FOR_EVER) as run:
            run.wait_for("pack/state")
            ready_s = time.monotonic() - began
            progress(run, 10.0)
            memory_mb[per_process] = pss_mb(run)
    fresh = subprocess.run([sys.executable, "-c", FRESH], capture_output=True, check=True)
    return {
        "ready_s": ready_s,
        "mb_per_added_process": (memory_mb[1] - memory_mb[96]) / 95,
        "fresh_process_mb": float(fresh.stdout),
    }


def scale() -> dict[str, float]:
    figures = {}
    for cells in (100, 1000, 10_000):
        settings = {"cells": cells, "cells_per_process": cells // 2, "sample_period_s": 0.1}
        with Launch("sim", speed=0, **settings, **FOR_EVER) as run:
            rate, cost_s, _ = _rate(run, 8.0)
        figures[f"{cells}_cells_cpu_us_per_cell_step"] = 1e6 * cost_s / cells
    figures["10000_cells_times_real_time"] = rate / 10
    with Launch("sim", speed=1, **settings, **FOR_EVER) as run:
        rate, _, status = _rate(run, 15.0)
    return figures | {"10000_cells_at_speed_1_hz": rate, "10000_cells_missed": status["missed"]}
