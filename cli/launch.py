"""Run a pack pipeline from a launch file, until its sensor ends or you press Ctrl-C.

examples:
  cellgraph launch demo
  cellgraph launch sim cells:=16 speed:=10 dashboard:=true
  cellgraph launch replay log:=pack.csv cell:=cell.yaml speed:=0 out:=estimates.csv
  cellgraph launch sim --show-args
"""

import argparse
import sys

from cellgraph.cli.options.launch import add_launch_arguments, load_launch, prepare_aloud
from cellgraph.launch import describe
from cellgraph.launch.output import queued_stderr
from cellgraph.launch.supervisor import Supervisor


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_launch_arguments(parser)
    parser.add_argument("-s", "--show-args", action="store_true", help="list the file's arguments")


def run(args: argparse.Namespace) -> int:
    if args.show_args:
        print(describe.arguments(args.file))
        return 0
    launch = load_launch(args)
    prepare_aloud(launch)
    supervisor = Supervisor(launch.graph)
    with queued_stderr():
        supervisor.run()
        for error in supervisor.errors:
            print(f"error: {error}", file=sys.stderr)
    return 2 if supervisor.bad_input else 1 if supervisor.errors else 0
