"""A pack as text for the terminal."""

import math
import time
from typing import Any

import numpy as np
from rich import box
from rich.console import Group
from rich.table import Table
from rich.text import Text

from cellgraph.common.bounds import SIGMAS
from cellgraph.common.dates import UNIX_S
from cellgraph.common.samples import Array
from cellgraph.nodes.viewers.pack_view import View, extremes

MOST_FAULTS = 4
SUMMARY_ROWS = 128
# Heading, field, factor and digits.
COLUMNS = (
    ("V", "voltage_v", 1, 3),
    ("°C", "temperature_c", 1, 1),
    ("SOC %", "soc", 100, 1),
    ("±", "soc_std", 100 * SIGMAS, 1),
    ("true", "true_soc", 100, 1),
    ("Ah", "capacity_ah", 1, 3),
    ("±", "capacity_std_ah", SIGMAS, 3),
    ("true", "true_capacity_ah", 1, 3),
    ("SOH %", "soh", 100, 1),
    ("mΩ", "resistance_ohm", 1000, 2),
)


def live_view(view: View, rows: int) -> Group:
    faults = [Text(fault_line(fault, view), "red") for fault in view.faults[:MOST_FAULTS]]
    stale = [Text(f"STALE: no {', '.join(view.overdue)}", "bold red")] if view.overdue else []
    table = _table(view, max(4, rows - len(faults) - len(stale)))
    return Group(Text(_pack_line(view)), table, *faults, *stale)


def plain_line(view: View) -> str:
    soc = view.cells["soc"]
    shown = soc if len(soc) <= 16 else extremes(soc)
    each = (" " if len(soc) <= 16 else " to ").join(_number(100 * value, 1) for value in shown)
    return f"{_pack_line(view)}  {_part(view)}s {each} %" + ("  STALE" if view.overdue else "")


def fault_line(fault: Any, view: View) -> str:
    where = f"{_part(view)} {_name(view, fault['cell'])}" if fault["cell"] else _whole(view)
    state = fault["severity"] if fault["active"] else "cleared"
    line = f"{_when(fault['time_s'], view)}  {state}: {fault['code']}, {where}. {fault['detail']}"
    return "".join(c if c.isprintable() else "?" for c in line).rstrip(". ")


def summary(view: View, prefix: str, samples: int, first_truth: Any) -> Group:
    pack, cells = view.pack, view.cells
    lines = [
        f"Usable: {_number(100 * pack['soc'], 1)} % of {_number(pack['usable_capacity_ah'], 3)} Ah,"
        f" {_number(pack['usable_energy_wh'], 1)} Wh. ± is {SIGMAS} standard deviations."
    ]
    soc_error = 100 * np.abs(cells["soc"] - cells["true_soc"])
    capacity_error = 100 * np.abs(cells["capacity_ah"] / cells["true_capacity_ah"] - 1)
    if np.isfinite(soc_error).any():
        lines.append(
            f"Against the truth: SOC within {_number(extremes(soc_error)[1], 2)} points, "
            f"capacity within {_number(extremes(capacity_error)[1], 2)} %."
        )
    if first_truth:
        before = _balance(first_truth["soc"], first_truth["capacity_ah"])
        after = _balance(cells["true_soc"], cells["true_capacity_ah"])
        lines.append(
            f"True imbalance {before[0]:.2f} -> {after[0]:.2f} Ah, "
            f"true usable capacity {before[1]:.2f} -> {after[1]:.2f} Ah."
        )
    lines += [f"Still active since {fault_line(one, view)}" for one in view.faults[:SUMMARY_ROWS]]
    totals = [sum(node[key] for node in view.nodes) for key in ("missed", "malformed", "restarts")]
    lines.append("Messages missed: {}, malformed: {}. Restarts: {}.".format(*totals))
    heading = f"\n{prefix}Summary of {samples} samples, ending at {_clock(pack['time_s'])}"
    heading += f" ({_when(pack['time_s'], view)})" * math.isfinite(pack["unix_s"])
    return Group(Text(heading, "bold"), _table(view, SUMMARY_ROWS), *map(Text, lines))


def _balance(soc: Array, capacity_ah: Array) -> tuple[float, float]:
    """The spread in charge missing to full, which cycling does not change, and the usable Ah."""
    room_ah = (1 - soc) * capacity_ah
    return float(np.ptp(room_ah)), float((soc * capacity_ah).min() + room_ah.min())


def _table(view: View, rows: int) -> Table:
    cells = view.cells
    columns = [column for column in COLUMNS if np.isfinite(cells[column[1]]).any()]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1))
    for heading in (_part(view), *(column[0] for column in columns)):
        table.add_column(heading, justify="right")
    table.add_column("")
    shown = range(view.count) if view.count <= rows else _extreme_cells(view, rows)
    for index in shown:
        notes = ["weak"] * bool(cells["significantly_weak"][index] == 1)
        notes += ["bleeding"] * bool(cells["balance"][index] == 1)
        notes += ["off the bus"] * bool(view.packs and cells["on_bus"][index] == 0)
        values = (_number(cells[name][index] * factor, n) for _, name, factor, n in columns)
        table.add_row(_name(view, index + 1), *values, ", ".join(notes))
    if view.count > rows:
        table.caption = f"the emptiest, fullest and smallest of {view.count} cells"
    return table


def _extreme_cells(view: View, rows: int) -> list[int]:
    by_soc, by_capacity = np.argsort(view.cells["soc"]), np.argsort(view.cells["capacity_ah"])
    each = min(rows, 24) // 3
    return sorted({*by_soc[:each], *by_soc[-each:], *by_capacity[:each]})


def _pack_line(view: View) -> str:
    pack = view.pack
    blocked = [way for way in ("charge", "discharge") if pack[f"{way}_allowed"] is False]
    return (
        f"{_when(pack['time_s'], view)}  {_number(pack['current_a'], 2):>7} A  "
        f"{_number(pack['voltage_v'], 2)} V  {_whole(view)} SOC {_number(100 * pack['soc'], 1)} %"
        + "".join(f"  no {way}" for way in blocked)
    )


def _whole(view: View) -> str:
    return "bank" if view.packs else "pack"


def _part(view: View) -> str:
    return "pack" if view.packs else "cell"


def _name(view: View, number: int) -> str:
    return view.packs[number - 1] if number <= len(view.packs) else str(number)


def _when(time_s: float, view: View) -> str:
    """The local date of a sample time, or that time itself where samples have no date."""
    unix_s = view.pack["unix_s"] + (time_s - view.pack["time_s"])
    if not UNIX_S[0] < unix_s < UNIX_S[1]:
        return _clock(time_s)
    return time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(round(unix_s)))


def _clock(time_s: float) -> str:
    if not 0 <= time_s < 1e12:
        return f"{time_s:g} s"
    minutes, seconds = divmod(int(time_s), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def _number(value: float, digits: int) -> str:
    return f"{value:.{digits}f}" if math.isfinite(value) else "-"
