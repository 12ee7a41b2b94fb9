"""Time and memory of long logs, as ratios: `python benchmarks/logs.py [ROWS]`. Linux only."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from cellgraph.estimation.cell import load_cell
from cellgraph.storage.logs import open_log
from cellgraph.storage.table import csv_rows, formatter

REPLAY_SHARE = 10  # replay sends every row through processes, so its logs are this much shorter


def write_log(path: Path, rows: int) -> Path:
    time_s = np.arange(rows, dtype=float)
    current_a = np.where(time_s % 3600 < 1800, -3.0, 3.0)
    voltage_v = load_cell("advisor").ocv_v(0.8 + np.cumsum(current_a) / 25200) + 0.004 * current_a
    table = np.column_stack([time_s, current_a, voltage_v, np.full(rows, 25.0)])
    header = "time_s,current_a,voltage_v,temperature_c"
    np.savetxt(path, table, "%.5f", ",", header=header, comments="")
    return path


def cost(words: list[str]) -> tuple[float, float]:
    """CPU seconds of a command and its children, and the peak MB of the largest of them."""
    # A child's peak starts from its parent's, so a small process stands between.
    probe = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "use = resource.getrusage(resource.RUSAGE_CHILDREN);"
        "print(use.ru_utime + use.ru_stime, use.ru_maxrss / 1024)"
    )
    command = [sys.executable, "-c", probe, sys.executable, "-m", "cellgraph", *words]
    seconds, peak_mb = map(float, subprocess.check_output(command).split())
    return seconds, peak_mb


def cpu_s(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def main(folder: Path, rows: int) -> None:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        endpoint = f"endpoint:=tcp://127.0.0.1:{probe.getsockname()[1]}"
    commands = {
        "convert": ("convert {} -o out.csv", rows),
        "estimate": ("estimate {} --cell advisor --out-dir out", rows),
        "estimate --report": ("estimate {} --cell advisor --out-dir out --report", rows),
        "replay": (
            f"launch replay log:={{}} cell:=advisor speed:=0 {endpoint}",
            rows // REPLAY_SHARE,
        ),
    }
    os.chdir(folder)
    sizes = {100} | {size * times for _, size in commands.values() for times in (1, 10)}
    logs = {size: write_log(folder / f"{size}.csv", size) for size in sizes}
    print("command            rows   time x (less start-up)   peak memory x")
    for name, (line, size) in commands.items():
        runs = [cost(line.format(logs[count]).split()) for count in (100, 100, size, 10 * size)]
        (start_s, _), (short_s, short_mb), (long_s, long_mb) = runs[1:]
        print(
            f"{name:18} {size} to {10 * size}: {(long_s - start_s) / (short_s - start_s):.1f}"
            f" ({start_s:.1f}, {short_s:.1f}, {long_s:.1f} s)"
            f"   {long_mb / short_mb:.2f} ({long_mb:.0f} MB)",
            flush=True,
        )
    log = logs[10 * rows]
    ours_s = cpu_s(lambda: sum(map(len, open_log(log).chunks())))
    numpy_s = cpu_s(lambda: np.loadtxt(log, delimiter=",", skiprows=1))
    print(f"reading takes {ours_s / numpy_s:.1f} x the time of numpy.loadtxt")
    table = np.random.default_rng(0).random((rows, 8))
    formatter()
    numpy_s = cpu_s(lambda: np.savetxt(os.devnull, table, "%.9g", ","))
    print(f"writing is {numpy_s / cpu_s(lambda: csv_rows(table)):.0f} x as fast as numpy.savetxt")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 200_000)
