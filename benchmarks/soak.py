"""A long replay with random kills: `python benchmarks/soak.py [SAMPLES]`.

Its table must equal that of `cellgraph estimate` byte for byte, and its memory must stay flat.
"""

import filecmp
import os
import random
import signal
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from launching import Launch, cellgraph, pss_mb

from cellgraph.estimation.cell import load_cell

NAMES = ["sensor", "soc_1", "soc_2", "capacity", "model", "guard", "table", "broker"]
PATIENT = {"model", "table"}  # never frozen, since their time-outs are a minute or more
KILL_EVERY_S = 8.0  # each node in turn, so that none counts as one that keeps dying


def write_log(path: Path, samples: int) -> None:
    """Two cells, cycled gently between 30 and 80 %. Only delivery is on trial, not accuracy."""
    cell, time_s = load_cell("generic_nmc"), np.arange(float(samples))
    phase = 2 * np.pi * time_s / 20_000
    soc = 0.55 + 0.25 * np.sin(phase)
    current_a = np.gradient(soc) * 3600 * cell.capacity_ah
    noise_v = np.random.default_rng(1).normal(0, 0.001, (2, samples))
    voltage_v = cell.ocv_v(soc) + current_a * cell.resistance_ohm(soc, 25.0, 600.0) + noise_v
    columns, header = np.column_stack([time_s, current_a, *voltage_v]), "time_s,current_a,"
    np.savetxt(path, columns, "%.4f", ",", header=header + "cell_1_v,cell_2_v", comments="")


def soak(folder: Path, samples: int) -> bool:
    log, out, chance = folder / "log.csv", folder / "live.csv", random.Random(1)
    write_log(log, samples)
    memory_mb, victims, blows, sizes = [], [], 0, []
    with Launch("replay", log=log, cell="generic_nmc", speed=0, out=out) as run:
        while run.process.poll() is None:
            time.sleep(KILL_EVERY_S * chance.uniform(0.7, 1.3))
            sizes.append(out.stat().st_size if out.exists() else 0)
            if sizes[-len(NAMES) :].count(sizes[-1]) == len(NAMES):
                sys.exit(f"the table has stopped growing:\n{run.output[-2000:]}")
            victims = victims or chance.sample(NAMES, len(NAMES))
            with suppress(AssertionError, psutil.Error, ProcessLookupError):  # it has just ended
                victim = victims.pop()
                pid, odds = run.pid(victim), [5, victim not in PATIENT]
                memory_mb.append(pss_mb(run))
                os.kill(pid, chance.choices([signal.SIGKILL, signal.SIGSTOP], odds)[0])
                blows += 1
        code = run.wait()
    cellgraph("estimate", log, "--cell", "generic_nmc", "--out-dir", folder / "offline")
    same = filecmp.cmp(out, folder / "offline" / log.name, shallow=False)
    early, *_, late = (np.median(part) for part in np.array_split(memory_mb, 4))
    print(f"{samples} samples, {blows} kills and freezes, exit code {code}")
    print(f"table equal to estimate's: {same}")
    print(f"memory: {early:.0f} MB in the first quarter, {late / early:.3f} times that in the last")
    return same and code == 0


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not soak(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 1_000_000))
