"""Serve the live page beside a running graph, until Ctrl-C.

The page is served on loopback only. It waits for a graph, and follows it through restarts.
To have a launch serve the page itself, pass dashboard:=true to it instead.

examples:
  cellgraph dashboard
  cellgraph dashboard --namespace left --port 9881
  cellgraph dashboard --state-dir /var/lib/cellgraph
"""

import argparse
from pathlib import Path

from cellgraph.cli.options.endpoint import add_endpoint_arguments, open_subscriber
from cellgraph.common.errors import InputError
from cellgraph.msgs.topics import in_namespace
from cellgraph.nodes.viewers.dashboard.node import DEFAULT_PORT, DashboardNode
from cellgraph.runtime.standalone import run_beside


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--port", type=int, default=DEFAULT_PORT, help="of the page (default: %(default)s)"
    )
    parser.add_argument(
        "--namespace", default="", metavar="NAME", help="the pack to show, if the graph names them"
    )
    parser.add_argument(
        "--state-dir", type=Path, metavar="DIR", help="the launch's, to show its months and years"
    )
    add_endpoint_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if not 1 <= args.port <= 65535:
        raise InputError(f"--port must be from 1 to 65535, not {args.port}")
    namespace = args.namespace.strip("/")
    params = DashboardNode.Params(port=args.port, state_dir=args.state_dir)
    wanted = DashboardNode.subscribes + DashboardNode.optional_inputs
    with open_subscriber(args, *(in_namespace(namespace, topic) for topic in wanted)) as subscriber:
        run_beside(DashboardNode, params, subscriber, namespace)
    return 0
