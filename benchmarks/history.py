"""Ten years of 16 cells through the history node: `python benchmarks/history.py`.

Prints the file's size, and with strace installed the syncs in one day at one sample a second.
The figures are random, since SQLite stores round numbers in fewer bytes. Exits with 1 above 100 MB.
"""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from cellgraph.estimation.cell import load_cell
from cellgraph.nodes.recorders.history import HistoryNode
from cellgraph.runtime.node import Context, Pack
from cellgraph.storage.history.schema import DAY_S, ESTIMATED, HOUR_S, KEPT_DAYS, MINUTES_S

CELLS, YEARS, FAULTS_A_DAY = 16, 10, 10
START_S = 1_780_272_000
END_S = YEARS * 365 * DAY_S


def play(folder: Path, times_s: Iterable[int], tick_s: int) -> None:
    pack, chance = Pack(load_cell("generic_lfp"), CELLS), np.random.default_rng(0)
    context = Context("history", print, pack, connected=frozenset({"pack/state"}))
    node = HistoryNode(HistoryNode.Params(state_dir=folder), context)
    node.start(None)
    faults = None
    for seq, time_s in enumerate(times_s):
        stamp, (voltage_v, temperature_c, *rest) = (
            {"seq": seq, "time_s": time_s},
            chance.random((8, CELLS)),
        )
        readings = {"voltage_v": voltage_v, "temperature_c": temperature_c}
        readings |= {"unix_s": START_S + time_s + 0.1, "charge_ah": chance.random()}
        node.on_message("pack/measurement", stamp | readings)
        state = dict(zip(ESTIMATED, rest, strict=True)) | {
            "pack_soc": 0.5,
            "usable_capacity_ah": 0.5,
        }
        node.on_message("pack/state", stamp | state)
        due = time_s * FAULTS_A_DAY // DAY_S
        for number in range(due if faults is None else faults, due):
            fault = {"code": "over_voltage", "cell": number % CELLS + 1, "severity": "fault"}
            fault["detail"] = "3.652 V is above the limit of 3.65 V, for 2 s"
            for active in (True, False):
                node.on_message("pack/fault", stamp | fault | {"active": active})
        faults = due
        if time_s % tick_s == 0:
            node.on_tick()
    node.close()
    assert not node.trouble, node.trouble


def ten_years(folder: Path) -> float:
    """Rows that would be thinned out later are only made for long enough to fill their share."""
    hours_s, minutes_s = (END_S - (KEPT_DAYS[step] + 5) * DAY_S for step in (HOUR_S, MINUTES_S))
    spans = (0, hours_s, DAY_S), (hours_s, minutes_s, HOUR_S), (minutes_s, END_S, MINUTES_S)
    play(folder, (time_s for span in spans for time_s in range(*span)), DAY_S)
    return sum(path.stat().st_size for path in folder.iterdir()) / 1e6


def one_more_day(folder: Path) -> str:
    trace = folder / "trace"
    words = ["strace", "-f", "-o", trace, "-e", "trace=fsync,fdatasync,pwrite64", "--seccomp-bpf"]
    subprocess.run([*words, sys.executable, __file__, folder], check=True)
    calls = trace.read_text(errors="replace").splitlines()
    written = sum(int(call.rpartition("= ")[2]) for call in calls if " pwrite64(" in call)
    syncs = sum(" fsync(" in call or " fdatasync(" in call for call in calls)
    return f"{syncs} syncs and {written / 1e6:.0f} MB written"


if __name__ == "__main__":
    if sys.argv[1:]:
        sys.exit(play(Path(sys.argv[1]), range(END_S, END_S + DAY_S), 1))
    with tempfile.TemporaryDirectory() as scratch:
        size_mb = ten_years(Path(scratch))
        print(f"{YEARS} years of {CELLS} cells with {FAULTS_A_DAY} faults a day: {size_mb:.1f} MB")
        if shutil.which("strace"):
            print(f"one more day at 1 Hz: {one_more_day(Path(scratch))}")
    sys.exit(size_mb > 100)
