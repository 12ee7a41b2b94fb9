"""Record a running graph to an MCAP file, until Ctrl-C.

Foxglove and PlotJuggler open the file, and it is a log for `estimate`, `fit` and `replay`.
A graph does not wait for this command: to miss nothing in a fast simulation or replay,
launch with record:=FILE instead.

examples:
  cellgraph record run.mcap
  cellgraph record bag.mcap --ros2-only --namespace left
"""

import argparse
import sys
from pathlib import Path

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
    add_endpoint_arguments(parser)


def run(args: argparse.Namespace) -> int:
    params = RecordParams(path=args.path or args.out, ros2_only=args.ros2_only)
    RecordNode.prepare(params, None)
    before = params.path.exists() and params.path.stat()
    with open_subscriber(args, EVERYTHING) as subscriber:
        print(f"recording {args.endpoint} to {params.path}; Ctrl-C ends it", file=sys.stderr)
        run_beside(RecordNode, params, subscriber, args.namespace.strip("/"))
    if not params.path.exists() or params.path.stat() == before:
        raise InputError(
            f"nothing was recorded: no sample came from {args.endpoint}; "
            "check that a graph runs there, and --namespace"
        )
    print(f"{params.path}: {params.path.stat().st_size:,} bytes")
    return 0
