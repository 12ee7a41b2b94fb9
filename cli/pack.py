"""Tell a running launch what you know about its pack.

This works only on the launch's own machine and as its own user, never through the public
endpoint; --endpoint just says which launch is meant. Each command is logged and recorded.

examples:
  cellgraph pack replaced 3
  cellgraph pack full
  cellgraph pack tested 271.5
  sudo -u cellgraph cellgraph pack clear-faults
"""

import argparse

from cellgraph.cli.introspection.output import as_text, naturally
from cellgraph.common.samples import CELL_REPLACED, PACK_FULL, PACK_TESTED
from cellgraph.msgs.topics import DEFAULT_ENDPOINT
from cellgraph.msgs.transport import operator_socket

ACTIONS = {
    "replaced": (CELL_REPLACED, "this cell was replaced: learn it afresh"),
    "full": (PACK_FULL, "the pack is full now"),
    "tested": (PACK_TESTED, "a tester has just taken so many Ah from full to empty"),
    "clear-faults": (operator_socket.CLEAR_FAULTS, "release the latched faults"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(title="actions", required=True)
    for name, (action, summary) in ACTIONS.items():
        command = actions.add_parser(name, help=summary, description=summary)
        command.set_defaults(action=action, cell=0, capacity_ah=None)
        if action == CELL_REPLACED:
            command.add_argument("cell", type=int, metavar="N", help="its number, from 1")
        if action == PACK_TESTED:
            command.add_argument("capacity_ah", type=float, metavar="AH", help="of the whole pack")
        command.add_argument("--namespace", metavar="NAME", help="which pack, of several")
        command.add_argument(
            "--endpoint", default=DEFAULT_ENDPOINT, help="the launch's (default: %(default)s)"
        )


def run(args: argparse.Namespace) -> int:
    request = {name: getattr(args, name) for name in ("action", "cell", "capacity_ah", "namespace")}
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
