"""Rewrite any readable log as a pack log: time_s, current_a, voltages, temperature_c, ah, unix_s.

Current comes out positive when charging. Run it first on a new kind of file, to see how it is read.

examples:
  cellgraph convert history.csv -o pack.csv
  cellgraph convert daily_logs/ -o pack.csv --series 16
  cellgraph convert arbin.xlsx -o cell.csv
  cellgraph convert bms.txt -o pack.csv --column 'voltage=U*' --unit current=mA
"""

import argparse
import sys
from pathlib import Path
from typing import BinaryIO

import numpy as np

from cellgraph.cli.options.log import add_log_arguments, log_options
from cellgraph.common.files import check_outputs, replacing
from cellgraph.common.samples import Array
from cellgraph.storage.logs import Chunk, Log, open_log


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", type=Path, metavar="LOG", help="a file, or a folder of them")
    parser.add_argument(
        "-o", "--out", required=True, metavar="OUT.csv", help="the pack log; - for standard output"
    )
    add_log_arguments(parser)


def run(args: argparse.Namespace) -> int:
    log = open_log(args.log, log_options(args))
    if args.out == "-":
        write_pack_log(log, sys.stdout.buffer)
        return 0
    check_outputs([Path(args.out)], [args.log])
    with replacing(Path(args.out)) as file:
        rows = write_pack_log(log, file)
    print(
        f"{args.out}: {rows:,} rows of {log.cells} cell{'s' * (log.cells > 1)}, from {log.source}"
    )
    return 0


def write_pack_log(log: Log, file: BinaryIO) -> int:
    rows = 0
    for chunk in log.chunks():
        names, table = _columns(log, chunk)
        if not rows:
            file.write(f"{','.join(names)}\n".encode())
        line = ",".join(["%.15g"] * len(names)) + "\n"
        text = line * len(chunk) % tuple(table.ravel().tolist())
        file.write(text.replace("nan", "").encode())
        rows += len(chunk)
    return rows


def _columns(log: Log, chunk: Chunk) -> tuple[list[str], Array]:
    def per_cell(quantity: str) -> list[str]:
        return [f"cell_{cell}_{quantity}" for cell in range(1, log.cells + 1)]

    names = ["time_s", "current_a", *(per_cell("v") if log.cells > 1 else ["voltage_v"])]
    columns = [chunk.time_s, chunk.current_a, chunk.voltage_v]
    if log.temperatures:
        names += per_cell("temperature_c") if log.temperatures > 1 else ["temperature_c"]
        columns.append(chunk.temperature_c[:, : log.temperatures])
    if log.has_bleed:
        names += per_cell("bleed_a")
        columns.append(chunk.bleed_a)
    if chunk.ah is not None:
        names.append("ah")
        columns.append(chunk.ah)
    if chunk.unix_s is not None:
        names.append("unix_s")
        columns.append(chunk.unix_s)
    return names, np.column_stack(columns)
