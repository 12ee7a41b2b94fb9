"""Tell a running launch what you know about its pack.

This works only on the launch's own machine and as its own user, never through the public
endpoint; --endpoint just says which launch is meant. Each command is logged and recorded.

examples:
  cellgraph pack replaced 3
  cellgraph pack full
  sudo -u cellgraph cellgraph pack clear-faults
"""

import argparse

from cellgraph.cli.introspection.output import as_text, naturally
from cellgraph.msgs.topics import DEFAULT_ENDPOINT
from cellgraph.msgs.transport import operator_socket

ACTIONS = {
    "replaced": (operator_socket.CELL_REPLACED, "this cell was replaced: learn it afresh"),
    "full": (operator_socket.PACK_FULL, "the pack is full now"),
    "clear-faults": (operator_socket.CLEAR_FAULTS, "release the latched faults"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(title="actions", required=True)
    for name, (action, summary) in ACTIONS.items():
        command = actions.add_parser(name, help=summary, description=summary)
        command.set_defaults(action=action, cell=0)
        if action == operator_socket.CELL_REPLACED:
            command.add_argument("cell", type=int, metavar="N", help="its number, from 1")
        command.add_argument("--namespace", metavar="NAME", help="which pack, of several")
        command.add_argument(
            "--endpoint", default=DEFAULT_ENDPOINT, help="the launch's (default: %(default)s)"
        )


def run(args: argparse.Namespace) -> int:
    request = {"action": args.action, "cell": args.cell, "namespace": args.namespace}
    reply = operator_socket.send_command(args.endpoint, request)
    taken, awaited = (as_text(sorted(reply[key], key=naturally), 8) for key in ("taken", "awaited"))
    if reply["awaited"]:
        raise OSError(
            f"the command was given, but {awaited} did not confirm it; it is offered for a minute. "
            "See: cellgraph node list"
        )
    if not reply["taken"]:
        raise OSError("no node of this launch takes an operator's commands")
    print(f"done; taken by {taken}")
    return 0
