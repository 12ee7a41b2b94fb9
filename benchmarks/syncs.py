"""How often a 16-cell pack at 1 Hz syncs the disk: `python benchmarks/syncs.py`.

It counts the system calls with strace, through one whole period of the checkpoints, which takes
most of an hour. The saves at the start and at the end, once per launch, are counted apart.
"""

import re
import sys
import tempfile
from collections import Counter
from pathlib import Path

from idle import PACK
from launching import Launch

from cellgraph.launch.loader import load
from cellgraph.runtime.checkpointer import save_period_s

MARGIN_S = 60.0
CALLS = "fsync,fdatasync,sync,syncfs,sync_file_range,msync"


def measure(folder: Path) -> None:
    settings = PACK | {"speed": 1, "state_dir": folder / "state", "monitor": "false"}
    settings["sim"] = "{start: '2025-06-01'}"  # the history keeps only samples with a date
    graph = load("sim", [f"{name}:={value}" for name, value in settings.items()]).graph
    period_s = save_period_s(node.kind for node in graph.nodes)
    trace = folder / "trace"
    strace = ["strace", "-f", "--seccomp-bpf", "-y", "-ttt", "-e", f"trace={CALLS}", "-o", trace]
    with Launch("sim", prefix=strace, duration_s=period_s + 2 * MARGIN_S, **settings) as run:
        if run.process.wait():
            sys.exit(run.output)
    calls = re.findall(r"^\d+ +([\d.]+) \w*sync\w*\((?:\d+<([^>]*))?", trace.read_text(), re.M)
    began = float(calls[0][0]) + MARGIN_S
    steady = [Path(file).name for at, file in calls if 0 <= float(at) - began < period_s]
    for file, count in Counter(re.sub(r"\d+", "N", name) for name in steady).items():
        print(f"  {file:<30}{count:>6}")
    print(f"{len(steady)} syncs in {period_s:.0f} s: {86_400 * len(steady) / period_s:.0f} a day")
    print(f"{len(calls) - len(steady)} more at the start and the end")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        measure(Path(scratch))
