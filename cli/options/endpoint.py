"""The options of every command that attaches to a running graph."""

import argparse
from pathlib import Path

from cellgraph.msgs.topics import DEFAULT_ENDPOINT
from cellgraph.msgs.transport.subscriber import Subscriber


def add_endpoint_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the running graph")
    group.add_argument(
        "--endpoint", default=DEFAULT_ENDPOINT, help="where it publishes (default: %(default)s)"
    )
    group.add_argument(
        "--key", type=Path, metavar="FILE", help="your .key_secret file, for another machine"
    )
    group.add_argument("--server-key", type=Path, metavar="FILE", help="that machine's .key file")


def open_subscriber(args: argparse.Namespace, *patterns: str) -> Subscriber:
    return Subscriber(*patterns, endpoint=args.endpoint, key=args.key, server_key=args.server_key)
