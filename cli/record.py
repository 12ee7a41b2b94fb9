"""Record a running graph to an MCAP file, until Ctrl-C.

Foxglove and PlotJuggler open the file, and it is a log for `estimate`, `fit` and `replay`.
A graph does not wait for this command: to miss nothing in a fast simulation or replay,
launch with record:=FILE instead.

examples:
  cellgraph record run.mcap
  cellgraph record bag.mcap --ros2-only --namespace left
  cellgraph record run.mcap --rotate day --keep 20GB
"""

import argparse
import sys
from pathlib import Path

from pydantic import ValidationError

from cellgraph.cli.options.endpoint import add_endpoint_arguments, open_subscriber
from cellgraph.common.errors import InputError
from cellgraph.msgs.topics import EVERYTHING
from cellgraph.nodes.recorders.mcap_file import RecordNode, RecordParams
from cellgraph.runtime.standalone import run_beside


def add_arguments(parser: argparse.ArgumentParser) -> None:
    file = parser.add_mutually_exclusive_group(required=True)
    file.add_argument("path", nargs="?", type=Path, metavar="FILE.mcap")
    file.add_argument("-o", "--out", type=Path, metavar="FILE.mcap", help="the same")
    parser.add_argument("--namespace", default="", metavar="NAME", help="only this pack")
    parser.add_argument(
        "--ros2-only", action="store_true", help="only BatteryState, so that it is a ROS 2 bag"
    )
    parser.add_argument(
        "--rotate", metavar="day|SIZE", help="begin a new part each day, or at a size such as 500MB"
    )
    parser.add_argument("--keep", metavar="SIZE", help="delete the oldest parts beyond this size")
    add_endpoint_arguments(parser)


def run(args: argparse.Namespace) -> int:
    given = {name: getattr(args, name) for name in ("ros2_only", "rotate", "keep")}
    try:
        params = RecordParams(path=args.path or args.out, **given)
    except ValidationError as error:
        problem = error.errors()[0]
        reason = problem["msg"].removeprefix("Value error, ")
        raise InputError(f"--{problem['loc'][0]} {problem['input']}: {reason}") from None
    RecordNode.prepare(params, None)
    before = {path: path.stat().st_mtime_ns for path in params.files().existing()}
    with open_subscriber(args, EVERYTHING) as subscriber:
        print(f"recording {args.endpoint} to {params.path}; Ctrl-C ends it", file=sys.stderr)
        run_beside(RecordNode, params, subscriber, args.namespace.strip("/"))
    written = [p for p in params.files().existing() if before.get(p) != p.stat().st_mtime_ns]
    if not written:
        raise InputError(
            f"nothing was recorded: no sample came from {args.endpoint}; "
            "check that a graph runs there, and --namespace"
        )
    for path in written:
        print(f"{path}: {path.stat().st_size:,} bytes")
    return 0
