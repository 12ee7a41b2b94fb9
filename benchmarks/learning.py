"""What learning costs in `cellgraph estimate`, on a simulated 16-cell solar pack at 10 s.

    python benchmarks/learning.py [OTHER_PYTHON]

Ten times the days should take ten times the time, in the same memory. With the Python of another
installation, such as an earlier release, the shorter log runs there too.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

DAYS = 30
WRITE = """
import sys, numpy as np
from cellgraph.sim.everyday.pack import simulate
from cellgraph.sim.everyday.settings import Everyday
log = simulate(Everyday(sample_period_s=10, weak_cell=3), float(sys.argv[2])).samples
names = ",".join(["time_s", "current_a", *(f"cell_{k}_v" for k in range(1, 17))])
table = np.column_stack([log.time_s, log.current_a, log.voltage_v])
np.savetxt(sys.argv[1], table, "%.3f", ",", header=names, comments="")
"""


def written(folder: Path, days: int) -> Path:
    """By another process, since a child's peak memory starts from its parent's."""
    path = folder / f"{days}.csv"
    subprocess.run([sys.executable, "-c", WRITE, path, str(days)], check=True)
    return path


def cost(python: str, log: Path, *options: str) -> tuple[float, float]:
    """The CPU time in seconds, and the peak memory in MB."""
    words = "estimate", log, "--cell", "generic_lfp", "--cell-capacity-ah", "280", *options
    command = [Path(python).with_name("cellgraph"), *words, "--out-dir", log.parent / "out"]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, cwd=log.parent)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command[0]} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3


def measure(other_python: str | None = None) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as scratch:
        first, short, long = (written(Path(scratch), days) for days in (1, DAYS, 10 * DAYS))
        for python in filter(None, (sys.executable, other_python)):
            cost(python, first)  # compiles, if need be
        (short_s, short_mb), (long_s, long_mb) = (
            cost(sys.executable, log, "--every", "1h") for log in (short, long)
        )
        figures = {
            "month_cpu_s": short_s,
            "month_memory_mb": short_mb,
            "ten_months_cpu_ratio": long_s / short_s,
            "ten_months_memory_ratio": long_mb / short_mb,
        }
        if other_python:
            own_s, other_s = (cost(python, short)[0] for python in (sys.executable, other_python))
            figures["whole_table_cpu_over_other"] = own_s / other_s
    return figures


if __name__ == "__main__":
    for figure, value in measure(*sys.argv[1:2]).items():
        print(f"{figure:<40}{value:>10.3g}")
