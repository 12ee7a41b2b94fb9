"""Make every check that `launch` makes, without starting a process.

example:
  cellgraph check my_pack.yaml cells:=16
"""

import argparse

from cellgraph.cli.options.launch import add_launch_arguments, load_launch, prepare_aloud

add_arguments = add_launch_arguments


def run(args: argparse.Namespace) -> int:
    launch = load_launch(args)
    prepare_aloud(launch)
    cells = sum(pack.cells for pack in launch.packs.values())
    print(f"ok: {len(launch.graph.nodes)} nodes, {cells} cells, on {launch.graph.endpoint}")
    return 0
