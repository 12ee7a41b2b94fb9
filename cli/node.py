"""Show the health of a running graph's nodes.

A node is starting, ok, degraded (with the reason), finished, or silent: dead, frozen or cut off.

examples:
  cellgraph node list
  cellgraph node list --check > /dev/null || echo "the pack monitor needs attention"
"""

import argparse

from cellgraph.cli.introspection import discovery, output
from cellgraph.msgs.types import Message

COLUMNS = ("name", "health", "pid", "lag_s", "missed", "malformed", "restarts", "detail")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(title="actions", required=True)
    action = discovery.add_action(actions, "list", "each node's health, lag, misses and restarts")
    action.add_argument(
        "--check", action="store_true", help="exit with 1 unless every node is ok or finished"
    )


def run(args: argparse.Namespace) -> int:
    rows: list[Message] = [
        status or dict.fromkeys(COLUMNS) | {"name": discovery.node_name(topic), "health": "silent"}
        for topic, status in discovery.roll_call(args).items()
    ]
    for row in rows:
        row.pop("statuses", None)
        if row.get("lag_s"):
            row["lag_s"] = round(row["lag_s"], 4)
    output.print_rows(args, sorted(rows, key=lambda row: output.naturally(row["name"])), COLUMNS)
    return int(args.check and any(row["health"] not in ("ok", "finished") for row in rows))
