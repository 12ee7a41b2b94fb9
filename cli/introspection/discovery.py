"""What `topic` and `node` share: their options, and asking a running graph who is there."""

import argparse
import re
import time
from collections.abc import Callable
from typing import Any

from cellgraph.cli.options.endpoint import add_endpoint_arguments, open_subscriber
from cellgraph.msgs import topics
from cellgraph.msgs.types import Message

HEARTBEAT = topics.status_of("broker")  # every graph sends it, and it names all the nodes
ROLL_CALL_S = 2.0  # four statuses: a node that has not answered by then is silent


class NothingHeard(OSError):
    """The graph is not there, or has gone."""

    def __init__(self, args: argparse.Namespace) -> None:
        keys = ", and that it knows your key" if args.key else ""
        super().__init__(
            f"no graph answered at {args.endpoint} within {args.timeout:g} s; start one "
            f"(cellgraph launch sim), or check --endpoint{keys}"
        )


def at_least(least: int, kind: type) -> Callable[[str], Any]:
    def number(text: str) -> Any:
        value = kind(text)
        if not least <= value < 1e6:
            raise argparse.ArgumentTypeError(f"must be from {least} to 999999, not {text}")
        return value

    return number


def add_action(actions: Any, name: str, summary: str) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = actions.add_parser(name, help=summary, description=summary)
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="JSON lines (the default in a pipe)")
    form.add_argument("--text", action="store_true", help="for reading (the default on a terminal)")
    parser.add_argument(
        "--timeout",
        type=at_least(0, float),
        default=5.0,
        metavar="SECONDS",
        help="how long to wait for a silent graph; 0 is for ever (default: %(default)g)",
    )
    add_endpoint_arguments(parser)
    return parser


def roll_call(args: argparse.Namespace) -> dict[str, Message | None]:
    """Each status topic's latest message, or None where the node is silent."""
    with open_subscriber(args, HEARTBEAT) as subscriber:
        first = subscriber.receive(args.timeout or None)
    if first is None:
        raise NothingHeard(args)
    statuses: dict[str, Message | None] = dict.fromkeys(first[1].get("statuses", ()))
    statuses[HEARTBEAT] = first[1]
    missing = set(statuses) - {HEARTBEAT}
    deadline = time.monotonic() + ROLL_CALL_S
    with open_subscriber(args, *{family(topic) for topic in statuses}) as subscriber:
        while missing and (left_s := deadline - time.monotonic()) > 0:
            if received := subscriber.receive(left_s):
                statuses[received[0]] = received[1]
                missing.discard(received[0])
    return statuses


def family(topic: str) -> str:
    """`cell/3/soc` as `cell/*/soc`, and `node/guard/status` as `node/*/status`."""
    return re.sub(r"(?<![^/])node/[^/]+/status$", topics.STATUS, topics.split_cell(topic)[0])


def node_name(status_topic: str) -> str:
    return re.sub(r"(?<![^/])node/(.+)/status$", r"\1", status_topic)
