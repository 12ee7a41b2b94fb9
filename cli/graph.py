"""Show which node of a launch file publishes and reads which topic.

examples:
  cellgraph graph sim
  cellgraph graph my_pack.yaml --mermaid
"""

import argparse

from cellgraph.cli.options.launch import add_launch_arguments, load_launch
from cellgraph.launch import describe


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_launch_arguments(parser)
    parser.add_argument("--mermaid", action="store_true", help="as a Mermaid flowchart")


def run(args: argparse.Namespace) -> int:
    launch = load_launch(args)
    print(describe.as_mermaid(launch) if args.mermaid else describe.as_text(launch))
    return 0
