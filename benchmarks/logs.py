"""Time and memory of long logs, as ratios: `python benchmarks/logs.py [commands|layouts] [ROWS]`.

Linux only.
"""

import argparse
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas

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


def write_layouts(folder: Path, rows: int) -> dict[str, Path]:
    """One pack of four cells, as each kind of file."""
    (days := folder / "days").mkdir(parents=True)
    rng = np.random.default_rng(0)
    times = pandas.date_range("2024-06-01", periods=rows, freq="10s", name="time")
    cells = {f"cell_{k}": rng.normal(3.3, 0.01, rows).round(3) for k in range(1, 5)}
    frame = pandas.DataFrame({"current_a": rng.normal(0, 20, rows).round(1)} | cells, times)
    frame.to_csv(folder / "dated")
    frame[::-1].to_csv(folder / "newest first")
    frame.melt(var_name="sensor", ignore_index=False).to_csv(folder / "long")
    frame.reset_index().to_json(
        folder / "JSON lines", orient="records", date_format="iso", lines=True
    )
    frame.to_parquet(folder / "Parquet")
    for day, part in frame.groupby(times.date):
        part.to_csv(days / f"{day}.csv")
    names = "dated", "newest first", "long", "JSON lines", "Parquet"
    return {name: folder / name for name in names} | {"daily files": days}


def layouts(folder: Path, rows: int) -> None:
    sizes = 100, rows, 10 * rows
    logs = [write_layouts(folder / str(size), size) for size in sizes]
    print(f"convert, {rows} to {10 * rows} samples: time x, time over the first's, peak memory x")
    first_s = 0.0
    for name in logs[0]:
        runs = [cost(["convert", str(one[name]), "-o", "-"]) for one in logs]
        (start_s, _), (short_s, short_mb), (long_s, long_mb) = runs
        first_s = first_s or long_s - start_s
        print(
            f"{name:14} {(long_s - start_s) / (short_s - start_s):5.1f}"
            f" {(long_s - start_s) / first_s:5.1f} {long_mb / short_mb:5.2f}"
            f" ({long_s:.1f} s, {long_mb:.0f} MB)",
            flush=True,
        )


def commands(folder: Path, rows: int) -> None:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        endpoint = f"endpoint:=tcp://127.0.0.1:{probe.getsockname()[1]}"
    lines = {
        "convert": ("convert {} -o out.csv", rows),
        "estimate": ("estimate {} --cell advisor --out-dir out", rows),
        "estimate --report": ("estimate {} --cell advisor --out-dir out --report", rows),
        "replay": (
            f"launch replay log:={{}} cell:=advisor speed:=0 {endpoint}",
            rows // REPLAY_SHARE,
        ),
    }
    os.chdir(folder)
    sizes = {100} | {size * times for _, size in lines.values() for times in (1, 10)}
    logs = {size: write_log(folder / f"{size}.csv", size) for size in sizes}
    print("command            rows   time x (less start-up)   peak memory x")
    for name, (line, size) in lines.items():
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
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", nargs="?", choices=("commands", "layouts"), default="commands")
    parser.add_argument("rows", nargs="?", type=int, default=200_000)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        (layouts if args.what == "layouts" else commands)(Path(scratch), args.rows)
