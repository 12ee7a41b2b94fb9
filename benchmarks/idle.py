"""What a 16-cell pack at 1 Hz costs while it runs for years: its share of a CPU core.

    python benchmarks/idle.py [OTHER_PYTHON]

With the Python of another installation, such as an earlier release, both run at the same time.
"""

import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from launching import Launch, cpu_s

SETTLE_S, MEASURE_S = 15.0, 60.0
PACK = {"cells": 16, "cell": "generic_lfp", "cell_capacity_ah": 100, "sample_period_s": 1}
LAUNCHES = {
    "sim": {"speed": 1, "duration_s": 1e7},  # in lockstep
    "bq76952": {"emulate": "true", "actuate": "true"},  # in real time; the emulator counts too
}


def core_percent(name: str, pythons: list[str]) -> list[float]:
    with ExitStack() as stack:
        runs = []
        for python in pythons:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            settings = PACK | {"state_dir": folder, "monitor": "false"} | LAUNCHES[name]
            runs.append(stack.enter_context(Launch(name, python=python, cwd=folder, **settings)))
            runs[-1].wait_for("pack/state")
            runs[-1].unsubscribe()
        time.sleep(SETTLE_S)
        before, began = [cpu_s(run) for run in runs], time.monotonic()
        time.sleep(MEASURE_S)
        used_s = [cpu_s(run) - was for run, was in zip(runs, before, strict=True)]
        return [100 * one / (time.monotonic() - began) for one in used_s]


def measure(other_python: str | None = None) -> dict[str, float]:
    figures = {}
    for name in LAUNCHES:
        own, *other = core_percent(name, [sys.executable, *filter(None, [other_python])])
        figures[f"{name}_percent_of_a_core"] = own
        if other:
            figures |= {f"{name}_other_percent": other[0], f"{name}_ratio": own / other[0]}
    return figures


if __name__ == "__main__":
    for figure, value in measure(*sys.argv[1:2]).items():
        print(f"{figure:<40}{value:>10.3g}")
